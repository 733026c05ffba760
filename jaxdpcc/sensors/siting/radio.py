"""Which masts can talk to which, on the host. Sets of masts are bits in words."""

from collections.abc import Callable

import numpy as np

from jaxdpcc.cluster.communicator import ALONE, Communicator, map_shared
from jaxdpcc.parallel import cores
from jaxdpcc.sensors.siting.spec import MAST, SitingSpec
from jaxdpcc.terrain.lines import Masts

_PAIRS_AT_ONCE = 1 << 20
FAR = 1 << 20


def masts_of(spec: SitingSpec, layout: np.ndarray, gateway: bool = True) -> Masts:
    """The sensors' masts, and after them the gateway's if there is one."""
    cell, height = spec.cells(layout), layout[:, MAST]
    if not (gateway and spec.gateway):
        return Masts(cell, height)
    own = spec.cells(np.array([spec.gateway]))
    return Masts(np.append(cell, own), np.append(height, spec.gateway_mast))


def link_table(
    spec: SitingSpec,
    masts: Masts,
    progress: Callable[[float], None] | None = None,
    comm: Communicator = ALONE,
) -> np.ndarray:
    """[masts + 1, words]: the set that each mast is linked to. The last mast is none at all."""
    radio = spec.config.radio
    assert radio
    total, limit = len(masts.cell), radio.range_m**2
    tracer, eyes = spec.tracer, masts.eyes(spec.terrain).T

    def links_from(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squared = sum((axis[rows, None] - axis[None, rows[0] :]) ** 2 for axis in eyes)
        a, b = np.add(np.nonzero(np.triu(squared <= limit, 1)), rows[0])
        clear = tracer.connects(
            masts.pick(a), masts.pick(b), radio.frequency_mhz, radio.link_budget_db
        )
        return a[clear].astype(np.int32), b[clear].astype(np.int32)

    size = max(_PAIRS_AT_ONCE // max(total, 1), 1)
    bands = [np.arange(at, min(at + size, total)) for at in range(0, total, size)]
    table = np.zeros((total + 1, total // 32 + 1), np.uint32)
    for done, (a, b) in enumerate(map_shared(links_from, bands, comm, cores.host_threads()), 1):
        for row, bit in ((a, b), (b, a)):
            word = row.astype(np.intp) * table.shape[1] + (bit >> 5)
            np.add.at(table.ravel(), word, np.uint32(1) << (bit & 31).astype(np.uint32))
        if progress:
            progress(done / len(bands))
    return table


def neighbours(links: np.ndarray, masts: np.ndarray) -> np.ndarray:
    """Whether each mast is linked to one of these."""
    words = np.bitwise_or.reduce(links[masts], axis=0)
    return np.unpackbits(words.view(np.uint8), count=len(links), bitorder="little").view(bool)


def spread(links: np.ndarray, hops: np.ndarray, sources: np.ndarray, usable: np.ndarray) -> None:
    """Lower `hops` to the distances from `sources`, by way of usable masts."""
    distance = 0
    while len(sources):
        hops[sources], distance = distance, distance + 1
        sources = np.flatnonzero(neighbours(links, sources) & usable & (hops > distance))


def hops_from(links: np.ndarray, sources: np.ndarray, usable: np.ndarray) -> np.ndarray:
    hops = np.full(len(links), FAR)
    spread(links, hops, sources, usable)
    return hops
