"""Rules that say what a solution on a front is worth.

Each module here is a value of the setting `selection`, and has a function
`rule(reference_point) -> Rule`. Adding a module adds the rule.
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxdpcc.operators.survival import Thinning

RULE_NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))


class Rule(NamedTuple):
    worth: Callable[[Array, Array], Array]  # for cloning, from the objectives and a front's mask
    thin: Thinning  # for survival
    final_worth: Callable[[np.ndarray], np.ndarray]  # for the answer, from a front on the host


def rule_named(name: str, reference_point: tuple[float, ...] | None) -> Rule:
    return importlib.import_module(f"{__name__}.{name}").rule(reference_point)
