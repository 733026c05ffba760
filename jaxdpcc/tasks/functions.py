"""The problem of a `[problem]` section: a standard one, or the user's own."""

import functools
import importlib
import sys
from typing import Any

import numpy as np

from jaxdpcc.config.sections import ProblemConfig
from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.benchmarks import benchmark
from jaxdpcc.problems.functions import Problem, checked_reference
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.pymoo import from_pymoo

_FUNCTIONS, _OPTIONS = (
    ("violation", "equality", "repair"),
    ("tolerance", "integer", "maximize", "external"),
)


@functools.cache  # one object per problem, so that a study's runs share compiled programs
def named_problem(
    config: ProblemConfig,
) -> tuple[BaseProblem, np.ndarray | None, tuple[float, ...] | None]:
    front = None
    if ":" in config.name:
        problem = _own_problem(config)
    else:
        _refuse_options(config, ("lower", "upper", *_FUNCTIONS, *_OPTIONS))
        problem, front = benchmark(config.name, config.variables, config.objectives)
    if config.batch and isinstance(problem, Problem):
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


def _imported(name: str, directory: str | None) -> Any:
    module, _, attribute = name.partition(":")
    if directory and directory not in sys.path:
        sys.path.insert(0, directory)
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load '{name}' ({type(error).__name__}: {error}). Give module:function, with "
            "the module installed or beside the config."
        ) from error


def _own_problem(config: ProblemConfig) -> BaseProblem:
    found = _imported(config.name, config.directory)
    if isinstance(found, BaseProblem):
        _refuse_options(config, _OPTIONS + _FUNCTIONS[1:])
        return found
    given = {key: getattr(config, key) for key in _OPTIONS if getattr(config, key) is not None}
    given |= {
        key: _imported(name, config.directory)
        for key in _FUNCTIONS
        if (name := getattr(config, key))
    }
    if hasattr(found, "n_obj"):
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
        problem = Problem(found, lower, upper, **given, reference_point=config.reference_point)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{config.name} failed ({type(error).__name__}: {error}). It must take a vector of "
            "variables and return the objectives."
        ) from error
    for key, actual in (("variables", problem.n_variables), ("objectives", problem.n_objectives)):
        if getattr(config, key) not in (None, actual):
            raise InputError(
                f"{config.name} has {actual} {key}. Correct problem.{key} or leave it out."
            )
    return problem
