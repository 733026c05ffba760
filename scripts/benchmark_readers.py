"""Seconds and memory of each reader, on a large usual file and on one of ten times its size.

    python scripts/benchmark_readers.py

The memory is the peak of what Python and NumPy allocate, in a reading of its own.
"""

import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from jaxdpcc.files.tables import Columns, format_table, read_table
from jaxdpcc.sensors.io.points import read_points
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.formats import read_raster
from jaxdpcc.terrain.io.raster import Request
from jaxdpcc.terrain.io.writing import geotiff

PLACE = (30, 30), 500_000, 4_800_000, 30, 30, "EPSG:32612"


def readers(folder: Path, times: int) -> Iterator[tuple[str, Path, Callable[[Path], Any]]]:
    random = np.random.default_rng(0)
    heights = random.uniform(900, 1000, (200 * times, 200)).round(2)
    terrain, (row, column) = Terrain(heights, *PLACE), np.indices(heights.shape).reshape(2, -1)
    places = random.uniform([-111, 43.31], [-110.95, 43.35], (2000 * times, 2)).round(6).tolist()
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": p}} for p in places
    ]
    marks = "".join(
        f"<Placemark><Point><coordinates>{x},{y}</coordinates></Point></Placemark>"
        for x, y in places
    )
    names = [f"x{k}" for k in range(20_000 * times)]

    def grid(path: Path) -> Any:
        return read_raster([path], Request())

    points = partial(read_points, terrain=terrain, required=(), optional=())
    files: dict[str, tuple[str, Any, Callable[[Path], Any]]] = {
        "GeoTIFF, 40,000 cells": ("a.tif", geotiff(terrain, heights, None), grid),
        "CSV matrix": ("a.csv", format_table(heights[0], heights[1:]), grid),
        "XYZ": (
            "a.xyz",
            format_table("xyz", zip(30 * column, 30 * row, heights.ravel(), strict=True)),
            grid,
        ),
        "CSV, 2,000 places": ("p.csv", format_table(["lon", "lat"], places), points),
        "GeoJSON": (
            "p.json",
            json.dumps({"type": "FeatureCollection", "features": features}),
            points,
        ),
        "KML": (
            "p.kml",
            f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>',
            points,
        ),
        "CSV, 20,000 columns": (
            "w.csv",
            format_table(names, [[0.5] * len(names)]),
            partial(read_table, columns=Columns(names)),
        ),
    }
    for title, (name, content, read) in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        yield title, folder / name, read
    book = openpyxl.Workbook()
    for cells in (["lon", "lat"], *places):
        book.worksheets[0].append(cells)
    book.save(folder / "p.xlsx")
    yield "Workbook, 2,000 places", folder / "p.xlsx", points


def measured(path: Path, read: Callable[[Path], Any]) -> str:
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    began = time.perf_counter()
    read(path)
    return f"{time.perf_counter() - began:.2f} s, {peak / 1e6:.0f} MB"


if __name__ == "__main__":
    found: dict[str, list[str]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for times in (1, 10):
            for title, path, read in readers(Path(scratch), times):
                found.setdefault(title, []).append(measured(path, read))
    print("\n".join(f"| {title} | {' | '.join(cells)} |" for title, cells in found.items()))
