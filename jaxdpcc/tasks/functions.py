"""The problem of a `[problem]` section: a standard one, or the user's own."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.cluster.communicator import ALONE
from jaxdpcc.config.sections import ProblemConfig
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.parts import imported
from jaxdpcc.core.population import Fitness
from jaxdpcc.files.tables import Columns, format_table, read_table
from jaxdpcc.problems.benchmarks import benchmark
from jaxdpcc.problems.functions import UserProblem, checked_reference
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.problem import Problem, unwrapped
from jaxdpcc.problems.pymoo import from_pymoo
from jaxdpcc.tasks.scenario import Front, Layouts, Scenario

_BOUNDS = ("lower", "upper")
_FUNCTIONS = ("violation", "equality", "repair")
_OPTIONS = ("tolerance", "integer", "maximize", "external")


class FunctionScenario(Scenario):
    comm = ALONE

    def __init__(self, config: ProblemConfig) -> None:
        self._problem, self.true_front, self._reference = _named_problem(config)
        self.kernel_model = self._problem.kernel_model
        self.objective_names = tuple(f"f{m + 1}" for m in range(self._problem.n_objectives))
        self._variable_names = [f"x{k + 1}" for k in range(self._problem.n_variables)]

    @property
    def problem(self) -> BaseProblem:
        return self._problem

    @property
    def reference_point(self) -> tuple[float, ...] | None:
        return self._reference

    def contents(self) -> dict[str, tuple[Any, ...]]:
        return {"the bounds": (self.problem.lower, self.problem.upper)}

    def read(self, path: Path, solutions: Sequence[int] | None = None) -> tuple[list[int], Layouts]:
        names = self._variable_names
        sheet, records = read_table(path, Columns(names, ("solution",)))
        numbers = [
            int(sheet.number(row["solution"] or str(k), line, "solution"))
            for k, (line, row) in enumerate(records)
        ]
        x = [[sheet.number(row[name], line, name) for name in names] for line, row in records]
        return numbers, Layouts(self.problem, np.array(x))

    def format(self, layouts: Layouts, solutions: Sequence[int]) -> str:
        rows = ((k, *x) for k, x in zip(solutions, layouts.variables, strict=True))
        return format_table(("solution", *self._variable_names), rows)

    def columns(self, layouts: Layouts, fitness: Fitness) -> Front:
        objectives, violation = map(np.asarray, fitness)
        named = zip(self.objective_names, self.problem.signed(objectives).T, strict=True)
        return dict(named) | {"violation": violation}


@functools.cache  # one object per problem, so that a study's runs share compiled programs
def _named_problem(
    config: ProblemConfig,
) -> tuple[BaseProblem, np.ndarray | None, tuple[float, ...] | None]:
    front = None
    if ":" in config.name:
        problem = unwrapped(_own_problem(config))
    else:
        _refuse_options(config, (*_BOUNDS, *_FUNCTIONS, *_OPTIONS))
        standard, front = benchmark(config.name, config.variables, config.objectives)
        problem = unwrapped(standard)
    for key, actual in (("variables", problem.n_variables), ("objectives", problem.n_objectives)):
        if getattr(config, key) not in (None, actual):
            raise InputError(
                f"{config.name} has {actual} {key}. Correct problem.{key} or leave it out."
            )
    if config.batch and isinstance(problem, UserProblem):
        problem = problem.with_batch(config.batch)
    reference = problem.reference_point
    if config.reference_point:
        reference = checked_reference(config.reference_point, problem)
    elif front is not None:
        reference = tuple((1.1 * front.max(axis=0)).round(9).tolist())
    return problem, front, reference


def _refuse_options(config: ProblemConfig, keys: tuple[str, ...]) -> None:
    if given := [key for key in keys if getattr(config, key) is not None]:
        raise InputError(
            f"{config.name} is a ready problem, with bounds and constraints of its own. Remove "
            f"{', '.join(given)}."
        )


def _own_problem(config: ProblemConfig) -> Problem:
    found = imported(config.name, config.directory)
    if isinstance(found, Problem):
        _refuse_options(config, (*_BOUNDS, *_FUNCTIONS, *_OPTIONS))
        return found
    given = {key: getattr(config, key) for key in _OPTIONS if getattr(config, key) is not None}
    given |= {
        key: imported(name, config.directory)
        for key in _FUNCTIONS
        if (name := getattr(config, key))
    }
    if hasattr(found, "n_obj"):
        _refuse_options(config, _BOUNDS)
        return from_pymoo(found, **given, reference_point=config.reference_point)
    if config.external:
        given["n_objectives"] = config.objectives
    if config.lower is None or config.upper is None:
        raise InputError(f"{config.name} needs bounds. Set problem.lower and problem.upper.")
    lower, upper = (
        np.full(config.variables, bound)
        if config.variables and np.ndim(bound) == 0
        else np.array(bound)
        for bound in (config.lower, config.upper)
    )
    if lower.ndim == upper.ndim == 0:
        raise InputError(
            f"{config.name} needs a size. Set problem.variables, or give the bounds as lists."
        )
    try:
        return Problem(found, lower, upper, **given, reference_point=config.reference_point)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{config.name} failed ({type(error).__name__}: {error}). It must take a vector of "
            "variables and return the objectives."
        ) from error
