"""pymoo's NSGA-II, NSGA-III and SMS-EMOA, with the operators that pymoo advises for a problem."""

import math
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import BinaryRandomSampling, IntegerRandomSampling
from pymoo.optimize import minimize

from jaxdpcc.operators.directions import simplex_lattice

NAMES = ("NSGA-II", "NSGA-III", "SMS-EMOA")


def _operators(problem: Problem) -> dict[str, Any]:
    if problem.vtype is bool:
        parts = BinaryRandomSampling(), TwoPointCrossover(), BitflipMutation()
    elif problem.vtype is int:
        whole = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
        parts = IntegerRandomSampling(), SBX(**whole), PM(**whole)
    else:
        return {}
    return dict(zip(("sampling", "crossover", "mutation"), parts, strict=True))


def front(name: str, problem: Problem, evaluations: int, population: int, seed: int) -> np.ndarray:
    """The feasible members of the last population. It may take a generation beyond the budget."""
    keys = {"pop_size": population, **_operators(problem)}
    if name == "NSGA-III":
        algorithm = NSGA3(simplex_lattice(problem.n_obj, population), **keys)
    else:
        algorithm = {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA}[name](**keys)
    generations = "n_gen", math.ceil(evaluations / population)
    last = minimize(problem, algorithm, generations, seed=seed).pop
    return last.get("F")[last.get("CV")[:, 0] <= 0]
