"""Functions outside JAX, called from compiled code with a batch at a time."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.bounds import Box
from jaxdpcc.problems.user_functions import UserFunctions


@dataclass(eq=False)
class ExternalFunction:
    """An exception cannot cross compiled code. So it is kept for `raise_failure`, and until then
    nothing more is called and every value is NaN."""

    functions: UserFunctions
    box: Box
    batch: int | None
    _failure: list[BaseException] = field(default_factory=list)

    def decoded(self, x: np.ndarray) -> np.ndarray:
        return self.functions.decoded(np, np.clip(x, *self.box.inner).astype(float), self.box)

    def fitness(self, x: np.ndarray) -> np.ndarray:
        """Rows of objectives and the violation. Repeats, such as the padding, are called once."""
        distinct, which = np.unique(self.decoded(x), axis=0, return_inverse=True)
        size = self.batch or len(distinct)
        parts = (distinct[at : at + size] for at in range(0, len(distinct), size))
        return np.vstack([np.column_stack(self.functions.fitness(np, part)) for part in parts])[
            which
        ]

    def evaluate(self, x: Array, n_objectives: int) -> Fitness:
        def call(x: np.ndarray) -> np.ndarray:
            found = np.full((*x.shape[:-1], n_objectives + 1), np.nan, x.dtype)
            try:
                if not self._failure:
                    values = self.fitness(np.asarray(x).reshape(-1, x.shape[-1]))
                    if values.shape[1] != n_objectives + 1:
                        raise InputError(
                            f"The function returns {values.shape[1] - 1} objectives, and the "
                            f"problem has {n_objectives}. Return an array with a row for each "
                            "solution."
                        )
                    with np.errstate(over="ignore"):
                        found[:] = values.reshape(found.shape)
            except BaseException as error:  # whatever the user's code raises is theirs to see
                self._failure.append(error)
            return found

        shape = jax.ShapeDtypeStruct((len(x), n_objectives + 1), x.dtype)
        found = jax.pure_callback(call, shape, x, vmap_method="expand_dims")
        if not isinstance(found, jax.core.Tracer):
            found.block_until_ready()
            self.raise_failure()
        return Fitness(found[:, :-1], found[:, -1])

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure.pop()
