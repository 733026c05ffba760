"""The host's loop: many generations to a compiled scan, and a history between the scans."""

import time
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.optimizer import Optimizer, first_solutions, first_state
from jaxdpcc.core.backend import compiled
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.runs import indicators

_SCAN_LENGTH = 128
# Scans are cut to about this long, so that progress, signals and checkpoints are not kept waiting.
_SCAN_SECONDS = 0.5
_HISTORY_ROWS = 40


@partial(compiled, donate_argnums=2)
def advance(optimizer: Optimizer, key: Array, state: State, generations: Array) -> State:
    """Up to `_SCAN_LENGTH` generations. One program serves any number; the rest are skipped."""

    def turn(state: State, number: Array) -> tuple[State, None]:
        return lax.cond(
            number < generations, lambda s: optimizer.step(key, s)[0], lambda s: s, state
        ), None

    return lax.scan(turn, state, jnp.arange(_SCAN_LENGTH, dtype=jnp.int32))[0]


_first_solutions, _first_state = compiled(first_solutions), compiled(first_state)


def seed_key(seed: int) -> np.ndarray:
    """The raw form of `jax.random.key(seed)`, whatever JAX's default generator is."""
    return np.array([0, seed], np.uint32)


def initial_state(optimizer: Optimizer, key: np.ndarray) -> State:
    """`optimizer.init`, by way of the evaluator that the analysis has already compiled."""
    x = _first_solutions(optimizer, key)
    points = np.asarray(x).__getitem__
    fitness = evaluate_rows(
        optimizer.problem, points, len(x), optimizer.shard.team, optimizer.settings.memory_mb
    )
    return _first_state(optimizer, key, x, fitness)


@dataclass
class Driver:
    """All ranks call every method together."""

    optimizer: Optimizer
    key: np.ndarray
    state: State
    history: list[dict[str, float]]
    began: float  # on the monotonic clock, moved back by the time before a resume
    reference_point: tuple[float, ...] | None = None
    true_front: np.ndarray | None = None
    _stride: int = 1

    def __post_init__(self) -> None:
        self.state = jax.device_put(self.state)
        self.generation = int(self.state.generation)
        last = self.optimizer.generations
        self._milestones = sorted({last * k // _HISTORY_ROWS for k in range(_HISTORY_ROWS + 1)})
        if not self.history:
            self._record()

    @property
    def done(self) -> bool:
        return self.generation >= self.optimizer.generations

    @property
    def evaluations(self) -> int:
        return self.optimizer.evaluations_after(self.generation)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def proceed(self) -> None:
        """One scan. The history's rows fall on fixed generations, however the scans are cut."""
        milestone = next(m for m in self._milestones if m > self.generation)
        generations, started = min(self._stride, milestone - self.generation), time.monotonic()
        self.state = advance(self.optimizer, self.key, self.state, np.int32(generations))
        self.generation = int(jax.block_until_ready(self.state).generation)
        taken = max(self.optimizer.shard.comm.share(time.monotonic() - started))
        self._stride = int(np.clip(generations * _SCAN_SECONDS / max(taken, 1e-6), 1, _SCAN_LENGTH))
        if self.generation == milestone:
            self._record()

    def front(self) -> Population:
        return self.optimizer.front(self.state)

    def measure(self, front: Population, warn: bool = False) -> dict[str, float]:
        """The indicators of the feasible solutions."""
        points = np.asarray(front.objectives)[np.asarray(front.violation) == 0]
        volume = (
            indicators.hypervolume(points, self.reference_point, warn)
            if self.reference_point
            else 0.0
        )
        return {"hypervolume": volume} | indicators.distances(points, self.true_front)

    def _record(self) -> None:
        if self.reference_point is None:
            objectives, violation = self.optimizer.shard.all_fitness(self.state.population)
            if len(feasible := objectives[violation == 0].astype(float)):
                margin = 0.1 * np.where(np.ptp(feasible, axis=0) > 0, np.ptp(feasible, axis=0), 1)
                self.reference_point = tuple((feasible.max(axis=0) + margin).tolist())
        measures = self.measure(self.front())
        self.history.append(
            {"evaluations": self.evaluations, "seconds": round(self.seconds, 3)} | measures
        )
