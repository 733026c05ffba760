"""A launch of many walkers, shared out among the ranks and among each rank's cores or GPUs."""

import functools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import field
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxdpcc.annealing import placement
from jaxdpcc.annealing.model import KernelModel, Reports
from jaxdpcc.cluster.communicator import ALONE, Communicator, share_of
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import with_runs_as_rows
from jaxdpcc.core.machine import usable_cores
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.evaluation.questions import Question
from jaxdpcc.parallel import cores
from jaxdpcc.problems.interface import BaseProblem

_threads = ThreadPoolExecutor(1024)  # which are started only when they are needed


class Walk(Question):
    """The reports of a launch. With no `stretches`, the walkers only score their starts."""

    orders: Any
    starts: Any
    stretches: int = field(metadata={"static": True})

    def put_to(self, problem: BaseProblem) -> Reports:
        return problem.walkers.walk_in_program(*self._launch(problem))  # type: ignore[no-any-return]

    def answer_on_host(self, evaluator: Evaluator) -> Reports:
        return evaluator.problem.walkers.walk(*self._launch(evaluator.problem))  # type: ignore[no-any-return]

    def answer_like(self, n_objectives: int) -> Reports:
        return Reports.made(
            jax.ShapeDtypeStruct, self.starts.shape[0], self.stretches, self.starts.shape[1]
        )

    def _launch(self, problem: BaseProblem) -> tuple[Any, Any, int, int]:
        return self.orders, self.starts, self.stretches and problem.walkers.steps, self.stretches


class Walkers:
    """A walk depends on nothing but its order and its start, so it may run anywhere."""

    def __init__(self, model: KernelModel, comm: Communicator = ALONE, steps: int = 0) -> None:
        self.model, self.comm, self.steps = model, comm, steps  # those of a run's launches
        self.on_gpu, self._devices = placement.on_gpu(model.kernel), cores.devices()
        self.n_devices = len(self._devices) if comm.size == 1 else 1
        self._n_workers = self.n_devices
        if backend.current().is_accelerator and not self.on_gpu:
            self.n_devices, self._n_workers = 1, usable_cores()

    def prepare(self) -> bool:
        """Have the kernel compiled or read in the background, and tell whether it is compiled."""
        if not self.on_gpu:
            self.model.kernel.code()
        return self.on_gpu or self.model.kernel.is_compiled()

    @functools.cached_property
    def workers(self) -> list[Any]:
        """This waits for the kernel, if that is still being compiled."""
        if self.on_gpu:
            from jaxdpcc.annealing.on_gpu import GpuWalker

            return [GpuWalker(self.model, device) for device in self._devices[: self._n_workers]]
        from jaxdpcc.annealing.on_cpu import CpuWalker

        return [CpuWalker(self.model)] * self._n_workers

    def walk(self, orders: Any, starts: Any, steps: int, stretches: int) -> Reports:
        """Have each walker score `steps` candidates. All ranks call this, and all get the whole."""
        comm, workers = self.comm, self.workers
        if comm.size == len(workers) == 1:
            return workers[0].walk(orders, starts, steps, stretches)  # type: ignore[no-any-return]
        orders, starts = np.asarray(orders), np.asarray(starts)
        mine = range(len(starts))[share_of(range(len(starts)), comm.rank, comm.size)]
        shares = (share_of(mine, k, len(workers)) for k in range(len(workers)))
        walks = [
            partial(worker.walk, orders[rows], starts[rows], steps, stretches)
            for worker, rows in zip(workers, shares, strict=True)
            if rows.stop > rows.start
        ]
        begun = list(map(_threads.submit, walks[1:]))
        found = [own() for own in walks[:1]] + [future.result() for future in begun]
        if comm.size == 1:
            return _joined(found)
        # What pads a solution need not travel.
        used = self.model.used_words
        sent = [r._replace(solutions=r.solutions[..., :used]) for r in jax.device_get(found)]
        reports = _joined([part for parts in comm.share(sent) for part in parts])
        padding = (0, 0), (0, 0), (0, starts.shape[1] - used)
        return reports._replace(solutions=np.pad(reports.solutions, padding))

    def walk_in_program(self, orders: Any, starts: Any, steps: int, stretches: int) -> Reports:
        """Do the same inside a program of JAX's, on a single rank. Under vmap it is one launch."""
        workers = self.workers

        def all_walkers(orders: Any, starts: Any) -> Any:
            if self.on_gpu:
                return workers[0].walk_in_program(orders, starts, steps, stretches)
            shapes = Reports.made(jax.ShapeDtypeStruct, len(starts), stretches, starts.shape[1])
            on_host = partial(self.walk, steps=steps, stretches=stretches)
            return jax.pure_callback(on_host, shapes, orders, starts)

        return with_runs_as_rows(all_walkers, 2)(orders, starts)  # type: ignore[no-any-return]


def _joined(parts: list[Reports]) -> Reports:
    return Reports(*map(np.concatenate, zip(*parts, strict=True)))
