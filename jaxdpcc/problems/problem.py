"""`Problem`, as programs see it. What an optimiser needs beyond that is kept inside."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.operators.draws import Stream
from jaxdpcc.problems.bounds import Box, positions
from jaxdpcc.problems.calls import Function
from jaxdpcc.problems.external import ExternalProblem
from jaxdpcc.problems.functions import FunctionProblem, checked_reference
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.trees import VariableTree
from jaxdpcc.problems.user_functions import UserFunctions, takes_args
from jaxdpcc.problems.variables import Kind, Variables

Selection = bool | Sequence[bool] | Sequence[int]


class Problem:
    """A problem given as a function from one solution to its objectives.

    Numbers are float32, or float64 if `jax_enable_x64` is on when the problem is made. Bounds and
    data that this precision cannot resolve are refused. An external problem is always float64.

    Args:
        function: maps a vector of variables to one or more objectives, as numbers, arrays or lists
            of those. It may instead return a dictionary of `objectives`, `violation` and
            `equality`, so that one call gives all. Further `outputs` go into a run's `trials`.
        lower: each variable's least value, as a vector or a pytree. If it is a pytree, such as a
            network's parameters, every function gets and every result has such a pytree.
        upper: each variable's greatest value. One of the two bounds may be a single number. A
            variable with equal bounds keeps that value.
        variables: in place of bounds, a dictionary from names to `Real`, `Integer`, `Choice` and
            `Permutation`. Every function then gets one solution, as such a dictionary.
        args: further arguments of `function`, and of a constraint or repair that can take them.
            New arrays of the same shapes compile nothing.
        noisy: whether `function` takes a fresh random key after the solution, and before `args`.
        violation: maps a solution to one or more numbers. Their positive parts are summed, and a
            sum of 0 is feasible.
        equality: maps a solution to numbers that must be 0.
        tolerance: how near to 0 they must be. The default is 0.0001, but for each equality from a
            millionth to a ten-thousandth of its spread, which eight random points show.
        repair: maps a solution to the one that is scored and returned in its place.
        integer: the variables that are whole: True, a truth value for each, or their indices.
            They are rounded before and after a repair, and come as floats.
        maximize: the objectives to maximise, given in the same way. Results and reference
            points have the function's own signs.
        external: whether the functions are outside JAX. They then get a NumPy array with a row
            for each solution, and return one, unless there are `variables`.
        n_objectives: saves an external function the one call that would find it out.
        objective_names: what plots and tables call the objectives. They save that call too.
        version: any text. Stored work is then taken up after an edit of the functions, for as
            long as this stays the same and they give the same values at a few points.
        reference_point: the corner against which hypervolume is taken, in selection and in results.
        blocks: a label for each variable. Those with one label are copied and grouped together.
        moves: JAX functions `(x, draws) -> x` that change a solution in a way that suits the
            problem, for `dpccmolsia-plus` to mix with its operators. `draws` holds eight uniform
            random numbers in (0, 1).
        batch: how many solutions are evaluated at once. By default that is 8 on a CPU. A GPU
            takes 1,024, or fewer of large solutions, or more where that changes no bit.

    Raises:
        InputError: if an argument is unusable, or JAX cannot trace a function that is not external.
    """

    def __init__(
        self,
        function: Function,
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Mapping[str, Kind] | None = None,
        args: Sequence[Any] = (),
        noisy: bool = False,
        violation: Function | None = None,
        equality: Function | None = None,
        tolerance: float | None = None,
        repair: Function | None = None,
        integer: Selection | Any = False,
        maximize: Selection = False,
        external: bool = False,
        n_objectives: int | None = None,
        objective_names: Sequence[str] = (),
        version: str | None = None,
        reference_point: Sequence[float] | None = None,
        blocks: Sequence[int] | None = None,
        moves: Sequence[Callable[[Any, Array], Any]] = (),
        batch: int | None = None,
    ) -> None:
        if batch is not None and batch < 1:
            raise InputError(f"batch is {batch}. Give 1 or more.")
        if tolerance is not None and not 0 <= tolerance < np.inf:
            raise InputError(f"tolerance is {tolerance}. Give a small number of 0 or more.")
        if not isinstance(args, tuple | list):
            raise InputError("Give args as a tuple, such as args=(data,).")
        tree: VariableTree | Variables | None
        if variables is not None:
            if not (lower is None and upper is None and integer is False):
                raise InputError("variables takes the place of lower, upper and integer. Give one.")
            tree = Variables.of(variables)
            lower, upper, integer = tree.box()
        elif lower is None or upper is None:
            raise InputError("Give the bounds lower and upper, or variables.")
        elif tree := VariableTree.of(lower, upper):
            lower, upper = tree.spread(lower, "lower"), tree.spread(upper, "upper")
            integer = tree.spread(integer, "integer")
        box = Box.of(lower, upper, integer, decodes=bool(repair), exact=external)
        if isinstance(tree, Variables):
            box = replace(box, discrete=tree.discrete)
        if blocks is not None and len(blocks) != len(box.lower):
            raise InputError(
                f"blocks has {len(blocks)} labels. Give one for each of the {len(box.lower)} "
                "variables."
            )
        others = {"violation": violation, "equality": equality, "repair": repair}
        with_args = tuple(name for name, f in others.items() if takes_args(f, name, tuple(args)))
        tolerance = None if tolerance is None else float(tolerance)
        functions = UserFunctions(function, violation, equality, repair, tolerance, tree, with_args)
        names = checked_names(objective_names, n_objectives, variables or ())
        n_objectives = n_objectives or len(names) or None
        kind = ExternalProblem if external else FunctionProblem
        inner = kind(functions, box, tuple(args), noisy, tuple(moves), batch, n_objectives)
        inner.maximized = positions(maximize, inner.n_objectives, "maximize", "objectives")
        inner.objective_names, inner.version = names, None if version is None else str(version)
        inner.blocks = None if blocks is None else tuple(map(int, blocks))
        if reference_point is not None:
            inner.reference_point = checked_reference(reference_point, inner)
        self._inner: BaseProblem = inner

    @property
    def lower(self) -> Array:
        """Each variable's least value. A pytree's leaves follow one another."""
        return self._inner.lower

    @property
    def upper(self) -> Array:
        """Each variable's greatest value."""
        return self._inner.upper

    @property
    def n_variables(self) -> int:
        """The length of a solution."""
        return self._inner.n_variables

    @property
    def n_objectives(self) -> int:
        """How many objectives a solution has."""
        return self._inner.n_objectives

    def evaluate(self, x: Any, key: Array | None = None) -> Fitness:
        """Score a batch, which has a row for each solution. It works under `jax.jit`.

        Args:
            x: the rows, or a pytree like the bounds with a leading axis. Named variables are given
                as a result has them, or as a list of solutions.
            key: for a noisy problem, where its function's keys come from.

        Returns:
            `objectives`, with a row for each solution and any maximised objective negated, and
            `violation`, which is 0 where a solution is feasible.
        """
        inner = self._inner if key is None else self._inner.with_noise(Stream.from_key(key))
        is_rows = getattr(x, "shape", ())[1:] == (inner.n_variables,)
        is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(x))
        if inner.tree and not is_rows:
            x = inner.tree.ravelled(jnp if is_traced else np, x)
        return inner.evaluate(jnp.asarray(x) if is_traced else x)


