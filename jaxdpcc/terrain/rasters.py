"""Any grid file as values, north row first, and their place on the map."""

import math
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import Affine
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from jaxdpcc.core.errors import InputError
from jaxdpcc.terrain import matrices
from jaxdpcc.terrain.limits import MOST_CELLS_READ

Area = tuple[float, float, float, float]
_RASTER_ENDINGS = (".tif", ".tiff", ".hgt", ".asc", ".dt0", ".dt1", ".dt2", ".img", ".bil", ".dem")
# No height on Earth is this large in any unit, so such a value is a fill whatever the tag says.
_ABSURD = 1e9


@dataclass
class Raster:
    values: np.ndarray  # NaN where there is no data
    transform: Affine | None  # north up; None if the file has no coordinates
    crs: CRS | None = None
    unit: str | None = None


def read_raster(
    path: Path,
    notes: list[str],
    area: Area | None = None,
    nodata: float | None = None,
    cell_m: tuple[float, float] | None = None,
) -> Raster:
    """Read the cells in `area`. A file without coordinates gets them from `cell_m`, if given,
    with the origin at its south-west corner. `nodata` is a further fill value."""
    if not path.is_file() and not (path / "hdr.adf").is_file():
        raise InputError(
            f"There is no file {path}. Check the path; in a config it is relative to the config."
        )
    suffix = path.suffix.lower()
    if suffix == ".npy":
        array, transform = matrices.read_npy(path), None
    elif suffix in (".csv", ".tsv", ".xyz", ".txt", ".dat") and not _is_ascii_grid(path):
        array, transform = matrices.read_delimited(path, notes, is_matrix=cell_m is not None)
    else:
        return _read_with_gdal(path, area, nodata, cell_m)
    transform = transform or _local_transform(array.shape, cell_m)
    window = _window(path, array.shape, transform, area)
    return _oriented(_cleaned(array[window.toslices()], nodata), transform, window)


def _is_ascii_grid(path: Path) -> bool:
    with path.open("rb") as file:
        return b"ncols" in file.read(256).lower()


def _local_transform(shape: tuple[int, ...], cell_m: tuple[float, float] | None) -> Affine | None:
    return Affine(cell_m[0], 0, 0, 0, -cell_m[1], shape[0] * cell_m[1]) if cell_m else None


def _gdal_name(path: Path) -> str:
    if path.suffix.lower() != ".zip":
        return str(path.resolve())
    with zipfile.ZipFile(path) as archive:
        names = [
            n
            for n in archive.namelist()
            if n.lower().endswith(_RASTER_ENDINGS) and "__MACOSX" not in n
        ]
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} elevation files. Unpack it and give the one to use."
        )
    return f"/vsizip/{path.resolve()}/{names[0]}"


def _read_with_gdal(
    path: Path, area: Area | None, nodata: float | None, cell_m: tuple[float, float] | None
) -> Raster:
    try:
        with warnings.catch_warnings(), rasterio.Env(AAIGRID_DATATYPE="Float64"):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(_gdal_name(path)) as source:
                return _read_band(path, source, area, nodata, cell_m)
    except (RasterioError, zipfile.BadZipFile) as error:
        reason = str(error.__cause__ or error).rstrip(".")
        hint = (
            " An SRTM tile must keep its name, such as N43E007.hgt."
            if ".hgt" in path.name.lower()
            else ""
        )
        raise InputError(
            f"Cannot read {path} as a grid ({reason}). Give a whole GeoTIFF, ASCII grid, SRTM, "
            f"DTED, XYZ, CSV or .npy file.{hint}"
        ) from None


def _read_band(
    path: Path,
    source: Any,
    area: Area | None,
    nodata: float | None,
    cell_m: tuple[float, float] | None,
) -> Raster:
    if source.count == 0 or (source.count >= 3 and source.dtypes[0] == "uint8"):
        raise InputError(
            f"{path} is a colour picture or a container, not one grid of values. Give the "
            "elevation model itself."
        )
    transform = source.transform
    if transform.is_identity and not source.crs:
        transform = _local_transform(source.shape, cell_m)
    elif abs(transform.b) + abs(transform.d) > 1e-9 * abs(transform.a):
        raise InputError(
            f"{path} is a rotated grid. Turn it north up first: gdalwarp -r bilinear IN OUT.tif"
        )
    window = _window(path, source.shape, transform, area)
    band = source.read(1, window=window, masked=True)
    values = _cleaned(band.data, nodata)
    values[np.ma.getmaskarray(band)] = np.nan
    if (source.scales[0], source.offsets[0]) != (1, 0):
        values = _cleaned(values.astype(float) * source.scales[0] + source.offsets[0], nodata)
    raster = _oriented(values, transform, window)
    raster.crs, raster.unit = source.crs or None, source.units[0]
    return raster


def _window(
    path: Path, shape: tuple[int, ...], transform: Affine | None, area: Area | None
) -> Window:
    """The cells whose centres lie in `area`."""
    spans = [(0, shape[1]), (0, shape[0])]
    if area and transform:
        corners = zip(~transform @ area[:2], ~transform @ area[2:], strict=True)
        spans = [
            (max(math.ceil(min(ends) - 0.5), 0), min(math.floor(max(ends) - 0.5) + 1, size))
            for ends, size in zip(corners, shape[::-1], strict=True)
        ]
        if any(start >= stop for start, stop in spans):
            xs, ys = (
                sorted(ends)
                for ends in zip(transform @ (0, 0), transform @ shape[::-1], strict=True)
            )
            raise InputError(
                f"terrain.area holds no cell of {path.name}, which spans [{xs[0]:.10g}, "
                f"{ys[0]:.10g}, {xs[1]:.10g}, {ys[1]:.10g}]. Give [west, south, east, north] in "
                "those coordinates."
            )
    window = Window.from_slices(spans[1], spans[0])
    if window.width * window.height > MOST_CELLS_READ:
        raise InputError(
            f"{path.name} has {window.height:,} x {window.width:,} cells to read; the limit is "
            f"{MOST_CELLS_READ:,}. Choose a part with terrain.area, or reduce it with gdalwarp -tr."
        )
    return window


def _cleaned(array: np.ndarray, nodata: float | None) -> np.ndarray:
    values = np.array(array, np.result_type(array.dtype, np.float32))
    values[~(np.abs(values) < _ABSURD)] = np.nan
    if nodata is not None and abs(nodata) < _ABSURD:
        values[np.abs(values - nodata) <= 1e-7 * abs(nodata)] = np.nan
    return values


def _oriented(values: np.ndarray, transform: Affine | None, window: Window) -> Raster:
    if transform is None:
        return Raster(values, None)
    transform @= Affine.translation(window.col_off, window.row_off)
    if transform.e > 0:
        values, transform = values[::-1], transform @ Affine(1, 0, 0, 0, -1, len(values))
    if transform.a < 0:
        values, transform = values[:, ::-1], transform @ Affine(-1, 0, values.shape[1], 0, 1, 0)
    return Raster(values, transform)
