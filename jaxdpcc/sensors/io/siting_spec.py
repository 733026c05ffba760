"""A `SitingSpec` from a config."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.core.messages import InputWarning, note, percent, warn
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.sensors.deployment.config import ModelConfig
from jaxdpcc.sensors.io import coordinates, demand, siting_layouts
from jaxdpcc.sensors.io.ground import (
    check_range,
    describe_ground,
    load_ground,
    share_left_out,
    span,
)
from jaxdpcc.sensors.io.sites import with_sites
from jaxdpcc.sensors.io.zones import with_zones
from jaxdpcc.sensors.siting import candidates
from jaxdpcc.sensors.siting.config import MOST_SENSORS, Degrees, SitingConfig
from jaxdpcc.sensors.siting.names import site_names
from jaxdpcc.sensors.siting.spec import SitingSpec, TargetPoints, no_sensors
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.config import TerrainConfig
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io import vectors
from jaxdpcc.terrain.io.loading import load_terrain
from jaxdpcc.terrain.io.masks import read_values
from jaxdpcc.terrain.io.overlay import Overlay
from jaxdpcc.terrain.thinning import resolution_of

# A larger file is read only if the config thins it.
_MOST_CELLS_UNASKED = 40_000_000


def load_siting(
    terrain_config: TerrainConfig, config: SitingConfig, model: ModelConfig
) -> SitingSpec:
    terrain = load_terrain(terrain_config, candidates.MOST_CELLS, _MOST_CELLS_UNASKED)
    ground, wanted, places = load_ground(terrain, terrain_config, model.target_height_m, True)
    prices = None
    if isinstance(config.site_price, str):
        price = (prices := _amounts("site_price", config.site_price, terrain)).means()
        if unpriced := int((ground.allowed & np.isnan(price)).sum()):
            warn(
                InputWarning,
                f"siting.site_price has no value in {unpriced:,} cells, so no sensor is "
                "placed there.",
            )
    else:
        price = np.full(wanted.shape, float(config.site_price))
    spec = SitingSpec(
        **vars(ground),
        config=config,
        site_price=price,
        existing=no_sensors(),
    )
    if config.weights:
        path = Path(config.weights)
        if vectors.is_vector(file_and_part(path)[0]) or demand.is_table(path, terrain):
            places = demand.read_points(path, terrain, True, True, config.weight_column)
            sums = demand.sums(places, terrain)
        else:
            sums = _amounts("weights", config.weights, terrain).sums()
        spec = _with_weights(spec, *sums, wanted > 0, bool(terrain_config.cover))
    elif np.ptp(wanted[spec.targets]):  # points share cells
        spec = replace(spec, weights=np.where(spec.targets, wanted, 0))
    if places:
        spec = _with_points(spec, places)
    if config.zones:
        spec = with_zones(spec, Path(config.zones))
    if config.sites:
        spec = with_sites(spec, Path(config.sites), prices)
    spec = replace(
        spec,
        allowed=spec.allowed & np.isfinite(spec.site_price),
        site_price=np.nan_to_num(spec.site_price),
    )
    if not spec.allowed.any():
        raise InputError(
            "siting.site_price has no value where a sensor may stand. Check its place and CRS."
        )
    if config.existing:
        spec, layouts = siting_layouts.read_sensors(Path(config.existing), spec, anywhere=True)
        spec = replace(spec, existing=np.vstack(list(layouts.values())))
        _check_spacing(spec)
    if config.previous:
        spec = _with_previous(spec, Path(config.previous))
    if config.radio and config.radio.gateway:
        spec = replace(spec, gateway=_gateway(terrain, config.radio.gateway))
    check_range(terrain, spec.range_m)
    spec = replace(spec, stride=candidates.stride_of(spec, terrain_config.resolution_m))
    _describe(spec)
    return spec


def _amounts(key: str, path: str, terrain: Terrain) -> Overlay:
    if not Path(path.partition("#")[0]).exists() and not Path(path).exists():
        kinds = "a number or a raster" if key == "site_price" else "a raster"
        raise InputError(
            f"There is no file {path}. Give siting.{key} {kinds}; a path is relative to the config."
        )
    overlay = read_values(Path(path), terrain)
    if ((values := overlay.values) < 0).any():
        raise InputError(
            f"siting.{key} has values down to {np.nanmin(values):g}. Give 0 or more, and tag "
            "missing data as such."
        )
    return overlay


def _with_weights(
    spec: SitingSpec, sums: np.ndarray, beyond: float, wanted: np.ndarray, masked: bool
) -> SitingSpec:
    """A mask that lies on the terrain says that no weight beyond it is wanted."""
    if not (weights := np.where(spec.targets, sums, 0)).any():
        raise InputError(
            "siting.weights gives no weight to any cell to be covered. Check its place and CRS."
        )
    if masked:
        if unwanted := (sums[~wanted].sum() + beyond) / (sums.sum() + beyond):
            note(
                f"{percent(unwanted)} of siting.weights is not in terrain.cover on the terrain, "
                "and does not count."
            )
        beyond = 0
    in_holes = sums[~spec.terrain.valid & (wanted if masked else True)].sum()
    left_out = share_left_out("weight", weights.sum(), beyond, in_holes)
    left_out |= spec.left_out if masked else {}
    return replace(spec, weights=weights, targets=weights > 0, left_out=left_out)


def _with_points(spec: SitingSpec, found: TargetPoints) -> SitingSpec:
    """Keep those that are to be covered. One without a height has the model's."""
    is_wanted = np.isfinite(found.position[:, 0]) & (found.amount > 0)
    is_wanted &= spec.targets.ravel()[spec.cells(np.nan_to_num(found.position))]
    position, name, height, amount = (column[is_wanted] for column in found[:4])  # type: ignore[index]
    height = np.nan_to_num(height, nan=spec.target_height_m)
    return replace(spec, points=TargetPoints(position, name, height, amount, found.weighs))


