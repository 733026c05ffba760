"""Any grid file, or several tiles, as one `Raster`."""

import glob
import warnings
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from jaxdpcc.core.errors import InputError, missing_file
from jaxdpcc.core.messages import note
from jaxdpcc.terrain.io import matrices, netcdf
from jaxdpcc.terrain.io.mosaic import joined
from jaxdpcc.terrain.io.raster import (
    OutsideError,
    Raster,
    Request,
    choice,
    cleaned,
    how_to_name,
    local_transform,
    parts_in_area,
)

_ENDINGS = (".tif", ".tiff", ".hgt", ".asc", ".dt0", ".dt1", ".dt2", ".img", ".bil", ".dem")


def read_raster(paths: Sequence[Path], request: Request) -> Raster:
    """Each path is a file, a folder of tiles or a pattern such as tiles/*.hgt."""
    readers = [(file, read) for path in paths for file in _files(path) for read in _readers(file)]

    def tiles() -> Any:
        outside = []
        for file, read in readers:
            try:
                yield from ((file.name, part) for part in read(request))
            except OutsideError as error:
                outside.append(error)
        if len(outside) == len(readers):
            raise outside[0]

    return joined(tiles())


def _files(path: Path) -> list[Path]:
    if path.is_file() or (path / "hdr.adf").is_file():
        return [path]
    if path.is_dir():
        found = [
            file for file in path.iterdir() if file.suffix.lower() in (*_ENDINGS, ".zip", ".nc")
        ]
    else:
        found = list(map(Path, glob.glob(str(path))))
    if not (found := sorted(file for file in found if not file.name.startswith("."))):
        raise missing_file(path)
    return found


def _readers(path: Path) -> list[Callable[[Request], list[Raster]]]:
    suffix = path.suffix.lower()
    if suffix == ".npy" or (
        suffix in (".csv", ".tsv", ".xyz", ".txt", ".dat") and not _is_ascii_grid(path)
    ):
        return [partial(_read_matrix, path)]
    if netcdf.has_grids(path):
        return [partial(netcdf.read, path)]
    names = _zipped(path) if suffix == ".zip" else [str(path.resolve())]
    return [partial(_read_with_gdal, path, name) for name in names]


def _is_ascii_grid(path: Path) -> bool:
    with path.open("rb") as file:
        return b"ncols" in file.read(256).lower()


def _zipped(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [
                n
                for n in archive.namelist()
                if n.lower().endswith(_ENDINGS) and "__MACOSX" not in n
            ]
    except zipfile.BadZipFile:
        raise InputError(f"{path} is no whole zip file. Download it again.") from None
    if not names:
        raise InputError(f"{path} holds no elevation file. Unpack it and give the one to use.")
    return [f"/vsizip/{path.resolve()}/{name}" for name in sorted(names)]


def _read_matrix(path: Path, request: Request) -> list[Raster]:
    if path.suffix.lower() == ".npy":
        array, transform, unit = matrices.read_npy(path), None, None
    else:
        array, transform, unit = matrices.read_delimited(path, request.cell_m is not None)
    whole = Raster(array, transform or local_transform(array.shape, request.cell_m), unit=unit)
    return parts_in_area(
        path, array.shape, whole, request, lambda *at: cleaned(array[at], request.nodata)
    )


def _read_with_gdal(path: Path, name: str, request: Request) -> list[Raster]:
    try:
        with warnings.catch_warnings(), rasterio.Env(AAIGRID_DATATYPE="Float64"):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(name) as source:
                if source.count:
                    return _read_band(path, source, _band(path, source, request), request)
                grids = {grid.rpartition(":")[2].strip("/"): grid for grid in source.subdatasets}
            with rasterio.open(grids[choice(path, list(grids), request)]) as source:
                _refuse_picture(path, source, request)
                return _read_band(path, source, 1, request)
    except RasterioError as error:
        reason = str(error.__cause__ or error).rstrip(".")
        is_tile = ".hgt" in path.name.lower()
        hint = " An SRTM tile must keep its name, such as N43E007.hgt." if is_tile else ""
        vectors = (
            ""
            if request.heights
            else " A mask may also be a Shapefile, GeoPackage, KML or GeoJSON."
        )
        raise InputError(
            f"Cannot read {path} as a grid ({reason}). Give a whole GeoTIFF, ASCII grid, SRTM, "
            f"DTED, netCDF, XYZ, CSV or .npy file.{hint}{vectors}"
        ) from None


def _refuse_picture(path: Path, source: Any, request: Request) -> None:
    unnamed = not (request.band or any(source.descriptions))
    colours = ColorInterp.red in source.colorinterp or (
        source.count in (3, 4) and source.dtypes[0] in ("uint8", "uint16") and unnamed
    )
    if colours or (request.heights and ColorInterp.palette in source.colorinterp):
        raise InputError(
            f"{path} is a colour picture, not a grid of values. Give the elevation model or mask "
            "itself."
        )


def _band(path: Path, source: Any, request: Request) -> int:
    _refuse_picture(path, source, request)
    bands = dict(enumerate(source.descriptions, 1))
    listing = ", ".join(f"{k} ({name})" if name else str(k) for k, name in bands.items())
    if request.band is None:
        if sum(kind != ColorInterp.alpha for kind in source.colorinterp) > 1:
            note(
                f"{path.name} has the bands {listing}, and the first is read. "
                f"{how_to_name(path, request)}"
            )
        return 1
    for number, name in bands.items():
        if str(request.band) in (str(number), name):
            return number
    raise InputError(
        f"{path} has no band '{request.band}', only {listing}. {how_to_name(path, request)}"
    )


def _read_band(path: Path, source: Any, band: int, request: Request) -> list[Raster]:
    transform, scale, offset = source.transform, source.scales[band - 1], source.offsets[band - 1]
    if transform.is_identity and not source.crs:
        transform = local_transform(source.shape, request.cell_m)

    def read(rows: slice, columns: slice) -> np.ndarray:
        values = cleaned(
            source.read(band, window=Window.from_slices(rows, columns), masked=True), request.nodata
        )
        if (scale, offset) == (1, 0):
            return values
        return cleaned(values.astype(float) * scale + offset, request.nodata)

    crs = source.crs.to_wkt() if source.crs else None
    depth = source.tags(band).get("positive") == "down"
    whole = Raster(np.empty(0), transform, crs, source.units[band - 1], depth, source.tags())
    return parts_in_area(path, source.shape, whole, request, read)
