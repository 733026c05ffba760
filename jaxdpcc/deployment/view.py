"""One layout in the detail that maps and GIS files show."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core.arrays import indices
from jaxdpcc.core.backend import compiled
from jaxdpcc.deployment.coverage import THRESHOLD, Footprints, Poses
from jaxdpcc.deployment.model import Model
from jaxdpcc.deployment.network import word_shape
from jaxdpcc.deployment.objectives import Deployment
from jaxdpcc.deployment.site import Site

HIGHLIGHT_NAMES = {"coverage": "best coverage", "cheapest": "cheapest", "balance": "best balance"}


@dataclass(frozen=True)
class LayoutView:
    site: Site
    poses: np.ndarray  # [sensors, 4] column, row, azimuth and tilt
    covered: np.ndarray  # [rows, columns]
    links: np.ndarray  # [links, 2] pairs of sensors

    @property
    def positions(self) -> np.ndarray:
        """[sensors, 2] in the analysed grid's coordinates."""
        return np.column_stack(self.site.terrain.to_map(self.poses[:, 0], self.poses[:, 1]))

    def sector(self, sensor: int) -> np.ndarray:
        """The closed, anticlockwise outline of a sensor's range and half angle, seen from above."""
        sensors, terrain = self.site.sensors, self.site.terrain
        column, row, azimuth, _ = self.poses[sensor].astype(float)
        half_angle, range_m = sensors.half_angle_deg[sensor], sensors.range_m[sensor]
        bearing = np.radians(
            azimuth + np.linspace(half_angle, -half_angle, int(half_angle / 2) + 3)
        )
        arc = terrain.to_map(
            column + range_m * np.sin(bearing) / terrain.cell_m[0],
            row - range_m * np.cos(bearing) / terrain.cell_m[1],
        )
        ring = np.column_stack(arc)
        ring = ring[:-1] if half_angle >= 180 else np.vstack([self.positions[sensor], ring])
        return np.vstack([ring, ring[0]])


@compiled
def _detail(model: Model, x: Array) -> tuple[Footprints, Array]:
    poses, cells = model.poses(x), len(model.coverage.heights)

    def footprint(one: tuple[Poses, Array]) -> Footprints:
        return model.coverage.footprints(*one, jnp.int32(0), cells)

    return lax.map(footprint, (poses, indices(len(x)))), model.links(poses.cell.T)[..., 0]


def view_layout(site: Site, problem: Deployment, poses: np.ndarray) -> LayoutView:
    (cell, amount), words = jax.device_get(_detail(problem.model, poses))
    field = np.bincount(cell.ravel(), amount.ravel(), site.targets.size)[: site.targets.size]
    word, bit = np.divmod(np.arange(len(poses)), word_shape(len(poses))[1])
    linked = (words[word] >> bit[:, None]) & 1
    covered = (field > THRESHOLD).reshape(site.targets.shape)
    return LayoutView(site, poses, covered, np.argwhere(np.triu(linked, 1)))


def highlights(objectives: np.ndarray, violation: np.ndarray) -> dict[str, int]:
    """Three solutions worth a look. The best balance is the one that is nearest to the front's
    ideal point when each objective is scaled to the front's span."""
    rows = np.flatnonzero(violation == violation.min())
    objectives = objectives[rows].astype(np.float32)
    uncovered, nonuniformity, cost = objectives.T
    span = np.ptp(objectives, axis=0)
    scaled = (objectives - objectives.min(axis=0)) / np.where(span > 0, span, 1)
    return {
        "coverage": int(rows[np.lexsort((nonuniformity, cost, uncovered))[0]]),
        "cheapest": int(rows[np.lexsort((nonuniformity, uncovered, cost))[0]]),
        "balance": int(rows[np.linalg.norm(scaled, axis=1).argmin()]),
    }
