"""Choices and permutations, beside pymoo with its own operators for them.

    python scripts/benchmark_variables.py [--seeds N] [--evaluations N ...] [--only NAME ...]

Each seed has an instance of its own. A line has, for each side, the median over the seeds of its
hypervolume as a share of that of both sides' joint front, or of its makespan over the better one.
pymoo runs with populations of 20 and of 100, and the better of the two counts.
"""

import argparse
from collections.abc import Callable
from typing import Any

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core import mixed, variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.optimize import minimize

import jaxdpcc

Case = tuple[Callable[[dict[str, Any]], list[float]], dict[str, Any], int]


def mixed_problem(random: np.random.Generator) -> Case:
    """Six reals, four integers and five choices. Each choice moves the best value of a real."""
    costs, targets = random.random((2, 5, 6)), random.random((5, 6))
    counts, options = random.integers(0, 21, 4), list("abcdef")
    variables: dict[str, Any] = {f"r{k}": jaxdpcc.Real(0, 1) for k in range(6)}
    variables |= {f"n{k}": jaxdpcc.Integer(0, 20) for k in range(4)}
    variables |= {f"c{k}": jaxdpcc.Choice(options) for k in range(5)}

    def scores(x: dict[str, Any]) -> list[float]:
        chosen = np.arange(5), [options.index(x[f"c{k}"]) for k in range(5)]
        off = ((np.array([x[f"r{k}"] for k in range(1, 6)]) - targets[chosen]) ** 2).sum()
        off += sum(abs(x[f"n{k}"] - counts[k]) for k in range(4)) / 20
        return [
            x["r0"] + off + costs[0][chosen].mean(),
            1 - x["r0"] ** 0.5 + off + costs[1][chosen].mean(),
        ]

    return scores, variables, 2


def salesman(random: np.random.Generator) -> Case:
    """Forty cities, with two unrelated maps."""
    maps = random.random((2, 40, 2))
    legs = np.linalg.norm(maps[:, :, None] - maps[:, None], axis=-1)
    return (
        lambda x: legs[:, x["order"], np.roll(x["order"], 1)].sum(axis=1).tolist(),
        {"order": jaxdpcc.Permutation(40)},
        2,
    )


def flow_shop(random: np.random.Generator) -> Case:
    """The makespan of thirty jobs on ten machines, with times drawn as Taillard's are."""
    times = random.integers(1, 100, (10, 30))

    def makespan(x: dict[str, Any]) -> list[float]:
        done = np.zeros(30)
        for own in times[:, x["order"]]:
            done = np.maximum.accumulate(done - (total := own.cumsum()) + own) + total
        return [done[-1]]

    return makespan, {"order": jaxdpcc.Permutation(30)}, 1


CASES = {"mixed": mixed_problem, "salesman": salesman, "flow-shop": flow_shop}


def pymoo_front(case: Case, evaluations: int, seed: int, population: int) -> np.ndarray:
    scores, variables, n_objectives = case

    class Theirs(ElementwiseProblem):
        def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **_more: Any) -> None:
            out["F"] = scores(x if isinstance(x, dict) else {"order": x})

    if order := variables.get("order"):
        problem = Theirs(n_var=order.size, n_obj=n_objectives, xl=0, xu=order.size - 1, vtype=int)
        keys = {"sampling": PermutationRandomSampling(), "crossover": OrderCrossover()}
        keys |= {"mutation": InversionMutation(), "eliminate_duplicates": True}
    else:
        named = {
            name: variable.Choice(options=list(kind.options))
            if isinstance(kind, jaxdpcc.Choice)
            else getattr(variable, type(kind).__name__)(bounds=(kind.lower, kind.upper))
            for name, kind in variables.items()
        }
        problem, distinct = (
            Theirs(vars=named, n_obj=n_objectives),
            mixed.MixedVariableDuplicateElimination,
        )
        keys = {"sampling": mixed.MixedVariableSampling(), "eliminate_duplicates": distinct()}
        keys["mating"] = mixed.MixedVariableMating(eliminate_duplicates=distinct())
    algorithm = (NSGA2 if n_objectives > 1 else GA)(pop_size=population, **keys)
    return np.atleast_2d(minimize(problem, algorithm, ("n_eval", evaluations), seed=seed).F)


def qualities(fronts: list[np.ndarray]) -> list[float]:
    joint = np.vstack(fronts)
    if joint.shape[1] == 1:
        return [front.min() / joint.min() for front in fronts]
    corner = joint.max(axis=0) + 0.1 * np.ptp(joint, axis=0)
    return [
        moocore.hypervolume(f, ref=corner) / moocore.hypervolume(joint, ref=corner) for f in fronts
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--evaluations", type=int, nargs="+", default=[1000, 50_000])
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    for evaluations in options.evaluations:
        for name in options.only:
            rows = []
            for seed in range(1, options.seeds + 1):
                case = scores, variables, n_objectives = CASES[name](np.random.default_rng(seed))
                problem = jaxdpcc.Problem(
                    scores, variables=variables, external=True, n_objectives=n_objectives
                )
                ours = jaxdpcc.minimize(problem, evaluations=evaluations, seed=seed).objectives
                theirs = [pymoo_front(case, evaluations, seed, size) for size in (20, 100)]
                rows.append(qualities([ours, *theirs]))
            ours, *theirs = np.median(rows, axis=0)
            best = min(theirs) if n_objectives == 1 else max(theirs)
            print(f"{name:10} {evaluations:7,}  jaxdpcc {ours:.4f}  pymoo {best:.4f}", flush=True)


if __name__ == "__main__":
    main()
