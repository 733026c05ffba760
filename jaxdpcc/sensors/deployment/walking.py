"""The deployment's incremental scoring. A walker keeps its evidence per cell and its links; one
sensor is lifted out of both, and candidates for it are scored by lookups alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdpcc.core.arrays import add_at, chosen, count, indices, put, stored, take
from jaxdpcc.core.problem import Fitness
from jaxdpcc.sensors import network, relinking
from jaxdpcc.sensors.deployment import proposals
from jaxdpcc.sensors.deployment.coverage import THRESHOLD, Footprints, Poses
from jaxdpcc.sensors.deployment.model import Model
from jaxdpcc.sensors.deployment.viewsheds import LANES


class Walkers(NamedTuple):
    field: Int[Array, " walkers*cells"]
    footprints: Footprints  # [sensors, walkers, lanes]
    cell: Int[Array, "sensors walkers"]
    covered: Int[Array, " walkers"]
    cost: Int[Array, " walkers"]
    eyes: Float[Array, "3 walkers sensors"]
    graph: relinking.Graph
    targets: Array


class _Options(NamedTuple):
    """What each candidate would make of its walker."""

    footprints: Footprints
    cell: Int[Array, "walkers candidates"]
    covered: Int[Array, "walkers candidates"]
    cost: Int[Array, "walkers candidates"]
    eye: tuple[Array, Array, Array]
    joins: relinking.Joins


class Trial(NamedTuple):
    state: Walkers  # as it was, but for the field, which lacks the lifted sensor
    sensor: Array
    old: Footprints
    rest: relinking.Graph
    options: _Options


class Walking(NamedTuple):
    model: Model
    block_size: int = 4
    swaps: bool = True

    def walker_bytes(self, candidates: int) -> int:
        coverage, n_sensors = self.model.coverage, len(self.model.radio_range)
        footprints = 8 * LANES * coverage.longest * (n_sensors + 3 * candidates)
        return 4 * len(coverage.heights) + footprints + n_sensors * (n_sensors + 32 * candidates)

    def begin(self, x: Array) -> Walkers:
        model, coverage = self.model, self.model.coverage
        n_sensors, n_walkers, _ = x.shape
        poses = self._poses(x)
        footprints = lax.map(lambda one: self._footprints(*one), (poses, indices(n_sensors)))
        field = jnp.zeros(n_walkers * len(coverage.heights), jnp.int32)
        field = add_at(field, footprints.cell, footprints.amount)
        links = model.links(poses.cell.T).transpose(2, 0, 1)
        return Walkers(
            field,
            footprints,
            poses.cell,
            count(field.reshape(n_walkers, -1) > THRESHOLD),
            count(take(model.costs, poses.cell), 0),
            jnp.stack(model.eyes(poses.cell.T, coverage.sensors["mast"][None])),
            relinking.Graph(links, jnp.zeros_like(links)),
            count(coverage.targets),
        )

    def plan(self, block: Array, slight: Array, draws: list[Array]) -> proposals.Plan:
        return proposals.plan(self.model, block, slight, draws)

    def propose(
        self, state: Walkers, x: Array, block: Array, start: Array, plan: proposals.Plan
    ) -> Array:
        return proposals.propose(self.model, state.field, x, block, start, plan)

    def score(self, state: Walkers, block: Array, values: Array) -> tuple[Fitness, Trial]:
        # The field is changed in place only if all that reads it has provably gone before.
        model, (poses, field) = self.model, stored((self._poses(values), state.field))
        with jax.named_scope("walkers_coverage"):
            old, new = (
                stored(Footprints(*(array[block] for array in state.footprints))),
                self._footprints(poses, block),
            )
            field = add_at(field, old.cell, -old.amount)
            field, lost, gained = stored((field, _gained(field, old), _gained(field, new)))
            covered = (state.covered - lost)[:, None] + gained
        with jax.named_scope("walkers_network"):
            rest, limit = relinking.lift(state.graph, block), model.radio_range**2
            eye = stored(model.eyes(poses.cell, model.coverage.sensors["mast"][block]))
            apart = [a[..., None] - b[:, None] for a, b in zip(eye, state.eyes, strict=True)]
            joins = relinking.join(rest, block, network.in_range(apart, limit, limit[block]))
            nonuniformity, violation = relinking.connectivity(rest, block, joins)
        cost = (state.cost - take(model.costs, state.cell[block]))[:, None]
        cost += take(model.costs, poses.cell)
        options = _Options(new, poses.cell, covered, cost, eye, joins)
        fitness = model.fitness(covered, nonuniformity, cost, violation, state.targets)
        return fitness, Trial(state._replace(field=field), block, old, rest, options)

    def settle(self, trial: Trial, choice: Array) -> Walkers:
        state, sensor = trial.state, trial.sensor

        def either(new: Array, old: Array) -> Array:
            return jnp.where((choice >= 0).reshape(-1, *[1] * (old.ndim - 1)), new, old)

        new = jax.tree.map(lambda array: chosen(array, choice), trial.options)
        footprints = stored(jax.tree.map(either, new.footprints, trial.old))
        eye = jax.vmap(either)(jnp.stack(new.eye), state.eyes[:, :, sensor])
        return Walkers(
            add_at(state.field, footprints.cell, footprints.amount),
            jax.tree.map(lambda table, row: put(table, row, sensor), state.footprints, footprints),
            put(state.cell, either(new.cell, state.cell[sensor]), sensor),
            either(new.covered, state.covered),
            either(new.cost, state.cost),
            put(state.eyes, eye, sensor, 2),
            jax.tree.map(either, relinking.settle(trial.rest, sensor, new.joins), state.graph),
            state.targets,
        )

    def _poses(self, values: Array) -> Poses:
        return Poses(*(array[..., 0] for array in self.model.poses(values)))

    def _footprints(self, poses: Poses, sensor: Array) -> Footprints:
        cells, walkers = len(self.model.coverage.heights), len(poses.cell)
        first = (indices(walkers) * cells).reshape(-1, *[1] * (poses.cell.ndim - 1))
        return self.model.coverage.footprints(poses, sensor, first, walkers * cells)


def _gained(field: Array, footprints: Footprints) -> Array:
    """The cells that a footprint would lift over the threshold."""
    before = take(field, footprints.cell)
    return count((before <= THRESHOLD) & (before + footprints.amount > THRESHOLD))
