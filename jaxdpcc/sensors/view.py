"""One layout in the detail that maps, reports and GIS files show."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxdpcc.core.messages import listed
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.lines import Masts

# Facts about a layout, with a dictionary for each row.
Table = list[dict[str, Any]]


@dataclass(frozen=True)
class LayoutView:
    ground: Ground
    poses: np.ndarray  # [sensors, 4] column, row, azimuth and tilt
    # For each sensor: `name`, `range_m`, `half_angle_deg`, `mast_height_m` and what else is known.
    fields: dict[str, np.ndarray]
    covered: np.ndarray  # [rows, columns]
    links: np.ndarray  # [links, 2] pairs of sensors; the gateway is one past the last
    route: np.ndarray | None = None  # for each link, whether the shortest ways use it
    gateway: tuple[float, float, float] | None = None  # column, row and mast
    wavelength_m: float = 0  # if links need their Fresnel zone clear
    link_budget: tuple[float, float] | None = None  # or else their frequency and greatest loss
    # For a sensor's number, the flat indices of the cells to be covered that it sees.
    footprint: Callable[[int], np.ndarray] = lambda _: np.empty(0, int)
    weights: np.ndarray | None = None  # [rows, columns], unless all cells count alike
    share_of: Callable[[int], float] | None = None  # a quick way to a sensor's `sees`
    points: tuple[int, int] | None = None  # if the targets are such: those covered, and all

    @cached_property
    def seen_by(self) -> np.ndarray:
        """For each cell that is to be covered, the number of sensors that see it."""
        found = np.zeros(self.covered.shape, np.uint16)
        for k in range(len(self.poses)):
            found.ravel()[self.footprint(k)] += 1
        return found

    @property
    def is_site_plan(self) -> bool:
        return "type" in self.fields

    @property
    def extent(self) -> dict[str, str]:
        """What is covered and what is not, as people read it."""
        if self.points:
            return {"points covered": "{:,} of {:,}".format(*self.points)}
        cells = np.count_nonzero(self.covered), np.count_nonzero(self.ground.targets)
        seen, whole = np.multiply(cells, np.prod(self.ground.terrain.cell_m) / 1e6)
        digits = int(np.clip(3 - np.floor(np.log10(whole)), 0, 6))
        return {
            "area covered": f"{seen:,.{digits}f} of {whole:,.{digits}f} km²",
            "blind spots": f"{whole - seen:,.{digits}f} km²",
        }

    @property
    def nodes(self) -> np.ndarray:
        """Column, row and mast of the sensors, and of the gateway."""
        sensors = np.column_stack([self.poses[:, :2], self.fields["mast_height_m"]])
        return np.vstack([sensors, self.gateway]) if self.gateway else sensors

    @property
    def positions(self) -> np.ndarray:
        """[nodes, 2] in the analysed grid's coordinates."""
        return np.column_stack(self.ground.terrain.to_map(*self.nodes[:, :2].T))

    @property
    def masts(self) -> Masts:
        column, row, height = self.nodes.T
        return Masts(row.astype(int) * self.covered.shape[1] + column.astype(int), height)

    @property
    def drawn_links(self) -> np.ndarray:
        return self.links if self.route is None else self.links[self.route]

    @property
    def in_cell(self) -> np.ndarray:
        """For each sensor, how many stand in its cell."""
        _, which, counts = np.unique(
            self.masts.cell[: len(self.poses)], return_inverse=True, return_counts=True
        )
        return counts[which]

    def clearances(self, links: np.ndarray, tracer: LinkTracer) -> dict[str, np.ndarray]:
        """Lengths, the least heights above the ground, and whether some of that is unknown."""
        a, b = (self.masts.pick(ends) for ends in links.T)
        found = {
            "length_m": np.linalg.norm(
                a.eyes(self.ground.terrain) - b.eyes(self.ground.terrain), axis=1
            ),
            "clearance_m": tracer.clearance(a, b),
        }
        if self.wavelength_m:
            found["fresnel_clearance_m"] = tracer.clearance(a, b, self.wavelength_m)
        if self.link_budget:
            found["loss_db"] = tracer.loss_db(a, b, self.link_budget[0]) * (a.cell != b.cell)
            found["margin_db"] = self.link_budget[1] - found["loss_db"]
        found = {name: values.astype(float).round(2) + 0.0 for name, values in found.items()}
        return found | {"over_no_data": tracer.crosses_holes(a, b)}

    def shares(self) -> dict[str, np.ndarray]:
        """Of the weight to be covered, what each sensor sees, and what no other does."""
        is_alone, found = self.seen_by.ravel() == 1, np.zeros((2, len(self.poses)))
        weights = (self.ground.targets if self.weights is None else self.weights).ravel()
        for k in range(len(self.poses)):
            own = weights[cells := self.footprint(k)]
            found[:, k] = own.sum(), own[is_alone[cells]].sum()
        return dict(zip(("sees", "sees_alone"), found / weights.sum(), strict=True))

    @property
    def labels(self) -> list[tuple[int, str]]:
        """For each place with sensors, one of them and a label with their names."""
        places: dict[tuple[float, ...], list[int]] = {}
        for k, place in enumerate(self.poses[:, :2].tolist()):
            places.setdefault(tuple(place), []).append(k)
        names = self.fields["name"]
        return [(own[0], listed([*dict.fromkeys(names[own])], 4)) for own in places.values()]

    def sector(self, sensor: int, most_m: float = np.inf) -> np.ndarray:
        """The closed, anticlockwise outline of a sensor's range and half angle, seen from above."""
        terrain, (column, row, azimuth, _) = self.ground.terrain, self.poses[sensor].astype(float)
        half_angle, range_m = (
            self.fields["half_angle_deg"][sensor],
            min(self.fields["range_m"][sensor], most_m),
        )
        bearing = np.radians(
            azimuth + np.linspace(half_angle, -half_angle, int(half_angle / 2) + 3)
        )
        arc = terrain.to_map(
            column + range_m * np.sin(bearing) / terrain.cell_m[0],
            row - range_m * np.cos(bearing) / terrain.cell_m[1],
        )
        ring = np.column_stack(arc)
        ring = ring[:-1] if half_angle >= 180 else np.vstack([terrain.to_map(column, row), ring])
        return np.vstack([ring, ring[0]])
