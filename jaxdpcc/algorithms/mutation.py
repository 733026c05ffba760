"""Polynomial mutation as the settings ask for it."""

from jax import Array

from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.variation import polynomial_mutation, whole_steps
from jaxdpcc.problems.interface import BaseProblem


def mutate(problem: BaseProblem, settings: Settings, streams: Stream, x: Array) -> Array:
    index, rate = settings.mutation_index, settings.rate_for(problem.n_variables)
    mutated = polynomial_mutation(streams, x, problem.lower, problem.upper, index, rate)
    return whole_steps(x, mutated, problem.integer, problem.lower, problem.upper)
