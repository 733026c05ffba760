"""Solutions with their fitness."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdpcc.core.arrays import take


class Fitness(NamedTuple):
    """Objectives to minimise, and a constraint violation that is 0 where feasible."""

    objectives: Float[Array, "*batch objectives"]
    violation: Float[Array, "*batch"]


class Population(NamedTuple):
    """Solutions with their scores, as your own algorithm is told them. It is a pytree.

    Attributes:
        variables: a row for each solution.
        objectives: a row for each solution, to be minimised. A maximised one comes negated.
        violation: a number for each solution, which is 0 where it is feasible. If any score of a
            solution was not finite, all of them are infinite.
    """

    variables: Float[Array, "*pop variables"]
    objectives: Float[Array, "*pop objectives"]
    violation: Float[Array, "*pop"]

    @classmethod
    def of(cls, variables: Array, fitness: Fitness) -> "Population":
        """A solution with any non-finite value becomes infinitely bad in all of them."""
        sound = jnp.isfinite(fitness.objectives).all(axis=-1) & jnp.isfinite(fitness.violation)
        objectives = jnp.where(sound[..., None], fitness.objectives, jnp.inf)
        return cls(variables, objectives, jnp.where(sound, fitness.violation, jnp.inf))

    @property
    def fitness(self) -> Fitness:
        return Fitness(self.objectives, self.violation)

    def pick(self, index: Array | np.ndarray) -> "Population":
        """Return the solutions with these row numbers."""
        return Population(*(take(array, index) for array in self))

    def part(self, rows: slice) -> "Population":
        return Population(*(array[rows] for array in self))

    def in_islands(self, size: int) -> "Population":
        """Undo `flat`."""
        return Population(*(array.reshape(-1, size, *array.shape[1:]) for array in self))

    def join(self, other: "Population") -> "Population":
        """Return these solutions, followed by the other population's."""
        return Population(*map(jnp.concatenate, zip(self, other, strict=True)))

    def flat(self) -> "Population":
        """Return all islands' solutions as one population."""
        return Population(*(a.reshape(-1, *a.shape[self.violation.ndim :]) for a in self))

    def where(self, mask: Array, other: "Population") -> "Population":
        """Return these solutions where `mask` holds, the other population's elsewhere."""
        masks = (mask[..., None], mask[..., None], mask)
        return Population(*map(jnp.where, masks, self, other))

    def packed(self) -> Array:
        """Return one array, to be sent as one message."""
        return jnp.concatenate([self.variables, self.objectives, self.violation[..., None]], -1)

    @classmethod
    def unpacked(cls, array: Array, n_variables: int) -> "Population":
        return cls(array[..., :n_variables], array[..., n_variables:-1], array[..., -1])
