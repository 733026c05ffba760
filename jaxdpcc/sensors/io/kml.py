"""A layout for Google Earth. GDAL's KML would have no styles, and would show names as HTML."""

import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import shapely

from jaxdpcc.sensors.io.gis import Layer

# As alpha, blue, green and red.
_COLOURS = {"sensors": "ffffffff", "sectors": "ff005ed5", "links": "998f3f1f"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def kml(title: str, layers: dict[str, Layer]) -> bytes:
    """The layers must be in WGS 84."""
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
            "<br>".join(f"{key}: $[{key}]" for key in layer.fields if key not in ("name", "type")),
        )
    for name, layer in layers.items():
        folder = SubElement(document, "Folder")
        _add(folder, "name", name)
        for shape, row in zip(layer.shapes, layer.rows, strict=True):
            _placemark(SubElement(folder, "Placemark"), name, shape, row)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _placemark(mark: Element, style: str, shape: Any, row: dict[str, Any]) -> None:
    _add(mark, "name", row.pop("name") if "name" in row else f"{row['from']} to {row['to']}")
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
        ring = "outerBoundaryIs/LinearRing/" * (part.geom_type == "Polygon")
        _add(
            element,
            f"{ring}coordinates",
            " ".join(f"{x:.8f},{y:.8f}" for x, y in shapely.get_coordinates(part)),
        )


def _add(parent: Element, path: str, text: str) -> None:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = _NOT_IN_XML.sub(" ", text)
