"""The view of a layout of a siting problem."""

import numpy as np

from jaxdpcc.sensors.siting.catalogue import Catalogue
from jaxdpcc.sensors.siting.spec import AZIMUTH, COLUMN, MAST, ROW, TILT
from jaxdpcc.sensors.view import LayoutView


def view_layout(catalogue: Catalogue, entries: np.ndarray) -> LayoutView:
    """The existing sensors come after these."""
    spec, everyone = catalogue.spec, np.concatenate([entries, catalogue.existing])
    sensors, seen_by = catalogue.sensors[everyone], catalogue.seen_by(entries)
    kinds, names = spec.of_types("name", sensors).astype(object), spec.names_in(sensors)
    fields = {
        "name": np.where(names == "", kinds, names),
        "range_m": spec.of_types("range_m", sensors),
        "half_angle_deg": spec.of_types("horizontal_fov_deg", sensors) / 2,
        "mast_height_m": sensors[:, MAST],
        "price": np.pad(catalogue.prices(entries), (0, len(catalogue.existing))),
        "existing": np.arange(len(everyone)) >= len(entries),
        "type": kinds,
    }
    return LayoutView(
        spec,
        sensors[:, [COLUMN, ROW, AZIMUTH, TILT]],
        fields,
        seen_by,
        seen_by >= spec.config.redundancy,
        *_network(catalogue, everyone),
        spec.gateway and (*spec.gateway, spec.gateway_mast),
        spec.wavelength_m,
    )


def _network(catalogue: Catalogue, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All links, and which form a tree of short hops from the gateway or the last sensor."""
    if catalogue.links is None or not len(sensors):
        return np.empty((0, 2), int), np.empty(0, bool)
    from scipy.sparse.csgraph import dijkstra

    mast, position = catalogue.mast[sensors], catalogue.position[sensors]
    if gateway := catalogue.spec.gateway:
        mast = np.append(mast, [catalogue.gateway])
        position = np.vstack([position, np.multiply(gateway, catalogue.spec.terrain.cell_m)])
    linked = (catalogue.links[mast[:, None], mast >> 5] >> (mast & 31)) & 1
    cell = catalogue.cell[sensors]
    linked[: len(cell), : len(cell)] |= cell[:, None] == cell
    squared = 1 + ((position[:, None] - position) ** 2).sum(axis=2)
    before = dijkstra(linked * squared, indices=len(mast) - 1, return_predecessors=True)[1]
    a, b = np.nonzero(np.triu(linked, 1))
    return np.column_stack([a, b]), (before[a] == b) | (before[b] == a)
