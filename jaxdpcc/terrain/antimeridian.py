"""Shapes in longitude and latitude that cross 180 degrees."""

from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate


def unwrapped(shape: Any, turn: float = 360) -> Any:
    """With longitudes that run on where an edge jumps by over half a turn. An edge of a whole
    turn is meant as it is, and a ring round a pole is closed through that pole."""

    def continuous(points: np.ndarray) -> np.ndarray:
        jumps = np.diff(points[:, 0], prepend=points[0, 0])
        turns = np.where(np.abs(jumps) < turn, np.round(jumps / turn), 0)
        return points - np.outer(np.cumsum(turns), [turn, 0])

    if shape.geom_type != "Polygon":
        return shapely.transform(shape, continuous)
    shell, *holes = (continuous(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shape))
    if abs(shell[-1, 0] - shell[0, 0]) > turn / 2:
        pole = np.copysign(turn / 4, shell[0, 1])
        shell = np.vstack([shell, [shell[-1, 0], pole], [shell[0, 0], pole]])
    centre = (shell[:, 0].min() + shell[:, 0].max()) / 2
    holes = [hole - [turn * np.round((hole[0, 0] - centre) / turn), 0] for hole in holes]
    return shapely.Polygon(shell, holes)


def cut(shape: Any) -> Any:
    """Within -180 to 180 degrees, in several parts if it crosses that line (RFC 7946, 3.1.9)."""
    shape = unwrapped(shape)
    west, _, east, _ = shape.bounds
    turns = range(int((west + 180) // 360), int(np.ceil((east + 180) / 360)))
    if len(turns) < 2:
        return translate(shape, -360 * turns.start)
    pieces = shapely.get_parts(
        [
            translate(shapely.make_valid(shape), -360 * k) & shapely.box(-180, -90, 180, 90)
            for k in turns
        ]
    )
    pieces = [
        piece for piece in pieces if piece.geom_type == shape.geom_type and not piece.is_empty
    ]
    whole = shapely.MultiPolygon if shape.geom_type == "Polygon" else shapely.MultiLineString
    return shapely.orient_polygons(whole(pieces))
