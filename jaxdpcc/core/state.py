"""What an optimiser carries from one generation to the next."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdpcc.core.population import Population

# Whatever an algorithm adapts during a run. Where islands are dealt to ranks, each array has a row
# for each island.
Memory = dict[str, Array]


class State(NamedTuple):
    """A pytree whose shapes and dtypes stay fixed."""

    generation: Array
    population: Population
    memory: Memory

    @classmethod
    def first(cls, population: Population, memory: Memory) -> "State":
        return cls(jnp.int32(0), population, memory)
