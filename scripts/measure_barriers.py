"""What each `barrier` barrier is worth on a CPU: its part of a generation, timed with and without.

    python scripts/measure_barriers.py [PART ...]

A barrier that saves under 3% stays off while the next ones are tried, so that of two which do
the same job, one is kept. Without its barrier, `cmode` takes minutes to compile.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxdpcc
from jaxdpcc.algorithms.dpccmolsia.breeding import MatingPool
from jaxdpcc.algorithms.dpccmolsia.islands import Islands
from jaxdpcc.algorithms.plus.variation import portfolio
from jaxdpcc.algorithms.selection import rule_named
from jaxdpcc.config.reading import load_config
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.population import Fitness
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.survival import best_by_dominance
from jaxdpcc.runs.stepping import initial_state, seed_key
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.tasks.task import load_task

Work = tuple[Callable[..., Any], tuple[Any, ...]]
RANDOM = np.random.default_rng(0)


def survival(rule: str, objectives: int) -> Work:
    points = RANDOM.dirichlet(np.ones(objectives), (2, 240)) + RANDOM.random((2, 240, 1)) / 50
    thin = rule_named(rule, None).thin
    fitness = Fitness(points.astype(np.float32), np.zeros((2, 240), np.float32))
    return jax.vmap(lambda own: best_by_dominance(own, 120, thin)), (fitness,)


def evaluation(masts: int) -> Work:
    site = load_task(load_config(None)).scenario.spec
    heights = 10.0 + np.arange(len(site.sensors)) % masts
    problem = Deployment(replace(site, sensors=replace(site.sensors, mast_height_m=heights)))
    x = RANDOM.uniform(problem.lower, problem.upper, (240, problem.n_variables))
    return Deployment.evaluate, (problem, x.astype(np.float32))


def variation() -> Work:
    optimizer = jaxdpcc.build(jaxdpcc.benchmark("lsmop1").problem, grouping="fixed")
    islands = Islands(optimizer.shard, 120, 3)
    part = portfolio(optimizer.problem, optimizer.settings, islands, moves=False)
    x = RANDOM.random((120 * len(islands), 300), np.float32)
    pool = MatingPool(x, x[: len(islands)] < 0.3, np.float32(0.5), part.first_memory())

    def breed(key: Any, pool: MatingPool) -> Any:
        brood = islands.brood(Stream.from_key(key))
        return part.breed(brood, brood.streams.distinct(len(x), 5), pool)

    return breed, (seed_key(1), pool)


def step(algorithm: str, problem: Any) -> Work:
    optimizer, key = jaxdpcc.build(problem, algorithm), seed_key(1)
    return type(optimizer).step, (optimizer, key, initial_state(optimizer, key))


PARTS: dict[str, Callable[[], Work]] = {
    "crowding": lambda: survival("crowding", 3),
    "areas": lambda: survival("hypervolume", 2),
    "volumes": lambda: survival("hypervolume", 3),
    "distances": lambda: survival("hypervolume", 5),
    "coverage": lambda: evaluation(1),
    "masts": lambda: evaluation(2),
    "variation": variation,
    "nsga3": lambda: step("nsga3", jaxdpcc.benchmark("dtlz2").problem),
    "cmode": lambda: step("cmode", load_task(load_config(None)).problem),
}


def build(work: Work, without: set[str]) -> tuple[Callable[[], Any], list[str], float]:
    """The compiled work, the barriers that it met, and the seconds that compiling took."""
    met, real = [], jax.lax.optimization_barrier

    def barrier(arrays: Any) -> Any:
        caller = sys._getframe(2)  # noqa: SLF001
        met.append(f"{Path(caller.f_code.co_filename).name}:{caller.f_lineno}")
        return arrays if met[-1] in without else real(arrays)

    function, arguments, began = compiled(work[0]), jax.device_put(work[1]), time.process_time()
    with mock.patch("jax.lax.optimization_barrier", barrier):
        function(*arguments)
    return lambda: function(*arguments), list(dict.fromkeys(met)), time.process_time() - began


def ratio(*pair: Callable[[], Any]) -> float:
    """The first's time over the second's. They take turns, since the machine's speed drifts."""

    def seconds(function: Callable[[], Any]) -> float:
        began = time.perf_counter()
        jax.block_until_ready(function())
        return time.perf_counter() - began

    return float(np.median([seconds(pair[0]) / seconds(pair[1]) for _ in range(100)]))


def main(names: list[str]) -> None:
    tried: set[str] = set()
    useless: set[str] = set()
    for name in names or PARTS:
        work = PARTS[name]()
        best, barriers, compiling = build(work, useless)
        for barrier in (b for b in barriers if b not in tried):
            trial, _, seconds = build(work, useless | {barrier})
            slower = ratio(trial, best)
            print(
                f"{name}, without {barrier}: {slower:.2f} times the time, and "
                f"{seconds / compiling:.1f} times the compilation",
                flush=True,
            )
            if slower < 1.03 and seconds < 1.5 * compiling:
                best, useless = trial, useless | {barrier}
        tried |= set(barriers)


if __name__ == "__main__":
    main(sys.argv[1:])
