"""The view of a layout of the paper's problem."""

from functools import partial

import jax
import numpy as np
from jax import Array, lax

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core.arrays import indices
from jaxdpcc.sensors.deployment.constants import OWN_CELL, THRESHOLD
from jaxdpcc.sensors.deployment.model import DeploymentModel
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.network import word_shape
from jaxdpcc.sensors.view import LayoutView


@partial(compiled, quick=True)
def _detail(model: DeploymentModel, x: Array) -> tuple[Array, tuple[Array, Array], Array]:
    poses = model.poses(x.ravel())
    footprints = lax.map(lambda one: model.coverage.footprint(*one), (poses, indices(len(x))))
    return poses.cell, footprints, model.links(poses.cell[None])[..., 0]


def view_layout(spec: DeploymentSpec, problem: Deployment, poses: np.ndarray) -> LayoutView:
    """A sensor counts as seeing a cell if it gives any evidence of it."""
    own, (cells, amounts), words = jax.device_get(_detail(problem.model, poses))

    def footprint(sensor: int) -> np.ndarray:
        seen = np.append(each[sensor][evidence[sensor] > 0], own[sensor])
        return np.asarray(seen[spec.targets.ravel()[seen]])

    each, evidence = cells, amounts
    cells, amounts = np.append(cells, own), np.append(amounts, np.full(own.size, OWN_CELL))
    field = (
        np.bincount(cells, amounts, spec.targets.size).reshape(spec.targets.shape) * spec.targets
    )
    word, bit = np.divmod(np.arange(len(poses)), word_shape(len(poses))[1])
    links = np.argwhere(np.triu((words[word] >> bit[:, None]) & 1, 1))
    fields = {"name": np.array(spec.sensors.names, object)}
    fields |= {name: values for name, values in vars(spec.sensors).items() if name != "names"}
    return LayoutView(
        spec,
        poses,
        fields,
        field > THRESHOLD,
        links,
        footprint=footprint,
    )
