"""Points that are to be covered, such as houses, each perhaps with an amount, such as people."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import note
from jaxdpcc.files.columns import understood, value_column
from jaxdpcc.files.numbers import looks_numeric
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.files.tables import from_text
from jaxdpcc.sensors.io import points
from jaxdpcc.sensors.siting.spec import TargetPoints
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import matrices, vectors
from jaxdpcc.terrain.io.raster import Request

# Fewer points may lie on a grid by chance.
_FEWEST_OF_A_GRID = 25


def is_table(path: Path, terrain: Terrain) -> bool:
    """Tell a table of points from one that is a raster: a matrix, or a well filled XYZ grid."""
    file, part = file_and_part(path)
    if file.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return file.suffix.lower() in (".xlsx", ".xlsm")
    with suppress(OSError), file.open(encoding="utf-8-sig", errors="replace") as lines:
        if "name" in understood(re.split("[,;\t|]", lines.readline(4096)), ["name"]):
            return True
    try:
        grid = matrices.read_delimited(file, Request(band=part, heights=False))
    except InputError:
        return b"ncols" not in file.read_bytes()[:256].lower() if file.is_file() else True
    if grid.transform is None:
        return grid.values.shape != terrain.heights.shape and grid.values.shape[1] == 2
    is_in_degrees = grid.transform.a < 0.1 < terrain.step_x
    return is_in_degrees or np.isfinite(grid.values).sum() < max(
        _FEWEST_OF_A_GRID, grid.values.size / 2
    )


def read_points(
    path: Path, terrain: Terrain, heights: bool, weighs: bool = False, column: str | None = None
) -> TargetPoints:
    """A point's position is NaN beyond the grid, and so is its height if it has none or `heights`
    are not wanted. It counts once, unless it `weighs` by the named `column`, or by its only one of
    numbers."""
    lenient = ("name", "mast_height_m") if heights else ("name",)
    is_layer = vectors.is_vector(file_and_part(path)[0])
    found = points.read_points(path, terrain, (), (), lenient, takes_others=weighs or is_layer)
    sheet, amounts = found.sheet, np.ones(len(found.records))
    titles = {
        key: title
        for key, title in sheet.titles.items()
        if key.isdecimal()
        and any(looks_numeric(record.get(key, "")) for _, record in found.records)
    }
    if weighs and (key := value_column(titles, column, path, "in siting.weight_column")):
        note(f"The points of {path.name} are weighed by '{titles[key]}'.")
        amounts = np.array(
            [sheet.number(row.get(key, ""), line, titles[key]) for line, row in found.records]
        )
        if (amounts < 0).any():
            raise InputError(
                f"{path}, {found.named(amounts < 0)}: {titles[key]} is negative. Give 0 or more."
            )
    names = [from_text(row["name"]) or sheet.where(line) for line, row in found.records]
    own = points.heights_above_ground(terrain, found)
    return TargetPoints(found.position, np.array(names, object), own, amounts, weighs)


def sums(found: TargetPoints, terrain: Terrain) -> tuple[np.ndarray, float]:
    """Return each cell's sum of the amounts, and that beyond the grid."""
    inside, cells = np.isfinite(found.position[:, 0]), np.zeros(terrain.heights.shape)
    np.add.at(cells, tuple(found.position[inside, ::-1].astype(int).T), found.amount[inside])
    return cells, float(found.amount[~inside].sum())
