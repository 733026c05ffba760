"""The data from which report.html draws each solution's map, sensors and links."""

import base64
import io
from collections.abc import Iterable
from typing import Any

import numpy as np
from PIL import Image

from jaxdpcc.reports.crop import Crop
from jaxdpcc.reports.terrain_map import MOST_MARKED, backdrop, no_go_picture, north
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.io.gis import sensor_fields
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.lines import FRESNEL_SHARE

_SMALL_CELLS = 40_000
_COVERED, _UNSEEN, _OWN = (0, 179, 134), (176, 21, 140), (255, 200, 0)
# Beyond so many, only the highlighted solutions add pictures of sensors' views and links' ground.
_MOST_PICTURES = 1500
_PROFILE_POINTS = 60
_FOOTPRINT_PIXELS = 200


def map_data(
    ground: Ground, crop: Crop, views: Iterable[LayoutView], highlights: set[int]
) -> dict[str, Any]:
    terrain, no_go, shared = ground.terrain, no_go_picture(ground, crop), _Shared(ground, crop)
    solutions = [shared.solution(view, row in highlights) for row, view in enumerate(views)]
    picture = Image.fromarray(backdrop(ground, crop, shared.points is None))
    kind = "png" if picture.width * picture.height <= _SMALL_CELLS else "jpeg"
    return {
        "corner": crop[:2],
        "shape": crop[2:4],
        "cell": terrain.cell_m,
        "crs": geodesy.crs_name(terrain),
        "north": north(terrain),
        "backdrop": _address(picture, kind, quality=85),
        "targets": _overlay(crop.counts(ground.targets) > 0, _COVERED),
        "points": None if shared.points is None else shared.points.tolist(),
        "noGo": no_go is not None and _address(Image.fromarray(no_go), "png"),
        "has": {
            "others": shared.points is None and bool(crop.cut(terrain.dry & ~ground.targets).any()),
            "holes": bool(np.isnan(crop.cut(terrain.surface)).any()),
            "clutter": terrain.clutter is not None,
            "water": terrain.water_m is not None,
        },
        "solutions": solutions,
        "gateway": shared.gateway,
        "columns": shared.columns,
        "rows": list(shared.rows),
        "footprints": shared.footprints,
        "profiles": list(shared.profiles.values()),
    }


