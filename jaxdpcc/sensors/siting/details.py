"""The view of a layout of a siting problem."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxdpcc.sensors.siting.catalogue import Catalogue
from jaxdpcc.sensors.siting.spec import AZIMUTH, COLUMN, MAST, ROW, TILT
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain.clearance import LinkTracer

# In metres. A link with less room than this above the ground soon costs more than several hops.
_GOOD_MARGIN_M, _LEAST_MARGIN_M = 5.0, 0.05
_KEPT_CELLS = 30_000_000


class Viewer:
    """It keeps what the layouts of one catalogue have in common."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue, self.tracer = catalogue, LinkTracer(catalogue.spec.terrain)
        kept = max(_KEPT_CELLS // math.prod(catalogue.frame.window_cells), 1)
        self.cells_of = lru_cache(kept)(catalogue.cells_of)


def view_layout(viewer: Viewer, entries: np.ndarray) -> LayoutView:
    """The existing sensors come after these."""
    catalogue = viewer.catalogue
    spec, everyone = catalogue.spec, np.concatenate([entries, catalogue.existing])
    sensors, seen_by = catalogue.sensors[everyone], catalogue.seen_by(entries, viewer.cells_of)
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
    view = LayoutView(
        spec,
        sensors[:, [COLUMN, ROW, AZIMUTH, TILT]],
        fields,
        seen_by,
        seen_by >= spec.config.redundancy,
        _links(catalogue, everyone),
        None,
        spec.gateway and (*spec.gateway, spec.gateway_mast),
        spec.wavelength_m,
        lambda sensor: viewer.cells_of(int(everyone[sensor])),
        spec.weights,
    )
    return replace(view, route=_route(view, viewer.tracer))


def _links(catalogue: Catalogue, sensors: np.ndarray) -> np.ndarray:
    if catalogue.links is None or not len(sensors):
        return np.empty((0, 2), int)
    mast, cell = catalogue.mast[sensors], catalogue.cell[sensors]
    if catalogue.gateway is not None:
        mast = np.append(mast, [catalogue.gateway])
    linked = (catalogue.links[mast[:, None], mast >> 5] >> (mast & 31)) & 1
    linked[: len(cell), : len(cell)] |= cell[:, None] == cell
    return np.argwhere(np.triu(linked, 1))


def _route(view: LayoutView, tracer: LinkTracer) -> np.ndarray:
    """The links that form a tree from the gateway, or from the last sensor. It has few hops with a
    good margin, and of those the shorter. Ground without data gives no margin."""
    if not len(view.links):
        return np.empty(0, bool)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    (a, b), found, nodes = view.links.T, view.clearances(view.links, tracer), len(view.nodes)
    margin = found.get("fresnel_clearance_m", found["clearance_m"]) * ~found["over_no_data"]
    cost = 1 + (_GOOD_MARGIN_M / np.maximum(margin, _LEAST_MARGIN_M)) ** 3
    cost += 0.1 * (found["length_m"] / (found["length_m"].max() or 1)) ** 2
    # The sensors of a tower all use the link of its first.
    cost = np.where(view.masts.cell[a] == view.masts.cell[b], 1e-8, cost + 1e-6 * (a + b))
    graph = csr_array((cost, (a.astype(np.int32), b.astype(np.int32))), (nodes, nodes))
    before = dijkstra(graph, directed=False, indices=nodes - 1, return_predecessors=True)[1]
    return np.asarray((before[a] == b) | (before[b] == a))
