"""The view of a layout of a siting problem."""

from dataclasses import replace

import numpy as np

from jaxdpcc.sensors.siting import reach
from jaxdpcc.sensors.siting.answers import Answers
from jaxdpcc.sensors.siting.catalogue import Catalogue
from jaxdpcc.sensors.siting.spec import AZIMUTH, COLUMN, MAST, ROW, TILT
from jaxdpcc.sensors.view import LayoutView

# In metres. A link with less room than this above the ground soon costs more than several hops.
_GOOD_MARGIN_M, _LEAST_MARGIN_M = 5.0, 0.05
# The same in decibels below its budget.
_GOOD_MARGIN_DB = 5.0


def view_layout(catalogue: Catalogue, entries: np.ndarray) -> LayoutView:
    """The existing sensors come after these. The catalogue must have all targets."""
    spec, answers = catalogue.spec, Answers(catalogue, entries)
    everyone, sensors, radio = answers.everyone, answers.sensors, spec.config.radio
    fields = {
        "name": answers.names,
        "range_m": spec.of_types("range_m", sensors),
        "half_angle_deg": spec.of_types("horizontal_fov_deg", sensors) / 2,
        "mast_height_m": sensors[:, MAST],
        "price": np.pad(catalogue.prices(entries), (0, len(catalogue.existing))),
        "existing": np.arange(len(everyone)) >= len(entries),
        "type": spec.of_types("name", sensors).astype(object),
    }
    covered, cell = catalogue.marks(catalogue.tally(entries)[-1]), catalogue.targets.cell
    points = None
    if cell is not None:  # a cell is covered if all of its points are
        points = int(covered[cell >= 0].sum()), int((cell >= 0).sum())
        covered, missed = spec.targets.copy(), cell[~covered & (cell >= 0)]
        covered.ravel()[missed] = False
    view = LayoutView(
        spec,
        sensors[:, [COLUMN, ROW, AZIMUTH, TILT]],
        fields,
        covered & spec.targets,
        np.argwhere(np.triu(reach.linked_pairs(catalogue, everyone), 1)),
        gateway=spec.gateway and (*spec.gateway, spec.gateway_mast),
        wavelength_m=spec.wavelength_m,
        link_budget=(radio.frequency_mhz or 0, radio.link_budget_db)
        if radio and radio.link_budget_db
        else None,
        footprint=lambda sensor: catalogue.cells_of(int(everyone[sensor])),
        share_of=lambda sensor: catalogue.share_of(int(everyone[sensor])),
        weights=spec.weights,
        points=points,
    )
    return replace(view, route=_route(view))


def _route(view: LayoutView) -> np.ndarray:
    """The links that form a tree from the gateway, or from the last sensor. It has few hops with a
    good margin, and of those the shorter. Ground without data gives no margin."""
    if not len(view.links):
        return np.empty(0, bool)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    (a, b), found, nodes = (
        view.links.T,
        view.clearances(view.links, view.ground.tracer),
        len(view.nodes),
    )
    margin = found.get("fresnel_clearance_m", found["clearance_m"]) * ~found["over_no_data"]
    margin = found["margin_db"] * (_GOOD_MARGIN_M / _GOOD_MARGIN_DB) if view.link_budget else margin
    cost = 1 + (_GOOD_MARGIN_M / np.maximum(margin, _LEAST_MARGIN_M)) ** 3
    cost += 0.1 * (found["length_m"] / (found["length_m"].max() or 1)) ** 2
    # The sensors of a tower all use the link of its first.
    cost = np.where(view.masts.cell[a] == view.masts.cell[b], 1e-8, cost + 1e-6 * (a + b))
    graph = csr_array((cost, (a.astype(np.int32), b.astype(np.int32))), (nodes, nodes))
    before = dijkstra(graph, directed=False, indices=nodes - 1, return_predecessors=True)[1]
    return np.asarray((before[a] == b) | (before[b] == a))
