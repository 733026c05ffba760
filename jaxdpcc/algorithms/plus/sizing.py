"""How wide and how long the walks of dpccmolsia-plus are, where the settings leave that open."""

import math

from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core import backend

_FEWEST_STEPS, _MOST_STEPS = 16, 512
# A generation's log of candidates is this long at most.
_MOST_CANDIDATES = 1 << 18
# Walkers meet, through the memory cells, only between generations.
_FEWEST_GENERATIONS, _GOOD_GENERATIONS = 24, 100
# Seeking a problem's goal takes few and long walks.
_SEEKERS_CANDIDATES, _MOST_SEEKING_STEPS = 32, 2048
# Below a small budget, half as many candidates in twice the steps find better fronts.
_LEAST_BUDGET, _SMALL_BUDGET, _SMALL_SEEKING_BUDGET = 25_000, 3_000_000, 1_000_000


def default_width(budget: int, seeking: bool = False) -> int:
    """The device's, unless the budget is too small for it: wide walks take fewer steps."""
    narrow = 4 * _SEEKERS_CANDIDATES if seeking else backend.CPU.width
    wide = max(backend.current().width, narrow)
    if wide > narrow and budget >= wide * _FEWEST_STEPS * _FEWEST_GENERATIONS:
        return wide
    if budget >= (_SMALL_SEEKING_BUDGET if seeking else _SMALL_BUDGET):
        return narrow
    return narrow // 2 if budget >= _LEAST_BUDGET else 0


def sized(settings: Settings, budget: int, can_walk: bool, seeking: bool = False) -> Settings:
    """The settings with `walk_steps` filled in, or None if there is no maturation."""
    width = default_width(budget, seeking) if settings.width is None else settings.width
    if not (can_walk and settings.moves and width):
        return settings.model_copy(update={"width": 0, "walk_steps": None})
    longest = _MOST_SEEKING_STEPS if seeking else _MOST_STEPS
    steps = min(budget // (width * _GOOD_GENERATIONS), longest, _MOST_CANDIDATES // width)
    steps = settings.walk_steps or max(_power_of_two(steps), _FEWEST_STEPS)
    return settings.model_copy(update={"width": width, "walk_steps": steps})


def walkers_and_candidates(width: int, seeking: bool = False) -> tuple[int, int]:
    """About as many walkers as each has candidates in a step."""
    candidates = _power_of_two(math.isqrt(width))
    if seeking:
        candidates = max(candidates, min(_SEEKERS_CANDIDATES, width // 2), 2)
    return max(width // candidates, 1), candidates


def _power_of_two(most: int) -> int:
    """Few sizes make for few programs to compile."""
    return 1 << most.bit_length() >> 1


def function_width(budget: int, n_variables: int) -> int:
    """The walkers that descend a function's gradient; about an eighth as many probe it."""
    return min(max(_power_of_two(budget // (24 * n_variables)), 16), 32)
