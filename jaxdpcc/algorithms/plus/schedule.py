"""What the walkers aim at, and how hot they are."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array
from jaxtyping import Bool, Float

from jaxdpcc.algorithms.plus.memory_cells import Compass
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import Fitness

Aims = Float[Array, "walkers objectives"]
Energy = Callable[[Aims, Fitness], Float[Array, "walkers options"]]


class Orders(NamedTuple):
    """For one generation. A walker that begins anew takes its aim, and the best cell for that."""

    begins: Bool[Array, " walkers"]
    aims: Aims
    heat: Float[Array, "walkers steps"]  # in each walker's unit


class Schedule(NamedTuple):
    compass: Compass
    energy: Energy
    # From the generations done and to be done, the memory cells and the aims so far.
    orders: Callable[[Array, Array, Population, Aims], Orders]
