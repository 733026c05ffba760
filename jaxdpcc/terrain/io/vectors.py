"""Points, lines and polygons from any vector format that GDAL reads."""

import json
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np

from jaxdpcc.core.errors import InputError, missing_file, one_line
from jaxdpcc.core.messages import InputWarning, listed, note, warn
from jaxdpcc.files.text import check_size, read_text
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain

_ENDINGS = (
    ".shp",
    ".gpkg",
    ".kml",
    ".kmz",
    ".geojson",
    ".json",
    ".geojsonl",
    ".gml",
    ".gpx",
    ".fgb",
    ".gdb",
    ".tab",
    ".mif",
    ".dxf",
    ".sqlite",
)
_COMPANIONS = (".dbf", ".shx", ".prj")


@dataclass(frozen=True)
class Features:
    shapes: Any  # an array of shapely's single points, lines or polygons
    fields: dict[str, np.ndarray]  # with an entry for each shape
    crs: str | None
    numbers: np.ndarray  # of each shape's feature, from 1
    shapeless: list[int]  # the numbers of the features without any
    altitudes: np.ndarray  # of each shape that is a point with one, and else NaN


def as_texts(values: Iterable[Any]) -> list[str]:
    """Return a field's values as a table's cells. One that is null or NaN is empty."""
    return ["" if v is None or v != v else str(v).strip() for v in values]


