"""`dpccmolsia-plus` on functions, with and without gradients, beside pymoo.

    python scripts/benchmark_functions.py SUITE [--seeds N] [--peers] [--only NAME ...]
                                                [--variables N] [--shifted] [--markets FOLDER]

shifted     shifted LSMOP with 300 variables and 300,000 evaluations: IGD
published   LSMOP with 500 variables, 153 solutions and 100,000 evaluations: IGD
pymoo       pymoo's ZDT and constrained problems, 100 solutions, 60,000 evaluations: hypervolume
portfolio   100,000 evaluations: share of the exact hypervolume
example     whole processes of the README's example, before and after an edit, beside pymoo

Each line has the median, the mean and every seed. `--peers` runs pymoo's NSGA-III or NSGA-II
instead. `--variables` and `--shifted` change the problems of `published`. `--markets` adds to
`portfolio` the instances of Beasley's OR-Library in a folder: each portN.txt, with its frontier in
portefN.txt.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from measuring import timed

import jaxdpcc
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.problems.benchmarks import portfolio

ROOT = Path(__file__).parents[1]
PYMOO = ("zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "bnh", "osy", "tnk", "srn", "welded_beam")
# The best mean IGD of seven algorithms on LSMOP1 to 9, by the number of variables: table II of Ge,
# Zheng, Hou, Wang and Ishibuchi (github.com/ZhiZheng-Eleven/G2SLMOEA).
BEST_PUBLISHED = {
    500: (0.174, 0.044, 0.815, 0.096, 0.286, 0.757, 0.839, 0.078, 0.559),
    1000: (0.296, 0.037, 0.859, 0.064, 0.396, 0.761, 0.814, 0.083, 0.582),
    5000: (0.406, 0.032, 0.860, 0.035, 0.539, 0.779, 0.787, 0.080, 0.579),
}
Case = tuple[str, Any, Callable[[np.ndarray], float]]


def lsmop(form: str, variables: int) -> Iterator[Case]:
    for k in range(1, 10):
        problem, front = jaxdpcc.benchmark(name := f"{form}lsmop{k}", variables)
        yield name, problem, partial(moocore.igd, ref=front)


def scaled_volume(low: np.ndarray, high: np.ndarray, points: np.ndarray) -> float:
    return moocore.hypervolume((points - low) / (high - low), ref=[1.1, 1.1])


def pymoo_problems() -> Iterator[Case]:
    from pymoo.problems import get_problem

    # The ends of the fronts, rounded, where pymoo would download them.
    known = {
        "osy": [[-274, 4], [-42, 76]],
        "tnk": [[0.04, 0.04], [1.04, 1.04]],
        "srn": [[10, -218], [225, 3]],
        "welded_beam": [[2.3, 0.0004], [37, 0.016]],
    }
    for name in PYMOO:
        problem = get_problem(name)
        front = np.array(known[name]) if name in known else problem.pareto_front()
        yield name, problem, partial(scaled_volume, front.min(axis=0), front.max(axis=0))


def read_market(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """An instance of Beasley's OR-Library."""
    numbers = np.array(path.read_text().split(), float)
    assets = int(numbers[0])
    (mean, deviation), correlation = numbers[1 : 1 + 2 * assets].reshape(-1, 2).T, np.eye(assets)
    i, j, values = numbers[1 + 2 * assets :].reshape(-1, 3).T
    i, j = i.astype(int) - 1, j.astype(int) - 1
    correlation[i, j] = correlation[j, i] = values
    return mean, correlation * np.outer(deviation, deviation)


def portfolios(markets: Path | None = None) -> Iterator[Case]:
    cases = {"portfolio": tuple(jaxdpcc.benchmark("portfolio"))}
    for path in sorted(markets.glob("port?.txt") if markets else ()):
        exact = np.loadtxt(path.with_name(path.name.replace("port", "portef")))[:, ::-1] * [1, -1]
        cases[path.stem] = portfolio.problem(*read_market(path)), exact
    for name, (problem, exact) in cases.items():
        volume = partial(scaled_volume, exact.min(axis=0), exact.max(axis=0))
        yield (
            name,
            problem,
            lambda points, volume=volume, exact=exact: volume(points) / volume(exact),
        )


