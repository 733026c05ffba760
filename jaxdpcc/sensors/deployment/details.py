"""The view of a layout of the paper's problem."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core.arrays import indices
from jaxdpcc.core.backend import compiled
from jaxdpcc.sensors.deployment.coverage import THRESHOLD, Footprints, Poses
from jaxdpcc.sensors.deployment.model import Model
from jaxdpcc.sensors.deployment.objectives import Deployment
from jaxdpcc.sensors.deployment.site import Site
from jaxdpcc.sensors.network import word_shape
from jaxdpcc.sensors.view import LayoutView


@compiled
def _detail(model: Model, x: Array) -> tuple[Footprints, Array]:
    poses, cells = model.poses(x), len(model.coverage.heights)

    def footprint(one: tuple[Poses, Array]) -> Footprints:
        return model.coverage.footprints(*one, jnp.int32(0), cells)

    return lax.map(footprint, (poses, indices(len(x)))), model.links(poses.cell.T)[..., 0]


def view_layout(site: Site, problem: Deployment, poses: np.ndarray) -> LayoutView:
    """A sensor counts as seeing a cell if it gives any evidence of it."""
    (cell, amount), words = jax.device_get(_detail(problem.model, poses))
    field, seen_by = (
        np.bincount(cell.ravel(), values.ravel(), site.targets.size)[: site.targets.size].reshape(
            site.targets.shape
        )
        for values in (amount, amount > 0)
    )
    word, bit = np.divmod(np.arange(len(poses)), word_shape(len(poses))[1])
    links = np.argwhere(np.triu((words[word] >> bit[:, None]) & 1, 1))
    fields = {"name": np.array(site.sensors.names, object)}
    fields |= {name: values for name, values in vars(site.sensors).items() if name != "names"}
    return LayoutView(site, poses, fields, seen_by.astype(np.uint16), field > THRESHOLD, links)
