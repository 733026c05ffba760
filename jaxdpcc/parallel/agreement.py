"""What rank 0 cannot send to the others, they must have alike: the software, the kind of device,
and the user's own function. Otherwise they would solve different problems without a sign."""

import hashlib
import os
import platform
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from jaxdpcc.core.errors import Disagreement
from jaxdpcc.core.machine import cpuinfo_line, source_digest
from jaxdpcc.core.messages import RunWarning, listed, warn
from jaxdpcc.core.version import __version__
from jaxdpcc.parallel.communicator import ALONE, Communicator
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.problems.functions import UserProblem
from jaxdpcc.problems.interface import BaseProblem

# XLA's code for a CPU rounds differently with each of these.
_ROUNDING_FEATURES = ("avx2", "fma", "avx512f", "sve")
# Points at which a function is compared. An external one may take hours for each.
_POINTS, _EXTERNAL_POINTS = 8, 2
_VALUES = "the function's values"


def setup() -> dict[str, str]:
    """Plain text, so that any two versions can read each other's."""
    device, features = jax.local_devices()[0], cpuinfo_line("flags", "Features").split()
    cpu = " ".join([platform.machine(), *(f for f in _ROUNDING_FEATURES if f in features)])
    return {
        "the version of jaxdpcc": f"{__version__}, source {source_digest()[:8]}",
        "the version of JAX": jax.__version__,
        **{f"the version of {name}": version(name) for name in ("jaxlib", "numpy", "moocore")},
        "the kind of device": f"cpu, {cpu}" if device.platform == "cpu" else device.device_kind,
        "JAX's float64": "on" if jax.enable_x64.value else "off",
        "JAX's matmul precision": str(jax.default_matmul_precision.value),
        # Paths, such as that of CUDA, may differ from host to host.
        "XLA_FLAGS": " ".join(
            sorted(f for f in os.environ.get("XLA_FLAGS", "").split() if "/" not in f)
        )
        or "none",
    }


def difference(comm: Communicator, facts: dict[str, str]) -> str:
    """Which ranks' facts are not those of rank 0, and in what; empty if all agree. A fact that
    starts with # is a digest, which says nothing to a reader."""
    everyones, hosts = comm.share(facts), comm.hosts()
    if not (odd := [rank for rank, own in enumerate(everyones) if own != everyones[0]]):
        return ""
    ours, theirs = everyones[0], everyones[odd[0]]
    changes = [
        name
        + (
            ""
            if str(ours.get(name)).startswith("#")
            else f" ({theirs.get(name)}, not {ours.get(name)})"
        )
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
    ]
    others = listed(list(dict.fromkeys(hosts[rank] for rank in odd[1:])))
    return (
        f"Rank {odd[0]} on {hosts[odd[0]]} differs from rank 0 on {hosts[0]} in {listed(changes)}."
        + f" So do {len(odd) - 1} more, on {others}." * (len(odd) > 1)
    )


def insist(comm: Communicator, facts: dict[str, str], remedy: str) -> None:
    if found := difference(comm, facts):
        raise Disagreement(f"{found} {remedy}")


def check_setup(comm: Communicator) -> None:
    if comm.size > 1:
        insist(comm, setup(), "Give every rank the same environment and kind of device.")


def check_problem(comm: Communicator, problem: BaseProblem) -> None:
    """For a problem that each rank has made for itself. Like the look at a resumed function, the
    few evaluations are outside the budget, which keeps the result that of one rank."""
    if comm.size == 1:
        return
    remedy = "Give every host the same module and data."
    tables = jax.tree.leaves(problem.replace(starts=None))
    shape = problem.n_objectives, problem.maximized, problem.reference_point, problem.blocks
    facts = {
        "the problem's bounds or data": digest(*tables),
        "its definition": digest(repr(shape), len(problem.move_names)),
    }
    insist(comm, facts, remedy)
    if isinstance(problem, UserProblem) and (found := difference(comm, mine := _values(problem))):
        if all(comm.share(not problem.external or _values(problem) == mine)):
            raise Disagreement(f"{found} {remedy}")
        warn(
            RunWarning,
            "The function gives other values for the same point, so the ranks' copies of it "
            "cannot be compared.",
        )


def _values(problem: UserProblem) -> dict[str, str]:
    # These are not the point that counted an external function's objectives, whose value is kept.
    random, number = np.random.default_rng(1), _EXTERNAL_POINTS if problem.external else _POINTS
    x = random.uniform(problem.lower, problem.upper, (number, problem.n_variables))
    points = x.astype(problem.lower.dtype).__getitem__
    return {_VALUES: digest(*evaluate_rows(problem, points, number, ALONE, 64))}


def digest(*parts: Any) -> str:
    found = hashlib.sha256()
    for part in parts:
        is_key = isinstance(part, jax.Array) and jax.dtypes.issubdtype(
            part.dtype, jax.dtypes.prng_key
        )
        found.update(np.asarray(jax.random.key_data(part) if is_key else part).tobytes())
    return f"#{found.hexdigest()}"
