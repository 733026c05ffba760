"""DPCCMOLSIA-plus on a function, where walkers have rounds between the islands' generations.

A generation's evaluations go to the offspring, to probes or to gradients. So each costs the same,
and what the walkers find enters the islands as offspring.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.algorithms.algorithm import Branch, Now, Steps, Turn
from jaxdpcc.algorithms.plus import sizing
from jaxdpcc.algorithms.plus.descent import gradients, probes, scalarizing
from jaxdpcc.algorithms.plus.generation import Bred, PlusIslands, Selected
from jaxdpcc.algorithms.plus.operators import has_only_bits
from jaxdpcc.algorithms.plus.rounds import BREED, DESCEND, PROBE, Findings, RoundClock, Rounds
from jaxdpcc.algorithms.plus.settings import PlusSettings
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.core.state import Memory, State
from jaxdpcc.evaluation.budget import Budget
from jaxdpcc.evaluation.questions import Asking, Gradient, Scores
from jaxdpcc.grouping.probes import Prober
from jaxdpcc.grouping.properties import classify_by_halving
from jaxdpcc.grouping.strategies import Grouping, group_variables
from jaxdpcc.operators.draws import Stream
from jaxdpcc.parallel import cores
from jaxdpcc.problems.interface import BaseProblem

# Evaluations: in a generation, for a walker's step; and in all, for a cheap look at the gradient.
_FEWEST_FOR_WALKERS, FEWEST_FOR_GRADIENTS = 10, 1000
# The share of the budget that first populations may take with islands to spare.
_FIRST_SHARE = 0.05
# And that with which walkers look for the position variables, if no analysis has.
_POSITIONS_SHARE = 0.02


class Candidates(NamedTuple):
    """What a generation of any kind hands to the islands' survival."""

    offspring: Population
    walkers: list[Any]
    findings: Findings