class _Shared:
    """Solutions share many sensors and links, so each distinct one is stored once."""

    def __init__(self, ground: Ground, crop: Crop) -> None:
        self.targets, self.crop = ground.targets, crop
        self.points: np.ndarray | None = None  # their rows and columns, if each gets a mark
        self.terrain, self.tracer = ground.terrain, LinkTracer(ground.terrain, known_only=True)
        self.columns: list[str] = []
        self.gateway: Any = None
        self.rows: dict[tuple[Any, ...], int] = {}
        self.footprints: dict[int, Any] = {}  # by row
        self.sees: dict[int, float] = {}  # by row
        self.profiles: dict[tuple[Any, ...], dict[str, Any]] = {}

    def solution(self, view: LayoutView, is_highlight: bool) -> dict[str, Any]:
        fields = {"column": view.poses[:, 0], "row": view.poses[:, 1]} | sensor_fields(view)
        del fields["sensor"]
        self.columns, self.gateway = list(fields), view.gateway
        cells = (self._rounded(name, values) for name, values in fields.items())
        rows = [self.rows.setdefault(row, len(self.rows)) for row in zip(*cells, strict=True)]
        if view.share_of:
            new = ((k, row) for k, row in enumerate(rows) if row not in self.sees)
            self.sees |= {row: view.share_of(k) for k, row in new}
        found = {"sees": np.array([self.sees[r] for r in rows])} if view.share_of else view.shares()
        if view.points and view.points[1] <= MOST_MARKED and self.points is None:
            self.points = np.argwhere(self.targets)
        if is_highlight or len(self.footprints) + len(rows) <= _MOST_PICTURES:
            new = ((k, row) for k, row in enumerate(rows) if row not in self.footprints)
            self.footprints |= {row: self._footprint(view.footprint(k)) for k, row in new}
        links = view.drawn_links
        solution = {
            "sensors": rows,
            "shares": {name: (100 * share).round(2).tolist() for name, share in found.items()},
            "extent": view.extent,
            "labels": view.labels,
            "links": links.ravel().tolist(),
            "unsure": np.flatnonzero(
                self.tracer.crosses_holes(*map(view.masts.pick, links.T))
            ).tolist(),
            "blind": _overlay(self.crop.blind(self.targets, view.covered), _UNSEEN)
            if self.points is None
            else np.flatnonzero(~view.covered[tuple(self.points.T)]).tolist(),
        }
        if view.route is not None and len(links):
            measures = view.clearances(links, self.tracer)
            solution["measures"] = {name: values.tolist() for name, values in measures.items()}
            if is_highlight or len(self.profiles) + len(links) <= _MOST_PICTURES:
                lengths = zip(links, measures["length_m"], strict=True)
                solution["profiles"] = [self._profile(view, *link) for link in lengths]
        return solution

    def _rounded(self, name: str, values: np.ndarray) -> list[Any]:
        in_degrees = ("x", "y") if geodesy.full_turn(geodesy.file_crs(self.terrain)) else ()
        digits = 6 if name in (*in_degrees, "longitude", "latitude") else 2
        return (values.astype(float).round(digits) if values.dtype.kind == "f" else values).tolist()

    def _footprint(self, cells: np.ndarray) -> dict[str, Any]:
        """A picture of the least box around them."""
        at = np.array(np.divmod(cells, self.terrain.heights.shape[1]))
        corner, seen, step = np.zeros(2, int), np.zeros((1, 1), bool), 1
        if len(cells):
            step = (
                int(np.ptp(at, axis=1).max()) // (_FOOTPRINT_PIXELS if self.points is None else 40)
                + 1
            )
            corner = at.min(axis=1)
            pixel = (at - corner[:, None]) // step
            counts = np.zeros(pixel.max(axis=1) + 1, int)
            np.add.at(counts, tuple(pixel), 1)
            seen = counts >= (counts.max() / 2 if self.points is None else 1)
        shape = [step * size for size in seen.shape]
        return {"corner": corner.tolist(), "shape": shape, "image": _overlay(seen, _OWN)}

    def _profile(self, view: LayoutView, link: np.ndarray, length_m: float) -> int:
        """Its number. Of each stretch, a long link keeps the ground nearest to its line."""
        ends = view.masts.pick(link)
        if (key := (*ends.cell.tolist(), *ends.height.tolist())) not in self.profiles:
            ground, eyes = self.tracer.profile(ends), ends.eyes(self.terrain)[:, 2]
            along = np.linspace(0, 1, len(ground))
            room = np.nan_to_num(eyes[0] + along * (eyes[1] - eyes[0]) - ground, nan=-np.inf)
            stretches = np.array_split(np.arange(len(ground)), min(_PROFILE_POINTS, len(ground)))
            kept = np.unique([0, *(k[room[k].argmin()] for k in stretches), len(ground) - 1])
            self.profiles[key] = {
                "number": len(self.profiles),
                "along": along[kept].round(4).tolist(),
                "ground": [None if np.isnan(h) else h for h in ground[kept].round(1).tolist()],
                "eyes": eyes.round(1).tolist(),
                "zone": round(float(np.sqrt(view.wavelength_m * length_m)), 2),
                "clear": FRESNEL_SHARE,
            }
        return int(self.profiles[key]["number"])


def _overlay(mask: np.ndarray, colour: tuple[int, int, int]) -> str:
    image = Image.fromarray(mask.astype(np.uint8))
    image.putpalette((0, 0, 0, *colour))
    return _address(image, "png", bits=1, transparency=0, compress_level=3)


def _address(image: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
