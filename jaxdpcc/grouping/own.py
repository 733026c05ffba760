"""Groups that the user gives, or has a function of their own find."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.problems.problem import Problem, wrapped
from jaxdpcc.problems.space import Space
from jaxdpcc.problems.starts import checked_solutions

_FORM = "give lists of variables' indices, such as [[0, 2], [1, 3]]"


def as_groups(value: Any) -> tuple[Any, ...]:
    """Return groups, or groups for each population, as tuples of whole numbers."""

    def group(members: Any) -> tuple[int, ...]:
        first, *rest = map(operator.index, members)
        return first, *rest

    try:
        entries = [list(entry) for entry in value]
        if all(np.iterable(entry[0]) for entry in entries):
            return tuple(tuple(map(group, groups)) for groups in entries)
        return tuple(map(group, entries))
    except (TypeError, IndexError, ValueError):
        raise ValueError(f"{_FORM}, with no empty list") from None


def labels_of(groups: tuple[Any, ...], space: Space) -> np.ndarray:
    """Return each variable's group in each population."""
    populations, total = space.n_objectives + 1, space.n_variables
    if groups and isinstance(groups[0][0], int):
        groups = (groups,) * populations
    if len(groups) != populations:
        raise InputError(
            f"The grouping does not fit: {_FORM}. Or give {populations} such groupings, one for "
            "each objective and then the archive's."
        )
    labels = np.zeros((populations, total), int)
    for row, own in zip(labels, groups, strict=True):
        members = np.concatenate(own)
        for variable in members[(members < 0) | (members >= total)][:1]:
            raise InputError(f"The grouping names variable {variable}. Use 0 to {total - 1}.")
        for variable in np.flatnonzero((times := np.bincount(members, minlength=total)) != 1)[:1]:
            raise InputError(
                f"The grouping names variable {variable} {times[variable]} times. Put each of the "
                f"{total} variables in exactly one group."
            )
        row[members] = np.repeat(np.arange(len(own)), list(map(len, own)))
    return labels


@dataclass(frozen=True)
class OwnGrouping:
    """The question that a user's function answers with its groups, having scored what it likes.

    Only rank 0 calls it, so it may be random. The other ranks score their share of its points.
    """

    function: Callable[[Problem], Any]
    budget: int

    def answer_on_host(self, evaluator: Evaluator) -> tuple[Any, int, str]:
        """Return the groups, their cost, and the digest of the function as it is afterwards."""
        comm, inner, spent = evaluator.comm, evaluator.problem, 0

        def evaluate(x: Any) -> Fitness:
            nonlocal spent
            if isinstance(x, jax.core.Tracer):
                raise InputError(
                    "A grouping's points are counted, so it must call problem.evaluate outside "
                    "jit, vmap and grad. Give that a row for each point."
                )
            x = checked_solutions(inner, x, "the grouping's point")
            if (spent := spent + len(x)) > self.budget:
                raise InputError(
                    f"The grouping asks for more than the budget of {self.budget:,} evaluations. "
                    "Score fewer points, or raise the evaluations."
                )
            return evaluator.scores(comm.from_first(lambda: x))

        if comm.rank:
            message: Any
            while isinstance(message := comm.from_first(list), np.ndarray):
                evaluator.scores(message)
            return message  # type: ignore[no-any-return]
        found = self.function(wrapped(inner.replace(evaluate=evaluate)))
        try:
            groups = as_groups(found)
        except ValueError as error:
            raise InputError(f"The grouping returned {found!r:.60}: {error}.") from None
        return comm.from_first(lambda: (groups, spent, digests.of_code(self.function)))