def checked_names(names: Any, n_objectives: int | None, variables: Any) -> tuple[str, ...]:
    """Each objective's name heads a column, beside those of the variables."""
    taken = {"solution", "violation", "error", *variables}
    if isinstance(names, str) or not all(isinstance(name, str) and name for name in names):
        raise InputError("Give objective_names as a list of words.")
    if len(set(names) - taken) != len(names) or (
        len(names) and n_objectives not in (None, len(names))
    ):
        raise InputError(
            f"objective_names is {list(names)}. Give each objective one name of its own, which is "
            "not a variable's, 'solution', 'violation' or 'error'."
        )
    return tuple(names)


def wrapped(inner: BaseProblem) -> Problem:
    problem = object.__new__(Problem)
    vars(problem)["_inner"] = inner
    return problem


def unwrapped(problem: object) -> BaseProblem:
    if isinstance(problem, Problem):
        return vars(problem)["_inner"]
    wrap = "from_pymoo(problem)" if hasattr(problem, "n_obj") else "Problem(function, lower, upper)"
    raise InputError(f"This is not a problem yet. Wrap the function: jaxdpcc.{wrap}.")


jax.tree_util.register_pytree_node(
    Problem, lambda problem: ([unwrapped(problem)], None), lambda _, inner: wrapped(*inner)
)
