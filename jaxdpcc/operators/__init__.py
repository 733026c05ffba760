"""Variation, ranking and survival, as pure functions on arrays. The names here are public."""

from jaxdpcc.operators.public import (
    binomial_crossover,
    clones,
    crowding_distance,
    dominates,
    front_numbers,
    polynomial_mutation,
    reference_directions,
    sbx,
    survivors,
)

__all__ = [
    "binomial_crossover",
    "clones",
    "crowding_distance",
    "dominates",
    "front_numbers",
    "polynomial_mutation",
    "reference_directions",
    "sbx",
    "survivors",
]
