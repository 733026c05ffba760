"""Areas given as GeoJSON polygons or as rasters, marked on the terrain's grid."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import features, warp

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.tables import read_text
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.rasters import read_raster


def read_mask(path: Path, terrain: Terrain, notes: list[str]) -> np.ndarray:
    """The cells whose centres lie in a polygon, or on a raster cell that is neither 0 nor empty."""
    with rasterio.Env():
        if path.suffix.lower() in (".geojson", ".json"):
            return _from_polygons(path, terrain)
        return _from_raster(path, terrain, notes)


def _polygons(node: Any) -> Iterator[dict[str, Any]]:
    if node["type"] in ("Polygon", "MultiPolygon"):
        yield node
    elif node["type"] in ("FeatureCollection", "GeometryCollection", "Feature"):
        for child in node.get("features") or node.get("geometries") or [node.get("geometry")]:
            yield from _polygons(child) if child else ()
    else:
        raise ValueError(f"it holds a {node['type']}, which has no area")


def _from_polygons(path: Path, terrain: Terrain) -> np.ndarray:
    text = read_text(path)
    try:
        document = json.loads(text)
        polygons = list(_polygons(document))
        if not polygons or not all(map(features.is_valid_geom, polygons)):
            raise ValueError("it holds no complete polygon")
        if terrain.crs:
            # GeoJSON is in WGS 84, unless it names a CRS, as older files and QGIS's do.
            crs = (document.get("crs") or {}).get("properties", {}).get("name")
            if crs is None and max(abs(v) for p in polygons for v in features.bounds(p)) > 360:
                crs = terrain.crs
            polygons = [warp.transform_geom(crs or "EPSG:4326", terrain.crs, p) for p in polygons]
        burnt = features.rasterize(
            polygons, terrain.heights.shape, transform=terrain.transform, dtype="uint8"
        )
    except Exception as error:  # GDAL's errors have no public base class
        raise InputError(
            f"{path} is not usable as a GeoJSON mask: {error}. Give polygons in longitude and "
            "latitude; buffer points and lines first."
        ) from None
    return np.asarray(burnt > 0)


def _from_raster(path: Path, terrain: Terrain, notes: list[str]) -> np.ndarray:
    raster = read_raster(path, notes)
    marked = np.nan_to_num(raster.values) != 0
    if raster.transform is None:
        if marked.shape != terrain.heights.shape:
            raise InputError(
                f"{path} has no coordinates and {marked.shape} cells, while the analysed terrain "
                f"has {terrain.heights.shape}. Give a mask of that shape, or a georeferenced one."
            )
        return marked
    row, column = np.indices(terrain.heights.shape).reshape(2, -1)
    x, y = terrain.to_map(column + 0.5, row + 0.5)
    if raster.crs and terrain.crs and raster.crs != rasterio.CRS.from_wkt(terrain.crs):
        x, y = np.array(warp.transform(terrain.crs, raster.crs, x, y))
    column, row = (
        np.floor(np.nan_to_num(~raster.transform @ (x, y), nan=-1)).clip(-1, 2**31).astype(int)
    )
    inside = (row >= 0) & (row < marked.shape[0]) & (column >= 0) & (column < marked.shape[1])
    return np.asarray(inside & marked[row * inside, column * inside]).reshape(terrain.heights.shape)