class DpccmolsiaPlus(PlusIslands):
    arrays = (*PlusIslands.arrays, "positions")

    def __init__(
        self,
        problem: BaseProblem,
        settings: Any,
        comm: Communicator,
        grouping: Grouping,
        n_starts: int,
    ) -> None:
        super().__init__(problem, settings, comm, grouping, n_starts)
        self.has_walkers, self.descends = (
            _has_walkers(settings, grouping),
            grouping.gradient == "sloped",
        )
        # They move a solution along the front.
        self.positions = np.zeros(problem.n_variables, bool)
        self.positions[np.flatnonzero(np.array(grouping.classes, str) != "distance")] = True

    @classmethod
    def completed(cls, settings: Any, problem: BaseProblem, budget: int, comm: Communicator) -> Any:
        if (
            settings.offspring or 0
        ) > settings.population and "population" in settings.model_fields_set:
            raise InputError(
                f"offspring is {settings.offspring:,}. Give at most the population, "
                f"{settings.population:,}."
            )
        if settings.refine_every and not problem.can_refine:
            raise InputError("This problem offers no gradient refinement. Leave refine_every at 0.")
        if problem.kernel_model or settings.width is None:
            brood = settings.offspring or settings.population
            width = sizing.descending_width(budget, problem.n_variables, brood)
            # A bit has one other value, and a probe would spend three evaluations on it.
            is_idle = problem.kernel_model or has_only_bits(jax.device_get(problem.space))
            settings = settings.model_copy(update={"width": 0 if is_idle else width})
        return sizing.with_island_sizes(settings, budget, problem.n_variables, problem.n_objectives)

    @classmethod
    def analysed(
        cls, problem: BaseProblem, settings: Any, budget: Budget, known: Grouping | None
    ) -> Asking[Grouping]:
        grouping = known or (yield from _grouped(problem, settings, budget.left))
        if grouping.gradient:
            return grouping
        looks = settings.gradients and budget.total >= FEWEST_FOR_GRADIENTS and not problem.external
        if looks and _has_walkers(settings, grouping) and not np.all(problem.integer):
            return replace(grouping, gradient=(yield gradients.FirstLook()))
        return replace(grouping, gradient="none")

    @property
    def rounds(self) -> Rounds:
        offspring = self.islands.shard.own("offspring")
        return Rounds(
            self.space, self.settings.width or 0, offspring, self.positions, self.descends
        )

    @property
    def generation(self) -> Steps:
        if not self.has_walkers:
            return super().generation
        ways: list[Steps] = [
            [lambda _plus, _now, held: held[0], *self.breeding, DpccmolsiaPlus._bred],
            [
                Turn(DpccmolsiaPlus._ask_steps),
                Turn(DpccmolsiaPlus._ask_vertices),
                Turn(DpccmolsiaPlus._ask_together, DpccmolsiaPlus._probed),
            ],
        ]
        if self.descends:
            adam = Turn(
                DpccmolsiaPlus._ask_gradients,
                DpccmolsiaPlus._tell_gradients,
                self.rounds.descending.steps,
            )
            ways.append(
                [
                    DpccmolsiaPlus._share_out,
                    adam,
                    Turn(DpccmolsiaPlus._ask_best, DpccmolsiaPlus._descended),
                ]
            )
        return [
            DpccmolsiaPlus._begin,
            Branch(lambda _plus, _now, held: held[1].kind, ways),
            DpccmolsiaPlus._end,
            *self.ending,
        ]

    def init(self, stream: Stream, first: Population) -> State:
        state = super().init(stream, first)
        return (
            state._replace(memory=state.memory | self.rounds.first_memory())
            if self.has_walkers
            else state
        )

    def gradient_cost(self, state: State) -> int:
        return (
            self.rounds.gradient_cost(state.memory)
            if self.has_walkers
            else super().gradient_cost(state)
        )

    def rounds_due(self, memory: Memory) -> list[int]:
        return self.rounds.due(memory) if self.has_walkers else []

    def _begin(self, now: Now, state: State) -> tuple[Selected, RoundClock]:
        return self.select(now, state), self.rounds.next_round(state, now.horizon)

    def _end(self, now: Now, held: tuple[tuple[Selected, RoundClock], Candidates]) -> State:
        (selected, clock), (offspring, walkers, findings) = held
        state = self.renewed(selected, offspring, clock.kind == BREED)
        after = self.rounds.ticked(clock, findings, state.generation, now.horizon)
        return state._replace(memory=state.memory | self.rounds.as_memory(after, walkers))

    def _bred(self, _now: Now, scored: tuple[Bred, Fitness]) -> Candidates:
        _, walkers = self.rounds.restored(scored[0].selected.state.memory)
        findings = Findings(*map(jnp.bool_, (False, True, False)))
        return Candidates(self.offspring(*scored), walkers, findings)

    def _walked(
        self, kind: int, selected: Selected, own: Any, finds: Population, alive: Any
    ) -> Candidates:
        _, walkers = self.rounds.restored(selected.state.memory)
        walkers[kind - 1], members = own, _last_archive(selected.state)
        findings = Findings(scalarizing.pays(finds, members), alive, own.unfinished.any())
        offspring = finds.pick(self.rounds.find_of(selected.brood, len(finds.violation)))
        return Candidates(offspring, walkers, findings)

    def _walkers(self, kind: int, now: Now, state: State, clock: RoundClock) -> Any:
        """Return those of this kind. As a round begins, all that have finished start anew."""
        rounds, own = self.rounds, self.rounds.restored(state.memory)[1][kind - 1]
        flags = clock.wait[kind] == 0, ~rounds.dear(now.horizon)[kind]
        anew = rounds.begun(kind, _stream(now), _last_archive(state), *flags)
        return jax.tree.map(
            partial(jax.vmap(jnp.where), (clock.since == 0) & ~own.unfinished), anew, own
        )

    # A generation of probes. A trial needs no other's scores, so the ranks send one message for
    # its three points, and one for the finds.

    def _ask_steps(self, now: Now, held: tuple[Selected, RoundClock]) -> tuple[Scores, Any]:
        (selected, clock), split = held, self.rounds.probing
        walkers = self._walkers(PROBE, now, selected.state, clock)
        trials = probes.trials(self.space, split, _stream(now), walkers, selected.state.generation)
        mine = cores.my_share(trials, self.shard.comm)
        x, values = probes.stepped(self.space, walkers, mine)
        return Scores(x), (selected, walkers, trials, mine, values)

    def _ask_vertices(self, _now: Now, scored: Any) -> tuple[Scores, Any]:
        (selected, walkers, trials, mine, values), fitness = scored
        x, values, changes = probes.vertices(self.space, walkers, mine, values, fitness)
        return Scores(x), (selected, walkers, trials, mine, values, changes)

    def _ask_together(self, now: Now, scored: Any) -> tuple[Array, Any]:
        (selected, walkers, trials, mine, values, changes), fitness = scored
        changes = jnp.column_stack([changes, probes.changes(walkers, mine.walker, fitness)])
        tried = cores.gathered((values, changes), len(trials.walker), self.shard.comm)
        place = self.rounds.probing.places(self.space.n_variables, selected.state.generation)
        x, walkers = probes.together(
            self.space, self.rounds.probing, _stream(now), walkers, place, trials, *tried
        )
        return x, (selected, walkers, place)

    def _probed(self, _now: Now, held: Any, finds: Population) -> Candidates:
        selected, walkers, place = held
        walkers = probes.moved_on(self.rounds.probing, walkers, place, finds)
        return self._walked(PROBE, selected, walkers, finds, jnp.bool_(True))

    # A generation of gradients. Each rank takes its walkers through all of their steps.

    def _share_out(self, now: Now, held: tuple[Selected, RoundClock]) -> Any:
        walkers = self._walkers(DESCEND, now, held[0].state, held[1])
        return held, cores.my_share((walkers, jnp.zeros(len(walkers.x), bool)), self.shard.comm)

    def _ask_gradients(self, _now: Now, held: Any) -> tuple[Gradient, Any]:
        _, (walkers, _) = held
        return Gradient(walkers.x, walkers.scalarization.packed()), held

    def _tell_gradients(self, now: Now, held: Any, answer: tuple[Fitness, Array]) -> Any:
        (_, clock), (walkers, sloped) = held
        steps, length = self.rounds.descending.steps, self.rounds.lengths(now.horizon)[DESCEND]
        number = clock.since * steps + now.repeat
        walkers, has_slope = gradients.stepped(self.space, walkers, *answer, number, length * steps)
        return held[0], (walkers, sloped | has_slope)

    def _ask_best(self, now: Now, held: Any) -> tuple[Array, Any]:
        ((selected, _), mine), split = held, self.rounds.descending
        walkers, sloped = cores.gathered(mine, split.walkers, self.shard.comm)
        return gradients.finds(self.space, split, _stream(now), walkers), (
            selected,
            walkers,
            sloped,
        )

    def _descended(self, _now: Now, held: Any, finds: Population) -> Candidates:
        selected, walkers, sloped = held
        return self._walked(DESCEND, selected, walkers, finds, sloped.any())


