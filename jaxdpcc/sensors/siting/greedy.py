"""Lazy greedy siting, whose layouts the search starts from.

A sensor's gain is the weight that it sees and that is not yet seen often enough. Gains only fall,
so an old one is a bound, and only the leaders need scoring again. With radio, a sensor is charged
for the relays that link it, and they are placed first, so that every prefix is one network.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxdpcc.core.errors import InputError
from jaxdpcc.sensors.siting import radio, reach
from jaxdpcc.sensors.siting.catalogue import Catalogue

_LEADERS = 64
_WORDS_AT_ONCE = 1 << 20


class GreedySequence(NamedTuple):
    entries: np.ndarray  # in the order of placing
    shares: np.ndarray  # covered by none of them, by the first, by the first two ...
    fewest: int  # that link the existing sensors
    evaluations: int


def greedy(
    catalogue: Catalogue, free: np.ndarray, share: float, most: int, by_price: bool = True
) -> GreedySequence:
    """Place sensors on free entries until they cover `share`, are `most`, or gain nothing."""
    layout = _PartialLayout(catalogue, free)
    layout.link_existing(most)
    fewest, bound = len(layout.entries), layout.gains(np.flatnonzero(free))
    gain, scored_at = np.zeros(len(free)), np.full(len(free), fewest)
    gain[free] = bound
    least = 1e-6 * catalogue.price.max()
    relay_cost = max(catalogue.price[free].min(), least) if by_price else 1
    while len(layout.entries) < most and (layout.shares[-1] < share or not layout.entries):
        now, relays = len(layout.entries), layout.relays()
        usable = layout.free & (relays < most - now) & (gain > 0)
        entries = np.flatnonzero(usable)
        cost = np.maximum(layout.price[entries], least) if by_price else 1.0
        charge = cost + relay_cost * relays[entries]
        best = _best(layout, entries, charge, gain, scored_at)
        if best is None:
            break
        if not layout.place_with_relays(best, most):
            gain[best] = 0
    return GreedySequence(
        np.array(layout.entries, int), np.array(layout.shares), fewest, layout.evaluations
    )


def _best(
    layout: "_PartialLayout",
    entries: np.ndarray,
    charge: np.ndarray,
    gain: np.ndarray,
    scored_at: np.ndarray,
) -> int | None:
    """Scores leaders anew, in ever larger batches, until the first is up to date."""
    merit, size, now = gain[entries] / charge, _LEADERS, len(layout.entries)
    while len(entries) and merit[top := merit.argmax()] > 0:
        if scored_at[entries[top]] == now:
            return int(entries[top])
        least = np.partition(merit, -min(size, len(merit)))[-min(size, len(merit))]
        rows = np.flatnonzero((merit >= least) & (scored_at[entries] < now))
        gain[entries[rows]], scored_at[entries[rows]] = layout.gains(entries[rows]), now
        merit[rows], size = gain[entries[rows]] / charge[rows], 2 * size
    return None


class _PartialLayout:
    def __init__(self, catalogue: Catalogue, free: np.ndarray) -> None:
        self.catalogue, self.free, self.position = catalogue, free.copy(), catalogue.position
        self.entries: list[int] = []
        self.price = catalogue.price.copy()  # of each entry, beside those that are placed
        self.tally, self.evaluations = catalogue.tally(np.empty(0, int)), 0
        self.shares = [catalogue.share(self.tally[-1])]
        self.hops: np.ndarray | None = None  # of each mast from the network, at least
        if catalogue.links is not None and (root := reach.root_of(catalogue)) is not None:
            self._join(root)

    def gains(self, entries: np.ndarray) -> np.ndarray:
        tables, gains = self.catalogue, np.zeros(len(entries))
        window, size = tables.frame.window[::-1], max(_WORDS_AT_ONCE // tables.frame.words, 1)
        for wanted, worth in zip(tables.weights & ~self.tally[-1], tables.worth, strict=True):
            windows = sliding_window_view(wanted, window)
            for at in range(0, len(entries), size):
                part = entries[at : at + size]
                new = windows[tuple(tables.origin[part].T)] & tables.footprints[part]
                gains[at : at + size] += worth * np.bitwise_count(new).sum((1, 2), np.int32)
        self.evaluations += len(entries)
        return gains

    def relays(self) -> np.ndarray:
        """How many each entry needs, at least."""
        if self.hops is None:
            return np.zeros(len(self.free), int)
        return np.maximum(self.hops[self.catalogue.mast] - 1, 0)

    def place(self, entry: int) -> None:
        tables = self.catalogue
        self.free &= ~self._crowded(entry)
        self.entries.append(entry)
        tables.add(self.tally, entry)
        self.shares.append(tables.share(self.tally[-1]))
        if tables.site_price is not None:
            on_site = tables.cell == tables.cell[entry]
            self.price[on_site] = tables.price[on_site] - tables.site_price[on_site]
        if self.catalogue.links is not None:
            self._join(self.catalogue.mast[entry])

    def place_with_relays(self, entry: int, most: int) -> bool:
        route: list[int] | None = []
        if self.relays()[entry]:
            elsewhere = self.catalogue.cell != self.catalogue.cell[entry]
            route = self._route(entry, self.free & elsewhere & ~self._crowded(entry))
        if route is None or len(self.entries) + len(route) >= most:
            return False
        for sensor in (*route, entry):
            self.place(sensor)
        return True

    def link_existing(self, most: int) -> None:
        tables = self.catalogue
        while self.hops is not None and (hops := self.hops[tables.mast[tables.existing]]).any():
            nearest = int(np.where(hops > 0, hops, radio.FAR + 1).argmin())
            route = self._route(tables.existing[nearest], self.free)
            if route is None or len(self.entries) + len(route) > most:
                limit = "keeps siting.spacing_m" if route is None else "fits siting.most_sensors"
                raise InputError(
                    f"No chain of relays was found that links existing sensor {nearest + 1} and "
                    f"{limit}. Loosen that. {reach.radio_remedy(tables)}"
                )
            for relay in route:
                self.place(relay)
            self._join(tables.mast[tables.existing[nearest]])

    def _crowded(self, entry: int) -> np.ndarray:
        placed = [*self.entries, *self.catalogue.existing]
        return reach.crowded(self.catalogue, self.position, entry, placed)

    def _join(self, mast: int) -> None:
        links = self.catalogue.links
        assert links is not None
        self.hops = np.full(len(links), radio.FAR) if self.hops is None else self.hops
        radio.spread(
            links, self.hops, np.array([mast]), reach.masts_among(self.catalogue, self.free)
        )

    def _route(self, entry: int, free: np.ndarray) -> list[int] | None:
        """Relays from the network to an entry: the cheapest of those that are fewest hops away."""
        tables, links = self.catalogue, self.catalogue.links
        assert links is not None
        assert self.hops is not None
        route, ends, goal = [], np.flatnonzero(self.hops == 0), tables.mast[[entry]]
        while not (near := radio.neighbours(links, ends))[goal[0]]:
            usable = np.zeros(len(links), bool)
            usable[tables.mast[free]] = True
            away = np.where(near & usable, radio.hops_from(links, goal, usable), radio.FAR)
            if away.min() == radio.FAR:
                return None
            options = np.flatnonzero(free & (away[tables.mast] == away.min()))
            options = options[tables.price[options] == tables.price[options].min()]
            route.append(relay := int(options[self.gains(options).argmax()]))
            free = free & (tables.cell != tables.cell[relay]) & ~self._crowded(relay)
            ends = tables.mast[[relay]]
        return route
