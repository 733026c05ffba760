"""The walkers' schedule for siting: each misses the least that a limit on the price allows.

For most of the run the limit is just below the price of the plan, which is the cheapest solution
that meets the goal, or at the sum to be spent. Then the limits slide down the front, so that each
walker takes over what was found at a dearer price. At last the plan's own price is made to cover as
much as it can.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.annealing.schedule import Energies, Phase, Round, round_among
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.operators.archives import Archive

# The early rounds bring the price down to where the long one can make use of its depth.
_SEEKING = (
    Phase(0.04, 2, 0.05, 0.004),
    Phase(0.11, 1, 0.055, 0.012, quench=0.2),
    Phase(0.65, 1, 0.05, 0.012, quench=0.2),
)
_SEEKING_ROUNDS = sum(phase.rounds for phase in _SEEKING)
_SLIDING = Phase(0.16, 24, 0.15, 0.006)
# A sliding round with fewer steps than this for each slot cannot mend what its heat undoes. It is
# then cooler, down to this share.
_DEEP_ENOUGH, _COOLEST = 700, 0.3
_POLISHING = (Phase(0.025, 1, 0.1, 0.004), Phase(0.015, 1, 0.02, 0.002))
# Within its limit, a walker still saves at this share of the front's slope.
_SEEKERS_THRIFT, _SLIDERS_THRIFT = 0.2, 0.6
_VIOLATION_WEIGHT = 8


@dataclass(frozen=True)
class PriceArchive(Archive):
    """Each cell has a price, and keeps what misses the least within it. The last has no limit, and
    the first keeps the plan."""

    dearest: Any
    goal: Any  # the share that the plan may miss
    spend: Any = np.inf
    cells: ClassVar[int] = 256

    def cell_within(self, price: Array) -> Array:
        place = price * ((self.cells - 2) / self.dearest)
        return 1 + jnp.clip(place, 0, self.cells - 2).astype(jnp.int32)

    def scores(self, objectives: Array) -> list[Array]:
        """Its price in cells, and its merit within a cell's price, beyond it, and in the first."""
        missed, price = objectives[:, 0], objectives[:, 1] * (1 / self.dearest)
        as_plan = jnp.where(missed <= self.goal, 1 / (1 + price), -missed)
        as_plan = jnp.where(objectives[:, 1] <= self.spend, as_plan, -2 - price)
        return [1 + jnp.minimum(price, 1) * (self.cells - 2), -missed, -2 - price, as_plan]

    def merit(self, scores: list[Array]) -> Array:
        place, within, beyond, as_plan = scores
        cell = np.arange(self.cells, dtype=place.dtype)[:, None]
        return jnp.where(cell == 0, as_plan, jnp.where(place <= cell, within, beyond))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PriceLimits:
    dearest: Any
    goal: Any
    spend: Any
    n_slots: Any

    @property
    def archive(self) -> PriceArchive:
        return PriceArchive(self.dearest, self.goal, self.spend)

    def round(self, done: Array, horizon: Array, steps: Array) -> Round:
        now = round_among((*_SEEKING, _SLIDING, *_POLISHING), done, horizon)
        slid = now.number - _SEEKING_ROUNDS
        depth = (
            horizon.astype(jnp.float32) * steps / self.n_slots * (_SLIDING.share / _SLIDING.rounds)
        )
        heat = jnp.clip(jnp.sqrt(depth * (1 / _DEEP_ENOUGH)), _COOLEST, 1)
        heat = jnp.where((slid >= 0) & (slid < _SLIDING.rounds), heat, 1)
        return Round(
            now.number, now.begins, heat * now.first_temperature, heat * now.last_temperature
        )

    def assign(self, number: Array, held: Population, walkers: int) -> tuple[Energies, Array]:
        front = held.objectives.astype(jnp.float32)
        slid = number - _SEEKING_ROUNDS
        turn = (slid * walkers + indices(walkers)).astype(jnp.float32)
        on_front = self.dearest * (1 - turn / (_SLIDING.rounds * walkers))
        below = jnp.minimum(self._below_plan(front), self.spend)
        is_short = jnp.isfinite(self.spend) & (front[0, 0] > self.goal)
        of_plan = jnp.where(is_short, self.spend, front[0, 1] * (1 + 1e-6))
        seeks, polishes = slid < 0, slid >= _SLIDING.rounds
        limit = jnp.where(seeks, below, jnp.where(polishes, of_plan, on_front))
        thrift = jnp.where(seeks, _SEEKERS_THRIFT, jnp.where(polishes, 0, _SLIDERS_THRIFT))
        ones = jnp.ones(walkers, jnp.float32)
        energies = Energies(
            jnp.stack([ones, thrift * self._slope(front, limit)], axis=1),
            jnp.stack([np.inf * ones, limit], axis=1),
            ones / self.dearest,
            ones * _VIOLATION_WEIGHT,
        )
        # The seekers' best is deeply annealed, and one more sensor may make it the better plan.
        source = jnp.where(polishes & (indices(walkers) % 2 == 1), below, limit)
        return energies, jnp.where(seeks, 0, self.archive.cell_within(source))

    def _below_plan(self, front: Array) -> Array:
        """A solution that covers more than the goal can give up as large a share of its price."""
        missed, price = front.T
        needed = price * (1 - self.goal) / (1 - missed)
        return jnp.where(missed <= self.goal, needed, np.inf).min() * (1 - 1e-5)

    def _slope(self, front: Array, price: Array) -> Array:
        """What a unit of price buys, a little below each of these."""
        here = take(front, self.archive.cell_within(price))
        gain, saving = (take(front, self.archive.cell_within(0.8 * here[:, 1])) - here).T
        return jnp.where(jnp.isfinite(price) & (saving < 0) & (gain > 0), -gain / saving, 0)
