"""Simulated annealing, for any problem whose solutions are made of blocks, such as sensors.

A walker visits one block after another. It lifts the block out of its solution, tries a few
candidates in its place, and puts down the last one that it accepted. A problem's model is a module
with the following functions. `tables` is a named tuple of the problem's sizes and tables. A `state`
is a tuple of numbers, so to accept a candidate is to keep its state.

    walker_in(tables, memory)                returns the walker: those, and the parts of its memory
    load(walker, solution)                   starts from a solution, and returns its state
    lift(walker, now, random)                returns a visit, which has `tries`, and its first state
    propose(walker, visit, now, attempt, random)   draws a candidate, as if dear constraints held
    confirm(walker, visit, now, trial)       returns that candidate's state in full
    put_down(walker, visit, now, confirmed)  ends the visit; `confirmed` tells if any candidate was
    fitness(walker, state)                   returns the `Score` that a state is judged by
    store(walker, state, solution)           writes the solution, and returns its exact `Score`

docs/kernel.md explains the whole.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, get_type_hints

from jaxdpcc.annealing import draws
from jaxdpcc.annealing.lanes import (
    Table,
    alone,
    private,
    sync,
    table_at,
    upto,
)
from jaxdpcc.core.formulas import f32, fused, i32, i64, kernel_code, lesser, u32, where

ENTRY = "anneal"  # the name of the compiled kernel
OBJECTIVES = 3  # a problem with fewer leaves the rest at 0
# A walker's unit is the mean size of about its last so many changes of energy.
_UNIT_STEPS = 512
# Objectives are shares, so a larger change than this is a penalty, and says nothing of the unit.
_PENALTY = f32(0.5)


class Score(NamedTuple):
    first: f32
    second: f32
    third: f32
    violation: f32


class Order(NamedTuple):
    """What one walker is to minimise, and how hot it is. schedule.py explains the terms."""

    first_weight: f32
    second_weight: f32
    third_weight: f32
    first_ceiling: f32
    second_ceiling: f32
    third_ceiling: f32
    overrun_weight: f32
    violation_weight: f32
    temperature: f32  # at the first step, in the walker's unit
    cooling: f32  # its factor from one step to the next
    unit: f32
    counter: u32  # of its random stream
    key: u32


class Launch(NamedTuple):
    """The work of many walkers. Each reports the best solution of each stretch, and its last."""

    walkers: i32
    steps: i32  # the candidates that each scores
    stretches: i32
    solution_words: i32
    memory_words: i32  # of one walker
    orders: Table[Order]
    starts: Table[i32]  # [walkers, solution_words]
    solutions: Table[i32]  # [walkers, stretches + 1, solution_words]
    scores: Table[Score]  # [walkers, stretches + 1]
    units: Table[f32]  # each walker's new one
    memory: Table[i32]


@kernel_code
def _with_objective(energy: f32, value: f32, weight: f32, ceiling: f32, overrun: f32) -> f32:
    energy, excess = fused(weight, value, energy), value - ceiling
    return where(excess > f32(0), energy + fused(overrun, excess, f32(1)), energy)


@kernel_code
def _energy(order: Order, score: Score) -> f32:
    energy, overrun = order.violation_weight * score.violation, order.overrun_weight
    energy = _with_objective(energy, score.first, order.first_weight, order.first_ceiling, overrun)
    energy = _with_objective(
        energy, score.second, order.second_weight, order.second_ceiling, overrun
    )
    return _with_objective(energy, score.third, order.third_weight, order.third_ceiling, overrun)


def tables_of(model: Any) -> Any:
    """Return the class of a model's `tables`."""
    return get_type_hints(model.walker_in)["tables"]


def annealer(model: Any) -> Callable[..., None]:
    """Return the kernel for a model. It carries out walks `first`, `first + stride` and so on of a
    launch, one after another in the same memory."""

    @kernel_code
    def report(launch: Launch, walker: Any, state: Any, k: Any, stretch: Any) -> None:
        row = i64(k) * (launch.stretches + 1) + stretch
        solution = table_at(launch.solutions, row * launch.solution_words, i32)
        score = model.store(walker, state, solution)
        if alone():
            launch.scores[row] = score
        sync()

    @kernel_code
    def walk(launch: Launch, walker: Any, k: Any) -> None:
        order, random = launch.orders[k], private(u32)
        random[draws.COUNTER], random[draws.KEY] = order.counter, order.key
        now = model.load(walker, table_at(launch.starts, i64(k) * launch.solution_words, i32))
        energy = _energy(order, model.fitness(walker, now))
        temperature, unit, step = order.temperature, order.unit, i32(0)

        for stretch in upto(launch.stretches):
            end, best = i32(launch.steps * (stretch + 1) // launch.stretches), energy
            report(launch, walker, now, k, stretch)
            while step < end:
                visit, now = model.lift(walker, now, random)
                tries, confirmed = lesser(visit.tries, i32(end - step)), False
                for attempt in upto(tries):
                    # Metropolis's rule, with the draw made first: a candidate that fails it even
                    # at its most hopeful need not be scored in full.
                    allowed = fused(temperature * unit, draws.exponential(random), energy)
                    trial = model.propose(walker, visit, now, attempt, random)
                    order = launch.orders[k]  # reading it again spares a GPU nine registers
                    tried = _energy(order, model.fitness(walker, trial))
                    change = abs(tried - energy)
                    if change < _PENALTY:
                        unit = fused(change - unit, f32(1 / _UNIT_STEPS), unit)
                    temperature *= order.cooling
                    if tried > allowed:
                        continue
                    trial, confirmed = model.confirm(walker, visit, now, trial), True
                    tried = _energy(launch.orders[k], model.fitness(walker, trial))
                    if not tried > allowed:
                        now, energy = trial, tried
                model.put_down(walker, visit, now, confirmed)
                step = i32(step + tries)
                if energy < best:
                    best = energy
                    report(launch, walker, now, k, stretch)

        report(launch, walker, now, k, launch.stretches)
        if alone():
            launch.units[k] = unit
        sync()

    @kernel_code
    def anneal(launch: Launch, tables: Any, memory: Table[i32], first: i32, stride: i32) -> None:
        walker, k = model.walker_in(tables, memory), first
        while k < launch.walkers:
            walk(launch, walker, k)
            k = i32(k + stride)

    return anneal
