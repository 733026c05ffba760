"""The tables of the sensors that layouts may use, on the host. Entry 0 is no sensor."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxdpcc.cluster.communicator import ALONE, Communicator
from jaxdpcc.core.messages import Progress, unwatched
from jaxdpcc.sensors.siting import radio
from jaxdpcc.sensors.siting.bitmaps import Frame, unpack
from jaxdpcc.sensors.siting.footprints import footprints
from jaxdpcc.sensors.siting.spec import FIELDS, SitingSpec
from jaxdpcc.sensors.siting.targets import Targets, all_targets
from jaxdpcc.terrain.lines import Masts


@dataclass(frozen=True)
class Catalogue:
    spec: SitingSpec
    targets: Targets
    sensors: np.ndarray  # [entries, FIELDS]; the existing ones come last
    footprints: np.ndarray  # [entries, *window]
    cell: np.ndarray
    price: np.ndarray  # of the sensor and its site
    site_price: np.ndarray | None  # the part that sensors on one site share, if any may
    mast: np.ndarray  # each entry's row in `links`
    gateway: int | None  # its row there
    links: np.ndarray | None

    @property
    def frame(self) -> Frame:
        return self.targets.frame

    @cached_property
    def origin(self) -> np.ndarray:
        """[entries, 2] of the window among the grid's words."""
        return self.frame.origins(np.column_stack(np.divmod(self.cell, self.spec.targets.shape[1])))

    @property
    def weights(self) -> np.ndarray:
        """[digits, *grid]: the binary digits of the targets' weights, as sets."""
        return self.targets.planes[0]

    @property
    def worth(self) -> np.ndarray:
        """What each of those digits is worth."""
        return self.targets.planes[1]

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
        return np.add(*self.spec.prices(self.sensors[entries]))

    def window(self, entry: int) -> tuple[Any, ...]:
        across, down = self.origin[entry]
        return (
            ...,
            slice(across, across + self.frame.window[1]),
            slice(down, down + self.frame.window[0]),
        )

    @cached_property
    def _nobody(self) -> np.ndarray:
        spec, targets = self.spec, self.targets
        tally = np.zeros((spec.redundancy, *self.frame.grid[::-1]), np.uint32)
        if spec.zones:
            spared = spec.redundancy - targets.values_of(spec.views_needed)
            tally[:] = [targets.packed(spared > k) for k in range(spec.redundancy)]
        return tally

    def add(self, tally: np.ndarray, entry: int, words: np.ndarray) -> None:
        """Count one more view of these words in an entry's window."""
        planes = tally[self.window(entry)]
        planes[1:] |= planes[:-1] & words
        planes[0] |= words

    def by_site(self, entries: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the entries on each site, and the words that any of them sees."""
        entries = entries[np.argsort(self.cell[entries], kind="stable")]
        for own in np.split(entries, np.flatnonzero(np.diff(self.cell[entries])) + 1):
            if len(own):
                yield own, np.bitwise_or.reduce(self.footprints[own], axis=0)

    def tally(self, entries: np.ndarray, existing: bool = True, spare: int = 0) -> np.ndarray:
        """Plane k holds the targets that more than k sites see, of these sensors and the `existing`
        ones. A target that needs fewer views than others has a head start, so the last plane is
        what is covered, unless `spare` ones follow it."""
        tally = np.pad(self._nobody, ((0, spare), (0, 0), (0, 0)))
        for own, words in self.by_site(np.append(entries, self.existing) if existing else entries):
            self.add(tally, own[0], words)
        return tally

    def share(self, words: np.ndarray, window: Any = ...) -> float:
        """Return the share of the weight to be covered that lies in a plane, or in its window."""
        counts = np.bitwise_count(self.weights[window] & words).sum(axis=(1, 2), dtype=np.int64)
        return float(self.worth @ counts / self._total)

    def share_of(self, entry: int) -> float:
        return self.share(self.footprints[entry], self.window(entry))

    @cached_property
    def _total(self) -> float:
        return float(self.worth @ np.bitwise_count(self.weights).sum(axis=(1, 2)))

    def bits_of(self, entry: int) -> np.ndarray:
        """Return the flat indices, in the grids of `targets`, of those that one sensor sees."""
        (across, down), columns = self.origin[entry], self.targets.weights.shape[1]
        seen = unpack(self.footprints[entry]).view(bool)
        row, column = np.divmod(np.flatnonzero(seen), seen.shape[1])
        return np.asarray((2 * down + row) * columns + 16 * across + column)

    def cells_of(self, entry: int) -> np.ndarray:
        """Return the flat indices of the cells to be covered that one sensor sees."""
        bits, cell = self.bits_of(entry), self.targets.cell
        return bits if cell is None else np.unique(cell.ravel()[bits])

    def marks(self, words: np.ndarray) -> np.ndarray:
        """Return a plane as truth values, in the shape of the grids of `targets`."""
        rows, columns = self.targets.weights.shape
        return unpack(words).view(bool)[:rows, :columns]


def build_catalogue(
    spec: SitingSpec,
    sensors: np.ndarray,
    targets: Targets | None = None,
    progress: Progress = unwatched,
    comm: Communicator = ALONE,
    table: np.ndarray | None = None,
) -> Catalogue:
    """Entry k + 1 is sensor k of this layout. By default it has all targets, and traces its `table`
    of footprints."""
    targets, known = targets or all_targets(spec), np.vstack([sensors, spec.existing])
    if table is None:
        table = footprints(spec, targets, known, partial(progress, "Tracing lines of sight"), comm)
    cell = np.append(-1, spec.cells(known)).astype(np.int32)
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
    known, (price, site_price) = np.vstack([np.zeros((1, FIELDS)), known]), _prices(spec, sensors)
    return Catalogue(spec, targets, known, table, cell, price, site_price, mast, gateway, links)


def pooled(layouts: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the layouts' distinct sensors, and each layout's entries in a catalogue of those."""
    sensors, which = np.unique(np.vstack(layouts), axis=0, return_inverse=True)
    return sensors, np.split(which + 1, np.cumsum(list(map(len, layouts)))[:-1])


def _prices(spec: SitingSpec, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Existing sensors cost nothing, and the site of one is paid for."""
    cell, shares = spec.cells(sensors), spec.config.sensors_per_site > 1
    site = spec.site_price.ravel()[cell]
    if shares:
        site = np.where(np.isin(cell, spec.cells(spec.existing)), 0, site)
    price = spec.of_types("price", sensors) + site
    price, site = (np.pad(part, (1, len(spec.existing))) for part in (price, site))
    return price, site if shares and site.any() else None
