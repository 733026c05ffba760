"""Whether ranks that have each made a problem for themselves have made the same one."""

import jax
import numpy as np

from jaxdpcc.cluster import agreement, watchdog
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core import digests
from jaxdpcc.core.errors import Disagreement
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.problems.interface import BaseProblem

# Points at which a function is compared. An external one may take hours for each.
_POINTS, _EXTERNAL_POINTS = 8, 2
_REMEDY = "Give every host the same module and data."


def check_problem(comm: Communicator, problem: BaseProblem) -> None:
    """Its few evaluations are outside the budget, which keeps the result that of one rank."""
    if comm.size == 1:
        return
    if problem.external:
        watchdog.expect_simulator()
    tables = jax.tree.leaves(problem.replace(starts=None))
    shape = problem.n_objectives, problem.maximized, problem.reference_point, problem.blocks
    facts = {
        "the problem's bounds or data": f"#{digests.of_arrays(*tables)}",
        "its definition": f"#{shape}, {len(problem.move_names)}",
    }
    agreement.insist(comm, facts, _REMEDY)
    if not problem.self_contained and (
        found := agreement.difference(comm, mine := _values(problem))
    ):
        if all(comm.share(not problem.external or _values(problem) == mine)):
            raise Disagreement(f"{found} {_REMEDY}")
        warn(
            RunWarning,
            "The function gives other values for the same point, so the ranks' copies of it "
            "cannot be compared.",
        )


def _values(problem: BaseProblem) -> dict[str, str]:
    # These are not the point that counted an external function's objectives, whose value is kept.
    x = problem.random_solutions(_EXTERNAL_POINTS if problem.external else _POINTS, seed=1)
    values = np.column_stack(Evaluator(problem).scores(x))
    return {"the function's values": f"#{digests.of_arrays(values)}"}
