"""`jaxdpcc site` beside lazy greedy and an annealer in C; or its gap to a proven optimum.

    python scripts/benchmark_siting.py [TERRAIN] [--ranges SHORT LONG] [--seeds N]
    python scripts/benchmark_siting.py --large    # 1,000 x 1,000 cells at a range of 50
    python scripts/benchmark_siting.py --optimum  # against SciPy's milp

The default terrain is jacksboro. Another must be a GeoTIFF in metres, for annealers/siting.py. That
runs at the short range, with as many sensors as our plan and then, for longer, with one fewer.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from measuring import COMMAND, timed
from scipy import ndimage, optimize, sparse, spatial

from jaxdpcc.config.reading import load_config
from jaxdpcc.sensors.siting.catalogue import Catalogue
from jaxdpcc.tasks.folder import read_numbers
from jaxdpcc.tasks.task import load_task
from jaxdpcc.terrain.builtin import terrain_file

ANNEALER = Path(__file__).parent / "annealers" / "siting.py"


def _sees(catalogue: Catalogue, entry: int) -> np.ndarray:
    return catalogue.marks(catalogue.tally(np.array([entry]))[0])


def optimum(catalogue: Catalogue, sensors: int) -> float:
    """The most that so many of the catalogue's sensors cover, without weights or radio."""
    entries, targets = np.arange(1, len(catalogue.cell)), catalogue.spec.targets
    sees = np.array([_sees(catalogue, entry)[targets] for entry in entries], float)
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


def cheapest(catalogue: Catalogue) -> float:
    """The least price that reaches `cover`, without weights, redundancy or radio. The variables are
    which sensors stand, which sites are used, and which cells are covered."""
    spec, config = catalogue.spec, catalogue.spec.config
    entries = np.arange(1, len(catalogue.cell) - len(spec.existing))
    unseen = spec.targets & ~catalogue.marks(catalogue.tally(entries[:0])[0])
    sees = np.array([_sees(catalogue, entry)[unseen] for entry in entries], float)
    sees, cells = np.unique(sees, axis=1, return_counts=True)
    sites, first, site = np.unique(catalogue.cell[entries], return_index=True, return_inverse=True)
    built = (sites[:, None] == spec.cells(spec.existing)).sum(axis=1)
    room = np.maximum(config.sensors_per_site - built, 0)

    metres = catalogue.sensors[entries[first], :2] * spec.terrain.cell_m
    near = np.argwhere(np.triu(spatial.distance.cdist(metres, metres) < config.spacing_m, 1))
    one = np.eye(len(sites))
    rules = sparse.block_array(
        [
            [-sees.T, None, np.eye(len(cells))],  # a cell is covered only if it is seen
            [one[site].T, -np.diag(room), None],  # a sensor needs room on a site that is used
            [None, one[near[:, 0]] + one[near[:, 1]], None],
            [None, None, -cells[None]],
        ]
    )
    needed = (config.cover - 1) * spec.targets.sum() + unseen.sum() - 1e-6
    limits = np.concatenate([np.zeros(len(cells) + len(sites)), np.ones(len(near)), [-needed]])
    prices = spec.of_types("price", catalogue.sensors[entries])
    result = optimize.milp(
        np.concatenate([prices, spec.site_price.ravel()[sites] * (built == 0), 0 * cells]),
        integrality=np.append(np.ones(len(entries) + len(sites)), 0 * cells),
        bounds=(np.concatenate([0 * entries, built > 0, 0 * cells]), 1),
        constraints=optimize.LinearConstraint(rules, ub=limits),
        options={"mip_rel_gap": 0},
    )
    assert result.success
    return result.fun


def sample(work: Path, side: int, zoom: int = 1) -> list[object]:
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    np.save(work / "sample.npy", ndimage.zoom(heights, zoom)[:side, :side] * zoom / 3)
    return [work / "sample.npy", "--set", "terrain.cell_size_m=30"]


def tile(work: Path, side: int) -> list[object]:
    """Write the sample in cells of 30 m, mirrored until it fills a square."""
    heights = ndimage.zoom(get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float), 3)
    np.save(work / "sample.npy", np.pad(heights, (0, side), "reflect")[:side, :side])
    return [work / "sample.npy", "--set", "terrain.cell_size_m=30"]


def plan(work: Path, flags: list[object], cover: float) -> dict[int, float]:
    """Prints one run, and returns the share that each number of sensors covers."""
    with tempfile.TemporaryDirectory() as cache:
        command = [*COMMAND, "site", *flags, "--cover", cover, "--out", work / "out", "--overwrite"]
        seconds, megabytes, output = timed(command, Path(cache))
        filled = timed(command, Path(cache))[0]
    front = read_numbers(work / "out/front.csv")
    shares = dict(zip(front["sensors"].astype(int).tolist(), 1 - front["uncovered"], strict=True))
    found = re.findall(r"which covers (\S+ with \d+)", output)[0]
    print(
        *flags[-6:],
        f"-> {found} in {seconds:.1f} s and {megabytes:.0f} MB, or {filled:.1f} s if cached;",
        *re.findall(r"Sites: .*", output),
        flush=True,
    )
    return shares


def main(options: argparse.Namespace, work: Path) -> None:
    if options.large:
        plan(work, [*sample(work, 1000, 3), "--range", 1500, "--mast", 20], 0.95)
    elif options.tiles:
        for side in (1800, 2550, 3600):
            plan(work, [*tile(work, side), "--range", 20_000, "--mast", 20], 0.9)
    elif options.optimum:
        shares = plan(work, [*sample(work, 48), "--set=siting.candidates=144", "--range", 300], 0.9)
        found = load_task(load_config(work / "out")).scenario.survey
        for n, greedy in list(enumerate(found.sequences[0].shares))[2::3]:
            print(
                f"{n} sensors: optimum {optimum(found.catalogue, n):.2%}, ours {shares[n]:.2%}, "
                f"greedy {greedy:.2%}",
                flush=True,
            )
    else:
        terrain, (short, long) = options.terrain, options.ranges
        for seed in range(1, options.seeds + 1):
            shares = plan(work, [terrain, "--range", short, "--mast", 10, "--seed", seed], 0.95)
            ours = min(n for n, share in shares.items() if share >= 0.95)
            for sensors, candidates in ((ours, "1e7"), (ours - 1, "1e8")):
                task = [terrain_file(terrain), short, 10, sensors, candidates, seed, work / "a.csv"]
                seconds, _, output = timed([sys.executable, ANNEALER, *task], work)
                print(f"annealer with {sensors}: {output.strip()} in {seconds:.1f} s", flush=True)
            plan(work, [terrain, "--range", long, "--mast", 20, "--seed", seed], 0.9)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("terrain", nargs="?", default="jacksboro")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ranges", type=int, nargs=2, default=(1300, 5000), help="in metres")
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--tiles", action="store_true")
    parser.add_argument("--optimum", action="store_true")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args(), Path(scratch))