def is_vector(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".gpkg" and path.is_file():
        import pyogrio

        with suppress(RuntimeError):
            return len(pyogrio.list_layers(path)) > 0  # or it holds rasters
        return False
    return bool(_zipped(path)) if suffix == ".zip" else suffix in (*_ENDINGS, *_COMPANIONS)


def _zipped(path: Path) -> list[str]:
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        names = [
            n for n in archive.namelist() if n.lower().endswith(_ENDINGS) and "__MACOSX" not in n
        ]
    # Rasters often come with a .json of metadata.
    return [
        f"/vsizip/{path.resolve()}/{name}" for name in names if not name.lower().endswith(".json")
    ]


def read_features(
    path: Path,
    layer: str | None,
    kind: Literal["Point", "Polygon"] | None,
    terrain: Terrain,
) -> Features:
    """The named layer, or else the only one that has shapes of this kind, or of any."""
    import shapely

    def is_wanted(found: Features) -> np.ndarray:
        kinds = shapely.get_type_id(found.shapes)
        return kinds == shapely.GeometryType[kind.upper()] if kind else kinds >= 0

    layers, shapes = _layers(path, layer), f"{(kind or 'shape').lower()}s"
    fitting = [name for name, found in layers.items() if is_wanted(found).any()]
    if _is_kml(path) and fitting:  # its folders only sort its shapes
        together = _merged(path, [layers.pop(name) for name in fitting])
        layers, fitting = layers | {fitting[0]: together}, fitting[:1]
    # Where any shape serves, a lone layer of polygons still comes before the others.
    areas = [name for name in fitting if (shapely.get_dimensions(layers[name].shapes) == 2).any()]
    if len(fitting := areas if len(areas) == 1 and not kind else fitting) > 1:
        raise InputError(
            f"{path} has several layers of {shapes}: {', '.join(fitting)}. Name one as "
            f"{path.name}#{fitting[0]}."
        )
    found = layers[fitting[0]] if fitting else None
    if found is None or not is_wanted(found).all():
        remedy = {
            "Polygon": "Remove or buffer points and lines first",
            "Point": "Remove the other shapes",
        }
        raise InputError(
            f"{path} must hold {shapes}, and nothing else in their layer. "
            f"{remedy.get(kind or '', 'Check that it is the right file')}."
        )
    if others := [
        name for name, other in layers.items() if name != fitting[0] and len(other.shapes)
    ]:
        warn(
            InputWarning,
            f"Of {path.name}, only the layer {fitting[0]} is used, and not {listed(others)}. To "
            f"say which you mean, name it as {path.name}#{fitting[0]}.",
        )
    if found.shapeless:
        features = listed([f"feature {number}" for number in found.shapeless])
        warn(InputWarning, f"{path.name}, {features}: left out for want of a shape.")
    return replace(found, crs=_meant_crs(path, found, terrain))


def _layers(path: Path, wanted: str | None) -> dict[str, Features]:
    import pyogrio
    from shapely.errors import ShapelyError

    if not path.exists():
        raise missing_file(path)
    # Our reader knows more encodings than GDAL's.
    text = _checked_json(path) if path.suffix.lower() in (".geojson", ".json") else None
    sources: list[Any] = _zipped(path) if path.suffix.lower() == ".zip" else [path.resolve()]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of unclosed rings, measures and the like
            if text is not None:
                return {path.stem: _read(text, 0)}
            if _is_kml(path):
                folder = _kml(path, wanted)
                return {name: _read(folder, name) for name, _ in pyogrio.list_layers(folder)}
            layers: dict[str, list[Any]] = {}
            for source in sources:
                for name, _ in pyogrio.list_layers(source):
                    layers.setdefault(name, []).append(source)
            _check_named(path, wanted, list(layers))
            # A zip may hold a layer of one name for each district.
            return {
                name: _merged(path, [_read(source, name) for source in own])
                for name, own in layers.items()
                if wanted in (None, name)
            }
    except (RuntimeError, ShapelyError) as error:
        reason = (
            str(error).splitlines()[0].partition(". Set ")[0].partition("; It might")[0].rstrip(".")
        )
        raise InputError(
            f"Cannot read {path} as a vector file ({reason}). Give a whole GeoJSON, GeoPackage or "
            "KML file, or a Shapefile with its .shx, .dbf and .prj."
        ) from None


def _is_kml(path: Path) -> bool:
    return path.suffix.lower() in (".kml", ".kmz")


def _check_named(path: Path, wanted: str | None, names: list[str]) -> None:
    if wanted not in (None, *names):
        raise InputError(
            f"{path} has no layer '{wanted}', only {', '.join(names)}. Name one of those."
        )


def _kml(path: Path, wanted: str | None) -> Any:
    """Return what GDAL is to read: the file, or the named folders with all that is in them."""
    try:
        if path.suffix.lower() == ".kml":
            check_size(path, path.stat().st_size)
            content = path.read_bytes()
        else:
            with zipfile.ZipFile(path) as archive:
                main = next(one for one in archive.infolist() if one.filename.endswith(".kml"))
                check_size(path, main.file_size)
                content = archive.read(main)
        root = ElementTree.fromstring(content.lstrip())
        folders = [*root.iterfind(".//{*}Folder"), *root.iterfind(".//{*}Document")]
        names = [(folder.findtext("{*}name") or path.stem).strip() for folder in folders]
        ElementTree.tostring(root)  # this refuses a depth at which GDAL would crash
    except (ElementTree.ParseError, zipfile.BadZipFile, StopIteration, RecursionError) as error:
        if wanted is None and isinstance(error, ElementTree.ParseError):
            return path.resolve()  # GDAL forgives what Google Earth does
        raise InputError(
            f"Cannot read {path} as KML ({one_line(error)}). Export it again."
        ) from None
    _check_named(path, wanted, [*names, path.stem])
    if wanted not in names:
        return path.resolve()
    chosen = (folder for folder, name in zip(folders, names, strict=True) if name == wanted)
    document = ElementTree.Element("Document")
    ElementTree.SubElement(document, "name").text = "folder"
    document.extend(root.iterfind(".//{*}Schema"))
    document.extend(
        dict.fromkeys(mark for own in chosen for mark in own.iterfind(".//{*}Placemark"))
    )
    for element in document.iter():  # GDAL knows the tags by their plain names
        element.tag = element.tag.rpartition("}")[2]
    return b'<kml xmlns="http://www.opengis.net/kml/2.2">%b</kml>' % ElementTree.tostring(document)


def _merged(path: Path, parts: list[Features]) -> Features:
    if len(parts) == 1:
        return parts[0]
    if not all(geodesy.same(part.crs, parts[0].crs) for part in parts):
        raise InputError(f"{path} has layers of one name in different CRSs. Merge them first.")
    fields = {
        name: np.concatenate(
            [
                part.fields.get(name, np.full(len(part.shapes), None)).astype(object)
                for part in parts
            ]
        )
        for name in dict.fromkeys(name for part in parts for name in part.fields)
    }
    before = np.cumsum([0, *(max([0, *part.numbers[-1:], *part.shapeless]) for part in parts)])
    return Features(
        np.concatenate([part.shapes for part in parts]),
        fields,
        parts[0].crs,
        np.concatenate([part.numbers + k for part, k in zip(parts, before, strict=False)]),
        [number + k for part, k in zip(parts, before, strict=False) for number in part.shapeless],
        np.concatenate([part.altitudes for part in parts]),
    )


def _checked_json(path: Path) -> bytes:
    """GDAL skips a shape or a feature that is malformed, and reads the others without a word."""
    import shapely

    def check(node: dict[str, Any]) -> dict[str, Any]:
        is_shape = "coordinates" in node and isinstance(node.get("type"), str)
        if (
            is_shape
            and not np.isfinite(shapely.get_coordinates(shapely.geometry.shape(node))).all()
        ):
            raise ValueError("a coordinate is no number")
        return node

    text = read_text(path)
    try:
        data = json.loads(text, object_hook=check)
    except (
        ValueError,
        TypeError,
        IndexError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"{path} is not valid GeoJSON ({one_line(error)}). Correct it, or export it again."
        ) from None
    features = data.get("features") if isinstance(data, dict) else None
    if not isinstance(features, list) or "geometryType" in data:  # the latter is Esri's JSON
        return text.encode()
    odd = [
        k
        for k, one in enumerate(features)
        if not isinstance(one, dict) or one.get("type") != "Feature"
    ]
    for k in odd:
        features[k] = (features[k] if isinstance(features[k], dict) else {}) | {"type": "Feature"}
    if odd:
        numbers = listed([f"feature {k + 1}" for k in odd])
        warn(InputWarning, f'{path.name}, {numbers}: read as if its "type" were "Feature".')
    return (json.dumps(data) if odd else text).encode()


def _read(source: Any, layer: str | int) -> Features:
    import pyogrio.raw
    import shapely

    facts, _, geometry, columns = pyogrio.raw.read(source, layer=layer)
    shapes = shapely.from_wkb([] if geometry is None else geometry, on_invalid="fix")
    row = everyone = np.arange(len(shapes))
    for _ in range(3):  # collections may hold multiple shapes
        shapes, whole = shapely.get_parts(shapes, return_index=True)
        row = row[whole]
    real = ~shapely.is_empty(shapes)
    fields = {
        name: column[row[real]] for name, column in zip(facts["fields"], columns, strict=True)
    }
    shapeless = (np.setdiff1d(everyone, row[real]) + 1).tolist()
    flat, altitudes = shapely.force_2d(shapes[real]), shapely.get_z(shapes[real])
    return Features(flat, fields, facts["crs"], row[real] + 1, shapeless, altitudes)


def _meant_crs(path: Path, found: Features, terrain: Terrain) -> str | None:
    """GeoJSON and KML claim WGS 84 whatever they hold."""
    import shapely

    own = geodesy.file_crs(terrain)
    if not own or not geodesy.is_placed(own):
        return own
    if (
        not found.crs
        or not geodesy.is_placed(found.crs)
        or "ndefined" in geodesy.parsed(found.crs).name
    ):
        note(f"{path.name} has no CRS, so it is taken to be in the terrain's.")
        return own
    if geodesy.parsed(found.crs).is_geographic:
        if np.abs(shapely.total_bounds(found.shapes)).max() > 360:
            return own
        if not terrain.is_earth:
            return geodesy.geographic(own)
    return found.crs
