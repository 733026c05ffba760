"""Walkers take turns with the islands. A generation's evaluations go to the offspring, to probes or
to gradients, so each costs the same, and what the walkers find enters the islands as offspring.

Walkers work in rounds of several generations. A kind whose round did not pay waits four times as
long as before for its next. Walkers that are still falling at the end go on after a short break.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.algorithms.dpccmolsia.islands import Brood, Islands
from jaxdpcc.algorithms.plus.descent import gradients, probes, scalarizing
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import COMMON, Memory, State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel import cores
from jaxdpcc.parallel.sharding import Replica
from jaxdpcc.problems.interface import BaseProblem

_BREED, _PROBE, _DESCEND = range(3)
# Shares of the run: the most that a round may take, and the end that is left to the islands.
_LONGEST_ROUND, _LAST_SHARE = (0, 0.3, 0.12), 0.12
# Probes are dear if one sweep takes this share of the run. They then cannot bring a walker home
# from a new position. The islands go first for so long, and a round takes half of it.
_DEAR_SWEEP = 0.2
_BACK_OFF = 4
_PREFIX = f"{COMMON}turns."
_DESCENTS = f"{_PREFIX}0.descents"


class _Rota(NamedTuple):
    kind: Array
    since: Array  # generations of this round so far
    paid: Array
    due: Array  # for each kind, the generation at which it may start
    wait: Array  # for each kind, in lengths of its round; 0 before its first
    descents: Array  # generations that went to gradients


class _Findings(NamedTuple):
    """Of a generation."""

    paid: Array
    alive: Array  # whether any walker had a slope
    unfinished: Array


class Turns:
    def __init__(
        self,
        problem: BaseProblem,
        settings: Settings,
        islands: Islands,
        shard: Replica,
        positions: Array,
    ) -> None:
        self.problem, self.shard, self.positions = problem, shard, positions
        self.room = islands.shard.own("offspring")
        self.evaluations = islands.evaluations_after(1) - islands.evaluations_after(0)
        self.kinds, width = (_PROBE, _DESCEND)[: 1 + bool(settings.gradients)], settings.width or 0
        probers = max(width // 8, min(problem.n_objectives, 3))
        self.probing = probes.ProbeSplit.of(self.evaluations, probers, problem.n_variables)
        self.descending = gradients.AdamSplit.of(self.evaluations, width)

    def first_memory(self) -> Memory:
        return _as_memory(jax.tree.map(jnp.asarray, self._blank()))

    def gradient_evaluations(self, memory: Memory) -> int:
        return int(memory[_DESCENTS]) * (self.evaluations - self.descending.finds)

    def due(self, memory: Memory) -> list[int]:
        return np.asarray(memory[f"{_PREFIX}0.due"])[list(self.kinds)].tolist()

    def take(
        self,
        stream: Stream,
        state: State,
        horizon: Array,
        brood: Brood,
        bred: Callable[[], Population],
    ) -> tuple[Population, Memory, Array]:
        """The offspring, the walkers' memory, and whether the offspring were `bred`."""
        problem, stream = self.problem, stream.named("turns").child_behind_barrier(0)
        rota, walkers = self._restored(state.memory)
        lengths = self._lengths(horizon)
        shared = partial(cores.map_rows, comm=self.shard.sharing(problem))
        dear = self._dear(horizon)
        held_back = dear & (state.generation < _DEAR_SWEEP * horizon)
        rota = _next_round(rota, state.generation, horizon, lengths, held_back)

        def walk(kind: int) -> tuple[Population, list[Any], _Findings]:
            members, own = jax.tree.map(lambda a: a[-1], state.population), walkers[kind - 1]
            anew = self._begun(kind, stream, members, rota.wait[kind] == 0, ~dear[kind])
            restarts = (rota.since == 0) & ~own.unfinished
            own = jax.tree.map(partial(jax.vmap(jnp.where), restarts), anew, own)
            if kind == _PROBE:
                turn, alive = state.generation, jnp.bool_(True)
                own, finds = probes.probe(problem, self.probing, shared, stream, own, turn)
            else:
                # No memo knows of gradients, so all ranks share those out.
                among_all = partial(cores.map_rows, comm=self.shard.comm)
                own, alive = gradients.descend(
                    problem, self.descending, among_all, own, rota.since, lengths[kind]
                )
                finds = gradients.finds(problem, self.descending, shared, stream, own)
            others = [own if k == kind - 1 else other for k, other in enumerate(walkers)]
            findings = _Findings(scalarizing.pays(finds, members), alive, own.unfinished.any())
            return finds.pick(self.find_of(brood, len(finds.violation))), others, findings

        branches = [lambda: (bred(), walkers, _Findings(*map(jnp.bool_, (False, True, False))))]
        branches += [partial(walk, kind) for kind in self.kinds]
        offspring, walkers, findings = lax.switch(rota.kind, branches)
        after = _ticked(rota, findings, state.generation, horizon, lengths)
        return offspring, _as_memory((after, walkers)), rota.kind == _BREED

    def find_of(self, brood: Brood, finds: int) -> Array:
        """Every island gets the first finds. If none has room for all, they are dealt out."""
        if self.room.max() >= finds:
            return brood.number % finds
        later = (self.room.sum() - self.room.cumsum()).astype(np.int32)
        return (take(later, brood.slot) + brood.number) % finds

    @property
    def _sweep(self) -> int:
        """In generations."""
        return -(-self.problem.n_variables // self.probing.variables)

    def _dear(self, horizon: Array) -> Array:
        """For each kind."""
        return (indices(3) == _PROBE) & (self._sweep > _DEAR_SWEEP * horizon)

    def _lengths(self, horizon: Array) -> Array:
        """Of each kind's round, in generations."""
        descent = -(-gradients.STEPS_A_ROUND // self.descending.steps)
        wanted = np.array([1, probes.SWEEPS_A_ROUND * self._sweep + 1, descent], np.int32)
        longest = (
            jnp.where(self._dear(horizon), _DEAR_SWEEP / 2, np.array(_LONGEST_ROUND, np.float32))
            * horizon
        )
        return jnp.clip(longest.astype(jnp.int32), 1, wanted)

    def _begun(self, kind: int, stream: Stream, members: Population, *flags: Any) -> Any:
        number = (self.probing if kind == _PROBE else self.descending).walkers
        start = scalarizing.start(self.problem, stream, members, self.positions, number, *flags)
        return (probes if kind == _PROBE else gradients).begin(self.problem, stream, start)

    def _restored(self, memory: Memory) -> tuple[_Rota, list[Any]]:
        def blank(kind: Any, **parts: Any) -> Any:
            return kind(**dict.fromkeys(kind._fields, 0) | parts)

        solutions, own = blank(Population), blank(scalarizing.Scalarization)
        walkers = [
            blank(probes.ProbingWalkers, here=solutions, scalarization=own),
            blank(gradients.AdamWalkers, best=solutions, scalarization=own),
        ]
        like = blank(_Rota), walkers[: len(self.kinds)]
        return jax.tree.map_with_path(lambda path, _: memory[_name(path)], like)

    def _blank(self) -> tuple[_Rota, list[Any]]:
        x, n_objectives = self.problem.lower[None], self.problem.n_objectives
        one = Population(x, x[:, :1].repeat(n_objectives, 1), x[:, 0])
        stream, zero = Stream(jnp.uint32(0), jnp.uint32(0)), np.int32(0)
        shapes = [
            jax.eval_shape(partial(self._begun, kind), stream, one, np.True_) for kind in self.kinds
        ]
        due = np.array([0, 1, 0] if _DESCEND in self.kinds else [0, 0, 2**30], np.int32)
        rota: Any = zero, zero, np.False_, due, np.zeros(3, np.int32), zero
        return _Rota(*rota), jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), shapes)


