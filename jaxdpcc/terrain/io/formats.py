"""Any grid file, or several tiles, as one `Raster`."""

import glob
import warnings
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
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
from jaxdpcc.files.parts import file_and_part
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

_ENDINGS = (
    ".tif",
    ".tiff",
    ".hgt",
    ".asc",
    ".dt0",
    ".dt1",
    ".dt2",
    ".img",
    ".bil",
    ".dem",
    ".zip",
    ".nc",
    ".xyz",
)
# GDAL would open these as rasters too: overviews, masks, previews and reports.
_SIDECARS = (
    ".ovr",
    ".msk",
    ".aux",
    ".rrd",
    ".xml",
    ".hdr",
    ".png",
    ".jpg",
    ".jpeg",
    ".gif",
    ".bmp",
    ".pdf",
    ".kml",
    ".kmz",
)
_Reader = Callable[[Request], list[Raster]]


def read_raster(paths: Sequence[Path], request: Request) -> Raster:
    """Each path is a file, a folder of tiles or a pattern such as tiles/*.hgt."""
    readers = [
        named
        for path, part in map(file_and_part, paths)
        for file in _files(path)
        for named in _readers(file, part or request.band)
    ]
    if parts := [part for _, part in map(file_and_part, paths) if part]:
        request = replace(request, band=request.band or parts[0])

    def tiles() -> Any:
        outside = []
        for name, read in readers:
            try:
                yield from ((name, part) for part in read(request))
            except OutsideError as error:
                outside.append(error)
        if len(outside) == len(readers):
            raise outside[0]

    return joined(tiles(), request.most_cells)


def _files(path: Path) -> list[Path]:
    if path.is_file() or (path / "hdr.adf").is_file():
        return [path]
    if path.is_dir():
        shown = (f for f in path.rglob("*") if "/." not in f"/{f.relative_to(path).as_posix()}")
        found = [file for file in shown if file.is_file() and _is_tile(str(file.resolve()))]
    else:
        found = [file for file in map(Path, glob.glob(str(path))) if file.name[0] != "."]
    if not found:
        raise missing_file(path)
    return sorted(found)


def _is_tile(name: str) -> bool:
    """A file with a usual ending must be read. Any other is a tile if GDAL can place it."""
    if name.lower().endswith(_ENDINGS + _SIDECARS) or "__MACOSX" in name:
        return name.lower().endswith(_ENDINGS) and "__MACOSX" not in name
    with (
        suppress(RasterioError),
        warnings.catch_warnings(action="ignore"),
        rasterio.open(name) as source,
    ):
        return not source.transform.is_identity or bool(source.subdatasets)
    return False


def _readers(path: Path, part: object) -> list[tuple[str, _Reader]]:
    """A zip's `part` may be a pattern for the names of its files."""
    suffix = path.suffix.lower()
    is_table = suffix in (".csv", ".tsv", ".xyz", ".txt", ".dat") and not _is_ascii_grid(path)
    if suffix == ".npy" or is_table:
        return [(path.name, partial(_read_matrix, path))]
    if netcdf.has_grids(path):
        return [(path.name, partial(netcdf.read, path))]
    if suffix != ".zip":
        return [(path.name, partial(_read_with_gdal, path, str(path.resolve())))]

    def read(name: str, request: Request) -> list[Raster]:
        band = None if chosen and request.band == part else request.band
        return _read_with_gdal(
            path, f"/vsizip/{path.resolve()}/{name}", replace(request, band=band)
        )

    names = _zipped(path)
    chosen = [n for n in names if isinstance(part, str) and fnmatchcase(f"/{n}", f"*/{part}")]
    return [(f"{path.name}#{name}", partial(read, name)) for name in chosen or names]


def _is_ascii_grid(path: Path) -> bool:
    with path.open("rb") as file:
        return b"ncols" in file.read(256).lower()


def _zipped(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [
                n
                for n in archive.namelist()
                if n[-1] != "/" and _is_tile(f"/vsizip/{path.resolve()}/{n}")
            ]
    except zipfile.BadZipFile:
        raise InputError(f"{path} is no whole zip file. Download it again.") from None
    if not names:
        raise InputError(f"{path} holds no elevation file. Unpack it and give the one to use.")
    return sorted(names)


def _read_matrix(path: Path, request: Request) -> list[Raster]:
    is_array = path.suffix.lower() == ".npy"
    whole = (
        Raster(matrices.read_npy(path), None)
        if is_array
        else matrices.read_delimited(path, request)
    )
    array = whole.values
    whole = replace(
        whole, transform=whole.transform or local_transform(array.shape, request.cell_m)
    )
    return parts_in_area(
        path, array.shape, whole, request, lambda *at: cleaned(array[at], request.nodata)
    )


def _read_with_gdal(path: Path, name: str, request: Request) -> list[Raster]:
    try:
        # Of a GeoTIFF 1.0, GDAL reports the vertical CRS only on request.
        options = {"AAIGRID_DATATYPE": "Float64", "GTIFF_REPORT_COMPD_CS": True}
        with warnings.catch_warnings(), rasterio.Env(**options):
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
