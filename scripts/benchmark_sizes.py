"""Set-up, evaluation time and memory as grids and sensor counts grow, and a large function.

    python scripts/benchmark_sizes.py

The grids are the north-west corner of matplotlib's Jacksboro sample, with the built-in sensor
mix, so a sensor's footprint stays the same. Each case is a process of its own.
"""

import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from matplotlib.cbook import get_sample_data
from measuring import timed, timed_run

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.sensors.deployment import mix
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.terrain.grid import Terrain

CASES = ((32, 25), (100, 25), (320, 25), (100, 100), (100, 500), (320, 500))


def measure(side: int, n_sensors: int) -> None:
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"][:side, :side].astype(float)
    terrain = Terrain(heights, (90, 90), 0, 90 * side, 90, 90)
    sensors = mix.draw_sensors(mix.PAPER_SENSORS.model_copy(update={"count": n_sensors}))
    began = time.perf_counter()
    problem = Deployment(DeploymentSpec(terrain, terrain.valid, terrain.valid, sensors), 128)
    set_up = time.perf_counter() - began
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (120, 4 * n_sensors))
    evaluate, times = compiled(Deployment.evaluate), []
    for _ in range(10):
        began = time.perf_counter()
        jax.block_until_ready(evaluate(problem, x))
        times.append(time.perf_counter() - began)
    print(f"set-up {set_up:.1f} s, {np.median(times) / len(x) * 1e6:.0f} us an evaluation")


def main(work: Path) -> None:
    for side, n_sensors in CASES:
        _, megabytes, output = timed([sys.executable, __file__, side, n_sensors], work)
        print(
            f"{side} x {side}, {n_sensors} sensors: {output.strip()}, {megabytes:.0f} MB",
            flush=True,
        )
    jobs = {
        "LSMOP1 with 5,000 variables": [
            "--algorithm=dpccmolsia",
            "--set=problem.name=lsmop1",
            "--set=problem.variables=5000",
            "--evaluations=300000",
        ],
    }
    for name, arguments in jobs.items():
        run = timed_run(arguments, work / "out", work)
        print(
            f"{name}: first population after {run['ready']:.0f} s, {run['loop'] * 1e6:.0f} us an "
            f"evaluation, {run['wall']:.0f} s in all, {run['megabytes']:.0f} MB; {run['grouping']}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(*map(int, sys.argv[1:])) if len(sys.argv) == 3 else main(Path(scratch))
