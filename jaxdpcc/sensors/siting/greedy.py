"""Lazy greedy siting, whose layouts the search starts from.

A sensor's gain is the weight that it sees and that is not yet seen often enough. Gains only fall,
so an old one is a bound, and only the leaders near a new sensor need scoring again. With radio, a
sensor is charged for the relays that link it, and they are placed first, so that every prefix is
one network.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxdpcc.core.errors import InputError
from jaxdpcc.sensors.siting import radio, reach
from jaxdpcc.sensors.siting.catalogue import Catalogue

_LEADERS = 64
# It may go so far beyond the sum to be spent, so that the front shows what more would buy.
PAST_SPEND = 1.15
_WORDS_AT_ONCE = 1 << 20


class GreedySequence(NamedTuple):
    entries: np.ndarray  # in the order of placing
    shares: np.ndarray  # covered by none of them, by the first, by the first two ...
    fewest: int  # that link the existing sensors
    evaluations: int


def greedy(
    catalogue: Catalogue,
    free: np.ndarray,
    share: float,
    most: int,
    spend: float | None = None,
    by_price: bool = True,
    first: np.ndarray | None = None,
) -> GreedySequence:
    """Place sensors on free entries until they cover `share`, are `most`, or gain nothing, and
    within the sum to `spend`. It may carry on from some `first` ones, which form one network."""
    layout, goal = _PartialLayout(catalogue, free), catalogue.spec.config.goal
    if first is None:
        layout.link_existing(most)
    else:
        layout.begin_with(first)
    fewest, gain = len(layout.entries), np.zeros(len(free))
    gain[layout.free], layout.stale[:] = layout.gains(np.flatnonzero(layout.free)), False
    prices = catalogue.price[free]
    least = 1e-6 * np.median(prices[prices > 0]) if prices.any() else 1
    relay_cost = max(prices.min(initial=np.inf), least) if by_price else 1
    while len(layout.entries) < most and (layout.shares[-1] < share or not layout.entries):
        now, relays = len(layout.entries), layout.relays()
        room = (spend or np.inf) - layout.spent
        if layout.entries and share > layout.shares[-1] >= goal and layout.spent:
            room = min(room, max(layout.spent, 3 * relay_cost))  # no luxury may double the price
        entries = np.flatnonzero(
            layout.free & (relays < most - now) & (gain > 0) & (layout.price <= room)
        )
        cost = np.maximum(layout.price[entries], least) if by_price else 1.0
        best = _best(layout, entries, cost + relay_cost * relays[entries], gain)
        if best is None:
            break
        if not layout.place_with_relays(best, most, room):
            gain[best] = 0
    return GreedySequence(
        np.array(layout.entries, int), np.array(layout.shares), fewest, layout.evaluations
    )


def _best(
    layout: "_PartialLayout", entries: np.ndarray, charge: np.ndarray, gain: np.ndarray
) -> int | None:
    """Scores leaders anew, in ever larger batches, until the first is up to date."""
    merit, size = gain[entries] / charge, _LEADERS
    while len(entries) and merit[top := merit.argmax()] > 0:
        if not layout.stale[entries[top]]:
            return int(entries[top])
        least = np.partition(merit, -min(size, len(merit)))[-min(size, len(merit))]
        rows = np.flatnonzero((merit >= least) & layout.stale[entries])
        rows = rows[np.argsort(-merit[rows], kind="stable")[:size]]  # on level ground, most tie
        gain[entries[rows]], layout.stale[entries[rows]] = layout.gains(entries[rows]), False
        merit[rows], size = gain[entries[rows]] / charge[rows], 2 * size
    return None


class _PartialLayout:
    def __init__(self, catalogue: Catalogue, free: np.ndarray) -> None:
        self.catalogue, self.free, self.position = catalogue, free.copy(), catalogue.position
        self.entries: list[int] = []
        self.price = catalogue.price.copy()  # of each entry, beside those that are placed
        self.tally, self.evaluations = catalogue.tally(np.empty(0, int)), 0
        self.shares, self.spent = [catalogue.share(self.tally[-1])], catalogue.spec.paid
        self.stale = np.zeros(len(free), bool)  # whether an entry's gain may have fallen
        self.origin = catalogue.origin.T.copy()
        # By its cell, what a site sees so far. It gives each target one view at the most.
        self.seen = {catalogue.cell[own[0]]: w for own, w in catalogue.by_site(catalogue.existing)}
        self.hops: np.ndarray | None = None  # of each mast from the network, at least
        if catalogue.links is not None and (root := reach.root_of(catalogue)) is not None:
            self._join(root)

    def gains(self, entries: np.ndarray) -> np.ndarray:
        tables, gains = self.catalogue, np.zeros(len(entries))
        shared = np.isin(tables.cell[entries], list(self.seen) if len(self.tally) > 1 else [])
        window, size = tables.frame.window[::-1], max(_WORDS_AT_ONCE // tables.frame.words, 1)
        for wanted, worth in zip(tables.weights & ~self.tally[-1], tables.worth, strict=True):
            windows = sliding_window_view(wanted, window)
            for at in range(0, len(entries), size):
                part = entries[at : at + size]
                new = windows[tuple(tables.origin[part].T)] & tables.footprints[part]
                for k in np.flatnonzero(shared[at : at + size]):
                    new[k] &= ~self.seen[tables.cell[part[k]]]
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
        before = self.seen.get(tables.cell[entry], np.uint32(0))
        tables.add(self.tally, entry, tables.footprints[entry] & ~before)
        self.seen[tables.cell[entry]] = tables.footprints[entry] | before
        self.shares.append(tables.share(self.tally[-1]))
        self.spent += self.price[entry]
        apart = np.abs(self.origin - self.origin[:, [entry]])
        self.stale |= (apart[0] < tables.frame.window[1]) & (apart[1] < tables.frame.window[0])
        if tables.site_price is not None:
            on_site = tables.cell == tables.cell[entry]
            self.price[on_site] = tables.price[on_site] - tables.site_price[on_site]
        if self.catalogue.links is not None:
            self._join(self.catalogue.mast[entry])

    def place_with_relays(self, entry: int, most: int, room: float) -> bool:
        route: list[int] | None = []
        if self.relays()[entry]:
            elsewhere = self.catalogue.cell != self.catalogue.cell[entry]
            route = self._route(entry, self.free & elsewhere & ~self._crowded(entry))
        if route is None or len(self.entries) + len(route) >= most:
            return False
        if self.price[[*route, entry]].sum() > room:
            return False
        for sensor in (*route, entry):
            self.place(sensor)
        return True

    def begin_with(self, entries: np.ndarray) -> None:
        for entry in entries.tolist():
            self.place(entry)
        for mast in self.catalogue.mast[self.catalogue.existing] if self.hops is not None else ():
            self._join(mast)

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
