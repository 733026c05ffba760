"""Areas given as shapes or as rasters, on the terrain's grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import vectors
from jaxdpcc.terrain.io.overlay import Overlay
from jaxdpcc.terrain.io.shapes import Shapes
from jaxdpcc.terrain.io.writing import geotiff


@dataclass(frozen=True)
class RasterArea:
    marks: Overlay  # of zeros and ones
    are_points = False

    def holds(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.marks.at(column, row) > 0

    def picture(self, scale: int) -> np.ndarray:
        rows, columns = self.marks.terrain.heights.shape
        row, column = (np.indices((scale * rows, scale * columns)) + 0.5) / scale
        return self.holds(column, row)

    def centres(self) -> np.ndarray:
        return self.picture(1)

    def targets(self) -> tuple[np.ndarray, float]:
        """A finer raster marks each cell that holds the centre of a marked pixel."""
        sums, beyond = self.marks.sums()
        marked = self.centres() | (self.marks.sums(at_centres=True)[0] > 0)
        return marked.astype(float), beyond / (sums.sum() or 1) * marked.sum()

    def as_file(self) -> tuple[str, str | bytes]:
        return "tif", geotiff(self.marks, self.marks.values.astype(np.uint8), None)


def read_area(path: Path, terrain: Terrain, any_shape: bool = False) -> Shapes | RasterArea:
    """Polygons, or a raster whose cells that are neither 0 nor empty are marked."""
    file, part = file_and_part(path)
    if vectors.is_vector(file):
        kind = None if any_shape else "Polygon"
        return Shapes(vectors.read_features(file, part, kind, terrain), terrain)  # type: ignore[arg-type]
    values = Overlay.read(file, part, terrain)
    return RasterArea(values.with_values((np.nan_to_num(values.values) != 0).astype(np.float32)))


def read_mask(path: Path, terrain: Terrain) -> np.ndarray:
    """The cells whose centres lie in the area."""
    return read_area(path, terrain).centres()


def read_values(path: Path, terrain: Terrain) -> Overlay:
    path, part = file_and_part(path)
    if vectors.is_vector(path):
        raise InputError(f"{path} holds shapes. Give a raster; gdal_rasterize can make one.")
    return Overlay.read(path, part, terrain)
