"""The host's loop: many generations to a compiled scan, and a history between the scans."""

import time
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.fitting import working_bytes
from jaxdpcc.algorithms.optimizer import Optimizer, first_solutions, first_state
from jaxdpcc.core import backend
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.kernels import placement
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.reports.measures import headline
from jaxdpcc.results import indicators
from jaxdpcc.runs import cache, programs

# Scans are cut to about this long, so that progress, signals and checkpoints are not kept waiting.
_SCAN_SECONDS = 0.5
_HISTORY_ROWS = 40
# What the cores' copies of a state may take together.
_COPIES_BYTES = 1 << 30


def _anneals(optimizer: Optimizer) -> bool:
    """Nearly all of a generation's time is then the kernel's, however the rest is compiled."""
    return bool(optimizer.settings.walk_steps)


@partial(compiled, quick=_anneals, donate_argnums=2, static_argnums=4)
def advance(
    optimizer: Optimizer, key: Array, state: State, generations: Array, n_cores: int = 1
) -> State:
    """One program serves any number of generations."""

    def loop(optimizer: Optimizer, key: Array, state: State, generations: Array) -> State:
        return lax.fori_loop(
            jnp.int32(0), generations, lambda _, s: optimizer.step(key, s)[0], state
        )

    return cores.on_cores(loop, n_cores, optimizer, key, state, generations)


def step_together(optimizer: Optimizer, keys: Array, states: State) -> State:
    """One generation of several runs. They share its number, so branches on it stay branches."""
    shared = optimizer.replace(problem=optimizer.problem.for_runs(len(keys)))
    axes: Any = (None, 0, 0)
    step = jax.vmap(lambda key, state: shared.step(key, state)[0], (0, State(*axes)), State(*axes))
    return step(keys, states)


@partial(compiled, quick=_anneals, static_argnums=4)
def _advance_together(
    optimizer: Optimizer, keys: Array, states: list[State], generations: Array, n_cores: int
) -> list[State]:
    return cores.on_cores(_loop_together, n_cores, optimizer, keys, states, generations)


def _loop_together(
    optimizer: Optimizer, keys: Array, states: list[State], generations: Array
) -> list[State]:
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *states)
    stacked = stacked._replace(generation=states[0].generation)
    generation, *rest = lax.fori_loop(
        jnp.int32(0), generations, lambda _, s: step_together(optimizer, keys, s), stacked
    )
    return [State(generation, *jax.tree.map(itemgetter(k), rest)) for k in range(len(states))]


_first_solutions, _first_state = (
    compiled(f, quick=_anneals) for f in (first_solutions, first_state)
)


def seed_key(seed: int) -> np.ndarray:
    """The raw form of `jax.random.key(seed)`, whatever JAX's default generator is."""
    return np.array([0, seed], np.uint32)


def initial_state(optimizer: Optimizer, key: np.ndarray) -> State:
    """`optimizer.init`, by way of the evaluator that the analysis has already compiled."""
    with cache.ranks_own(optimizer.shard.comm.size):
        x = _first_solutions(optimizer, key)
    points = np.asarray(x).__getitem__
    fitness = evaluate_rows(
        optimizer.problem, points, len(x), optimizer.shard.team, optimizer.settings.memory_mb
    )
    with cache.ranks_own(optimizer.shard.comm.size):
        return _first_state(optimizer, key, x, fitness)


def _can_be_kept(optimizer: Optimizer) -> bool:
    """Not with the user's code, which may change, nor with a call back to the host."""
    problem = optimizer.problem
    on_host = _anneals(optimizer) and placement.on_host(problem.kernel_model.kernel)
    return problem.self_contained and not on_host


