"""The deployment model and equation 11 in plain NumPy, sharing no code with the product."""

import math
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components


def mu(u):
    def g(t):
        return 0.5 * math.exp(math.tan(math.pi / 2 * (t**3.6 - 1))) if t > 1e-3 else 0.0

    return 1.0 if u <= 1 else 1 - g(2 * (u - 1)) if u <= 1.5 else g(2 * (2 - u)) if u < 2 else 0.0


def drop(spec, run):
    return 0.87 * run**2 / (2 * 6_371_000) if spec.geometry == "physical" else 0.0


def obstacle(z, row, column):
    """Unknown ground is a wall, but for a margin's cells beside the data."""
    if np.isfinite(z[row, column]):
        return z[row, column]
    lines = (z[row, :column], z[row, column:]), (z[:row, column], z[row:, column])
    near = z[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    is_between = any(all(np.isfinite(side).any() for side in sides) for sides in lines)
    return 1e9 if is_between or np.isnan(near).all() else np.nanmax(near)


def visible(spec, source, target, eye, top, run):
    z, (down, right) = spec.terrain.heights, np.subtract(target, source).tolist()
    steps = max(abs(down), abs(right))
    for m in range(1, steps):
        row, column = source[0] + Fraction(down * m, steps), source[1] + Fraction(right * m, steps)
        a, b = (obstacle(z, f(row), f(column)) for f in (math.floor, math.ceil))
        weight = float(row % 1 + column % 1)
        ground = a + (b - a) * weight if spec.geometry == "physical" else np.fmax(a, b)
        if eye + (top - eye) * m / steps < ground - drop(spec, run * m / steps) - 1e-9:
            return False
    return True


def detection(spec, k, pose, target):
    z, sensors, (width, height) = spec.terrain.heights, spec.sensors, spec.terrain.cell_m
    source = (int(pose[1]), int(pose[0]))
    down, right = target[0] - source[0], target[1] - source[1]
    if down == right == 0:
        return 1.0
    run = math.hypot(right * width, down * height)
    eye = z[source] + sensors.mast_height_m[k]
    top = z[target] + spec.target_height_m - drop(spec, run)
    bearing = math.degrees(math.atan2(right * width, -down * height))
    base = run if spec.geometry == "physical" else math.hypot(down, right)
    elevation = math.degrees(math.atan2(top - eye, base))
    p = mu(math.hypot(run, top - eye) / sensors.range_m[k])
    p *= mu(abs((pose[2] - bearing + 180) % 360 - 180) / sensors.half_angle_deg[k])
    p *= mu(abs(pose[3] - elevation) / (4 * sensors.half_angle_deg[k] / 3))
    return p if p and visible(spec, source, target, eye, top, run) else 0.0


def covered(spec, layout):
    poses, result = np.reshape(layout, (-1, 4)).astype(float), np.zeros(spec.targets.shape, bool)
    for target in map(tuple, np.argwhere(spec.targets)):
        product = math.prod(
            1 - detection(spec, k, pose, target) / 2 for k, pose in enumerate(poses)
        )
        result[target] = (product - 1) / -0.5 > 0.9
    return result


def cost(z, cells):
    roughness = np.full(z.shape, np.nan)
    for row, column in np.argwhere(np.isfinite(z)):
        around = z[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        neighbours = max(np.isfinite(around).sum() - 1, 1)
        roughness[row, column] = np.nansum(np.abs(around - z[row, column])) / neighbours
    above = z - np.nanmin(z)
    return np.mean(
        [
            term[cells] / np.nanmax(term) if np.nanmax(term) else 0 * term[cells]
            for term in (roughness, above)
        ]
    )


def network(eyes, radio):
    linked = np.linalg.norm(eyes[:, None] - eyes, axis=2) < np.minimum.outer(radio, radio)
    label = connected_components(linked)[1]
    member = label == label[np.bincount(label)[label].argmax()]
    degree = linked.sum(axis=1)[member]
    return np.abs(degree - degree.mean()).mean() / len(eyes), len(eyes) - member.sum()


def objectives(spec, layout):
    column, row = np.reshape(layout, (-1, 4))[:, :2].astype(int).T
    z, (width, height) = spec.terrain.heights, spec.terrain.cell_m
    eyes = np.column_stack(
        [column * width, row * height, z[row, column] + spec.sensors.mast_height_m]
    )
    nonuniformity, violation = network(eyes, spec.sensors.radio_range_m)
    uncovered = 1 - covered(spec, layout).sum() / spec.targets.sum()
    return uncovered, nonuniformity, cost(z, (row, column)), violation


def equation_11(points):
    """With equation 10, as printed. Nothing follows the last solution, so it gains nothing."""
    distance = [0.0] * len(points)
    for f in points.T.tolist():
        ascending = sorted(f)
        for i, value in enumerate(f):
            k = ascending.index(value)
            if k == 0:
                distance[i] += np.inf
            elif k < len(f) - 1:
                gap = ascending[k + 1] - ascending[k - 1]
                distance[i] += gap / (ascending[-1] - ascending[0])
    return np.array(distance)
