"""Everything that decides a run's result, so that a resume can name what has changed."""

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.reading import PATH_KEYS, flattened
from jaxdpcc.config.sections import RunConfig
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.tasks.task import Task

_WITHOUT_EFFECT = (
    "run.checkpoint_seconds",
    "run.seconds",
    "run.stall_seconds",
    "run.patience",
    "algorithm.memory_mb",
    "algorithm.incremental",
    *PATH_KEYS,
)


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in map(np.asarray, arrays):
        digest.update(repr(array.shape).encode())
        for part in np.array_split(array.ravel(), array.size // 2**22 + 1):
            digest.update(
                (np.nan_to_num(part.astype("<f8"), nan=np.inf, posinf=np.inf) + 0.0).tobytes()
            )
    return digest.hexdigest()[:16]


def identity_of(task: Task) -> dict[str, Any]:
    """Data enter by content, so files may move. Keys without a dot hold digests."""
    keys = flattened(task.config.plain())
    identity = {
        k: v
        for k, v in keys.items()
        if k.startswith(("run.", "algorithm.", "model.", "problem.", "siting."))
    }
    identity["jax.precision"] = jnp.result_type(float).name
    identity |= {name: _digest(*arrays) for name, arrays in task.scenario.contents().items()}
    if not identity.get("algorithm.width"):
        identity.pop("algorithm.width", None)  # as in format 1, which had no walkers
    if identity.get("siting.sensors_per_site") == 1:
        del identity["siting.sensors_per_site"]  # as in format 2, which had no such key
    return {key: value for key, value in identity.items() if key not in _WITHOUT_EFFECT}


def of_definition(problem: BaseProblem) -> dict[str, Any]:
    """The arguments of `Problem` that its function's values may not show."""
    corner, whole = problem.reference_point, () if problem.integer is None else problem.integer
    return {
        "problem.reference_point": corner and problem.signed(np.array(corner)).tolist(),
        "problem.maximize": list(problem.maximized),
        "problem.noisy": problem.noise is not None,
        "the integer variables": _digest(whole),
        "the blocks": _digest(problem.blocks or ()),
    }


def identity_of_call(problem: BaseProblem, run: RunConfig, settings: Settings) -> dict[str, Any]:
    """The same for a call of `minimize`."""
    sections = {"run": run, "algorithm": settings}
    identity = flattened(
        {k: v.model_dump(mode="json", exclude_none=True) for k, v in sections.items()}
    )
    dtype = jnp.result_type(float) if problem.external else problem.lower.dtype
    identity |= {"jax.precision": dtype.name, "the bounds": _digest(problem.lower, problem.upper)}
    identity |= of_definition(problem)
    if problem.self_contained:
        identity["the problem"] = _digest(*jax.tree.leaves(problem.replace(starts=None)))
    return {key: value for key, value in identity.items() if key not in _WITHOUT_EFFECT}
