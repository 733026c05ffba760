"""The islands of dpccmolsia-plus, scaled to the budget and the problem where the user has not set
them. One rule lies behind it all: a run needs many generations, so what does not leave room for
those is done without."""

from typing import Any, Protocol

from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.grouping.properties import FEW_SWEEP_POINTS

# The settings that are chosen here. A run keeps them when it resumes.
SCALED = ("population", "offspring", "omega", "grouping", "group_size")
# At this budget an island breeds a whole population. Below it, the brood shrinks by this power.
_FULL_BUDGET, _SHRINKING, _FEWEST_OFFSPRING = 70_000, 0.6, 4
# Further groups must leave this many generations.
_GENERATIONS = 800
# The shares of the budget that the first populations, and the analysis's sweeps, may take.
_FIRST_SHARE, _SWEEPS_SHARE = 0.15, 0.05
# Variables of all islands' members together: 800 MB in float32.
_MOST_NUMBERS = 200_000_000
_FEWEST_SOLUTIONS = 8
_ABOUT_GROUPS = {"group_size", "group_limit", "pack_groups"}


class Sized(Protocol):
    """A siting problem knows its variables only once it is traced, so they are asked for last."""

    @property
    def n_variables(self) -> int: ...

    @property
    def n_objectives(self) -> int: ...


def scaled(settings: Settings, budget: int, problem: Sized) -> Settings:
    given, n_objectives = settings.model_fields_set, problem.n_objectives

    def unless_given(**keys: Any) -> Settings:
        return settings.model_copy(update={k: v for k, v in keys.items() if k not in given})

    if "population" not in given:
        fitting = _MOST_NUMBERS // ((n_objectives + 1) * problem.n_variables)
        size = min(settings.population, max(fitting, _FEWEST_SOLUTIONS))
        size = max(size, settings.offspring or 0)
        brood = round(settings.population * (budget / _FULL_BUDGET) ** _SHRINKING)
        brood = max(brood, _FEWEST_OFFSPRING)
        settings = unless_given(population=size, offspring=brood if brood < size else None)
    brood = settings.offspring or settings.population

    # All subpopulations together breed a third as many as the archive, or there are none.
    weight = max(3 * n_objectives, 6)
    first = (n_objectives + 1) * (0 if settings.offspring else settings.population)
    has_room = 2 * brood > weight and first <= _FIRST_SHARE * budget
    settings = unless_given(omega=(1.0, float(weight)) if has_room else (0.0, 1.0))

    if settings.grouping == "none" or given >= {"grouping", "group_size"}:
        return settings
    n_variables = problem.n_variables
    each = brood * (n_objectives * settings.omega[0] + settings.omega[1]) / max(settings.omega)
    held = (n_objectives + 1) * settings.population * n_variables
    groups = min(int(budget / (_GENERATIONS * each)), _MOST_NUMBERS // held)
    pays = groups > 1 and FEW_SWEEP_POINTS * n_variables <= _SWEEPS_SHARE * budget
    if not pays and not given & (_ABOUT_GROUPS | {"grouping"}):
        return unless_given(grouping="none", group_size=settings.group_size)
    # The variables that move a solution along the front are a group of their own.
    size = max(settings.group_size, -(-n_variables // max(groups - 1, 1)))
    return unless_given(grouping=settings.grouping, group_size=size)
