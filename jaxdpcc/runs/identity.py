"""Everything that decides a run's result, so that a resume can name what has changed.

Keys without a dot hold digests.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdpcc.core import digests
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.problems.variables import Variables
from jaxdpcc.runs.settings import Setup


def of_settings(in_use: dict[str, Any]) -> dict[str, Any]:
    return {f"algorithm.{k}": v for k, v in in_use.items() if k not in ("memory_mb", "incremental")}


def of_setup(setup: Setup) -> dict[str, Any]:
    run = {f"run.{key}": getattr(setup.run, key) for key in ("algorithm", "evaluations", "seed")}
    dtype = jnp.result_type(float) if setup.problem.external else setup.problem.lower.dtype
    return run | of_settings(setup.in_use) | setup.part_digests | {"jax.precision": dtype.name}


def of_definition(problem: BaseProblem) -> dict[str, Any]:
    """Return the arguments of `Problem` that its function's values may not show."""
    corner, whole = problem.reference_point, () if problem.integer is None else problem.integer
    return {
        "problem.reference_point": corner and problem.signed(np.array(corner)).tolist(),
        "problem.maximize": list(problem.maximized),
        "problem.noisy": problem.noise is not None,
        "the integer variables": digests.of_arrays(whole),
        "the blocks": digests.of_arrays(problem.blocks or ()),
    }


def of_problem(problem: BaseProblem) -> dict[str, Any]:
    """Return the identity of a problem that a program has made."""
    identity = of_definition(problem) | {
        "the bounds": digests.of_arrays(problem.lower, problem.upper)
    }
    if isinstance(problem.tree, Variables):
        identity["the variables"] = digests.of_text(problem.tree.description)
    if problem.self_contained:
        identity["the problem"] = digests.of_arrays(*jax.tree.leaves(problem.replace(starts=None)))
    return identity
