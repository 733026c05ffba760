"""NSGA-III (Deb and Jain, 2014), with the constraint handling of Jain and Deb."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxdpcc.algorithms.algorithm import Algorithm, Evolved, single_population
from jaxdpcc.algorithms.mutation import mutate
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import add_at, in_tiles, indices, mean_of_rows, running_total, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.operators.directions import simplex_lattice
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.ordering import ranks
from jaxdpcc.operators.survival import best_by_dominance
from jaxdpcc.operators.variation import sbx
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem


def nsga3(problem: BaseProblem, settings: Settings, shard: Replica) -> Algorithm:
    size = settings.population

    def start(stream: Stream, population: Population) -> Evolved:
        n_objectives, dtype = problem.n_objectives, population.objectives.dtype
        unknown = jnp.full((n_objectives, n_objectives), jnp.inf, dtype)
        return population, {"ideal": unknown[0], "extremes": unknown}

    def generation(stream: Stream, state: State) -> Evolved:
        x = _breed(problem, settings, stream, state.population)
        everyone = shard.evaluated(problem, x).join(state.population)
        feasible = everyone.violation == 0
        points = jnp.where(feasible[:, None], everyone.objectives, jnp.inf)
        ideal = jnp.minimum(state.memory["ideal"], points.min(axis=0))
        unit = _unit(state.population, ideal)
        extremes = extreme_points(jnp.concatenate([state.memory["extremes"], points]), ideal, unit)
        directions = jnp.asarray(simplex_lattice(problem.n_objectives, size), points.dtype)

        def niche(objectives: Array, last: Array, room: Array, safe: Array) -> Array:
            origin = jnp.where(feasible.any(), ideal, objectives.min(axis=0))
            shifted, corners = ((f - origin[None]) / unit[None] for f in (objectives, extremes))
            scaled = shifted / intercepts(corners, shifted, safe | last)[None]
            line, distance = associate(scaled, directions)
            return fill_niches(stream, line, distance, safe, last, room, len(directions))

        survivors = best_by_dominance(everyone.fitness, size, niche)
        return everyone.pick(survivors), {"ideal": ideal, "extremes": extremes}

    return single_population(size, start, generation)


def _breed(
    problem: BaseProblem, settings: Settings, stream: Stream, population: Population
) -> Array:
    """Random mating, but for the constraint. SBX crosses each variable with probability 1/2."""
    size = settings.population
    streams = stream.child(indices(size))
    a, b, c, d = streams.distinct(size, 4)
    violation = population.violation
    mother = take(population.variables, jnp.where(take(violation, b) < take(violation, a), b, a))
    father = take(population.variables, jnp.where(take(violation, d) < take(violation, c), d, c))
    bits = streams.named("variables").bits(problem.n_variables)
    crossed = sbx(bits, mother, father, problem.lower, problem.upper, settings.crossover_index)
    return mutate(problem, settings, streams, jnp.where((bits & 2) == 0, crossed, mother))


def _unit(population: Population, ideal: Array) -> Array:
    """Each objective's typical distance from the ideal, in which all tolerances are meant."""
    distance = population.objectives - ideal[None]
    mean = mean_of_rows(jnp.where(jnp.isfinite(distance), jnp.abs(distance), 0))
    return jnp.where(mean > 0, mean, 1)


def extreme_points(points: Array, ideal: Array, unit: Array | float = 1) -> Array:
    """For each axis, the point with the least achievement scalarising function."""
    shifted = jnp.where(jnp.isfinite(points), (points - ideal[None]) / unit, jnp.inf)
    # Without this tolerance, a point that is poor but lies exactly on an axis would stay for ever.
    shifted = jnp.where(shifted < 1e-3, 0, shifted)
    weights = jnp.where(jnp.eye(len(ideal), dtype=bool), 1, 1e6)
    return points[(shifted[None] * weights[:, None]).max(axis=2).argmin(axis=1)]


def intercepts(extremes: Array, shifted: Array, members: Array) -> Array:
    """Where the plane through the extremes meets the axes, or the members' worst if degenerate."""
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
    """Each point's nearest reference line, and its squared distance from it."""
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
    """Niching without its loop. The k-th candidate of a line with c members would be taken when
    the least count has reached c + k, so taking the lowest such levels gives the same choice."""
    nothing = jnp.zeros(n_lines, jnp.int32)
    members = take(add_at(nothing, line, safe.astype(jnp.int32)), line)
    candidates = add_at(nothing, line, last.astype(jnp.int32))
    on_earlier_lines = take(running_total(candidates) - candidates, line)

    def turn(*keys: Array) -> Array:
        """Each candidate's place among those of its line."""
        return ranks(jnp.where(last, line, n_lines), *keys) - on_earlier_lines

    opens_line = (members == 0) & (turn(distance) == 0)
    level = members + turn(~opens_line, stream.named("candidates").bits(len(line)))
    return last & (ranks(~last, level, take(stream.named("lines").bits(n_lines), line)) < room)
