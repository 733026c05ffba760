"""The tables of the sensors that layouts may use, on the host. Entry 0 is no sensor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.core.messages import Progress, unwatched
from jaxdpcc.sensors.siting import radio
from jaxdpcc.sensors.siting.bitmaps import Frame, pack, unpack, weight_planes
from jaxdpcc.sensors.siting.footprints import footprints
from jaxdpcc.sensors.siting.spec import FIELDS, SitingSpec
from jaxdpcc.terrain.clearance import Masts


@dataclass(frozen=True)
class Catalogue:
    spec: SitingSpec
    frame: Frame
    sensors: np.ndarray  # [entries, FIELDS]; the existing ones come last
    footprints: np.ndarray  # [entries, *window]
    origin: np.ndarray  # [entries, 2] of the window among the grid's words
    cell: np.ndarray
    price: np.ndarray  # of the sensor and its site
    site_price: np.ndarray | None  # the part that sensors on one site share, if any may
    weights: np.ndarray  # [digits, *grid]
    worth: np.ndarray  # [digits]
    mast: np.ndarray  # each entry's row in `links`
    gateway: int | None  # its row there
    links: np.ndarray | None

    @property
    def existing(self) -> np.ndarray:
        return np.arange(len(self.sensors) - len(self.spec.existing), len(self.sensors))

    @property
    def position(self) -> np.ndarray:
        """[entries, 2] in metres."""
        return self.sensors[:, :2].astype(np.float32) * np.array(
            self.spec.terrain.cell_m, np.float32
        )

    @property
    def squared_spacing(self) -> np.float32:
        """Sites at just the spacing keep it, however their positions round."""
        extent = max(np.multiply(self.spec.targets.shape[::-1], self.spec.terrain.cell_m))
        return np.float32(max(self.spec.config.spacing_m - 4e-7 * extent, 0) ** 2)

    def prices(self, entries: np.ndarray) -> np.ndarray:
        """What each sensor of a layout adds to its price. The first on a site pays for that."""
        if self.site_price is None:
            return self.price[entries]
        first = np.unique(self.cell[entries], return_index=True)[1]
        prices = self.spec.of_types("price", self.sensors[entries]).astype(float)
        prices[first] = self.price[entries[first]]
        return prices

    def window(self, entry: int) -> tuple[Any, ...]:
        across, down = self.origin[entry]
        return (
            ...,
            slice(across, across + self.frame.window[1]),
            slice(down, down + self.frame.window[0]),
        )

    def nobody(self) -> np.ndarray:
        """A tally: plane k holds the cells that more than k sensors see."""
        return np.zeros((self.spec.config.redundancy, *self.frame.grid[::-1]), np.uint32)

    def add(self, tally: np.ndarray, entry: int, words: np.ndarray | None = None) -> None:
        planes = tally[self.window(entry)]
        words = self.footprints[entry] if words is None else words
        planes[1:] |= planes[:-1] & words
        planes[0] |= words

    def tally(self, entries: np.ndarray) -> np.ndarray:
        """Of these sensors and the existing ones."""
        tally = self.nobody()
        for entry in (*entries, *self.existing):
            self.add(tally, entry)
        return tally

    def share(self, words: np.ndarray) -> float:
        """Of the weight to be covered."""
        sums = (np.bitwise_count(w).sum(axis=(1, 2)) for w in (self.weights & words, self.weights))
        return float(np.divide(*(self.worth @ counts for counts in sums)))

    def cells_of(self, entry: int) -> np.ndarray:
        """The flat indices of the cells to be covered that one sensor sees."""
        targets = self.spec.targets
        ((top, left),) = self.frame.corners(np.array([divmod(self.cell[entry], targets.shape[1])]))
        seen = unpack(self.footprints[entry])[: targets.shape[0] - top, : targets.shape[1] - left]
        row, column = np.nonzero(seen)
        cells = (top + row) * targets.shape[1] + left + column
        return np.asarray(cells[targets.ravel()[cells]])

    def seen_by(
        self, entries: np.ndarray, cells_of: Callable[[int], np.ndarray] | None = None
    ) -> np.ndarray:
        """Count for each cell how many of these sensors and the existing ones see it. A caller may
        give a `cells_of` that remembers its answers."""
        found = np.zeros(self.spec.targets.size, np.uint16)
        for entry in (*entries.tolist(), *self.existing.tolist()):
            found[(cells_of or self.cells_of)(entry)] += 1
        return found.reshape(self.spec.targets.shape)


def build_catalogue(
    spec: SitingSpec,
    sensors: np.ndarray,
    progress: Progress = unwatched,
    comm: Communicator = ALONE,
) -> Catalogue:
    """Entry k + 1 is sensor k of this layout."""
    frame, known = Frame.of(spec.terrain, spec.range_m), np.vstack([sensors, spec.existing])
    table = footprints(spec, known, partial(progress, "Tracing lines of sight"), comm)
    cell = np.append(-1, spec.cells(known)).astype(np.int32)
    origin = frame.origins(np.column_stack(np.divmod(cell, spec.targets.shape[1])))
    price, site_price = _prices(spec, sensors)
    if spec.weights is None:
        weights = pack(frame.padded(spec.targets))[None], np.ones(1)
    else:
        weights = weight_planes(frame, np.where(spec.targets, spec.weights, 0))
    mast, gateway, links = np.zeros(len(cell), np.int32), None, None
    if spec.config.radio:
        own = radio.masts_of(spec, known, gateway=False)
        distinct, mast[1:] = np.unique(own.cell + 1j * own.height, return_inverse=True)
        # The gateway is a mast of its own, even in a site's cell.
        more = radio.masts_of(spec, known[:0])
        masts = Masts(
            np.append(distinct.real, more.cell).astype(int), np.append(distinct.imag, more.height)
        )
        links = radio.link_table(spec, masts, partial(progress, "Tracing radio links"), comm)
        mast[0], gateway = len(links) - 1, len(distinct) if spec.gateway else None
    known = np.vstack([np.zeros((1, FIELDS)), known])
    return Catalogue(
        spec, frame, known, table, origin, cell, price, site_price, *weights, mast, gateway, links
    )


def _prices(spec: SitingSpec, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Existing sensors cost nothing, and the site of one is paid for."""
    cell, shares = spec.cells(sensors), spec.config.sensors_per_site > 1
    site = spec.site_price.ravel()[cell]
    if shares:
        site = np.where(np.isin(cell, spec.cells(spec.existing)), 0, site)
    price = spec.of_types("price", sensors) + site
    price, site = (np.pad(part, (1, len(spec.existing))) for part in (price, site))
    return price, site if shares and site.any() else None
