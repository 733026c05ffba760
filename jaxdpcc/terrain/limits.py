"""The largest grids that are accepted, and the settings that would fit."""

import math

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import rounded

MOST_CELLS = 500_000
MOST_CELLS_READ = 150_000_000


def resolution_for(shape: tuple[int, ...], cell_m: tuple[float, float], cells: float) -> float:
    """A cell size at which the grid's area has at most about this many cells."""
    return rounded(1.01 * math.sqrt(math.prod(shape) * math.prod(cell_m) / cells), up=True)


def check_cells(shape: tuple[int, ...], cell_m: tuple[float, float], most: int) -> None:
    if math.prod(shape) > most:
        raise InputError(
            f"The grid would have {shape[0]:,} x {shape[1]:,} cells; the limit is {most:,}. "
            f"Set terrain.resolution_m = {resolution_for(shape, cell_m, most):g} or more, "
            "or choose a smaller terrain.area."
        )


def check_cells_read(name: str, shape: tuple[int, ...], most: int) -> None:
    if math.prod(shape) > most:
        other = ", or set terrain.resolution_m" if math.prod(shape) <= MOST_CELLS_READ else ""
        raise InputError(
            f"{name} has {shape[0]:,} x {shape[1]:,} cells to read; the limit is "
            f"{most:,}. Choose a part with terrain.area{other}."
        )
