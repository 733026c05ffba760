"""Large-scale multi-objective optimisation in JAX. The names in `__all__` are the public
interface; the modules beneath them may change."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxdpcc.problems.benchmarks import benchmark
    from jaxdpcc.problems.functions import Problem
    from jaxdpcc.problems.pymoo import from_pymoo
    from jaxdpcc.runs.library import build, load_problem, minimize
    from jaxdpcc.runs.result import Result

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "benchmark",
    "build",
    "from_pymoo",
    "load_problem",
    "minimize",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command can bind a rank to its GPU before JAX loads.
    if name not in __all__:
        raise AttributeError(f"module 'jaxdpcc' has no attribute '{name}'")
    module = {
        "Problem": "problems.functions",
        "from_pymoo": "problems.pymoo",
        "Result": "runs.result",
        "benchmark": "problems.benchmarks",
    }.get(name, "runs.library")
    return getattr(importlib.import_module(f"jaxdpcc.{module}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
