"""Measured speed-up on two pinned ranks, and a projection to many.

    python scripts/benchmark_ranks.py CONFIG

The projection times the real compiled step of one archive rank out of K, with its messages
stubbed out, and adds the messages at the cost measured between two ranks of this machine.
"""

import argparse
import math
import os
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from measuring import timed, timed_run

import jaxdpcc
from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.grouping.strategies import group_variables
from jaxdpcc.parallel import launch
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.exchange import schedule
from jaxdpcc.runs.driver import advance, seed_key

BALANCED = ["--algorithm", "dpccmolsia", "--set", "algorithm.omega=1:1"]
LARGE_MESSAGE = 100_000


@dataclass(frozen=True)
class Unconnected(Communicator):
    """One rank of many, whose partners seem to send back what it holds itself."""

    def allgather(self, array: jax.Array) -> jax.Array:
        copies = jnp.arange(self.size, dtype=array.dtype).reshape(-1, *[1] * array.ndim)
        return array[None] * (1 + 1e-5 * copies)  # not equal, or survival would skip them

    def sendrecv(
        self, array: jax.Array, to: int | None, expected: jax.Array, source: int | None
    ) -> jax.Array:
        return expected * (1 + 1e-5)

    def team(self, teams: tuple[int, ...]) -> Communicator:
        return Unconnected(0, teams.count(teams[self.rank]))


def time_messages() -> None:
    """On two ranks: the seconds for a sendrecv of 4 bytes and of `LARGE_MESSAGE` bytes."""
    comm = launch.connect()
    other, rounds = 1 - comm.rank, 2000
    swap = jax.jit(
        lambda x: jax.lax.fori_loop(0, rounds, lambda _, x: comm.sendrecv(x, other, x, other), x)
    )
    for size in (4, LARGE_MESSAGE):
        x = swap(jnp.zeros(size // 4)).block_until_ready()
        began = time.perf_counter()
        swap(x).block_until_ready()
        if comm.rank == 0:
            print((time.perf_counter() - began) / rounds, flush=True)


def project(config: Path, latency: float, per_byte: float) -> None:
    problem, settings, key = jaxdpcc.load_problem(config), Settings(omega=(1, 1)), seed_key(1)
    grouping = group_variables(problem, settings, 2_000_000, Communicator())
    alone = fit_optimizer(problem, "dpccmolsia", settings, 2_000_000, Communicator(), grouping)[0]
    whole = jax.device_get(advance(alone, key, jax.jit(alone.init)(key), np.int32(100)))
    island_bytes = 4 * settings.population * (problem.n_variables + problem.n_objectives + 1)
    serial = 0.0
    for ranks in (1, 8, 72, 512):
        comm = Unconnected(ranks - 1, ranks) if ranks > 1 else Communicator()
        optimizer, times = (
            fit_optimizer(problem, "dpccmolsia", settings, 2_000_000, comm, grouping)[0],
            [],
        )
        for _ in range(12):
            state, began = (
                jax.device_put(optimizer.shard.part_of(whole, ranks - 1)),
                time.perf_counter(),
            )
            jax.block_until_ready(advance(optimizer, key, state, np.int32(10)))
            times.append((time.perf_counter() - began) / 10)
        compute, team = float(np.median(times)), optimizer.shard.team.size
        rounds = max(len(schedule(optimizer.shard.plan, direction)) for direction in range(4))
        messages = rounds * (latency + island_bytes * per_byte)
        messages += (
            math.ceil(math.log2(team)) * latency + island_bytes * per_byte * (team - 1) / team
        )
        serial = serial or compute
        print(
            f"{ranks} ranks: compute {compute * 1e3:.2f} ms, messages {messages * 1e3:.2f} ms a "
            f"generation; projected speed-up {serial / (compute + messages):.1f}",
            flush=True,
        )


def main(config: Path, evaluations: int, work: Path) -> None:
    mpiexec = Path(sys.executable).with_name("mpiexec")
    runs = []
    for ranks in (1, 2):
        pinned = [mpiexec if mpiexec.exists() else "mpiexec", "-bind-to", "core", "-n", ranks]
        # A short run with the same groups fills the compilation cache.
        first = timed_run([config, *BALANCED, "--evaluations", 30_000], work / "out", work, pinned)
        runs.append(
            timed_run([config, *BALANCED, "--evaluations", evaluations], work / "out", work, pinned)
        )
        print(
            f"{ranks} rank(s): {runs[-1]['wall']:.1f} s, {runs[-1]['loop'] * 1e6:.1f} us an "
            f"evaluation in the loop, hypervolume {runs[-1]['hypervolume']:.6f}; the short first "
            f"run took {first['wall']:.0f} s",
            flush=True,
        )
    print(*(f"Speed-up, {part}: {runs[0][part] / runs[1][part]:.2f}." for part in ("wall", "loop")))
    small, large = map(
        float,
        timed([*pinned, sys.executable, __file__, "--messages", config], work)[2].split()[-2:],
    )
    print(f"sendrecv: {small * 1e6:.1f} us for 4 bytes, {large * 1e6:.0f} us for {LARGE_MESSAGE:,}")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    project(config, small, (large - small) / LARGE_MESSAGE)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--evaluations", type=int, default=2_000_000)
    parser.add_argument("--messages", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        time_messages() if options.messages else main(
            options.config, options.evaluations, Path(scratch)
        )
