"""The user's table of the sites where a sensor may stand."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, note, warn
from jaxdpcc.files.numbers import is_one_currency, split_price
from jaxdpcc.sensors.io import coordinates, points, siting_layouts
from jaxdpcc.sensors.siting.spec import Sites, SitingSpec
from jaxdpcc.terrain.io.overlay import Overlay


def with_sites(spec: SitingSpec, path: Path, prices: Overlay | None) -> SitingSpec:
    """A site's own price replaces the one at its place. Of several in a cell, the cheapest stays,
    and of those the tallest."""
    found = points.read_points(path, spec.terrain, (), ("price",), siting_layouts.TOWER_COLUMNS)
    position, outside = found.position, np.isnan(found.position[:, 0])
    if outside.all():
        raise InputError(f"All sites in {path} are outside {coordinates.extent(spec.terrain)}")
    cell, by_cell = spec.cells(np.nan_to_num(position)), spec.site_price.flatten()
    price, currency = _prices(
        found, prices.at(*np.nan_to_num(position).T) if prices else by_cell[cell]
    )
    if (
        (own := spec.config.currency)
        and currency
        and own.isascii()
        and own.isupper()
        and len(own) == 3
        and not is_one_currency({own, currency})
    ):
        raise InputError(
            f"{path} has prices in {currency}, and siting.currency is {own}. Convert them."
        )
    currency = own or currency
    spec, mast, name = siting_layouts.read_towers(spec, found)
    usable, reasons = np.ones(len(cell), bool), {}
    for reason, holds in (
        ("are outside the terrain", outside),
        ("have no height", ~spec.terrain.valid.ravel()[cell]),
        ("are under water", ~spec.terrain.dry.ravel()[cell]),
        ("are too steep", spec.is_steep(*np.divmod(cell, spec.allowed.shape[1]))),
        ("lie in terrain.no_sensors", spec.bars(found.exact, position)),
        ("have no price", np.isnan(price)),
    ):
        reasons[reason], usable = usable & holds, usable & ~holds
    if not usable.any():
        causes = " or ".join(reason for reason, rows in reasons.items() if rows.any())
        raise InputError(f"All sites in {path} {causes}. Give others.")
    order = np.flatnonzero(usable)
    order = order[np.lexsort((-np.nan_to_num(mast[order]), price[order], cell[order]))]
    kept = order[np.unique(cell[order], return_index=True)[1]]
    usable[kept] = False
    for reason, rows in (reasons | {"share a cell with one that costs no more": usable}).items():
        if rows.any():
            warn(
                InputWarning,
                f"{rows.sum():,} of the sites in {path.name} {reason}, and are left out: "
                f"{found.named(rows)}.",
            )
    allowed = spec.allowed.flatten()
    by_cell[cell[kept]], allowed[cell[kept]] = price[kept], True
    return replace(
        spec,
        config=spec.config.model_copy(update={"currency": currency}),
        allowed=allowed.reshape(spec.allowed.shape),
        sites=Sites(position[kept], price[kept], mast[kept], name[kept]),
        site_price=by_cell.reshape(spec.allowed.shape),
    )


def _prices(found: points.Points, usual: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Return the rows' prices, and their currency if the cells or the title name one."""
    sheet, blank = found.sheet, np.array([not row["price"] for _, row in found.records])
    given = [(line, *split_price(row["price"] or "0")) for line, row in found.records]
    price = np.array([sheet.number(amount, line, "price") for line, amount, _ in given])
    if (price < 0).any():
        raise InputError(
            f"{sheet.path}, {found.named(price < 0)}: the price is negative. Give 0 or more."
        )
    if len(
        currencies := {currency for *_, currency in given if currency}
    ) > 1 and not is_one_currency(currencies):
        raise InputError(
            f"{sheet.path} has prices in {' and '.join(sorted(currencies))}. "
            "Give all in one currency."
        )
    if blank.any() and not blank.all():
        if not np.any(usual):
            raise InputError(
                f"{sheet.path}, {found.named(blank)}: the price is blank. Write one, or 0, or set "
                "siting.site_price for such rows."
            )
        note(
            f"{sheet.path.name}, {found.named(blank)}: the price is blank, so "
            "siting.site_price counts."
        )
    in_title = re.findall(r"\b[A-Z]{3}\b|[$€£¥₹]", sheet.titles.get("price", "").replace("_", " "))
    return np.where(blank, usual, price), max(sorted(currencies) or in_title, key=len, default=None)
