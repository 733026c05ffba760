"""All cores of a CPU, or all GPUs of a node, in one process. Both are called cores here.

Every core runs the same program on its own copy of the state, as the ranks of a team do, and
takes `my_share` of the dear parts. JAX shows a CPU's cores as devices if JAX_NUM_CPU_DEVICES is
set before it starts, which the command does.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdpcc.cluster.communicator import ALONE, Communicator, gather_rows, my_rows
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import indices, take
from jaxdpcc.core.machine import usable_cores

T = TypeVar("T")
_AXIS = "cores"
_THREADS_FOR_GPU = 4
_sharing = ContextVar("sharing", default=1)


def devices() -> list[Any]:
    """Those of the first one's kind, since another kind may round differently."""
    found = jax.local_devices(backend="cpu" if backend.current() == backend.CPU else None)
    return [device for device in found if device.device_kind == found[0].device_kind]


def available() -> int:
    return len(devices())


def host_threads() -> int:
    """For work that the host feeds to one device. A GPU's pieces are large, so few are in hand."""
    return (
        min(usable_cores(), _THREADS_FOR_GPU) if backend.current().is_accelerator else available()
    )


def described() -> str:
    kind = str(devices()[0].device_kind)
    return (
        f"{available()} x {kind}" if backend.current().is_accelerator and available() > 1 else kind
    )


def _mesh(cores: int) -> Mesh:
    return Mesh(np.array(devices()[:cores]), (_AXIS,))


def placed(tree: T, cores: int) -> T:
    """Return the arrays with a copy on each core."""
    if cores == 1:
        return jax.device_put(tree)
    return jax.device_put(tree, NamedSharding(_mesh(cores), PartitionSpec()))


def on_cores(function: Callable[..., T], cores: int, *arguments: Any) -> T:
    """Inside compiled code: call the function on every core."""
    if cores == 1:
        return function(*arguments)
    token, same = _sharing.set(cores), PartitionSpec()
    try:
        on_each = jax.shard_map(
            function, mesh=_mesh(cores), in_specs=same, out_specs=same, check_vma=False
        )
        return on_each(*arguments)
    finally:
        _sharing.reset(token)


def on_own_rows(function: Callable[..., T], cores: int, common: Any, rows: Any) -> T:
    """Inside compiled code: `function(common, rows)`, with an equal run of the rows on each core.
    No core gets another's rows or results."""
    if cores == 1:
        return function(common, rows)
    specs = {"in_specs": (PartitionSpec(), PartitionSpec(_AXIS)), "out_specs": PartitionSpec(_AXIS)}
    return jax.shard_map(function, mesh=_mesh(cores), check_vma=False, **specs)(common, rows)  # type: ignore[call-overload]


def my_share(rows: T, comm: Communicator = ALONE) -> T:
    """Inside compiled code: return this rank's or this core's share of rows that all hold."""
    total, cores = len(jax.tree.leaves(rows)[0]), _sharing.get()
    if comm.size == cores == 1:
        return rows
    mine: Any = my_rows(total, comm)
    if comm.size == 1:  # neighbouring rows cost about the same, so they are dealt out in turn
        mine = lax.axis_index(_AXIS) + cores * indices(-(-total // cores))
    return jax.tree.map(lambda array: take(array, mine), rows)  # type: ignore[no-any-return]


def gathered(mine: T, total: int, comm: Communicator = ALONE) -> T:
    """Inside compiled code: put the results for everyone's `my_share` of so many rows together."""
    if comm.size > 1 or _sharing.get() == 1:
        return gather_rows(mine, total, comm)

    def whole(part: Array) -> Array:
        return lax.all_gather(part, _AXIS).swapaxes(0, 1).reshape(-1, *part.shape[1:])[:total]

    return jax.tree.map(whole, mine)  # type: ignore[no-any-return]
