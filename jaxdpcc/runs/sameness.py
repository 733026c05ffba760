"""Whether stored work was made by this very problem: by its code, its data and a few values."""

import platform
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxdpcc.core import digests
from jaxdpcc.core.machine import source_digest
from jaxdpcc.core.messages import listed
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.problems.interface import BaseProblem

# So many stored points are scored again. An external function gets few, if nothing has changed.
_POINTS, _FEW_POINTS = 8, 2
_OF_VALUE, _OF_LARGEST = 1e-4, 1e-6
_VERSION, _SOFTWARE = "(version)", "(software)"
_VOUCH = "If that changes none of its values, say so by giving the problem a version"


def fingerprint(problem: BaseProblem, earlier: dict[str, str] | None = None) -> dict[str, str]:
    """Return a digest of each part of the user's code and data.

    What has changed since an `earlier` one of the same process is the function's own state, such as
    a counter. It gets no digest, and is not looked at again.
    """
    if problem.self_contained:
        return {}
    state = {path for path, digest in (earlier or {}).items() if not digest}
    software = [*platform.python_version_tuple()[:2]]
    software += [] if problem.external else [jax.__version__, source_digest()]
    found = digests.by_path(problem.code(), state) | {_SOFTWARE: digests.of_text(*software)}
    found |= {} if problem.version is None else {_VERSION: problem.version}
    if earlier is None:
        return found
    return {k: v if (v := earlier.get(k, "")) == found.get(k) else "" for k in earlier | found}


def difference(problem: BaseProblem, then: dict[str, str], stored: Callable[[], np.ndarray]) -> str:
    """Say how the problem differs from the one with this fingerprint, if it does.

    `stored()` gives rows of a point, its objectives with their own signs, and its violation.
    """
    if problem.self_contained:
        return ""
    now = fingerprint(problem)
    if then.get(_VERSION, problem.version) != problem.version:
        return f"of a change to its version (from {then[_VERSION]} to {problem.version})"
    is_comparable = then.get(_SOFTWARE) == now[_SOFTWARE] and problem.version is None
    changed = [path for path, digest in then.items() if digest and digest != now.get(path)]
    # A flag or a file's name may have no bearing on the values. Those then decide, if they repeat.
    telling = [k for k in changed if problem.noise is not None or then[k][0] != digests.LOOSE]
    if is_comparable and telling:
        what = listed([path for path in telling if path in now] or telling, 4)
        return f"of a change to the problem's code or data ({what}). {_VOUCH}"
    if problem.noise is not None:
        return ""
    is_same = is_comparable and not changed
    rows = stored()[: _FEW_POINTS if is_same and problem.external else _POINTS]
    x, values = rows[:, : problem.n_variables], rows[:, problem.n_variables :]
    if not len(rows) or _alike(again := _values(problem, x), values):
        return ""
    if is_same and not _alike(_values(problem, x), again):  # it is random, so values tell nothing
        return ""
    return "the problem's function now gives other values"


def spread_rows(problem: BaseProblem, x: Any, objectives: Any, violation: Any) -> np.ndarray:
    """Return some of these solutions as `difference` takes them. The objectives are minimised."""
    rows = np.flatnonzero(np.isfinite(violation))
    rows = rows[np.argsort(-violation[rows], kind="stable")][:: max(len(rows) // _POINTS, 1)]
    return np.column_stack([x[rows], problem.signed(objectives[rows]), violation[rows]])


def _values(problem: BaseProblem, x: np.ndarray) -> np.ndarray:
    objectives, violation = Evaluator(problem).scores(x.astype(problem.lower.dtype))
    return np.column_stack([problem.signed(objectives), violation])


def _alike(now: np.ndarray, then: np.ndarray) -> bool:
    slack = _OF_LARGEST * np.abs(then).max(axis=0)
    return now.shape == then.shape and bool(np.isclose(now, then, _OF_VALUE, slack).all())