def peer(problem: Any, evaluations: int, population: int, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize
    from pymoo.util.ref_dirs import get_reference_directions

    if isinstance(ours := problem, jaxdpcc.Problem):
        evaluate = compiled(jaxdpcc.Problem.evaluate)

        class Theirs(Problem):
            def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
                out["F"] = np.array(evaluate(ours, x.astype(np.float32)).objectives, float)

        problem = Theirs(
            ours.n_variables, ours.n_objectives, xl=np.array(ours.lower), xu=np.array(ours.upper)
        )
    if problem.n_obj == 2:
        algorithm = NSGA2(population)
    else:
        partitions = round((np.sqrt(8 * population + 1) - 3) / 2)
        algorithm = NSGA3(get_reference_directions("das-dennis", 3, n_partitions=partitions))
    return minimize(problem, algorithm, ("n_eval", evaluations), seed=seed).F


def ours(problem: Any, evaluations: int, population: int, seed: int, gradients: bool) -> np.ndarray:
    keys = {"evaluations": evaluations, "population": population, "gradients": gradients}
    result = jaxdpcc.minimize(problem, seed=seed, **keys)
    assert result.feasible
    return result.objectives


SUITES = {
    "shifted": (partial(lsmop, "shifted-", 300), 300_000, 120, (True, False)),
    "published": (partial(lsmop, "", 500), 100_000, 153, (False,)),
    "pymoo": (pymoo_problems, 60_000, 100, (False,)),
    "portfolio": (portfolios, 100_000, 120, (True,)),
}


PYMOO_EXAMPLE = """
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
class Example(Problem):
    def _evaluate(self, x, out):
        out["F"] = np.column_stack([np.mean(x**2, 1), np.mean((x - 1) ** 2, 1)])
minimize(Example(50, 2, xl=0, xu=1), NSGA2(120), ("n_eval", 100_000), seed=1)
"""


def example(repeats: int) -> None:
    code = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    external = code.replace("jnp.mean(", "(").replace("**2)", "**2).mean(1)")
    external = external.replace("** 2)", "** 2).mean(1)").replace("), 1)", "), 1, external=True)")
    programs = {"pymoo": PYMOO_EXAMPLE}
    for name, text in (("JAX", code), ("external", external)):
        programs |= {f"{name}, empty cache": text, f"{name}, edited": text.replace("- 1", "- 0.9")}
    seconds = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            seconds.append(
                [timed([sys.executable, "-c", text], Path(cache))[0] for text in programs.values()]
            )
    for name, median in zip(programs, medians := np.median(seconds, axis=0), strict=True):
        print(f"{name}: {median:.1f} s, {median / medians[0]:.2f} times pymoo's")


def main(options: argparse.Namespace) -> None:
    if options.suite == "example":
        return example(options.seeds)
    cases, evaluations, population, gradients = SUITES[options.suite]
    if options.suite == "published":
        cases = partial(lsmop, "shifted-" if options.shifted else "", options.variables)
        if not options.shifted and options.variables in BEST_PUBLISHED:
            print("The best published means, quoted:", *BEST_PUBLISHED[options.variables])
    if options.suite == "portfolio":
        cases = partial(portfolios, options.markets)
    methods = {f"gradients={g}": partial(ours, gradients=g) for g in gradients}
    for name, problem, measure in cases():
        if options.only and name not in options.only:
            continue
        if options.suite == "pymoo" and not options.peers:
            problem = jaxdpcc.from_pymoo(problem)
        for label, method in ({"pymoo": peer} if options.peers else methods).items():
            seeds = range(options.first_seed, options.first_seed + options.seeds)
            values = [measure(method(problem, evaluations, population, seed)) for seed in seeds]
            averages = f"median {np.median(values):.4f}, mean {np.mean(values):.4f}"
            print(f"{name}, {label}: {averages}", np.round(values, 4), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=[*SUITES, "example"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--variables", type=int, default=500)
    parser.add_argument("--shifted", action="store_true")
    parser.add_argument("--markets", type=Path)
    main(parser.parse_args())
