"""layouts.csv: a row for each sensor of each solution, in the terrain file's coordinates."""

from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.tables import format_table
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.io import coordinates, points
from jaxdpcc.sensors.places import nearest_sites

_AIM = ("azimuth_deg", "tilt_deg")


def standing(spec: DeploymentSpec, variables: np.ndarray) -> np.ndarray:
    """[solutions, sensors, 4] poses, with each sensor at the centre of the cell where it stands."""
    rows, columns = spec.terrain.heights.shape
    poses = variables.reshape(len(variables), len(spec.sensors), 4).copy()
    column = poses[..., 0].astype(int).clip(0, columns - 1)
    row = poses[..., 1].astype(int).clip(0, rows - 1)
    row, column = np.divmod(
        nearest_sites(spec.allowed, spec.terrain)[row * columns + column], columns
    )
    azimuth, tilt = poses[..., 2].astype(np.float32), poses[..., 3].astype(np.float32)
    return np.stack([column + 0.5, row + 0.5, azimuth % 360, tilt], axis=-1, dtype=np.float32)


def format_layouts(
    spec: DeploymentSpec, variables: np.ndarray, solutions: list[int] | None = None
) -> str:
    numbers, poses = solutions or range(len(variables)), standing(spec, variables).reshape(-1, 4)
    x, y = coordinates.in_file(spec.terrain, poses[:, :2])
    columns = {
        "solution": np.repeat(numbers, len(spec.sensors)),
        "sensor": np.tile(np.arange(len(spec.sensors)), len(variables)),
        **dict(zip(("x", "y", *_AIM), (x, y, *poses.T[2:]), strict=True)),
        **coordinates.on_globe(spec.terrain, poses[:, :2], poses[:, 2]),
    }
    return format_table(columns, zip(*columns.values(), strict=True))


def read_layouts(path: Path, spec: DeploymentSpec) -> tuple[list[int], np.ndarray]:
    """The solutions' numbers and variables. A single layout needs no `solution` column, and
    without a `sensor` column the rows follow the sensors' order."""
    found = points.read_points(path, spec.terrain, _AIM, ("solution", "sensor"))
    solutions, sensors = (points.numbered(found, name) for name in ("solution", "sensor"))
    points.check_standing(spec, found)
    # A sensor stands at its cell's centre here, so that must be allowed too.
    centres = np.floor(found.position) + 0.5
    points.check_standing(spec, found._replace(exact=centres, position=centres))
    aims = points.aims(spec.terrain, found, np.ones(len(centres), bool))
    layouts: dict[int, dict[int, tuple[float, ...]]] = {}
    for k, (line, _) in enumerate(found.records):
        where = f"{path}, {found.sheet.where(line)}"
        for name in np.array(_AIM)[np.isnan(aims[k])]:
            raise InputError(f"{where}: {name} is empty. Give a number.")
        layout = layouts.setdefault(solutions[k] if solutions else 0, {})
        sensor = sensors[k] if sensors else len(layout)
        if sensor in layout:
            raise InputError(
                f"{where}: sensor {sensor} appears twice in its solution. Remove one row."
            )
        layout[sensor] = (*centres[k], *aims[k])
    n_sensors = len(spec.sensors)
    for solution, layout in layouts.items():
        if sorted(layout) not in (list(range(n_sensors)), list(range(1, n_sensors + 1))):
            raise InputError(
                f"{path}: solution {solution} has {len(layout)} sensors, numbered {min(layout)} "
                f"to {max(layout)}, and the config has {n_sensors}. Give one row for each, "
                f"numbered 0 to {n_sensors - 1}."
            )
    poses = [[layout[sensor] for sensor in sorted(layout)] for layout in layouts.values()]
    return list(layouts), np.array(poses, np.float32).reshape(len(layouts), -1)
