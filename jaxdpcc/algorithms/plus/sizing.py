"""How many walkers dpccmolsia-plus has and how far they walk, where the settings leave that open.

Depth comes before width: a few walkers with many steps each find better fronts than many with few.
"""

import math
from typing import Any, Protocol

from jaxdpcc.algorithms.plus.scaling import SCALED, Sized, scaled
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.annealing import placement
from jaxdpcc.annealing.model import KernelModel
from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError
from jaxdpcc.parallel.communicator import Communicator

# Below this budget the islands do better alone.
_LEAST_BUDGET = 25_000
# A GPU is fast only when it is full, so it takes more walkers once each has this many steps.
DEPTH_ON_GPU = 160_000
_MOST_ON_CPU = 256
# Walkers meet, through the archive, only between generations.
_FEWEST_GENERATIONS, _GOOD_GENERATIONS = 32, 140
# A launch begins by placing every block, which should be a small part of it.
_FEWEST_STEPS, _STEPS_A_BLOCK = 16, 16
# A launch cannot be interrupted, and a desktop's GPU kills a long one. The limit is the same on
# every device, so that a checkpoint resumes on any.
_MOST_CANDIDATES, _MOST_STEPS_WHEN_WIDE, _MOST_STEPS = 1 << 20, 1 << 12, 1 << 16
# A walk reports the best solution of each stretch of steps.
_STRETCH_STEPS, _MOST_STRETCHES, _MOST_REPORTED = 128, 32, 2048
# A walker with gradients then takes about five steps in a generation, and its round of 200 steps at
# four evaluations each fits the 12% of a run that a round may take.
_BROOD_A_WALKER, _BUDGET_A_WALKER = 16, 6700


class Searched(Sized, Protocol):
    """A problem, or what is known of one before its tables are built."""

    @property
    def kernel_model(self) -> type[KernelModel] | None: ...


def annealed_model(walks: bool, problem: Searched, settings: Settings) -> type[KernelModel] | None:
    """The problem's model for the kernel, if an algorithm that `walks` is to use it."""
    return problem.kernel_model if walks and settings.moves and settings.width != 0 else None


def completed(
    walks: bool, problem: Searched, settings: Settings, budget: int, comm: Communicator
) -> Settings:
    """With what the user has left open chosen. Annealing has no islands to scale."""
    if (
        settings.offspring or 0
    ) > settings.population and "population" in settings.model_fields_set:
        raise InputError(
            f"offspring is {settings.offspring:,}. Give at most the population, "
            f"{settings.population:,}."
        )
    settings = _with_width(walks, problem, settings.with_memory_for_device(), budget, comm)
    if not walks or annealed_model(walks, problem, settings):
        return settings
    return scaled(settings, budget, problem)


def _with_width(
    walks: bool, problem: Searched, settings: Settings, budget: int, comm: Communicator
) -> Settings:
    """With the number of walkers, if there may be any and the user has not given it."""
    if settings.width is not None or not walks:
        return settings
    if kind := annealed_model(walks, problem, settings):
        width = annealing_width(budget, kind, placement.resident_walkers(kind.kernel, comm))
    elif problem.kernel_model:
        return settings
    else:  # so many descend the gradient, and about an eighth as many probe
        width = min(max(power_of_two(budget // (24 * problem.n_variables)), 16), 32)
        if backend.current().wide:
            width = max(width, _descending_width(settings.offspring or settings.population, budget))
    return settings.model_copy(update={"width": width})


def _descending_width(brood: int, budget: int) -> int:
    """Gradient steps follow one another, so a GPU spreads a large brood's evaluations over more
    walkers: as many as can each have a whole round."""
    return power_of_two(min(brood // _BROOD_A_WALKER, budget // _BUDGET_A_WALKER))


def open_names(walks: bool, settings: Settings) -> list[str]:
    """The settings that `completed` may choose."""
    unset = [name for name in SCALED if name not in settings.model_fields_set]
    return [*unset, *["width"] * (settings.width is None)] if walks else []


def as_then(settings: Settings, names: list[str], identity: dict[str, Any]) -> Settings:
    """With these settings as a saved run had them. It leaves out a width of 0."""
    then = {
        name: identity.get(f"algorithm.{name}", 0 if name == "width" else None) for name in names
    }
    return Settings.model_validate(settings.model_dump(exclude_unset=True) | then)


def annealing_width(budget: int, kind: type[KernelModel], resident: int) -> int:
    """`resident` is how many walkers the GPU holds at once, or 0 if they run on a CPU."""
    if budget < _LEAST_BUDGET:
        return 0
    if resident:
        return max(min(budget // DEPTH_ON_GPU, resident), kind.fewest_walkers)
    width = power_of_two(math.isqrt(budget // kind.depth_per_walker))
    return max(min(width, _MOST_ON_CPU), kind.fewest_walkers)


def with_walk_steps(settings: Settings, budget: int, n_blocks: int) -> Settings:
    if settings.walk_steps or not settings.width:
        return settings
    depth = budget // settings.width
    steps = max(
        depth // _GOOD_GENERATIONS, min(_STEPS_A_BLOCK * n_blocks, depth // _FEWEST_GENERATIONS)
    )
    most = min(max(_MOST_CANDIDATES // settings.width, _MOST_STEPS_WHEN_WIDE), _MOST_STEPS)
    steps = max(power_of_two(min(steps, most)), _FEWEST_STEPS)
    return settings.model_copy(update={"walk_steps": steps})


def stretches(width: int, steps: int) -> int:
    return max(min(steps // _STRETCH_STEPS, _MOST_STRETCHES, _MOST_REPORTED // width), 1)


def annealing_evaluations(settings: Settings, generations: int) -> int:
    """Return what the first population and so many launches cost."""
    return settings.population + generations * (settings.width or 0) * (settings.walk_steps or 0)


def power_of_two(most: int) -> int:
    """Few sizes make for few programs to compile."""
    return 1 << most.bit_length() >> 1
