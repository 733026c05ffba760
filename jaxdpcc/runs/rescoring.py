"""A noisy function's answer, scored afresh. The search keeps its luckiest draws."""

from collections.abc import Callable

import numpy as np

from jaxdpcc.core.population import Population
from jaxdpcc.evaluation.evaluator import Evaluator

# The share of the budget that is kept for it.
SHARE = 0.1
_MOST_REPEATS = 100


def rescored(
    front: Population,
    evaluator: Evaluator,
    evaluations: int,
    seed: int,
    choose: Callable[..., np.ndarray],
) -> tuple[Population, int]:
    """Return the front with the means of new draws, and how many those were.

    Half of the draws choose its members. The others give the scores, which no choice has then seen.
    """
    most = min(len(front.violation), evaluations // 2)
    if not most:
        return front, 0
    x = front.variables[np.linspace(0, len(front.violation) - 1, most).round().astype(int)]
    spent = 0

    def means(x: np.ndarray, stage: int, evaluations: int) -> Population:
        nonlocal spent
        repeats = min(evaluations // len(x), _MOST_REPEATS)
        words = np.random.default_rng([seed, stage]).integers(2**32, size=(repeats, 2))
        draws = np.ma.masked_invalid(
            [np.column_stack(evaluator.scores(x, noise)) for noise in words.astype(np.uint32)]
        )
        spent += repeats * len(x)
        found = draws.mean(axis=0).filled(np.nan).astype(x.dtype)
        sound = np.isfinite(found).all(axis=1)
        return Population(x[sound], found[sound, :-1], found[sound, -1])

    tried = means(np.asarray(x), 0, evaluations // 2)
    if not len(tried.violation):
        return tried, spent
    found = means(np.asarray(tried.variables)[choose(*tried.fitness)], 1, evaluations - spent)
    order = np.lexsort(found.objectives.T[::-1])
    return Population(*(array[order] for array in found)), spent
