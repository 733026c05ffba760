"""A `SitingSpec` from a config, and a copy of it that needs none of the original files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, note, warn
from jaxdpcc.files.sheets import Sheet
from jaxdpcc.files.tables import format_table
from jaxdpcc.sensors.deployment.config import ModelConfig
from jaxdpcc.sensors.io import points, siting_layouts
from jaxdpcc.sensors.io.ground import (
    Files,
    check_range,
    describe_ground,
    ground_files,
    load_masks,
    span,
)
from jaxdpcc.sensors.siting import candidates
from jaxdpcc.sensors.siting.config import SitingConfig
from jaxdpcc.sensors.siting.spec import Sites, SitingSpec
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.loading import load_terrain
from jaxdpcc.terrain.io.masks import read_values
from jaxdpcc.terrain.io.writing import geotiff


def load_siting(
    terrain_config: TerrainConfig, config: SitingConfig, model: ModelConfig
) -> SitingSpec:
    terrain = load_terrain(terrain_config, False, candidates.MOST_CELLS)
    allowed, targets = load_masks(terrain, terrain_config)
    if isinstance(config.site_price, str):
        price = _amounts("site_price", config.site_price, terrain)
        if unpriced := int((allowed & np.isnan(price)).sum()):
            warn(
                InputWarning,
                f"siting.site_price has no value in {unpriced:,} cells, so no sensor is "
                "placed there.",
            )
    else:
        price = np.full(allowed.shape, float(config.site_price))
    spec = SitingSpec(
        terrain,
        allowed,
        targets,
        config,
        price,
        siting_layouts.no_sensors(),
        target_height_m=model.target_height_m,
    )
    if config.weights:
        weights = np.where(targets, np.nan_to_num(_amounts("weights", config.weights, terrain)), 0)
        if not weights.any():
            raise InputError(
                "siting.weights gives no weight to any cell to be covered. Check its place and CRS."
            )
        spec = replace(spec, weights=weights, targets=weights > 0)
    if config.sites:
        spec = _with_sites(spec, Path(config.sites))
    spec = replace(
        spec,
        allowed=allowed & np.isfinite(spec.site_price),
        site_price=np.nan_to_num(spec.site_price),
    )
    if not spec.allowed.any():
        raise InputError(
            "siting.site_price has no value where a sensor may stand. Check its place and CRS."
        )
    if config.existing:
        spec, layouts = siting_layouts.read_sensors(Path(config.existing), spec, terrain.valid)
        spec = replace(spec, existing=np.vstack(list(layouts.values())))
        _check_spacing(spec)
    if config.radio and config.radio.gateway:
        spec = replace(spec, gateway=_gateway(terrain, config.radio.gateway))
    check_range(terrain, spec.range_m)
    candidates.check_limits(spec)
    _describe(spec)
    return spec


def _amounts(key: str, path: str, terrain: Terrain) -> np.ndarray:
    if not Path(path.partition("#")[0]).exists() and not Path(path).exists():
        kinds = "a number or a raster" if key == "site_price" else "a raster"
        raise InputError(
            f"There is no file {path}. Give siting.{key} {kinds}; a path is relative to the config."
        )
    values = read_values(Path(path), terrain)
    if (values < 0).any():
        raise InputError(
            f"siting.{key} has values down to {np.nanmin(values):g}. Give 0 or more, and tag "
            "missing data as such."
        )
    return values


def _with_sites(spec: SitingSpec, path: Path) -> SitingSpec:
    """A site's own price replaces its cell's. Of several in a cell, the cheapest stays, and
    of those the tallest."""
    sheet, records = points.read_points(
        path, spec.terrain, (), ("price",), siting_layouts.TOWER_COLUMNS
    )
    position = points.positions(spec.terrain, sheet, records)
    if np.isnan(position).all():
        raise InputError(f"All sites in {path} are outside {points.extent(spec.terrain)}")
    cell, by_cell = spec.cells(np.nan_to_num(position)), spec.site_price.flatten()
    price = np.array(
        [
            sheet.number(row["price"], line, "price") if row["price"] else by_cell[k]
            for k, (line, row) in zip(cell, records, strict=True)
        ]
    )
    if (price < 0).any():
        raise InputError(
            f"{path}, line {records[(price < 0).argmax()][0]}: the price is negative. Give 0 or "
            "more."
        )
    usable = np.flatnonzero(np.isfinite(position[:, 0] + price) & spec.allowed.ravel()[cell])
    reasons = "outside the terrain, in terrain.no_sensors, or without a height or a price"
    if not len(usable):
        raise InputError(f"All sites in {path} are {reasons}. Give others.")
    spec, mast, name = siting_layouts.read_towers(spec, sheet, records)
    order = usable[np.lexsort((-np.nan_to_num(mast[usable]), price[usable], cell[usable]))]
    kept = order[np.unique(cell[order], return_index=True)[1]]
    if len(usable) < len(records):
        warn(
            InputWarning,
            f"{len(records) - len(usable):,} of the sites in {path.name} are {reasons}, "
            "and are left out.",
        )
    if len(kept) < len(usable):
        note(
            f"{len(usable) - len(kept):,} of the sites share a cell with one that costs no more, "
            "and are left out."
        )
    by_cell[cell[kept]] = price[kept]
    return replace(
        spec,
        sites=Sites(position[kept], price[kept], mast[kept], name[kept]),
        site_price=by_cell.reshape(spec.allowed.shape),
    )


def _check_spacing(spec: SitingSpec) -> None:
    metres = spec.existing[:, :2] * spec.terrain.cell_m
    cell = spec.cells(spec.existing)
    spacing = spec.config.spacing_m
    apart = np.linalg.norm(metres[:, None] - metres, axis=2)
    too_near = (apart < spacing * (1 - 1e-6)) & (cell[:, None] != cell)
    for a, b in np.argwhere(np.triu(too_near))[:1]:
        raise InputError(
            f"Existing sensors {a + 1} and {b + 1} of {Path(spec.config.existing or '').name} are "
            f"{apart[a, b]:.4g} m apart, and siting.spacing_m is {spacing:g}. Lower the spacing, "
            "or give both one place if they share a tower."
        )


def _gateway(terrain: Terrain, place: tuple[float, float]) -> tuple[float, float]:
    record = dict(zip("xy", map(repr, place), strict=True))
    column, row = points.positions(terrain, Sheet(Path(), [], ".", []), [(0, record)])[0].tolist()
    if np.isnan(column):
        raise InputError(f"siting.radio.gateway is outside {points.extent(terrain)}")
    if not terrain.valid[int(row), int(column)]:
        raise InputError("The terrain has no height at siting.radio.gateway. Move the gateway.")
    return column, row


def siting_files(spec: SitingSpec) -> tuple[dict[str, Any], Files]:
    """As analysed: the config sections that load it, and the files that they name."""
    (section, files), terrain = ground_files(spec), spec.terrain
    siting = spec.config.model_dump(mode="json", exclude_none=True)

    def keep(key: str, ending: str, content: str | bytes) -> None:
        siting[key] = f"inputs/{key}.{ending}"
        files[siting[key]] = content

    if spec.weights is not None:
        keep("weights", "tif", geotiff(terrain, spec.weights, None))
    if isinstance(spec.config.site_price, str):
        keep("site_price", "tif", geotiff(terrain, spec.site_price, None))
    if sites := spec.sites:
        x, y = points.in_file(terrain, sites.position)
        columns: dict[str, Any] = {"x": x, "y": y, "price": sites.price}
        if sites.has_towers:
            columns["name"] = [spec.names[number] for number in sites.name]
            columns["mast_height_m"] = ["" if np.isnan(mast) else mast for mast in sites.mast]
        keep("sites", "csv", format_table(columns, zip(*columns.values(), strict=True)))
    if len(spec.existing):
        columns = siting_layouts.sensor_columns(spec, spec.existing)
        # The type comes last, so that one that starts with # does not make its row a comment.
        columns["type"] = columns.pop("type")
        keep("existing", "csv", format_table(columns, zip(*columns.values(), strict=True)))
    return {"terrain": section, "siting": siting}, files


def _describe(spec: SitingSpec) -> None:
    note(describe_ground(spec))
    for kind in spec.config.sensor:
        view = f"{kind.horizontal_fov_deg:g} x {kind.vertical_fov_deg:g} degrees"
        note(
            f"Type '{kind.name}': range "
            f"{span([kind.inner_range_m or kind.range_m, kind.range_m])} m, "
            f"{'all round' if view == '360 x 180 degrees' else view}, mast {kind.mast_height_m:g} "
            f"m, price {kind.price:.12g}"
        )
