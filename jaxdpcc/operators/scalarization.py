"""One number in the place of several objectives, for a walker to descend."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxdpcc.core.arrays import take
from jaxdpcc.core.population import Fitness

# How soft the maximum is, in units of the front's extent.
_SOFTNESS = 0.1


class Scalarization(NamedTuple):
    corner: Float[Array, "*walkers objectives"]
    per_unit: Float[Array, "*walkers objectives"]
    summed: Float[Array, "*walkers 1"]  # 1 for a weighted sum, and 0 for a smooth maximum
    penalty: Float[Array, "*walkers 1"]  # for a unit of violation

    def packed(self) -> Array:
        return jnp.concatenate(self, axis=-1)

    @classmethod
    def unpacked(cls, array: Array) -> "Scalarization":
        size = array.shape[-1] // 2 - 1
        return cls(*jnp.split(array, [size, 2 * size, 2 * size + 1], axis=-1))

    def pick(self, walker: Array) -> "Scalarization":
        return Scalarization(*(take(array, walker) for array in self))

    def height(self, objectives: Array) -> Array:
        scaled = (objectives - self.corner) * self.per_unit
        smooth = _SOFTNESS * jax.nn.logsumexp(scaled * (1 / _SOFTNESS), axis=-1)
        return jnp.where(self.summed[..., 0] > 0, scaled.sum(axis=-1), smooth)

    def change(self, old: Fitness, new: Fitness) -> Array:
        """Negative if `new` is better: by its violation, or else by its height. Differences are
        taken first, so that a large objective does not round a small one away."""
        total = ((new.objectives - old.objectives) * self.per_unit).sum(axis=-1)
        rise = self.height(new.objectives) - self.height(old.objectives)
        rise = jnp.where(self.summed[..., 0] > 0, total, rise)
        change = jnp.where(new.violation == old.violation, rise, new.violation - old.violation)
        return jnp.where(jnp.isnan(change), jnp.inf, change)


def energy(scalarization: Array, fitness: Fitness) -> Array:
    own = Scalarization.unpacked(scalarization)
    return own.height(fitness.objectives) + own.penalty[..., 0] * fitness.violation
