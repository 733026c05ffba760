"""What an optimiser carries from one generation to the next."""

from typing import NamedTuple

from jax import Array

from jaxdpcc.core.population import Population

# Whatever an algorithm adapts during a run.
Memory = dict[str, Array]


class State(NamedTuple):
    """A pytree whose shapes and dtypes stay fixed."""

    generation: Array
    population: Population
    memory: Memory
