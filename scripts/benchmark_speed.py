"""Whole-process speed, quality and memory, beside the scalar baseline and pymoo's NSGA-III.

    python scripts/benchmark_speed.py ../shared/benchmark

Seed 1 runs alone with an empty compilation cache, between two timings of the baseline, which is
credited with two cores. The other seeds only add to the quality, and run two at a time.
"""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measuring import timed_run
from scalar_baseline import seconds_per_evaluation

from jaxdpcc.core.backend import compiled
from jaxdpcc.deployment.objectives import Deployment
from jaxdpcc.runs.config import load_config
from jaxdpcc.runs.folder import read_solutions
from jaxdpcc.runs.reporter import Reporter
from jaxdpcc.runs.task import load_task

CORES = 2


def pymoo_seconds_per_evaluation(problem: Deployment, evaluations: int = 24_000) -> float:
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.optimize import minimize
    from pymoo.util.ref_dirs import get_reference_directions

    evaluate = compiled(Deployment.evaluate)

    class Ours(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            out["F"], out["G"] = (
                np.array(a, float) for a in evaluate(problem, x.astype(np.float32))
            )

    wrapped = Ours(
        problem.n_variables, 3, 1, xl=np.array(problem.lower), xu=np.array(problem.upper)
    )
    algorithm = NSGA3(
        get_reference_directions("das-dennis", 3, n_partitions=14), crossover=SBX(eta=20, prob=1)
    )
    minimize(wrapped, algorithm, ("n_gen", 2), seed=1)
    began = time.perf_counter()
    minimize(wrapped, algorithm, ("n_eval", evaluations), seed=1)
    return (time.perf_counter() - began) / evaluations


def main(folder: Path, evaluations: int, work: Path) -> None:
    config = folder / "benchmark.toml"
    task = load_task(load_config(config), Reporter())
    layouts = read_solutions(task, folder / "layouts.csv")[1][:60]  # the random and the optimised

    def run(algorithm: str, seed: int) -> dict:
        arguments = [config, "--algorithm", algorithm, "--seed", seed, "--evaluations", evaluations]
        return timed_run(arguments, work / f"{algorithm}-{seed}", work / algorithm)

    results, before = {}, seconds_per_evaluation(task.site, layouts)
    for algorithm in ("dpccmolsia", "dpccmolsia-plus"):
        result = results[algorithm, 1] = run(algorithm, 1)
        after = seconds_per_evaluation(task.site, layouts)
        each, baseline = result["wall"] / result["evaluations"], min(before, after)
        print(
            f"{algorithm}: {result['wall']:.0f} s, {each * 1e6:.1f} us an evaluation "
            f"({result['loop'] * 1e6:.1f} in the loop), {result['megabytes']:.0f} MB; baseline "
            f"{baseline * 1e6:.0f} us on one core; speed-up {baseline / CORES / each:.1f}",
            flush=True,
        )
        before = after
    print(
        f"pymoo NSGA-III on our evaluator: {pymoo_seconds_per_evaluation(task.problem) * 1e6:.0f} "
        "us",
        flush=True,
    )
    algorithms = ("dpccmolsia", "dpccmolsia-plus", "nsga3")
    rest = [
        (a, seed)
        for seed in (1, 2, 3)
        for a in algorithms
        if (a, seed) not in results and (a != "nsga3" or seed == 1)
    ]
    with ThreadPoolExecutor(CORES) as pool:
        results |= zip(rest, pool.map(lambda job: run(*job), rest), strict=True)
    for algorithm in algorithms:
        runs = [result for (name, _), result in sorted(results.items()) if name == algorithm]
        print(
            algorithm, *(f"hypervolume {r['hypervolume']:.4f} ({r['wall']:.0f} s);" for r in runs)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--evaluations", type=int, default=2_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.folder, options.evaluations, Path(scratch))
