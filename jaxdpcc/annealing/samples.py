"""Short walks, with which two forms of the kernel are compared."""

from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdpcc.annealing.kernel import Kernel
from jaxdpcc.annealing.model import KernelModel, Reports
from jaxdpcc.annealing.on_cpu import CpuWalker
from jaxdpcc.annealing.schedule import Energies, Round, packed_orders
from jaxdpcc.core import backend
from jaxdpcc.operators.draws import Stream


class SampleWalk(NamedTuple):
    model: KernelModel
    orders: np.ndarray
    starts: np.ndarray
    steps: int
    stretches: int

    def by(self, walker: Any) -> Reports:
        return jax.device_get(walker.walk(*self[1:]))  # type: ignore[no-any-return]

    def on_cpu(self) -> Reports:
        return self.by(CpuWalker(self.model))

    def is_repeated_by(self, walker: Any) -> bool:
        """Tell whether another form of the kernel gives the CPU's bytes."""
        pairs = zip(self.by(walker), self.on_cpu(), strict=True)
        return all(theirs.tobytes() == ours.tobytes() for theirs, ours in pairs)


def sample_walk(problem: Any, steps: int = 300, stretches: int = 3, seed: int = 0) -> SampleWalk:
    """Return three walkers from random solutions: a cold one, a warm one under ceilings, and a
    hot one."""
    model, rng = problem.kernel_model(problem), np.random.default_rng(seed)
    limit = np.array(problem.reference_point)
    energies: Any = (
        rng.uniform(0.1, 1, (3, len(limit))) / limit,
        np.outer([np.inf, 0.6, np.inf], limit),
        np.full(3, 0.1),
        np.array([1, 1, 1e-3]) / model.n_blocks,
    )
    temperature: Any = np.array([0.01, 0.3, 10], np.float32)
    streams: Any = rng.integers(2**32, size=(2, 3), dtype=np.uint32)
    now = Round(jnp.int32(0), jnp.bool(True), temperature, temperature / 2)
    orders = jax.jit(packed_orders)(
        Energies(*energies), now, np.int32(steps), np.full(3, 0.01), Stream(*streams)
    )
    starts = model.encoded(problem.random_solutions(3, seed))
    return SampleWalk(model, np.asarray(orders), starts, steps, stretches)


def sample_walks(kernel: Kernel) -> list[SampleWalk]:
    """Return walks on the problems of the model's example.py."""
    with backend.on_the_cpu():
        return list(map(sample_walk, import_module(f"{kernel.package}.example").problems()))
