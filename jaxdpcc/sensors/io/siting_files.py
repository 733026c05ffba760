"""A copy of a `SitingSpec` that needs none of the original files."""

from typing import Any

import numpy as np

from jaxdpcc.files.tables import format_table
from jaxdpcc.sensors.io import coordinates, siting_layouts
from jaxdpcc.sensors.io.ground import (
    Files,
    ground_files,
)
from jaxdpcc.sensors.siting.spec import SitingSpec
from jaxdpcc.terrain.io.writing import geotiff
from jaxdpcc.terrain.thinning import resolution_of


def siting_files(spec: SitingSpec) -> tuple[dict[str, Any], Files]:
    """As analysed: the config sections that load it, and the files that they name."""
    (section, files), terrain = ground_files(spec), spec.terrain
    siting = spec.config.model_dump(mode="json", exclude_none=True)

    def keep(key: str, ending: str, content: str | bytes) -> None:
        siting[key] = f"inputs/{key}.{ending}"
        files[siting[key]] = content

    if spec.stride != (1, 1):
        section["resolution_m"] = resolution_of(terrain, spec.stride)
    if spec.weights is not None:
        keep("weights", "tif", geotiff(terrain, spec.weights, None))
    if places := spec.points:
        x, y = coordinates.in_file(terrain, places.position)
        listing: dict[str, Any] = {
            "x": x,
            "y": y,
            "name": places.name,
            "target_height_m": places.height,
        }
        if are_weighed := places.weighs:
            listing[spec.config.weight_column or "amount"] = places.amount
        table = format_table(listing, zip(*listing.values(), strict=True))
        files.pop(siting["weights"] if are_weighed else section.get("cover", ""), None)
        if are_weighed:
            keep("weights", "csv", table)
        else:
            section["cover"], files["inputs/cover.csv"] = "inputs/cover.csv", table
    if spec.zones:
        keep("zones", "geojson", spec.zones_geojson)
    if spec.config.previous:
        keep("previous", "csv", siting_layouts.format_sensors(spec, spec.previous))
    if isinstance(spec.config.site_price, str):
        unpriced = ~spec.allowed & (spec.site_price == 0)
        keep(
            "site_price",
            "tif",
            geotiff(terrain, np.where(unpriced, np.nan, spec.site_price), np.nan),
        )
    if sites := spec.sites:
        x, y = coordinates.in_file(terrain, sites.position)
        columns: dict[str, Any] = {"x": x, "y": y, "price": sites.price}
        if sites.has_towers:
            columns["name"] = [spec.names[number] for number in sites.name]
            columns["mast_height_m"] = ["" if np.isnan(mast) else mast for mast in sites.mast]
        keep("sites", "csv", format_table(columns, zip(*columns.values(), strict=True)))
    if len(spec.existing):
        keep("existing", "csv", siting_layouts.format_sensors(spec, spec.existing))
    return {"terrain": section, "siting": siting}, files
