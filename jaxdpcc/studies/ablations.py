"""Which of a study's methods can differ on a problem, so that no others are run or tested."""

from typing import Any, NamedTuple

from jaxdpcc.algorithms.algorithm import Algorithm
from jaxdpcc.algorithms.plus.annealing import Annealing
from jaxdpcc.algorithms.plus.settings import SCALED
from jaxdpcc.algorithms.registry import algorithm_for
from jaxdpcc.config.reading import flattened
from jaxdpcc.config.sections import Config

_WITHOUT_EFFECT = ("run.checkpoint_seconds", "run.stall_seconds", "run.directory")
_OMEGA = (
    "Under dpccmolsia it only shares out the ranks, so every value gives the same fronts. Under "
    '[set], choose algorithm.allocation = "evaluations" to measure the fronts when omega shares '
    'out the offspring too, or "ranks" to measure the paper\'s balance of load alone'
)


class Method(NamedTuple):
    factors: dict[str, str]  # its level on each axis of the study
    config: Config


def with_counting_factors(methods: list[Method]) -> list[Method]:
    """Return the methods without the factors whose other levels would give them the same runs."""
    effects = [effect(method.config) for method in methods]

    def counts(axis: str, own: dict[str, str]) -> bool:
        rivals = [
            e for m, e in zip(methods, effects, strict=True) if m.factors | {axis: own[axis]} == own
        ]
        return len(rivals) == 1 or any(rival != rivals[0] for rival in rivals)

    return [
        Method({axis: level for axis, level in factors.items() if counts(axis, factors)}, config)
        for factors, config in methods
    ]


def effect(config: Config) -> dict[str, Any]:
    """Return the keys that decide a run's result, or its balance of load if that is asked for."""
    given, on_terrain = config.algorithm.given, not config.problem
    settings = _algorithm_of(config).settings_type.of(given)
    neutral = settings.neutral() - ({"omega"} if "allocation" in given else set())
    # Some defaults follow from the problem and the budget, so they may differ from any given value.
    own = {
        f"algorithm.{key}": value
        for key, value in settings.in_use(on_terrain).items()
        if key not in neutral and (key in given or key not in SCALED)
    }
    others = flattened(config.plain() | {"algorithm": {}})
    return {key: value for key, value in others.items() if key not in _WITHOUT_EFFECT} | own


def is_read(key: str, config: Config) -> bool:
    """Tell whether a run reads this key, which the config gives."""
    in_use = (
        _algorithm_of(config).settings_type.of(config.algorithm.given).in_use(not config.problem)
    )
    return not key.startswith("algorithm.") or key.partition(".")[2] in in_use


def why_alike(keys: set[str], configs: list[Config]) -> str:
    """Say why these keys change nothing in these runs, and what to do."""
    names = list(dict.fromkeys(config.run.algorithm for config in configs))
    if "algorithm.omega" in keys and "dpccmolsia" in names:
        return _OMEGA
    if Annealing in map(_algorithm_of, configs):
        return "dpccmolsia-plus anneals on a terrain. For its islands, set algorithm.width = 0"
    return (
        f"With these settings, that changes no result of {' or '.join(names)}. Remove it, or "
        "choose an algorithm or settings that use it"
    )


def _algorithm_of(config: Config) -> type[Algorithm]:
    run = config.run
    return algorithm_for(run.algorithm, config.algorithm.given, not config.problem, run.evaluations)
