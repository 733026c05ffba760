"""A layout as layers for a GIS: GeoJSON, a GeoPackage and a coverage GeoTIFF."""

import json
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from jaxdpcc.deployment.view import LayoutView
from jaxdpcc.terrain import antimeridian, geodesy
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.writing import geotiff, in_file_crs

_NOT_A_TARGET = 255
# A straight line of this length bends by centimetres in another CRS.
_STRAIGHT_M = 1000


class Layer(NamedTuple):
    kind: str
    shapes: list[Any]
    fields: dict[str, np.ndarray]

    @property
    def rows(self) -> list[dict[str, Any]]:
        columns = [column.tolist() for column in self.fields.values()]
        return [dict(zip(self.fields, row, strict=True)) for row in zip(*columns, strict=True)]


def coverage_geotiff(view: LayoutView) -> bytes:
    """1 for covered, 0 for uncovered, and no data where a cell is not to be covered."""
    values = np.where(view.site.targets, view.covered, _NOT_A_TARGET).astype(np.uint8)
    grid, values = in_file_crs(view.site.terrain, values, _NOT_A_TARGET)
    return geotiff(grid, values, _NOT_A_TARGET, {0: (235, 235, 235), 1: (0, 158, 115)})


def layers_of(view: LayoutView) -> dict[str, Layer]:
    """Sensors, sectors and links, in the analysed grid's coordinates."""
    terrain, sensors, positions = view.site.terrain, view.site.sensors, view.positions
    column, row = view.poses[:, :2].astype(int).T
    ground = terrain.heights[row, column]
    x, y = geodesy.to_file(terrain, *view.poses[:, :2].T)
    numbers = {
        "x": x,
        "y": y,
        "ground_m": ground,
        "azimuth_deg": view.poses[:, 2],
        "tilt_deg": view.poses[:, 3],
    }
    numbers |= {name: values for name, values in vars(sensors).items() if name != "names"}
    fields = {"sensor": np.arange(len(sensors)), "name": np.array(sensors.names, object)}
    fields |= {name: values.astype(str).astype(float) for name, values in numbers.items()}
    eyes = np.column_stack([view.poses[:, :2] * terrain.cell_m, ground + sensors.mast_height_m])
    a, b = view.links.T
    ends = {"from": a, "to": b, "length_m": np.linalg.norm(eyes[a] - eyes[b], axis=1).round(2)}
    return {
        "sensors": Layer("Point", list(shapely.points(positions)), fields),
        "sectors": Layer(
            "Polygon", [shapely.Polygon(view.sector(k)) for k in range(len(sensors))], fields
        ),
        "links": Layer(
            "LineString", [shapely.LineString(pair) for pair in positions[view.links]], ends
        ),
    }


def _in_crs(layer: Layer, terrain: Terrain, crs: str | None) -> Layer:
    def moved(points: np.ndarray) -> np.ndarray:
        return np.column_stack(geodesy.transformed(points[:, 0], points[:, 1], terrain.crs, crs))

    dense = shapely.segmentize(layer.shapes, _STRAIGHT_M * terrain.step_x / terrain.cell_m[0])
    shapes = shapely.transform(dense, moved)
    return layer._replace(
        shapes=list(map(antimeridian.cut, shapes) if geodesy.full_turn(crs) == 360 else shapes)
    )


def in_degrees(layer: Layer, terrain: Terrain) -> Layer:
    """In WGS 84, or another body's longitude and latitude, or as it is without a CRS."""
    if not terrain.crs or not geodesy.is_placed(terrain.crs):
        return layer
    layer = _in_crs(
        layer,
        terrain,
        geodesy.WGS84 if geodesy.on_earth(terrain) else geodesy.geographic(terrain.crs),
    )
    return layer._replace(
        shapes=[shapely.transform(shape, lambda xy: xy.round(8)) for shape in layer.shapes]
    )


def geojson(name: str, layer: Layer) -> str:
    features = [
        {"type": "Feature", "properties": row, "geometry": shapely.geometry.mapping(shape)}
        for shape, row in zip(layer.shapes, layer.rows, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "name": name, "features": features}) + "\n"


def geopackage(layers: dict[str, Layer], terrain: Terrain) -> bytes:
    """All layers, in the terrain file's CRS."""
    import pyogrio.raw

    crs = geodesy.file_crs(terrain)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(folder, "layout.gpkg")
        for name, layer in layers.items():
            shapes, kind = _in_crs(layer, terrain, crs).shapes, layer.kind
            multiple = any(shape.geom_type != kind for shape in shapes)
            pyogrio.raw.write(
                path,
                shapely.to_wkb(np.array(shapes, object)),
                list(layer.fields.values()),
                list(layer.fields),
                layer=name,
                geometry_type="Multi" * multiple + kind,
                promote_to_multi=multiple,
                crs=crs,
                dataset_options={"VERSION": "1.2"},  # older GDALs warn of newer ones
            )
        return path.read_bytes()
