"""The budget of a run that names none: what about a minute buys, or less."""

import numpy as np

from jaxdpcc.algorithms.plus.sizing import DEPTH_ON_GPU
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.sensors.deployment import limits
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.siting.bitmaps import Frame, weight_planes
from jaxdpcc.sensors.siting.config import MOST_SENSORS
from jaxdpcc.sensors.siting.spec import SitingSpec
from jaxdpcc.terrain.limits import rounded


def for_function(problem: BaseProblem) -> int:
    """Nothing is known of what an evaluation costs."""
    return int(np.clip(1000 * problem.n_variables, 100_000, 5_000_000))


def for_deployment(spec: DeploymentSpec, anneals: bool, resident: int) -> int:
    """Fewer as evaluations get dearer. A walker's candidate touches the cells of one sector, and a
    whole layout those of all."""
    terrain, sensors = spec.terrain, spec.sensors
    reach = limits.footprint(terrain.heights.shape, terrain.cell_m, float(sensors.range_m.max()))
    sectors = reach * np.minimum(sensors.half_angle_deg / 100, 1)
    if not anneals:
        work = sectors.sum() + terrain.heights.size / 4
        return _round(np.clip(12e9 / work, 200_000, 2_000_000))
    work = sectors.max() + 8 * len(sensors) + 400
    return _for_walkers(np.clip(3e10 / work, 2e6, 4e7), resident)


def for_siting(spec: SitingSpec, anneals: bool, resident: int) -> int:
    """A candidate costs its footprint's words, for each digit of the weights, and its pairs."""
    frame, sensors = Frame.of(spec.terrain, spec.range_m), min(spec.rough_count, MOST_SENSORS)
    digits = 0 if spec.weights is None else len(weight_planes(frame, spec.weights)[1])
    if not anneals:
        return _round(np.clip(2e10 / (sensors * frame.words), 200_000, 2e6)) + 1_000_000
    work = 700 + frame.words * (1 + digits / 2) + sensors * (8 if spec.config.radio else 1)
    # Few sensors have few ways to stand.
    return _for_walkers(np.clip(min(5e10 / work, 5e5 * sensors), 2e6, 5e7), resident)


def _for_walkers(on_cpu: float, resident: int) -> int:
    """A GPU is filled with walkers that each go nearly as deep as a CPU's few."""
    if not resident:
        return _round(on_cpu)
    return round(rounded(float(resident * max(on_cpu / 32, DEPTH_ON_GPU)), up=True))


def _round(budget: float) -> int:
    return round(rounded(float(budget), up=False))
