"""The kernels and syncs of a run's programs, as compiled for the GPU in absent_gpu.py.

    python scripts/count_kernels.py CONFIG [ALGORITHM ...] [--list]

With mpi4jax built for CUDA, one rank of 8 and of 72 is compiled too, with its real MPI calls.
"""

import argparse
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import absent_gpu
import jax
import numpy as np

from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.algorithms.optimizer import Optimizer, next_state
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.grouping import probes
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.runs import annealed
from jaxdpcc.runs.fused import seed_key, step_together
from jaxdpcc.sensors.deployment.constants import REACH
from jaxdpcc.tasks.task import Task, load_task
from jaxdpcc.terrain import visibility


def fitted(task: Task, algorithm: str, comm: Communicator = ALONE) -> Optimizer:
    """As on a GPU, with the groups that the analysis finds here. On a terrain it has the GPU's
    default budget, which decides the number of walkers."""
    budget = None if task.on_terrain else task.config.run.evaluations
    run = task.config.run.model_copy(update={"algorithm": algorithm, "evaluations": budget})
    settings = task.config.algorithm
    if "algorithm.width" in task.chosen:
        settings = settings.model_copy(update={"width": None})
    with backend.pretending(backend.CPU):
        grouping = fit_optimizer(task.problem, algorithm, settings, 2_000_000, ALONE)[1]
    with backend.pretending(backend.GPU):
        config = task.running(run, settings).config
        budget, settings = config.run.evaluations, config.algorithm
        return fit_optimizer(task.problem, algorithm, settings, budget, comm, grouping)[0]


def step(optimizer: Optimizer, seeds: int = 1) -> Any:
    """Of an optimiser that anneals, it is the program between two launches of the walkers."""
    if optimizer.walkers:
        return absent_gpu.compile_for_gpu(
            annealed.turn, *annealed.first_arguments(optimizer, seeds)
        )
    key = seed_key(1)
    state = jax.eval_shape(Optimizer.init, optimizer, key)
    if seeds == 1:
        return absent_gpu.compile_for_gpu(next_state, optimizer, key, state)
    states = jax.tree.map(lambda a: jax.ShapeDtypeStruct((seeds, *a.shape), a.dtype), state)
    states = states._replace(generation=state.generation)
    return absent_gpu.compile_for_gpu(step_together, optimizer, np.stack([key] * seeds), states)


def analysis(task: Task) -> Any:
    """One batch of the analysis: its points and their evaluation."""
    problem, rows = task.problem, backend.GPU.block_rows
    labels, sets = np.zeros(problem.n_variables, np.int32), np.zeros((rows, 4), np.int32)

    def probe(problem: Any, *given: Any) -> Any:
        return problem.evaluate(probes.points(jax.numpy, problem, *given))

    return absent_gpu.compile_for_gpu(
        probe, problem, labels, sets, np.float32(0), np.zeros(rows, np.float32)
    )


def tracing(task: Task) -> Any:
    """One band of lines of sight."""
    spec, terrain = task.scenario.spec, task.scenario.spec.terrain
    reach = REACH * spec.sensors.range_m.max()
    offsets, _ = visibility.window_offsets(terrain.heights.shape, terrain.cell_m, reach)
    with backend.pretending(backend.GPU):
        tracer = visibility.Tracer(spec.sight, offsets, np.unique(spec.sensors.mast_height_m))

    def trace(*given: Any) -> Any:
        return visibility.trace_levels.__wrapped__(*given, spec.sight.interpolate)

    return absent_gpu.compile_for_gpu(trace, *tracer.tables, tracer.observers(tracer.bands[0]))


def can_compile_mpi() -> bool:
    return bool(find_spec("mpi4jax")) and __import__("mpi4jax").has_cuda_support()


def last_rank_of(ranks: int) -> Communicator:
    """It emits mpi4jax's calls, for partners that need not exist since nothing is run."""
    from jaxdpcc.parallel import mpi

    @dataclass(frozen=True, eq=False)
    class Imagined(mpi.MpiCommunicator):
        def allgather(self, array: jax.Array) -> jax.Array:
            return super().allgather(array).repeat(self.size, axis=0)

        def team(self, teams: tuple[int, ...]) -> Communicator:
            size = teams.count(teams[self.rank])
            return Imagined(size - 1, size, self.host, self.device) if size > 1 else ALONE

    return Imagined(ranks - 1, ranks, mpi.MPI.COMM_SELF, mpi.MPI.COMM_SELF)


def programs(task: Task, algorithms: list[str]) -> Iterator[tuple[str, Any]]:
    if task.on_terrain and not task.config.siting:
        yield "A band of lines of sight", tracing(task)
    yield f"{backend.GPU.block_rows:,} points of the analysis", analysis(task)
    for algorithm in algorithms:
        optimizer = fitted(task, algorithm)
        yield f"{algorithm}, {optimizer.evaluations_a_generation:,} evaluations", step(optimizer)
        # For a large population, these further programs take too long to compile.
        if ALGORITHMS[algorithm].allocation and optimizer.settings.population <= 1000:
            yield "  20 seeds together", step(optimizer, 20)
            for ranks in (8, 72) if can_compile_mpi() and not optimizer.walkers else ():
                yield f"  one rank of {ranks}", step(fitted(task, algorithm, last_rank_of(ranks)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("algorithms", nargs="*", default=list(ALGORITHMS))
    parser.add_argument("--list", action="store_true", help="also list the kernels")
    options = parser.parse_args()
    for name, program in programs(load_task(load_config(options.config)), options.algorithms):
        print(f"{name}: {absent_gpu.counts(program)}", flush=True)
        for kind, times, line in absent_gpu.launches(program) if options.list else ():
            origin = "".join(re.findall(r'op_name="([^"]*)"', line))
            print(f"    {times} x {kind} {line.split(' = ')[0].strip()} {origin[-60:]}")


if __name__ == "__main__":
    main()
