"""The cells where a sensor may stand."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.core.formulas import as_i32, library
from jaxdpcc.core.pytree import PyTreeNode
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.terrain.grid import Terrain


class Places(PyTreeNode):
    """A position on any other cell means the nearest allowed one."""

    arrays = ("nearest_site", "sites")

    def __init__(self, ground: Ground) -> None:
        self.shape = ground.allowed.shape
        self.nearest_site = jax.device_put(nearest_sites(ground.allowed, ground.terrain))
        self.sites = jax.device_put(np.flatnonzero(ground.allowed).astype(np.int32))

    def cell_at(self, column: Any, row: Any) -> Any:
        return nearest_to(self.nearest_site, self.shape, column, row)

    def row_and_column(self, cell: Array) -> tuple[Array, Array]:
        columns = jnp.int32(self.shape[1])
        return lax.div(cell, columns), lax.rem(cell, columns)


def nearest_to(nearest: Any, shape: tuple[int, ...], column: Any, row: Any) -> Any:
    """Look positions up in a flat table with an entry for each cell, in JAX or in NumPy."""
    xp, (rows, columns) = library(nearest, column), shape
    column, row = xp.clip(as_i32(column), 0, columns - 1), xp.clip(as_i32(row), 0, rows - 1)
    return xp.take(nearest, row * columns + column, mode="clip")


def nearest_sites(allowed: np.ndarray, terrain: Terrain) -> np.ndarray:
    """For each cell, the flat index of the nearest cell where a sensor may stand."""
    if allowed.all():
        return np.arange(allowed.size, dtype=np.int32)
    from scipy.ndimage import distance_transform_edt

    row, column = distance_transform_edt(
        ~allowed, terrain.cell_m[::-1], return_distances=False, return_indices=True
    )
    return (row * allowed.shape[1] + column).astype(np.int32).ravel()
