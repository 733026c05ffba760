"""The problems of benchmark_defaults.py, in two halves: one to tune on, and one to report on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem


class Knapsacks(Problem):
    """Zitzler and Thiele's: each knapsack has its own profits, and holds half of its weights."""

    def __init__(self, knapsacks: int, items: int, seed: int) -> None:
        super().__init__(items, knapsacks, knapsacks, xl=0, xu=1, vtype=bool)
        drawn = np.random.default_rng(seed).integers(10, 101, (2, items, knapsacks))
        self.profits, self.weights = drawn

    def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
        out["F"] = -(x @ self.profits).astype(float)
        out["G"] = x @ self.weights - self.weights.sum(axis=0) / 2


class RepairedKnapsacks(Knapsacks):
    """As in their paper, the items with the worst profit for their weight go until the rest fit."""

    def __init__(self, knapsacks: int, items: int, seed: int) -> None:
        super().__init__(knapsacks, items, seed)
        self.order = np.argsort(-(self.profits / self.weights).max(axis=1))

    def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
        loads = np.cumsum(x[:, self.order, None] * self.weights[self.order], axis=1)
        fits = (loads <= self.weights.sum(axis=0) / 2).all(axis=2)
        super()._evaluate(x * fits[:, np.argsort(self.order)], out)


class SetCover(Problem):
    """Every element must be in a chosen set, and each set has two costs."""

    def __init__(self, elements: int, sets: int, density: float, seed: int) -> None:
        super().__init__(sets, 2, 1, xl=0, xu=1, vtype=bool)
        random = np.random.default_rng(seed)
        self.holds = (random.random((sets, elements)) < density).astype(float)
        self.holds[random.integers(sets, size=elements), np.arange(elements)] = 1
        self.costs = random.integers(1, 101, (sets, 2)).astype(float)

    def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
        out["F"], out["G"] = x @ self.costs, (x @ self.holds == 0).sum(axis=1)


class IntegerQuadratics(Problem):
    """Each objective is a rotated bowl around a point of its own."""

    def __init__(self, objectives: int, variables: int, bound: int, seed: int) -> None:
        super().__init__(variables, objectives, xl=-bound, xu=bound, vtype=int)
        random = np.random.default_rng(seed)
        self.centres = random.uniform(-bound / 2, bound / 2, (objectives, variables))
        rotations = np.linalg.qr(random.normal(size=(objectives, variables, variables)))[0]
        self.axes = rotations * np.geomspace(1, 3, variables)

    def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
        out["F"] = (((x[None] - self.centres[:, None]) @ self.axes) ** 2).sum(axis=2).T


def _pymoo(name: str, *given: Any, **named: Any) -> tuple[str, Callable[[], Problem]]:
    return name, partial(get_problem, name, *given, **named)


TUNING = dict(
    [
        _pymoo("wfg1", n_var=24, n_obj=2),
        _pymoo("wfg3", n_var=24, n_obj=2),
        _pymoo("wfg5", n_var=12, n_obj=3),
        _pymoo("wfg9", n_var=24, n_obj=2),
        _pymoo("dtlz1", n_var=12, n_obj=3),
        _pymoo("dtlz4", n_var=12, n_obj=3),
        _pymoo("dtlz7", n_var=12, n_obj=3),
        _pymoo("mw1"),
        _pymoo("mw3"),
        _pymoo("mw9"),
        _pymoo("dascmop1", 4),
        _pymoo("dascmop5", 8),
        _pymoo("ctp2"),
        _pymoo("ctp6", n_var=15),
        ("knapsacks-2x250", partial(Knapsacks, 2, 250, seed=1)),
        ("repaired-2x250", partial(RepairedKnapsacks, 2, 250, seed=1)),
        ("cover-100x250", partial(SetCover, 100, 250, 0.04, seed=2)),
        ("quadratics-2x24", partial(IntegerQuadratics, 2, 24, 10, seed=3)),
    ]
)
HELD_OUT = dict(
    [
        _pymoo("wfg2", n_var=12, n_obj=3),
        _pymoo("wfg4", n_var=24, n_obj=2),
        _pymoo("wfg6", n_var=12, n_obj=3),
        _pymoo("wfg8", n_var=24, n_obj=2),
        _pymoo("dtlz2", n_var=12, n_obj=3),
        _pymoo("dtlz3", n_var=12, n_obj=3),
        _pymoo("dtlz6", n_var=12, n_obj=3),
        _pymoo("mw2"),
        _pymoo("mw7"),
        _pymoo("mw11"),
        _pymoo("dascmop2", 8),
        _pymoo("dascmop4", 4),
        _pymoo("ctp3"),
        _pymoo("ctp7", n_var=15),
        ("knapsacks-3x100", partial(Knapsacks, 3, 100, seed=4)),
        ("cover-60x150", partial(SetCover, 60, 150, 0.06, seed=5)),
        ("quadratics-3x12", partial(IntegerQuadratics, 3, 12, 50, seed=6)),
    ]
)
