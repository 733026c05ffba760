"""NSGA-III (Deb and Jain, 2014), with the constraint handling of Jain and Deb."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Now
from jaxdpcc.algorithms.own.context import context_of
from jaxdpcc.algorithms.own.variation import MATES, own_offspring
from jaxdpcc.algorithms.settings import VariationSettings
from jaxdpcc.core.arrays import add_at, in_tiles, indices, mean_of_rows, running_total, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.operators.directions import simplex_lattice
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import ranks
from jaxdpcc.operators.survival import best_by_dominance
from jaxdpcc.operators.variation import sbx


class Nsga3(Algorithm):
    settings_type = VariationSettings

    def init(self, stream: Stream, first: Population) -> State:
        n_objectives = self.space.n_objectives
        unknown = jnp.full((n_objectives, n_objectives), jnp.inf, first.objectives.dtype)
        return State.first(first, {"ideal": unknown[0], "extremes": unknown})

    def ask(self, now: Now, state: State) -> tuple[Array, State]:
        """Mate at random, but for the constraint. SBX crosses each variable with chance 1/2."""
        space, settings, (variables, _, violation) = self.space, self.settings, state.population
        streams = now.stream.child(indices(self.size))
        a, b, c, d = streams.distinct(self.size, 4)
        mother, father = (
            take(variables, jnp.where(take(violation, two) < take(violation, one), two, one))
            for one, two in ((a, b), (c, d))
        )
        if settings.variation:
            others = (
                take(variables, row) for row in streams.child(1).distinct(self.size, MATES - 1)
            )
            context = context_of(space, self.size, now.progress(mother.dtype))
            parents, everywhere = [mother, father, *others], jnp.ones(mother.shape, bool)
            return own_offspring(settings.variation, streams, parents, everywhere, context), state
        bits = streams.named("variables").bits(space.n_variables)
        crossed = sbx(bits, mother, father, space.lower, space.upper, settings.crossover_index)
        x = settings.mutated(space, streams, jnp.where((bits & 2) == 0, crossed, mother))
        return space.with_discrete_bred(streams, x, mother, father), state

    def tell(self, now: Now, state: State, offspring: Population) -> State:
        everyone = offspring.join(state.population)
        feasible = everyone.violation == 0
        points = jnp.where(feasible[:, None], everyone.objectives, jnp.inf)
        ideal = jnp.minimum(state.memory["ideal"], points.min(axis=0))
        unit = _unit(state.population, ideal)
        extremes = extreme_points(jnp.concatenate([state.memory["extremes"], points]), ideal, unit)
        directions = jnp.asarray(simplex_lattice(self.space.n_objectives, self.size), points.dtype)

        def niche(objectives: Array, last: Array, room: Array, safe: Array) -> Array:
            origin = jnp.where(feasible.any(), ideal, objectives.min(axis=0))
            shifted, corners = ((f - origin[None]) / unit[None] for f in (objectives, extremes))
            scaled = shifted / intercepts(corners, shifted, safe | last)[None]
            line, distance = associate(scaled, directions)
            return fill_niches(now.stream, line, distance, safe, last, room, len(directions))

        survivors = everyone.pick(best_by_dominance(everyone.fitness, self.size, niche))
        return State(state.generation, survivors, {"ideal": ideal, "extremes": extremes})


def _unit(population: Population, ideal: Array) -> Array:
    """Return each objective's typical distance from the ideal. All tolerances are in this unit."""
    distance = population.objectives - ideal[None]
    mean = mean_of_rows(jnp.where(jnp.isfinite(distance), jnp.abs(distance), 0))
    return jnp.where(mean > 0, mean, 1)


def extreme_points(points: Array, ideal: Array, unit: Array | float = 1) -> Array:
    """For each axis, return the point with the least achievement scalarising function."""
    shifted = jnp.where(jnp.isfinite(points), (points - ideal[None]) / unit, jnp.inf)
    # Without this tolerance, a point that is poor but lies exactly on an axis would stay for ever.
    shifted = jnp.where(shifted < 1e-3, 0, shifted)
    weights = jnp.where(jnp.eye(len(ideal), dtype=bool), 1, 1e6)
    return points[(shifted[None] * weights[:, None]).max(axis=2).argmin(axis=1)]


def intercepts(extremes: Array, shifted: Array, members: Array) -> Array:
    """Find where the extremes' plane meets the axes or, if it is degenerate, the members' worst."""
    worst = jnp.where(members[:, None], shifted, 0).max(axis=0)
    # Gauss-Jordan elimination, which is small here, and needs no call into a solver library.
    system = jnp.concatenate([extremes, jnp.ones_like(extremes[:, :1])], axis=1)
    for k in range(len(extremes)):
        pivot = system[k] / system[k, k]
        system = (system - system[:, k, None] * pivot[None]).at[k].set(pivot)
    found = 1 / system[:, -1]
    usable = (jnp.isfinite(found) & (found > 1e-6)).all()
    chosen = jnp.where(usable, found, worst)
    return jnp.where(chosen > 1e-6, chosen, 1)


def associate(points: Array, directions: Array) -> tuple[Array, Array]:
    """Return each point's nearest reference line, and its squared distance from it."""
    units = (directions / jnp.linalg.norm(directions, axis=1, keepdims=True)).T

    def squared_distance(point: Array, unit: Array) -> Array:
        pairs = list(zip(point, unit, strict=True))
        along = reduce(jnp.add, (f * u for f, u in pairs))
        return reduce(jnp.add, ((f - along * u) ** 2 for f, u in pairs))

    def nearest(own: Array) -> Array:
        return squared_distance(own.T[:, :, None], units[:, None]).argmin(axis=1).astype(jnp.int32)

    line = in_tiles(nearest, len(directions), points)
    return line, squared_distance(points.T, take(units.T, line).T)


def fill_niches(
    stream: Stream,
    line: Array,
    distance: Array,
    safe: Array,
    last: Array,
    room: Array,
    n_lines: int,
) -> Array:
    """Niche without a loop. The k-th candidate of a line with c members would be taken when
    the least count has reached c + k, so taking the lowest such levels gives the same choice."""
    nothing = jnp.zeros(n_lines, jnp.int32)
    members = take(add_at(nothing, line, safe.astype(jnp.int32)), line)
    candidates = add_at(nothing, line, last.astype(jnp.int32))
    on_earlier_lines = take(running_total(candidates) - candidates, line)

    def place(*keys: Array) -> Array:
        """Return each candidate's place among those of its line."""
        return ranks(jnp.where(last, line, n_lines), *keys) - on_earlier_lines

    opens_line = (members == 0) & (place(distance) == 0)
    level = members + place(~opens_line, stream.named("candidates").bits(len(line)))
    return last & (ranks(~last, level, take(stream.named("lines").bits(n_lines), line)) < room)
