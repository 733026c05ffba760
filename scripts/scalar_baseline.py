"""The baseline for speed: the published geometry as a compiled scalar loop on one core.

Like the authors' program, it traces the line of sight and computes the memberships anew for each
sensor and cell, in float64, and leaves a line of sight at the first obstacle.
"""

import math
import time

import numpy as np
from numba import njit

from jaxdpcc.sensors.deployment.spec import DeploymentSpec, cell_costs

compiled = njit(
    inline="always", error_model="numpy", fastmath={"contract", "nnan", "ninf"}, _nrt=False
)


@compiled
def _membership(u: float) -> float:
    if u <= 1:
        return 1.0
    if u >= 2:
        return 0.0
    t = 2 * (u - 1) if u <= 1.5 else 2 * (2 - u)
    g = 0.5 * math.exp(math.tan(math.pi / 2 * (t**3.6 - 1)))
    return 1 - g if u <= 1.5 else g


@compiled
def _visible(
    z: np.ndarray, at: int, steps: int, along: int, drift: int, aside: int, eye: float, rise: float
) -> bool:
    """Walk `steps` cells by `along` in the flat grid, drifting `drift` cells by `aside`."""
    climb, line, remainder = rise / steps, eye + 1e-9, 0
    for _ in range(1, steps):
        line += climb
        remainder += drift
        carry = remainder >= steps
        at += along + carry * aside
        remainder -= carry * steps
        if line < max(z[np.uint64(at)], z[np.uint64(at + (remainder > 0) * aside)]):
            return False
    return True


@compiled
def _sense(
    z: np.ndarray,
    flat: np.ndarray,
    missed: np.ndarray,
    cell_m: float,
    lift: float,
    sensors: np.ndarray,
    layout: np.ndarray,
) -> None:
    columns = z.shape[1]
    for k in range(len(layout)):
        column = int(layout[k, 0])
        row = int(layout[k, 1])
        azimuth = layout[k, 2]
        tilt = layout[k, 3]
        reach, half_angle, eye = sensors[k, 0], sensors[k, 1], z[row, column] + sensors[k, 2]
        for r in range(z.shape[0]):
            for c in range(z.shape[1]):
                down, right, rise = r - row, c - column, z[r, c] + lift - eye
                steps, along = abs(down), columns if down > 0 else -columns
                drift, aside = abs(right), 1 if right > 0 else -1
                if drift > steps:
                    steps, along, drift, aside = drift, aside, steps, along
                if steps == 0:
                    missed[r, c] *= 0.5
                elif _visible(flat, row * columns + column, steps, along, drift, aside, eye, rise):
                    run = math.sqrt(down * down + right * right)
                    bearing = math.degrees(math.acos(-down / run))
                    turn = abs(azimuth - (bearing if right >= 0 else 360 - bearing))
                    nod = abs(
                        tilt - math.degrees(math.asin(rise / math.sqrt(run * run + rise * rise)))
                    )
                    p = _membership(math.sqrt((run * cell_m) ** 2 + rise * rise) / reach)
                    p *= _membership(min(turn, abs(360 - turn)) / half_angle)
                    missed[r, c] *= 1 - p * _membership(nod / (4 * half_angle / 3)) / 2


@njit
def _network(eyes: np.ndarray, radio: np.ndarray) -> tuple[float, int]:
    n = len(eyes)
    component, degree = np.arange(n), np.zeros(n)
    for i in range(n):
        for j in range(i):
            x, y, z = eyes[i, 0] - eyes[j, 0], eyes[i, 1] - eyes[j, 1], eyes[i, 2] - eyes[j, 2]
            if math.sqrt(x * x + y * y + z * z) < min(radio[i], radio[j]):
                degree[i] += 1
                degree[j] += 1
                low, high = min(component[i], component[j]), max(component[i], component[j])
                if low != high:
                    component[component == high] = low
    members = degree[component == np.bincount(component).argmax()]
    return np.abs(members - members.mean()).mean() / n, n - len(members)


def evaluate(spec: DeploymentSpec, layouts: np.ndarray) -> np.ndarray:
    """uncovered, nonuniformity, cost and violation of [layouts, 4N] variables."""
    z, cell_m, sensors = spec.terrain.heights, spec.terrain.cell_m[0], spec.sensors
    table = np.stack([sensors.range_m, sensors.half_angle_deg, sensors.mast_height_m], axis=1)
    costs, rows = cell_costs(z), []
    for layout in layouts.reshape(len(layouts), -1, 4).astype(float):
        column, row = layout[:, :2].astype(int).T
        eyes = np.stack([column * cell_m, row * cell_m, z[row, column] + table[:, 2]], axis=1)
        nonuniformity, violation = _network(eyes, sensors.radio_range_m)
        missed = np.ones(z.shape)
        _sense(z, z.ravel(), missed, cell_m, spec.target_height_m, table, layout)
        rows.append(((missed >= 0.55).mean(), nonuniformity, costs[row, column].mean(), violation))
    return np.array(rows)


def seconds_per_evaluation(spec: DeploymentSpec, layouts: np.ndarray, duration: float = 5) -> float:
    """On one core, compilation left out."""
    evaluate(spec, layouts[:1])
    began, done = time.perf_counter(), 0
    while time.perf_counter() - began < duration:
        done += len(evaluate(spec, layouts))
    return (time.perf_counter() - began) / done
