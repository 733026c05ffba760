"""GeoJSON and GeoTIFF."""

import json
from typing import Any

import numpy as np
from rasterio import warp

from jaxdpcc.deployment.view import LayoutView
from jaxdpcc.terrain.writing import geotiff, on_earth

_NOT_A_TARGET = 255


def coverage_geotiff(view: LayoutView) -> bytes:
    """1 for covered, 0 for uncovered, and no data where a cell is not to be covered."""
    values = np.where(view.site.targets, view.covered, _NOT_A_TARGET).astype(np.uint8)
    return geotiff(view.site.terrain, values, _NOT_A_TARGET, {0: (235, 235, 235), 1: (0, 158, 115)})


def geojson_layers(view: LayoutView) -> dict[str, str]:
    """Sensors, sectors and links, in WGS 84 if the terrain has a CRS, else in its coordinates."""
    terrain, sensors = view.site.terrain, view.site.sensors
    placed = on_earth(terrain)

    def coordinates(points: np.ndarray) -> list[list[float]]:
        if placed:
            points = np.column_stack(warp.transform(terrain.crs, "EPSG:4326", *points.T))
        return list(points.round(8).tolist())

    def feature(kind: str, shape: Any, properties: dict[str, Any]) -> dict[str, Any]:
        return {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": kind, "coordinates": shape},
        }

    positions = view.positions
    points = coordinates(positions)
    column, row = view.poses[:, :2].astype(int).T
    ground = terrain.heights[row, column]
    eyes = np.column_stack([view.poses[:, :2] * terrain.cell_m, ground + sensors.mast_height_m])
    columns = {
        "x": positions[:, 0],
        "y": positions[:, 1],
        "ground_m": ground,
        "azimuth_deg": view.poses[:, 2],
        "tilt_deg": view.poses[:, 3],
        **{name: values for name, values in vars(sensors).items() if name != "names"},
    }
    facts = [
        {"sensor": k, "name": name}
        | {key: float(str(values[k])) for key, values in columns.items()}
        for k, name in enumerate(sensors.names)
    ]
    layers = {
        "sensors": [
            feature("Point", point, fact) for point, fact in zip(points, facts, strict=True)
        ],
        "sectors": [
            feature("Polygon", [coordinates(view.sector(k))], fact) for k, fact in enumerate(facts)
        ],
        "links": [
            feature(
                "LineString",
                [points[a], points[b]],
                {
                    "from": a,
                    "to": b,
                    "length_m": round(float(np.linalg.norm(eyes[a] - eyes[b])), 2),
                },
            )
            for a, b in view.links.tolist()
        ],
    }
    return {
        name: json.dumps({"type": "FeatureCollection", "name": name, "features": features}) + "\n"
        for name, features in layers.items()
    }