def _stream(now: Now) -> Stream:
    return now.stream.named("turns").child_behind_barrier(0)


def _last_archive(state: State) -> Population:
    return Population(*(array[-1] for array in state.population))


def _has_walkers(settings: PlusSettings, grouping: Grouping) -> bool:
    offspring = sum(island.offspring for island in settings.islands(grouping.n_islands))
    return bool(settings.width) and offspring >= _FEWEST_FOR_WALKERS


def _grouped(problem: BaseProblem, settings: PlusSettings, budget: int) -> Asking[Grouping]:
    grouping = yield from group_variables(problem.space, settings, budget, bool(settings.width))
    if settings.width and not grouping.classes and problem.noise is None:
        probe, most = Prober(problem.space), scalarizing.FEW_POSITIONS * problem.n_objectives
        classes = yield from classify_by_halving(
            probe, most, int(_POSITIONS_SHARE * (budget - grouping.evaluations))
        )
        return replace(
            grouping, classes=classes, evaluations=grouping.evaluations + probe.evaluations
        )
    # With the islands that most analyses give, most functions of a size share their programs.
    usual = 1 + -(-problem.n_variables // settings.group_size)
    affordable = usual * len(grouping.labels) * settings.population <= _FIRST_SHARE * budget
    if settings.width and settings.grouping == "analysis" and affordable:
        return replace(grouping, fewest_islands=usual)
    return grouping
