"""A whole run's time, quality and memory, with an empty and a filled cache, beside the annealer.

    python scripts/benchmark_speed.py [CONFIG or TERRAIN] [--evaluations N] [--seeds N]
                                      [--algorithms NAME ...] [--baselines]

The default is configs/benchmark.toml. The runs of annealers/deployment.py alternate with ours,
because a machine's speed drifts. `--baselines` adds a scalar loop and pymoo's NSGA-III.
"""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import problem_flags, timed, timed_run

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.config.reading import load_config
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.tasks.task import load_task

ANNEALER = Path(__file__).parent / "annealers" / "deployment.py"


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


def baselines(result: Path) -> None:
    from scalar_baseline import seconds_per_evaluation

    task = load_task(load_config(result))
    if task.scenario.spec.geometry == "published":
        layouts = task.scenario.read(result / "layouts.csv")[1].variables
        seconds = seconds_per_evaluation(task.scenario.spec, layouts)
        print(f"Scalar loop on one core: {seconds * 1e6:.0f} us")
    print(f"pymoo's NSGA-III: {pymoo_seconds_per_evaluation(task.problem) * 1e6:.0f} us")


def main(options: argparse.Namespace, work: Path) -> None:
    found: dict[str, list[tuple[float, float]]] = {}
    for seed in range(1, options.seeds + 1):
        for algorithm in options.algorithms:
            flags = ["--algorithm", algorithm, "--seed", seed, "--evaluations", options.evaluations]
            flags = [*problem_flags(options.problem), *flags]
            for cache in ("empty", "filled"):
                run = timed_run(flags, work / "out", work / f"{algorithm}-{seed}")
                name = f"{algorithm}, {cache} cache"
                found.setdefault(name, []).append((run["hypervolume"], run["wall"]))
                print(
                    f"{name}, seed {seed}: hypervolume {run['hypervolume']:.4f} in "
                    f"{run['wall']:.1f} s, {run['loop'] * 1e6:.2f} us an evaluation in the loop, "
                    f"{run['megabytes']:.0f} MB",
                    flush=True,
                )
        task = [work / "out", options.evaluations, seed, work / "annealed.csv"]
        wall, _, output = timed([sys.executable, ANNEALER, *task], work)
        volume = float(re.findall(r"hypervolume (\S+)", output)[0])
        found.setdefault("annealer", []).append((volume, wall))
        print(f"annealer, seed {seed}: hypervolume {volume:.4f} in {wall:.1f} s", flush=True)
    medians = {name: np.median(runs, axis=0) for name, runs in found.items()}
    for name, (volume, wall) in medians.items():
        print(
            f"Median of {name}: hypervolume {volume:.4f} in {wall:.1f} s, "
            f"{wall / medians['annealer'][1]:.2f} times the annealer's"
        )
    if options.baselines:
        baselines(work / "out")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", nargs="?", default="configs/benchmark.toml")
    parser.add_argument("--evaluations", default="2e6")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--algorithms", nargs="+", default=["dpccmolsia-plus"])
    parser.add_argument("--baselines", action="store_true")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args(), Path(scratch))
