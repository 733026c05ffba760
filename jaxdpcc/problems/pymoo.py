"""A pymoo problem as an external one. pymoo itself is never imported."""

from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.problems.problem import Problem
from jaxdpcc.problems.user_functions import USUAL_TOLERANCE
from jaxdpcc.problems.variables import Choice, Integer, Kind, Permutation, Real

# pymoo leaves it to the operators to keep these problems' variables a permutation.
_ORDERINGS = {"TravelingSalesman", "FlowshopScheduling"}


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """An external problem with a pymoo problem's variables, objectives and constraints.

    Args:
        problem: of pymoo 0.6 or later. Mixed variables by name are kept, and so is an integer or
            boolean `vtype`. Its travelling salesman and flow shop get one `Permutation`, "order".
        **options: further arguments of `Problem`. With `variables`, a problem that takes a vector
            gets their values one after another. So `variables={"order": Permutation(n)}` makes
            any problem one of orders.
    """
    if not all(hasattr(problem, name) for name in ("n_obj", "n_ieq_constr", "xl", "evaluate")):
        raise InputError(
            "from_pymoo takes a problem of pymoo 0.6 or later, such as get_problem('zdt1')."
        )
    usual = {"n_objectives": problem.n_obj, "external": True, "tolerance": USUAL_TOLERANCE}
    if named := getattr(problem, "vars", None):
        usual["variables"] = {name: _kind(name, theirs) for name, theirs in named.items()}
    elif _ORDERINGS & {kind.__name__ for kind in type(problem).__mro__}:
        usual["variables"] = {"order": Permutation(problem.n_var)}
    whole = isinstance(problem.vtype, type | np.dtype) and np.dtype(problem.vtype).kind in "biu"

    def function(x: Any) -> dict[str, np.ndarray]:
        if isinstance(x, dict):
            x = np.array([x]) if named else np.hstack(list(x.values()))[None]
        elif whole:
            x = x.astype(problem.vtype)
        found = problem.evaluate(x, return_values_of=["F", "G", "H"])
        parts = zip(("objectives", "violation", "equality"), found, strict=True)
        return {name: part for name, part in parts if part is not None and part.size}

    if "variables" in usual | options:
        return Problem(function, **usual | options)
    if problem.xl is None or problem.xu is None:
        raise InputError("This pymoo problem has no bounds. Give it xl and xu, or vars.")
    lower = np.broadcast_to(problem.xl, problem.n_var)
    usual["integer"] = whole
    return Problem(function, lower, problem.xu, **usual | options)


def _kind(name: str, theirs: Any) -> Kind:
    kinds = {kind.__name__ for kind in type(theirs).__mro__}
    if kinds & {"Binary", "Choice"}:
        return Choice([False, True] if "Binary" in kinds else list(theirs.options))
    if kinds & {"Integer", "Real"}:
        return Integer(*theirs.bounds) if "Integer" in kinds else Real(*theirs.bounds)
    raise InputError(f"{name} is a {type(theirs).__name__}. Use Real, Integer, Binary or Choice.")
