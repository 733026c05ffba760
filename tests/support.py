"""Small inputs that tests make for themselves."""

import logging
import os
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio

from jaxdpcc.core.messages import LOG, InputWarning
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.deployment.spec import DeploymentSpec, Sensors
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.loading import load_terrain

COMMAND = [sys.executable, "-m", "jaxdpcc"]
UTM = rasterio.Affine(30, 0, 500_000, 0, -30, 4_800_000)
# The environment for a process that compiles as users' runs do.
RELEASE = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
DATA = Path(__file__).parent / "data"


def hills(shape=(14, 17), seed=0):
    rng = np.random.default_rng(seed)
    row, column = np.indices(shape)
    waves = (np.sin(row * a + column * b + c) for a, b, c in rng.uniform(-0.9, 0.9, (4, 3)))
    return 900 + 12 * sum(waves) + rng.normal(0, 1, shape)


def make_spec(heights, range_m, half_angle, mast=0.0, radio=None, cell=(30.0, 30.0), **more):
    radio = 2.2 * np.asarray(range_m) if radio is None else radio
    columns = [np.array(c, float) for c in np.broadcast_arrays(range_m, half_angle, mast, radio)]
    sensors = Sensors(tuple(map(str, range(len(columns[0])))), *columns)
    terrain = Terrain(np.asarray(heights, float), cell, 0, len(heights) * cell[1], *cell)
    return DeploymentSpec(
        terrain, sensors=sensors, **{"allowed": terrain.valid, "targets": terrain.valid} | more
    )


def evaluate(problem, x):
    """[layouts, 4]: the objectives and the violation."""
    problem = Deployment(problem) if isinstance(problem, DeploymentSpec) else problem
    x = np.asarray(x, np.float32).reshape(-1, problem.n_variables)
    return np.column_stack(Evaluator(problem).scores(x))


def random_layouts(spec, number, seed=0):
    rng = np.random.default_rng(seed)
    shape = (number, len(spec.sensors))
    row, column = np.divmod(rng.choice(np.flatnonzero(spec.allowed), shape), spec.allowed.shape[1])
    poses = [column + 0.5, row + 0.5, rng.uniform(0, 360, shape), rng.uniform(-30, 30, shape)]
    return np.stack(poses, axis=-1).reshape(number, -1).astype(np.float32)


def write_raster(
    path, values, transform=UTM, crs="EPSG:32612", driver="GTiff", nodata=None, **tags
):
    rows, columns = values.shape
    place = {"transform": transform, "crs": crs, "nodata": nodata}
    with rasterio.open(path, "w", driver, columns, rows, 1, dtype=values.dtype, **place) as file:
        for name, value in tags.items():
            setattr(file, name, (value,))
        file.write(values, 1)
    return path


@contextmanager
def hearing():
    """A list of the notes within, and of the warnings as the command would print them."""
    heard, handler = [], logging.Handler()
    handler.emit = lambda record: heard.append(record.getMessage())
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield heard
        heard += [f"Warning: {w.message}" for w in caught if w.category is InputWarning]
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(logging.NOTSET)


def read_terrain(path, **keys):
    with hearing() as heard:
        terrain = load_terrain(TerrainConfig(path=str(path), **keys))
    return terrain, " ".join(heard)


def results_of(folder):
    return [(folder / name).read_bytes() for name in ("front.csv", "layouts.csv")]


def call(command, timeout=600, **keywords):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout, **keywords
    )


def start(command, **keywords):
    return subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **keywords,
    )


def wait_for(condition, process):
    deadline = time.monotonic() + 500
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.005)


def saved_generation(folder):
    try:
        with np.load(folder / "checkpoint.npz") as archive:
            return int(archive["generation"])
    except FileNotFoundError:
        return -1


RANGES, ANGLES = np.linspace(60, 150, 7), [15, 20, 30, 45, 70, 110, 180]


def awkward_spec():
    """Holes, masks, oblong cells and three mast heights, which is the path without stored lines."""
    heights, rng = hills(seed=2), np.random.default_rng(2)
    heights[rng.random(heights.shape) < 0.08] = np.nan
    allowed, targets = np.isfinite(heights) & (rng.random((2, *heights.shape)) < 0.8)
    masks = {"allowed": allowed, "targets": targets, "target_height_m": 2.0}
    return make_spec(heights, RANGES, ANGLES, [0, 4, 4, 12, 0, 12, 4], cell=(24.0, 33.0), **masks)


DEPLOYMENT_SPECS = {
    "physical": make_spec(hills(), RANGES, ANGLES, 3),
    "published": make_spec(hills(seed=1), RANGES, ANGLES, geometry="published"),
    "curved": make_spec(hills() / 20, RANGES * 100, ANGLES, 3, cell=(3000.0, 3000.0)),
    "awkward": awkward_spec(),
}