def _next_round(
    rota: _Rota, done: Array, horizon: Array, lengths: Array, held_back: Array
) -> _Rota:
    """Between rounds: the kind that has been due for longest, if it has time. Adam needs its
    whole round, and the probes half of theirs."""
    needed = jnp.where(indices(3) == _PROBE, (lengths + 1) // 2, lengths)
    may = (indices(3) > 0) & (rota.due <= done) & (done + needed <= (1 - _LAST_SHARE) * horizon)
    may &= ~held_back
    kind = jnp.where(
        may.any() & (rota.due[_BREED] <= done), jnp.where(may, rota.due, 2**30).argmin(), _BREED
    )
    return rota._replace(kind=jnp.where(rota.kind == _BREED, kind.astype(jnp.int32), rota.kind))


def _ticked(rota: _Rota, findings: _Findings, done: Array, horizon: Array, lengths: Array) -> _Rota:
    """A round ends early if no walker has a slope, or the islands' last share begins. They then
    breed for half as long as it took, or a quarter if its walkers are unfinished."""
    paid, since, own = rota.paid | findings.paid, rota.since + 1, indices(3) == rota.kind
    ends = (
        (since >= lengths[rota.kind]) | ~findings.alive | (done + 2 > (1 - _LAST_SHARE) * horizon)
    )
    wait = jnp.where(paid | findings.unfinished, 1, _BACK_OFF * jnp.clip(rota.wait, 1, 64))
    pause = jnp.where(findings.unfinished, since // 4, jnp.where(own, wait * lengths, since // 2))
    due = done + 1 + pause
    over = ends & (rota.kind != _BREED)
    return _Rota(
        jnp.where(ends, _BREED, rota.kind),
        jnp.where(ends, 0, since),
        paid & ~ends,
        jnp.where(over & (own | (indices(3) == _BREED)), due, rota.due),
        jnp.where(over & own, wait, rota.wait),
        rota.descents + (rota.kind == _DESCEND),
    )


def _name(path: Any) -> str:
    """Checkpoints hold these names, and know a scalarization as `aim`."""
    fields = jax.tree_util.keystr(path, simple=True, separator=".")
    return _PREFIX + fields.replace("scalarization", "aim")


def _as_memory(tree: Any) -> Memory:
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}
