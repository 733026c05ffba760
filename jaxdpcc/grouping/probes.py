"""The evaluations that the analysis asks for: one base point with some variables changed."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.evaluation.questions import Asking, Sample
from jaxdpcc.problems.space import Space

# The label of variables that no span changes.
FROZEN = -2


def points(xp: Any, space: Space, labels: Any, sets: Any, base: Any, value: Any) -> Any:
    moved, spared, start, stop = (column[:, None] for column in sets.T)
    variable, labels = xp.arange(space.n_variables, dtype=np.int32)[None], labels[None]
    in_span = (variable >= start) & (variable < stop) & (labels != spared) & (labels != FROZEN)
    fraction = xp.where((labels == moved) | in_span, value[:, None], base)
    lower, upper = xp.asarray(space.lower)[None], xp.asarray(space.upper)[None]
    return xp.clip(lower + fraction * (upper - lower), lower, upper)


_points_on_device = compiled(partial(points, jnp))


class Prober:
    """It asks for the analysis's points, and counts them."""

    def __init__(self, space: Space) -> None:
        self.space, self.evaluations = space, 0

    def __call__(
        self,
        labels: np.ndarray,
        base: float,
        value: np.ndarray | float,
        moved: np.ndarray | int = -1,
        start: np.ndarray | int = 0,
        stop: np.ndarray | int = 0,
        spared: np.ndarray | int = -1,
    ) -> Asking[np.ndarray]:
        """Ask for the objectives at the fraction `base` of every variable's range, but at `value`
        for those labelled `moved` and for those from `start` to `stop` not labelled `spared`."""
        *columns, values = np.broadcast_arrays(moved, spared, start, stop, np.atleast_1d(value))
        sets = np.stack(columns, axis=1, dtype=np.int32, casting="unsafe")
        self.evaluations += len(sets)
        dtype, labels = self.space.lower.dtype, labels.astype(np.int32)

        on_device = backend.current().is_accelerator and not self.space.external

        def chunk(rows: np.ndarray) -> Array:
            return (_points_on_device if on_device else partial(points, np))(
                self.space, labels, sets[rows], dtype.type(base), values[rows].astype(dtype)
            )

        fitness = yield Sample(chunk, len(sets))
        return np.asarray(fitness.objectives, float)

    @property
    def epsilon(self) -> float:
        """An external function may well round as JAX does."""
        dtype = jnp.result_type(float) if self.space.external else self.space.lower.dtype
        return float(np.finfo(dtype).eps)
