"""When the walkers of a function work, and what they keep meanwhile.

They work in rounds of several generations. A kind whose round did not pay waits four times as long
as before for its next. Walkers that are still falling at the end go on after a short break.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.dpccmolsia.islands import Brood
from jaxdpcc.algorithms.plus.descent import gradients, probes, scalarizing
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import Memory, State
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.scalarization import Scalarization
from jaxdpcc.problems.space import Space

# The kinds of generation.
BREED, PROBE, DESCEND = range(3)
# Shares of the run: the most that a round may take, and the end that is left to the islands.
_LONGEST_ROUND, _LAST_SHARE = (0, 0.3, 0.12), 0.12
# Probes are dear if one sweep takes this share of the run. They then cannot bring a walker home
# from a new position. The islands go first for so long, and a round takes half of it.
_DEAR_SWEEP = 0.2
_BACK_OFF = 4
_NEVER = 2**30


class RoundClock(NamedTuple):
    kind: Array
    since: Array  # generations of this round so far
    paid: Array
    due: Array  # for each kind, the generation at which it may start
    wait: Array  # for each kind, in lengths of its round; 0 before its first
    descents: Array  # generations that went to gradients


class Findings(NamedTuple):
    """What the walkers have achieved in one generation."""

    paid: Array
    alive: Array  # whether any walker had a slope
    unfinished: Array


class Rounds:
    def __init__(
        self, space: Space, width: int, offspring: np.ndarray, positions: Any, descends: bool
    ) -> None:
        """`offspring` has those of each island, whose sum a generation of any kind spends."""
        self.space, self.offspring, self.positions = space, offspring, positions
        self.kinds = (PROBE, DESCEND) if descends else (PROBE,)
        evaluations, probers = int(offspring.sum()), max(width // 8, min(space.n_objectives, 3))
        self.probing = probes.ProbeSplit.of(evaluations, probers, space.n_variables)
        self.descending = gradients.AdamSplit.of(evaluations, width)
        self._sweep = -(-space.n_variables // self.probing.variables)  # in generations

    def first_memory(self) -> Memory:
        x, zero = self.space.lower[None], np.int32(0)
        one = Population(x, x[:, :1].repeat(self.space.n_objectives, 1), x[:, 0])
        stream = Stream(jnp.uint32(0), jnp.uint32(0))
        shapes = [jax.eval_shape(partial(self.begun, k), stream, one, np.True_) for k in self.kinds]
        due = np.array([0, 1, 0] if DESCEND in self.kinds else [0, 0, _NEVER], np.int32)
        clock = RoundClock(*map(jnp.asarray, (zero, zero, False, due, 0 * due, zero)))
        return self.as_memory(clock, jax.tree.map(jnp.zeros_like, shapes))

    def as_memory(self, clock: RoundClock, walkers: list[Any]) -> Memory:
        return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path((clock, walkers))}

    def restored(self, memory: Memory) -> tuple[RoundClock, list[Any]]:
        def blank(kind: Any, **parts: Any) -> Any:
            return kind(**dict.fromkeys(kind._fields, 0) | parts)

        solutions, own = blank(Population), blank(Scalarization)
        walkers = [
            blank(probes.ProbingWalkers, here=solutions, scalarization=own),
            blank(gradients.AdamWalkers, best=solutions, scalarization=own),
        ]
        like = blank(RoundClock), walkers[: len(self.kinds)]
        return jax.tree.map_with_path(lambda path, _: memory[_name(path)], like)  # type: ignore[no-any-return]

    def gradient_cost(self, memory: Memory) -> int:
        return int(memory["rounds.0.descents"]) * (
            int(self.offspring.sum()) - self.descending.finds
        )

    def due(self, memory: Memory) -> list[int]:
        return np.asarray(memory["rounds.0.due"])[list(self.kinds)].tolist()  # type: ignore[no-any-return]

    def begun(self, kind: int, stream: Stream, members: Population, *flags: Any) -> Any:
        """Return new walkers of this kind, which start from these members."""
        number = (self.probing if kind == PROBE else self.descending).walkers
        start = scalarizing.start(self.space, stream, members, self.positions, number, *flags)
        return (probes if kind == PROBE else gradients).begin(self.space, stream, start)

    def find_of(self, brood: Brood, finds: int) -> Array:
        """Every island gets the first finds. If none has room for all, they are dealt out."""
        if self.offspring.max() >= finds:
            return brood.number % finds
        later = (self.offspring.sum() - self.offspring.cumsum()).astype(np.int32)
        return (take(later, brood.slot) + brood.number) % finds

    def dear(self, horizon: Array) -> Array:
        """Tell for each kind whether it is dear."""
        return (indices(3) == PROBE) & (self._sweep > _DEAR_SWEEP * horizon)

    def lengths(self, horizon: Array) -> Array:
        """Return the generations in each kind's round."""
        descent = -(-gradients.STEPS_A_ROUND // self.descending.steps)
        wanted = np.array([1, probes.SWEEPS_A_ROUND * self._sweep + 1, descent], np.int32)
        shares = jnp.where(
            self.dear(horizon), _DEAR_SWEEP / 2, np.array(_LONGEST_ROUND, np.float32)
        )
        return jnp.clip((shares * horizon).astype(jnp.int32), 1, wanted)

    def next_round(self, state: State, horizon: Array) -> RoundClock:
        """Between rounds, choose the kind that has been due for longest, if it has time. Adam needs
        its whole round, and the probes half of theirs."""
        clock, done, lengths = (
            self.restored(state.memory)[0],
            state.generation,
            self.lengths(horizon),
        )
        needed = jnp.where(indices(3) == PROBE, (lengths + 1) // 2, lengths)
        may = (
            (indices(3) > 0) & (clock.due <= done) & (done + needed <= (1 - _LAST_SHARE) * horizon)
        )
        may &= ~(self.dear(horizon) & (done < _DEAR_SWEEP * horizon))
        longest_due = jnp.where(may, clock.due, _NEVER).argmin().astype(jnp.int32)
        kind = jnp.where(may.any() & (clock.due[BREED] <= done), longest_due, BREED)
        return clock._replace(kind=jnp.where(clock.kind == BREED, kind, clock.kind))

    def ticked(
        self, clock: RoundClock, findings: Findings, done: Array, horizon: Array
    ) -> RoundClock:
        """A round ends early if no walker has a slope, or the islands' last share begins. They then
        breed for half as long as it took, or a quarter if its walkers are unfinished."""
        paid, since, own = clock.paid | findings.paid, clock.since + 1, indices(3) == clock.kind
        lengths, is_late = self.lengths(horizon), done + 2 > (1 - _LAST_SHARE) * horizon
        ends = (since >= lengths[clock.kind]) | ~findings.alive | is_late
        wait = jnp.where(paid | findings.unfinished, 1, _BACK_OFF * jnp.clip(clock.wait, 1, 64))
        pause = jnp.where(
            findings.unfinished, since // 4, jnp.where(own, wait * lengths, since // 2)
        )
        over = ends & (clock.kind != BREED)
        return RoundClock(
            jnp.where(ends, BREED, clock.kind),
            jnp.where(ends, 0, since),
            paid & ~ends,
            jnp.where(over & (own | (indices(3) == BREED)), done + 1 + pause, clock.due),
            jnp.where(over & own, wait, clock.wait),
            clock.descents + (clock.kind == DESCEND),
        )


def _name(path: Any) -> str:
    return "rounds." + jax.tree_util.keystr(path, simple=True, separator=".")
