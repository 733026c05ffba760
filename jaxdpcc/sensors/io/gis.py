"""A layout as layers for a GIS: GeoJSON, a GeoPackage and a coverage GeoTIFF."""

import json
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from jaxdpcc.sensors.io import coordinates
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain import antimeridian, geodesy
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.writing import geotiff, in_file_crs

_NOT_A_TARGET, _NO_COUNT = 255, 65535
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
    values = np.where(view.ground.targets, view.covered, _NOT_A_TARGET).astype(np.uint8)
    grid, values = in_file_crs(view.ground.terrain, values, _NOT_A_TARGET)
    return geotiff(grid, values, _NOT_A_TARGET, {0: (235, 235, 235), 1: (0, 158, 115)})


def count_geotiff(view: LayoutView) -> bytes:
    """How many sensors see each cell that is to be covered."""
    values = np.where(view.ground.targets, view.seen_by, _NO_COUNT).astype(np.uint16)
    return geotiff(*in_file_crs(view.ground.terrain, values, _NO_COUNT), _NO_COUNT)


def sensor_fields(view: LayoutView) -> dict[str, np.ndarray]:
    terrain, (column, row, azimuth, tilt) = view.ground.terrain, view.poses.T
    x, y = coordinates.in_file(terrain, view.poses[:, :2])
    fields = {
        "sensor": np.arange(len(x)),
        "name": view.fields["name"],
        "x": x,
        "y": y,
        "ground_m": terrain.heights[row.astype(int), column.astype(int)],
        "azimuth_deg": azimuth,
        "tilt_deg": tilt,
        **coordinates.on_globe(terrain, view.poses[:, :2], azimuth),
        **view.fields,
        "sensors_in_cell": view.in_cell,
    }
    # By way of text, a float32 gains no false digits.
    return {
        k: v.astype(str).astype(float) if v.dtype == np.float32 else v for k, v in fields.items()
    }


def layers_of(view: LayoutView) -> dict[str, Layer]:
    """Return the sensors, sectors, links and any gateway, in the analysed grid's coordinates. A
    link calls the gateway sensor -1."""
    fields, positions, n_sensors = sensor_fields(view), view.positions, len(view.poses)
    fields |= {name: share.round(6) for name, share in view.shares().items()}
    a, b = np.where(view.links < n_sensors, view.links, -1).T
    names = np.append(view.fields["name"], ["gateway"])
    ends = {"from": a, "to": b, "from_name": names[a], "to_name": names[b]}
    ends |= view.clearances(view.links, LinkTracer(view.ground.terrain, known_only=True))
    if view.route is not None:
        ends["route"] = view.route
    layers = {
        "sensors": Layer("Point", list(shapely.points(positions[:n_sensors])), fields),
        "sectors": Layer(
            "Polygon", [shapely.Polygon(view.sector(k)) for k in range(n_sensors)], fields
        ),
        "links": Layer(
            "LineString", [shapely.LineString(pair) for pair in positions[view.links]], ends
        ),
    }
    if view.gateway:
        facts = {"name": names[-1:], "mast_height_m": np.array(view.gateway[2:])}
        layers["gateway"] = Layer("Point", [shapely.Point(positions[-1])], facts)
    return layers


def _in_crs(layer: Layer, terrain: Terrain, crs: str | None) -> Layer:
    def moved(xy: np.ndarray) -> np.ndarray:
        return np.column_stack(geodesy.transformed(xy[:, 0], xy[:, 1], terrain.crs, crs))

    # GEOS cannot divide the link between two sensors in one cell.
    longest = _STRAIGHT_M * terrain.step_x / terrain.cell_m[0]
    dense = [
        shapely.segmentize(shape, longest) if shape.length else shape for shape in layer.shapes
    ]
    shapes = shapely.transform(dense, moved)
    return layer._replace(
        shapes=list(map(antimeridian.cut, shapes) if geodesy.full_turn(crs) == 360 else shapes)
    )


def in_degrees(layer: Layer, terrain: Terrain) -> Layer:
    """In WGS 84, or another body's longitude and latitude, or as it is without a CRS."""
    if not terrain.crs or not geodesy.is_placed(terrain.crs):
        return layer
    layer = _in_crs(layer, terrain, geodesy.degrees_crs(terrain))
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
                geometry_type=f"Multi{kind}" if multiple else kind,
                promote_to_multi=multiple,
                crs=crs,
                dataset_options={"VERSION": "1.2"},  # older GDALs warn of newer ones
            )
        return path.read_bytes()
