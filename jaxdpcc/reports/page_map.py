"""The data from which report.html draws each solution's map and sensor table."""

import base64
import io
from collections.abc import Iterable
from typing import Any

import numpy as np
from PIL import Image

from jaxdpcc.reports.terrain_map import backdrop
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.io.gis import sensor_fields
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.clearance import LinkTracer

_SMALL_CELLS = 40_000
_COVERED = (0, 179, 134)


def map_data(ground: Ground, views: Iterable[LayoutView]) -> dict[str, Any]:
    terrain, (picture, masks) = ground.terrain, backdrop(ground)
    tracer, kind = LinkTracer(terrain), "png" if terrain.heights.size <= _SMALL_CELLS else "jpeg"
    digits = 6 if geodesy.full_turn(geodesy.file_crs(terrain)) else 2
    # Solutions share many sensors, so each distinct row is stored once.
    rows: dict[tuple[Any, ...], int] = {}
    columns, solutions, gateway = [], [], None
    for view in views:
        fields = {"column": view.poses[:, 0], "row": view.poses[:, 1]} | sensor_fields(view)
        del fields["sensor"]
        columns, gateway = list(fields), view.gateway
        cells = (
            (
                v.astype(float).round(digits if name in ("x", "y") else 2)
                if v.dtype.kind == "f"
                else v
            ).tolist()
            for name, v in fields.items()
        )
        solution = {
            "sensors": [rows.setdefault(row, len(rows)) for row in zip(*cells, strict=True)],
            "links": view.drawn_links.ravel().tolist(),
            "covered": _overlay(view.covered),
        }
        if view.route is not None and len(view.links):
            measures = view.clearances(view.drawn_links, tracer)
            solution["measures"] = {name: values.tolist() for name, values in measures.items()}
        solutions.append(solution)
    return {
        "shape": terrain.heights.shape,
        "cell": terrain.cell_m,
        "backdrop": _address(Image.fromarray(picture), kind, quality=85),
        "masks": masks,
        "gateway": gateway,
        "columns": columns,
        "rows": list(rows),
        "solutions": solutions,
    }


def _overlay(covered: np.ndarray) -> str:
    image = Image.fromarray(covered.astype(np.uint8))
    image.putpalette((0, 0, 0, *_COVERED))
    return _address(image, "png", bits=1, transparency=0, compress_level=3)


def _address(image: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
