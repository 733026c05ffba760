"""The kernels and syncs of a run's programs, as compiled for the GPU in absent_gpu.py.

    python scripts/count_kernels.py CONFIG [ALGORITHM ...] [--list]

With mpi4jax built for CUDA, one rank of 8 and of 72 is compiled too, with its real MPI calls.
"""

import argparse
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import absent_gpu
import jax
import numpy as np

from jaxdpcc.algorithms.algorithm import Now
from jaxdpcc.algorithms.dpccmolsia.coevolution import Coevolution
from jaxdpcc.algorithms.registry import ALGORITHMS
from jaxdpcc.annealing.model import Reports
from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.grouping import probes
from jaxdpcc.runs import fused
from jaxdpcc.runs import optimizer as optimizers
from jaxdpcc.runs.optimizer import Optimizer
from jaxdpcc.runs.settings import RunConfig, resolve
from jaxdpcc.sensors.deployment.constants import REACH
from jaxdpcc.tasks.task import Task, load_task
from jaxdpcc.terrain import horizon, lines, visibility


def fitted(task: Task, algorithm: str, comm: Communicator = ALONE) -> Optimizer:
    """Fit as on a GPU, with the groups that the analysis finds here. On a terrain it has the GPU's
    default budget, which decides the number of walkers."""

    def fit(budget: int | None, comm: Communicator, grouping: Any = None) -> Any:
        run = RunConfig(
            algorithm=algorithm, evaluations=budget, directory=task.config.run.directory
        )
        setup = resolve(task.problem, run, task.config.algorithm.given)
        return Evaluator(setup.problem).complete(optimizers.fitted(setup, comm, 0, grouping))

    budget = None if task.on_terrain else task.config.run.evaluations
    with backend.pretending(backend.CPU):
        grouping = fit(budget or 2_000_000, ALONE)[1]
    with backend.pretending(backend.GPU):
        return fit(budget, comm, grouping)[0]


def step(optimizer: Optimizer, seeds: int = 1) -> Any:
    """Compile a generation. Where it anneals, that is all but the launch of the walkers."""
    algorithm, problem, key = optimizer.algorithm, optimizer.problem, np.zeros(2, np.uint32)
    state = jax.eval_shape(Optimizer.init, optimizer, key)
    if seeds > 1:
        states = jax.tree.map(lambda a: jax.ShapeDtypeStruct((seeds, *a.shape), a.dtype), state)
        key, state = np.stack([key] * seeds), states._replace(generation=state.generation)
    if not problem.walkers:
        function = fused.next_state if seeds == 1 else fused.next_states
        return absent_gpu.compile_for_gpu(
            function, algorithm, problem, optimizer.horizon, key, state
        )

    def between_launches(algorithm: Any, now: Now, state: Any, reports: Any) -> Any:
        walk, state = algorithm.ask(now, algorithm.tell(now, state, reports))
        return walk, state.population, state.memory["walkers.solutions"]  # the rest is handed on

    state, words = jax.eval_shape(algorithm.entered, state), problem.walkers.model.solution_words
    reports = Reports.made(jax.ShapeDtypeStruct, algorithm.width, algorithm.stretches, words)
    return absent_gpu.compile_for_gpu(
        between_launches, algorithm, Now.of(key, *np.int32([1, 9, 0])), state, reports
    )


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


def long_lines(task: Task) -> dict[str, Any]:
    """The programs of a thinned plan, for a range of 667 cells."""
    terrain, reach = task.scenario.spec.terrain, 667
    tracer = lines.LineTracer(terrain)
    grids = horizon.Horizons(tracer, terrain.valid, 0, 1000).grids
    size, one = backend.GPU.traced_pairs // 128, np.float32(1)
    batch = lines.Lines(*(np.zeros(size, kind) for kind in [np.int32] * 3 + [np.float32] * 2))
    rule = lines.LineRule(
        np.int32(1), np.ones(2, np.float32), one, one, one, np.int32(1), np.int32(1)
    )
    found = {
        f"{size:,} lines, for their {kind}": absent_gpu.compile_for_gpu(
            partial(lines.measure_lines.__wrapped__, kind=kind, most=1024),
            tracer.ground,
            batch,
            rule,
        )
        for kind in ("mast", "edges")
    }
    sort = partial(horizon.sort_cells.__wrapped__, reach=reach)
    return found | {
        "One horizon": absent_gpu.compile_for_gpu(sort, grids, np.zeros(2, np.int32), one)
    }


def can_compile_mpi() -> bool:
    return bool(find_spec("mpi4jax")) and __import__("mpi4jax").has_cuda_support()


def last_rank_of(ranks: int) -> Communicator:
    """It emits mpi4jax's calls, for partners that need not exist since nothing is run."""
    from jaxdpcc.cluster import mpi

    @dataclass(frozen=True, eq=False, repr=False)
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
    if task.config.siting:
        yield from long_lines(task).items()
    yield f"{backend.GPU.block_rows:,} points of the analysis", analysis(task)
    for algorithm in algorithms:
        optimizer = fitted(task, algorithm)
        yield f"{algorithm}, {optimizer.evaluations_a_generation:,} evaluations", step(optimizer)
        # For a large population, these further programs take too long to compile.
        if isinstance(optimizer.algorithm, Coevolution) and optimizer.settings.population <= 1000:
            yield "  20 seeds together", step(optimizer, 20)
            for ranks in (8, 72) if can_compile_mpi() else ():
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
