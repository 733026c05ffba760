"""The evaluations that the analysis asks for: one base point with some variables changed."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core.arrays import indices
from jaxdpcc.core.backend import compiled
from jaxdpcc.operators.variation import clip
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.problems.interface import BaseProblem

# The label of variables that no span changes.
FROZEN = -2


@compiled
def points(problem: BaseProblem, labels: Array, sets: Array, base: Array, value: Array) -> Array:
    moved, spared, start, stop = (column[:, None] for column in sets.T)
    variable, labels = indices(problem.n_variables)[None], labels[None]
    in_span = (variable >= start) & (variable < stop) & (labels != spared) & (labels != FROZEN)
    changed = (labels == moved) | in_span
    fraction = jnp.where(changed, value[:, None], base)
    x = problem.lower[None] + fraction * (problem.upper - problem.lower)[None]
    return clip(x, problem.lower, problem.upper)


class Prober:
    """Builds points on the device, in chunks of one shape that the ranks share out."""

    def __init__(self, problem: BaseProblem, comm: Communicator, memory_mb: int) -> None:
        self.problem, self.comm, self.memory_mb = problem, comm, memory_mb
        self.evaluations = 0

    def __call__(
        self,
        labels: np.ndarray,
        base: float,
        value: np.ndarray | float,
        moved: np.ndarray | int = -1,
        start: np.ndarray | int = 0,
        stop: np.ndarray | int = 0,
        spared: np.ndarray | int = -1,
    ) -> np.ndarray:
        """Objectives of points at the fraction `base` of every variable's range, but at `value`
        for those labelled `moved` and for those from `start` to `stop` not labelled `spared`."""
        *columns, values = np.broadcast_arrays(moved, spared, start, stop, np.atleast_1d(value))
        sets = np.stack(columns, axis=1, dtype=np.int32, casting="unsafe")
        self.evaluations += len(sets)
        dtype, labels = self.problem.lower.dtype, labels.astype(np.int32)

        def chunk(rows: np.ndarray) -> Array:
            return points(
                self.problem, labels, sets[rows], dtype.type(base), values[rows].astype(dtype)
            )

        fitness = evaluate_rows(self.problem, chunk, len(sets), self.comm, self.memory_mb)
        return np.asarray(fitness.objectives, float)

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.problem.lower.dtype).eps)
