"""Points that are to be covered, such as houses, each perhaps with an amount, such as people."""

from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import note
from jaxdpcc.files.columns import value_column
from jaxdpcc.files.numbers import looks_numeric
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.sensors.io import points
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import matrices
from jaxdpcc.terrain.io.raster import Request

# Fewer points may lie on a grid by chance.
_FEWEST_OF_A_GRID = 25


def is_table(path: Path, terrain: Terrain) -> bool:
    """Tell a table of points from one that is a raster: a matrix, or a well filled XYZ grid."""
    file, part = file_and_part(path)
    if file.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return file.suffix.lower() in (".xlsx", ".xlsm")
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


def sums(
    path: Path, terrain: Terrain, weighs: bool = False, column: str | None = None
) -> tuple[np.ndarray, float]:
    """Return each cell's sum, and that beyond the grid. A point counts once, unless it `weighs` by
    the named `column`, or by its only one of numbers."""
    found = points.read_points(path, terrain, (), (), ("name",), takes_others=weighs)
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
    inside, cells = np.isfinite(found.position[:, 0]), np.zeros(terrain.heights.shape)
    np.add.at(cells, tuple(found.position[inside, ::-1].astype(int).T), amounts[inside])
    return cells, float(amounts[~inside].sum())
