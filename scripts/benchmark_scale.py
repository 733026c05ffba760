"""Many variables, large populations and many objectives.

    python scripts/benchmark_scale.py variables [N ...]    two spheres, 20,000 evaluations
    python scripts/benchmark_scale.py population [N ...]   two generations of every algorithm
    python scripts/benchmark_scale.py objectives [N ...]   DTLZ1 to 4 beside NSGA-III: IGD+

The first two time whole processes with an empty cache, and give their peak memory.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import moocore
import numpy as np
from measuring import timed

import jaxdpcc
from jaxdpcc.algorithms.registry import ALGORITHMS

# The objectives are in units of the distance between the centres, so the best hypervolume is 5/6.
SPHERES = """
import jax.numpy as jnp, numpy as np, jaxdpcc
centres = np.random.default_rng(0).random((2, {variables}), np.float32)
def spheres(x, centres):
    return jnp.mean((x - centres) ** 2, axis=1) / jnp.mean((centres[0] - centres[1]) ** 2)
problem = jaxdpcc.Problem(spheres, 0 * centres[0], 1, args=(centres,), reference_point=(1, 1))
print(f"hypervolume {{jaxdpcc.minimize(problem, evaluations=20_000).hypervolume:.3f}}")
"""
GENERATIONS = """
import jaxdpcc
problem = jaxdpcc.benchmark("dtlz2").problem
keys = dict(algorithm="{algorithm}", population={population}, grouping="none", omega="1:9")
budget = jaxdpcc.build(problem, evaluations=10**6, width=0, **keys).evaluations_after(2)
result = jaxdpcc.minimize(problem, evaluations=budget, width=0, **keys)
print(f"{{result.evaluations:,}} evaluations, {{len(result.objectives):,}} solutions")
"""


def report(label: str, program: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        seconds, megabytes, output = timed([sys.executable, "-c", program], Path(cache))
    print(
        f"{label}: {output.splitlines()[-1]}, {seconds:.0f} s, {megabytes / 1024:.2f} GB",
        flush=True,
    )


def variables(number: int) -> None:
    report(f"{number:,} variables", SPHERES.format(variables=number))


def population(number: int) -> None:
    for algorithm in ALGORITHMS:
        report(
            f"{algorithm}, {number:,}", GENERATIONS.format(algorithm=algorithm, population=number)
        )


def objectives(number: int) -> None:
    """Medians of three seeds, with 50,000 evaluations and no gradients."""
    for name in ("dtlz1", "dtlz2", "dtlz3", "dtlz4"):
        problem, front = jaxdpcc.benchmark(name, number + (4 if name == "dtlz1" else 9), number)
        for algorithm in ("dpccmolsia-plus", "nsga3"):
            keys = {"evaluations": 50_000, "gradients": False}
            runs = (jaxdpcc.minimize(problem, algorithm, seed=seed, **keys) for seed in (1, 2, 3))
            median = np.median([moocore.igd_plus(run.objectives, ref=front) for run in runs])
            print(f"{name}, {number} objectives, {algorithm}: {median:.3f}", flush=True)


SUITES = {
    "variables": (variables, (10_000, 100_000, 1_000_000)),
    "population": (population, (16_384,)),
    "objectives": (objectives, (5, 10, 15)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("sizes", type=int, nargs="*")
    options = parser.parse_args()
    measure, usual = SUITES[options.suite]
    for size in options.sizes or usual:
        measure(size)
