"""A layout for Google Earth. GDAL's KML would have no styles, and would show names as HTML."""

import io
import re
import zipfile
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import shapely
from PIL import Image

from jaxdpcc.sensors.io.gis import Layer
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.io.raster import sampled
from jaxdpcc.terrain.io.regridding import outline_in

# As alpha, blue, green and red.
_COLOURS = {
    "sensors": "ffffffff",
    "sectors": "ff005ed5",
    "links": "998f3f1f",
    "gateway": "ff00d7ff",
}
_PICTURE, _MOST_PIXELS = "coverage.png", 2048
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def kml_files(title: str, layers: dict[str, Layer], view: LayoutView) -> dict[str, bytes]:
    """The KML, the picture that it lays over the ground, and both in one file. The layers must be
    in WGS 84."""
    picture, box = _coverage(view)
    files, zipped = {"layout.kml": _kml(title, layers, box), _PICTURE: picture}, io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return files | {"layout.kmz": zipped.getvalue()}


def _coverage(view: LayoutView) -> tuple[bytes, dict[str, float]]:
    """A PNG whose rows follow the parallels, and its edges."""
    terrain = view.ground.terrain
    west, south, east, north = outline_in(
        geodesy.WGS84, terrain.transform, view.covered.shape, terrain.crs
    )
    rows, columns = (min(4 * size, _MOST_PIXELS) for size in view.covered.shape)
    down, across = (np.indices((rows, columns)) + 0.5) / np.array([[[rows]], [[columns]]])
    degrees = west + across * (east - west), north - down * (north - south)
    classes = view.ground.targets * np.where(view.covered, 1, 2)
    image = Image.fromarray(
        sampled(classes.astype(np.uint8), *geodesy.to_grid(terrain, *degrees, geodesy.WGS84), 0)
    )
    image.putpalette((0, 0, 0, 0, 0, 179, 134, 140, 123, 50, 148, 110), "RGBA")
    image.convert("RGBA").save(picture := io.BytesIO(), "png")
    shift = -360 * np.floor((west + 180) / 360)
    return picture.getvalue(), {
        "north": north,
        "south": south,
        "east": east + shift,
        "west": west + shift,
    }


def _kml(title: str, layers: dict[str, Layer], box: dict[str, float]) -> bytes:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", title)
    for name, layer in layers.items():
        style = SubElement(document, "Style", id=name)
        _add(style, "LineStyle/color", _COLOURS[name])
        _add(style, "PolyStyle/color", "40" + _COLOURS[name][2:])
        # A balloon is HTML, so it shows the numbers and leaves out the user's text.
        _add(
            style,
            "BalloonStyle/text",
            "<br>".join(
                f"{key}: $[{key}]" for key in layer.fields if not key.endswith(("name", "type"))
            ),
        )
    overlay = SubElement(document, "GroundOverlay")
    _add(overlay, "name", "coverage: green is covered, and purple is not")
    _add(overlay, "Icon/href", _PICTURE)
    edges = SubElement(overlay, "LatLonBox")
    for side, degrees in box.items():
        _add(edges, side, f"{degrees:.8f}")
    for name, layer in layers.items():
        folder = SubElement(document, "Folder")
        _add(folder, "name", name)
        for shape, row in zip(layer.shapes, layer.rows, strict=True):
            if row.get("route", True):  # all possible links would hide the map
                _placemark(SubElement(folder, "Placemark"), name, shape, row)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _placemark(mark: Element, style: str, shape: Any, row: dict[str, Any]) -> None:
    _add(
        mark,
        "name",
        row.pop("name") if "name" in row else f"{row['from_name']} to {row['to_name']}",
    )
    _add(mark, "styleUrl", f"#{style}")
    data = SubElement(mark, "ExtendedData")
    for key, value in row.items():
        _add(SubElement(data, "Data", name=key), "value", str(value))
    parts = shapely.get_parts(shape)
    holder = SubElement(mark, "MultiGeometry") if len(parts) > 1 else mark
    for part in parts:
        element = SubElement(holder, part.geom_type)
        if part.geom_type != "Point":
            _add(element, "tessellate", "1")  # so that it follows the ground
        ring = "outerBoundaryIs/LinearRing/" if part.geom_type == "Polygon" else ""
        _add(
            element,
            f"{ring}coordinates",
            " ".join(f"{x:.8f},{y:.8f}" for x, y in shapely.get_coordinates(part)),
        )


def _add(parent: Element, path: str, text: str) -> None:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = _NOT_IN_XML.sub(" ", text)
