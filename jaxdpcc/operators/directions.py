"""Evenly spread directions in objective space."""

import itertools
import math

import numpy as np


def simplex_lattice(objectives: int, most: int) -> np.ndarray:
    """Das and Dennis's finest lattice of at most `most` points. If it has no inner point, a
    second, shrunken layer fills what room is left, as Deb and Jain propose."""
    if objectives == 1:
        return np.ones((1, 1))
    outer = _lattice(objectives, most)
    if (outer > 0).all(axis=1).any() or most - len(outer) < objectives:
        return outer
    return np.vstack([outer, (_lattice(objectives, most - len(outer)) + 1 / objectives) / 2])


def scattered(number: int, dimensions: int) -> np.ndarray:
    """Points in the unit cube, any run of which is evenly spread: the additive sequence of the
    golden ratio's generalisation to this many dimensions."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + np.arange(number)[:, None] * root ** -np.arange(1.0, dimensions + 1)) % 1


def _lattice(objectives: int, most: int) -> np.ndarray:
    divisions = 1
    while math.comb(divisions + objectives, objectives - 1) <= most:
        divisions += 1
    slots = divisions + objectives - 1
    bars = np.array(list(itertools.combinations(range(slots), objectives - 1)))
    return (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / divisions
