"""What an algorithm is: a record of pure functions, assembled for a problem and its settings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxdpcc.algorithms.selection import Rule, crowding
from jaxdpcc.core.arrays import indices
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import Memory, State
from jaxdpcc.operators.draws import Stream

Evolved = tuple[Population, Memory]


class Algorithm(NamedTuple):
    # A stream for each first solution that this rank holds, and its number in its population.
    first_draws: Callable[[Stream], tuple[Stream, np.ndarray]]
    # Those solutions in the algorithm's own arrangement, and its first memory.
    start: Callable[[Stream, Population], Evolved]
    # One generation. The last argument is the run's number of generations, N_gen.
    generation: Callable[[Stream, State, Array], Evolved]
    # What the first population and so many generations cost, over all ranks.
    evaluations_after: Callable[[int], int]
    # The rule that thins the answer.
    answer: Rule
    # On the host: how many of the evaluations so far were charged for gradients.
    gradient_evaluations: Callable[[State], int] = lambda _state: 0
    # Solutions in the memory that the answer may take too. Every rank holds them all.
    kept: Callable[[Memory], Population | None] = lambda _memory: None
    # On the host: for each part that works only now and then, a number that changes when it has
    # had its turn.
    turns_due: Callable[[Memory], list[int]] = lambda _memory: []


def single_population(
    size: int,
    start: Callable[[Stream, Population], Evolved],
    generation: Callable[[Stream, State], Evolved],
) -> Algorithm:
    """An algorithm that starts with `size` solutions and evaluates as many in each generation."""
    return Algorithm(
        first_draws=lambda stream: (stream.child(indices(size)), np.arange(size)),
        start=start,
        generation=lambda stream, state, _horizon: generation(stream, state),
        evaluations_after=lambda generations: size * (1 + generations),
        answer=crowding.rule(),
    )