def _with_previous(spec: SitingSpec, path: Path) -> SitingSpec:
    spec, layouts = siting_layouts.read_sensors(path, spec, may_be_empty=True, anywhere=True)
    if len(layouts) > 1:
        raise InputError(f"{path} holds {len(layouts)} solutions. Give siting.previous only one.")
    previous = np.vstack([no_sensors(), *layouts.values()])
    names, keep = site_names(spec, previous), spec.config.keep or ()
    for name in sorted(set(keep) - {*names, *site_names(spec, spec.existing)})[:1]:
        raise InputError(
            f"The plan has no site '{name}' to keep. {suggestion(name, list(dict.fromkeys(names)))}"
        )
    kept = previous[is_kept := np.isin(names, keep)]
    for name in names[is_kept][spec.bars(kept[:, :2])][:1]:
        raise InputError(
            f"No sensor may now stand at the site '{name}'. Refuse it, or allow its place."
        )
    if len(kept) >= (spec.config.most_sensors or MOST_SENSORS):
        raise InputError("The kept sensors leave no room for another. Raise siting.most_sensors.")
    return replace(spec, previous=previous, kept=kept)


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


def _gateway(terrain: Terrain, place: tuple[float, float] | Degrees) -> tuple[float, float]:
    if isinstance(place, Degrees):
        exact = coordinates.from_degrees(
            terrain, [place.longitude], [place.latitude], "The gateway has"
        )
    else:
        exact = np.column_stack(
            geodesy.to_grid(terrain, [place[0]], [place[1]], geodesy.file_crs(terrain))
        )
    column, row = coordinates.on_grid(terrain, exact)[0].tolist()
    if np.isnan(column):
        raise InputError(
            f"siting.radio.gateway is outside {coordinates.extent(terrain)[:-1]}, or "
            "{latitude = ..., longitude = ...}."
        )
    if not terrain.valid[int(row), int(column)]:
        raise InputError("The terrain has no height at siting.radio.gateway. Move the gateway.")
    return column, row


def _describe(spec: SitingSpec) -> None:
    note(describe_ground(spec))
    if spec.stride != (1, 1) and not spec.points:
        apart = resolution_of(spec.terrain, spec.stride)
        note(
            f"The search takes one target in about {apart:,.0f} m. "
            "All that it reports is counted again on every cell."
        )
    for kind in spec.config.sensor:
        view = f"{kind.horizontal_fov_deg:g} x {kind.vertical_fov_deg:g} degrees"
        note(
            f"Type '{kind.name}': range "
            f"{span([kind.inner_range_m or kind.range_m, kind.range_m])} m, "
            f"{'all round' if view == '360 x 180 degrees' else view}, mast {kind.mast_height_m:g} "
            f"m, price {kind.price:.12g}"
            + (
                f", {kind.link_budget_db:g} dB at {kind.frequency_mhz:g} MHz"
                if kind.frequency_mhz
                else ""
            )
        )
