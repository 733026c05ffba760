"""What an optimiser carries from one generation to the next."""

from typing import NamedTuple

from jax import Array

from jaxdpcc.core.population import Population

# Whatever an algorithm adapts during a run. With islands, an array has a row for each, unless its
# name starts with COMMON: then every rank holds all of it.
Memory = dict[str, Array]
COMMON = "common."


class State(NamedTuple):
    """A pytree whose shapes and dtypes stay fixed."""

    generation: Array
    population: Population
    memory: Memory


def split_memory(memory: Memory) -> tuple[Memory, Memory]:
    """The islands' own part, and the common one."""
    common = {name: array for name, array in memory.items() if name.startswith(COMMON)}
    return {name: array for name, array in memory.items() if name not in common}, common
