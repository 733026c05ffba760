"""`jaxdpcc site` beside lazy greedy, with an empty cache; or its gap to a proven optimum.

    python scripts/benchmark_siting.py [TERRAIN] [--seeds N]
    python scripts/benchmark_siting.py --large    # 1,000 x 1,000 cells at a range of 50
    python scripts/benchmark_siting.py --optimum  # against SciPy's milp

The default terrain is matplotlib's Jacksboro sample, with its cells taken as 30 m.
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from measuring import COMMAND, timed
from scipy import ndimage, optimize, sparse

from jaxdpcc.runs.config import load_config
from jaxdpcc.runs.folder import read_numbers
from jaxdpcc.runs.reporter import Reporter
from jaxdpcc.runs.task import load_task
from jaxdpcc.sensors.siting.catalogue import Catalogue


def optimum(catalogue: Catalogue, sensors: int) -> float:
    """The most that so many of the catalogue's sensors cover, without weights or radio."""
    entries, targets = np.arange(1, len(catalogue.cell)), catalogue.brief.targets
    sees = np.array([catalogue.seen_by(entry[None])[targets] for entry in entries], float)
    sees, cells = np.unique(sees, axis=1, return_counts=True)
    placed = np.append(np.ones(len(entries)), np.zeros(len(cells)))
    covered_if_seen = sparse.hstack([sparse.csr_array(-sees.T), sparse.eye(len(cells))])
    result = optimize.milp(
        np.append(np.zeros(len(entries)), -cells),
        integrality=placed,
        bounds=(0, 1),
        constraints=[
            optimize.LinearConstraint(covered_if_seen, ub=0),
            optimize.LinearConstraint(placed, ub=sensors),
        ],
        options={"mip_rel_gap": 0},
    )
    assert result.success
    return round(-result.fun) / targets.sum()


def sample(work: Path, side: int, zoom: int = 1) -> list[object]:
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    np.save(work / "sample.npy", ndimage.zoom(heights, zoom)[:side, :side] * zoom / 3)
    return [work / "sample.npy", "--set", "terrain.cell_size_m=30"]


def plan(
    work: Path, flags: list[object], cover: float, shown: tuple[int, ...] = ()
) -> dict[int, float]:
    """Prints one run, and returns the share that each number of sensors covers."""
    with tempfile.TemporaryDirectory() as cache:
        command = [*COMMAND, "site", *flags, "--cover", cover, "--out", work / "out", "--overwrite"]
        seconds, megabytes, output = timed(command, Path(cache))
    front = read_numbers(work / "out/front.csv")
    shares = dict(zip(front["sensors"].astype(int).tolist(), 1 - front["uncovered"], strict=True))
    found = re.findall(r"which covers (\S+ with \d+)", output)[0]
    print(
        *flags[-6:],
        f"-> {found} in {seconds:.0f} s and {megabytes:.0f} MB;",
        *(f"{shares[n]:.2%} with {n};" for n in shown if n in shares),
        *re.findall(r"Sites: .*", output),
        flush=True,
    )
    return shares


def main(options: argparse.Namespace, work: Path) -> None:
    if options.large:
        plan(work, [*sample(work, 1000, 3), "--range", 1500, "--mast", 20], 0.95)
    elif options.optimum:
        shares = plan(work, [*sample(work, 48), "--set=siting.candidates=144", "--range", 300], 0.9)
        found = load_task(load_config(work / "out"), Reporter()).scenario.survey
        for n, greedy in list(enumerate(found.sequences[0].shares))[2::3]:
            print(
                f"{n} sensors: optimum {optimum(found.catalogue, n):.2%}, ours {shares[n]:.2%}, "
                f"greedy {greedy:.2%}",
                flush=True,
            )
    else:
        terrain = [options.terrain] if options.terrain else sample(work, 260)
        for seed in range(1, options.seeds + 1):
            plan(work, [*terrain, "--range", 500, "--mast", 10, "--seed", seed], 0.95)
            plan(work, [*terrain, "--range", 3000, "--mast", 20, "--seed", seed], 0.9, (3, 6))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("terrain", nargs="?")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--optimum", action="store_true")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args(), Path(scratch))