def usable_cores(optimizer: Optimizer, state: State) -> int:
    fitting = max(_COPIES_BYTES // working_bytes(state), 1)
    # Code outside JAX may not be safe to call from several threads.
    alone = optimizer.shard.comm.size == 1 and not optimizer.problem.external
    return min(cores.available(), fitting) if alone else 1


@dataclass
class Clock:
    """A run's time. Runs that go on together share theirs out evenly."""

    began: float  # on the monotonic clock
    earlier: float = 0  # seconds before a resume
    runs: int = 1

    @property
    def seconds(self) -> float:
        return self.earlier + (time.monotonic() - self.began) / self.runs


@dataclass
class Limits:
    """What may end a run before its budget does."""

    seconds: float | None = None
    patience: int | None = None  # evaluations
    # The front's fitness when it was last checked for stagnation.
    checked: list[list[float]] | None = None


@dataclass
class Driver:
    """All ranks call every method together."""

    optimizer: Optimizer
    key: np.ndarray
    state: State
    history: list[dict[str, float]]
    clock: Clock
    reference_point: tuple[float, ...] | None = None
    true_front: np.ndarray | None = None
    limits: Limits = field(default_factory=Limits)
    stopped_by: str = ""
    _stride: int = 1

    def __post_init__(self) -> None:
        self.cores = usable_cores(self.optimizer, self.state)
        self._placed = cores.placed(self.optimizer, self.cores)
        self.state = cores.placed(self.state, self.cores, writable=True)
        self.generation = int(self.state.generation)
        last = self.optimizer.generations
        self._milestones = sorted({last * k // _HISTORY_ROWS for k in range(_HISTORY_ROWS + 1)})
        each = self.optimizer.evaluations_a_generation
        self._check_every = -(-(self.limits.patience or 0) // each) or last + 1

    @property
    def done(self) -> bool:
        return bool(self.stopped_by) or self.generation >= self.optimizer.generations

    @property
    def evaluations(self) -> int:
        return self.optimizer.evaluations_after(self.generation)

    @property
    def seconds(self) -> float:
        return self.clock.seconds

    def proceed(self, *others: "Driver", most: int | None = None) -> None:
        """One scan, together with other seeds of the same optimiser that are as far as this one.
        The history's rows fall on fixed generations, however the scans are cut."""
        drivers, comm = (self, *others), self.optimizer.shard.comm
        milestone = next(m for m in self._milestones if m > self.generation)
        to_check = self._check_every - self.generation % self._check_every
        generations = min(most or self._stride, milestone - self.generation, to_check)
        started = time.monotonic()
        if others:
            keys, states = np.stack([d.key for d in drivers]), [d.state for d in drivers]
            states = _advance_together(
                self._placed, keys, states, np.int32(generations), self.cores
            )
        else:
            states = [self._alone(np.int32(generations))]
        jax.block_until_ready(states)
        self.optimizer.problem.raise_failure()
        taken, seconds = np.max(comm.share((time.monotonic() - started, self.seconds)), axis=0)
        # It grows by steps, since the first generations may be the cheapest.
        self._stride = int(
            np.clip(generations * _SCAN_SECONDS / max(taken, 1e-6), 1, 8 * self._stride)
        )
        for driver, state in zip(drivers, states, strict=True):
            driver.state, driver.generation = state, int(state.generation)
            driver.check_limits(seconds)
            if driver.generation == milestone or driver.stopped_by:
                driver.record()

    def check_limits(self, seconds: float) -> None:
        limits = self.limits
        if self.generation >= self.optimizer.generations:
            return
        if limits.seconds is not None and seconds >= limits.seconds:
            self.stopped_by = "time"
        elif self.generation % self._check_every == 0:
            now = np.column_stack(self.front().fitness)
            if limits.checked is not None and not indicators.has_moved(
                np.array(limits.checked), now
            ):
                self.stopped_by = "stagnation"
            limits.checked = now.tolist()

    def _alone(self, generations: np.int32) -> State:
        comm, rest = self.optimizer.shard.comm, (self.key, self.state, generations)
        if comm.size == 1 and _can_be_kept(self.optimizer) and cache.folder():
            # The step does not read these two, so all budgets may share a program.
            optimizer = self._placed.replace(generations=0, spent=0)
            function = partial(advance.__wrapped__, n_cores=self.cores)  # type: ignore[attr-defined]
            arguments, options = (optimizer, *rest), backend.options(_anneals(optimizer))
            return programs.call_kept(function, arguments, options, self.cores, self.state)
        with cache.ranks_own(comm.size, comm.lasting):
            return advance(self._placed, *rest, self.cores)

    def front(self) -> Population:
        return self.optimizer.answer(self.state)

    @property
    def gradient_evaluations(self) -> int:
        return self.optimizer.algorithm.gradient_evaluations(self.state)

    def measure(self, front: Population, warn: bool = False) -> dict[str, float]:
        """The indicators of the feasible solutions."""
        points = np.asarray(front.objectives)[np.asarray(front.violation) == 0]
        volume = (
            indicators.hypervolume(points, self.reference_point, warn)
            if self.reference_point
            else 0.0
        )
        signed = self.optimizer.problem.signed(points)
        best = {"best": float(signed[0, 0])} if points.shape == (1, 1) else {}
        return {"hypervolume": volume} | best | indicators.distances(points, self.true_front)

    def progress(self) -> tuple[str, float, str]:
        """For `Progress.progress`."""
        share = max(
            self.generation / self.optimizer.generations,
            self.seconds / (self.limits.seconds or np.inf),
        )
        name = headline(last := self.history[-1])
        quality = f", {name} {last[name]:.5g}" if name else ""
        return "Optimising", min(share, 1), f"{self.evaluations:,} evaluations{quality}"

    def record(self) -> None:
        if self.reference_point is None:
            objectives, violation = self.optimizer.shard.all_fitness(self.state.population)
            if len(feasible := objectives[violation == 0].astype(float)):
                margin = 0.1 * np.where(np.ptp(feasible, axis=0) > 0, np.ptp(feasible, axis=0), 1)
                self.reference_point = tuple((feasible.max(axis=0) + margin).tolist())
        measures = self.measure(self.front())
        self.history.append(
            {"evaluations": self.evaluations, "seconds": round(self.seconds, 3)} | measures
        )
