"""The tables that answer a client's questions about one layout. Its catalogue has all targets."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from jaxdpcc.sensors.siting import reach
from jaxdpcc.sensors.siting.catalogue import Catalogue
from jaxdpcc.sensors.siting.greedy import greedy
from jaxdpcc.sensors.siting.names import site_names
from jaxdpcc.sensors.siting.spec import AZIMUTH, MAST, TILT, TYPE
from jaxdpcc.sensors.view import Table
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.lines import Masts


class Answers:
    """Each table is a list of rows, and is empty where its question does not arise. A share is of
    all that is to be covered, and `None` stands for a blank."""

    def __init__(self, catalogue: Catalogue, entries: np.ndarray) -> None:
        self.catalogue, self.spec, self.entries = catalogue, catalogue.spec, entries
        self.everyone = np.concatenate([entries, catalogue.existing])
        self.sensors = catalogue.sensors[self.everyone]

    @cached_property
    def tally(self) -> np.ndarray:
        """Its last plane but one is what is covered, and its last has a view to spare."""
        return self.catalogue.tally(self.entries, spare=1)

    @cached_property
    def names(self) -> np.ndarray:
        return site_names(self.spec, self.sensors)

    def materials(self) -> Table:
        """Return what is to be bought: the new sensors by their type, and their sites."""
        new = self.sensors[: len(self.entries)]
        kinds = Counter(
            self.spec.config.sensor[int(number) - 1] for number in np.sort(new[:, TYPE])
        )
        rows = [_item(kind.name, n, kind.price, n * kind.price) for kind, n in kinds.items()]
        cells, site = self.spec.cells(new), self.spec.prices(new)[1]
        opened = len(np.setdiff1d(cells, self.spec.cells(self.spec.existing)))
        is_even = opened and site.sum() == opened * site.max()
        rows.append(_item("new sites", opened, site.max() if is_even else None, site.sum()))
        return [*rows, _item("total", None, None, sum(row["price"] for row in rows))]

    def zones(self) -> Table:
        targets, rows = self.catalogue.targets, []
        covered = (
            self.catalogue.marks(self.tally[-2]).ravel() if self.spec.zones else np.empty(0, bool)
        )
        for zone in self.spec.zones:
            cell = targets.cell
            bits = zone.cells if cell is None else np.flatnonzero(np.isin(cell, zone.cells))
            weights = targets.weights.ravel()[bits]
            area = len(zone.cells) * self.spec.cell_km2, (~covered[bits]).sum() * self.spec.cell_km2
            rows.append(
                {"zone": zone.name, "redundancy": zone.redundancy or self.spec.config.redundancy}
                | {"covered": weights[covered[bits]].sum() / weights.sum()}
                | (
                    {"area_km2": area[0], "blind_km2": area[1]}
                    if cell is None
                    else {"points": len(bits)}
                )
            )
        return rows

    def building(self) -> Table:
        """Return an order in which each step is in radio contact, and buys the most."""
        catalogue, entries = self.catalogue, self.entries
        if not len(entries):
            return []
        free = np.isin(np.arange(len(catalogue.cell)), entries)
        order = greedy(catalogue, free, np.inf, len(entries)).entries
        while len(left := list((Counter(entries.tolist()) - Counter(order.tolist())).elements())):
            # These gain nothing, so all that matters is that they reach one that stands.
            reaches = reach.linked_pairs(catalogue, np.array([*left, *order, *catalogue.existing]))
            order = np.append(
                order, left[int(reaches[: len(left), len(left) :].any(axis=1).argmax())]
            )
        shares = greedy(catalogue, free, 0, 0, first=order).shares[1:]
        sensors, prices = catalogue.sensors[order], catalogue.prices(order)
        columns = {
            "step": np.arange(len(order)) + 1,
            "site": site_names(self.spec, sensors),
            "type": self.spec.of_types("name", sensors),
            "price": prices,
            "price_so_far": np.cumsum(prices),
            "covered": shares,
        }
        return _rows(columns)

    def failures(self) -> Table:
        """Return what is lost with each site and with all that it cuts off, the worst first."""
        catalogue, cell, rows = self.catalogue, self.catalogue.cell[self.everyone], []
        linked, now = reach.linked_pairs(catalogue, self.everyone), catalogue.share(self.tally[-2])
        just_enough, names = self.tally[-2] & ~self.tally[-1], self.names
        for own, words in catalogue.by_site(self.everyone):
            stands = cell != catalogue.cell[own[0]]
            is_heard = reach.in_network(catalogue, linked, stands)
            if (cut_off := stands & ~is_heard).any():
                lost = now - catalogue.share(catalogue.tally(self.everyone[is_heard], False)[-1])
            else:
                lost = catalogue.share(
                    just_enough[catalogue.window(own[0])] & words, catalogue.window(own[0])
                )
            row = {"site": names[~stands][0], "lost": lost, "covered_after": now - lost}
            if catalogue.links is not None:
                row["sensors_cut_off"] = int(cut_off.sum())
                row["sites_cut_off"] = "; ".join(dict.fromkeys(names[cut_off]))
            rows.append(row)
        return sorted(rows, key=lambda row: -row["lost"])

    def targets(self) -> Table:
        """Return for each of the user's points the sensor that serves it with the best margin."""
        if not (points := self.spec.points):
            return []
        spec, catalogue, n = self.spec, self.catalogue, len(points.name)
        best, server = np.full(n, -np.inf), np.full(n, -1)
        margins = {"margin_db": np.full(n, None), "clearance_m": np.full(n, None)}
        ends = Masts(spec.cells(points.position), points.height)
        for k, (entry, sensor) in enumerate(zip(self.everyone, self.sensors, strict=True)):
            kind, bits = spec.config.sensor[int(sensor[TYPE]) - 1], catalogue.bits_of(entry)
            eye = Masts(np.full(len(bits), catalogue.cell[entry]), np.full(len(bits), sensor[MAST]))
            if kind.frequency_mhz and kind.link_budget_db:
                loss = spec.tracer.loss_db(eye, ends.pick(bits), kind.frequency_mhz)
                name, margin = "margin_db", kind.link_budget_db - loss
            else:
                (above,) = spec.tracer.measure("zone", eye, ends.pick(bits), spec.terrain.curvature)
                name, margin = "clearance_m", np.minimum(-above, sensor[MAST])
            better = bits[margin > best[bits]]
            best[bits], server[better] = np.maximum(best[bits], margin), k
            for key, column in margins.items():
                column[better] = best[better].round(1) + 0 if key == name else None
        sites = np.zeros(n, int)
        for _, words in catalogue.by_site(self.everyone):
            sites += catalogue.marks(words).ravel()[:n]
        columns = {
            "target": points.name,
            **self._places(points.position),
            "height_m": points.height,
            "is_covered": catalogue.marks(self.tally[-2]).ravel()[:n],
            "sites": sites,
            "served_by": np.append(self.names, [""])[server],
            "sensor": np.where(server >= 0, server.astype(object), None),  # type: ignore[call-overload]
        }
        return _rows(columns | {k: v for k, v in margins.items() if any(m is not None for m in v)})

    def changes(self) -> Table:
        """Return what has become of each site of the previous plan and of this one."""
        spec, sites = self.spec, []
        if not len(spec.previous):
            return []
        for layout in (spec.previous, self.sensors[: len(self.entries)]):
            found: dict[int, tuple[str, list[str]]] = {}
            for cell, name, sensor in zip(
                spec.cells(layout), site_names(spec, layout), layout, strict=True
            ):
                found.setdefault(cell, (name, []))[1].append(self._described(sensor))
            sites.append(
                {cell: (name, "; ".join(sorted(own))) for cell, (name, own) in found.items()}
            )
        (then, now), rows = sites, []
        for cell, (name, _) in (then | now).items():
            before, after = (plan.get(cell, ("", ""))[1] for plan in (then, now))
            if not after:
                change = "refused" if name in (spec.config.refuse or ()) else "dropped"
            elif before == after:
                change = "kept" if name in (spec.config.keep or ()) else "unchanged"
            else:
                change = "altered" if before else "added"
            rows.append({"site": name, "change": change, "before": before, "after": after})
        return sorted(rows, key=lambda row: row["change"] in ("kept", "unchanged"))

    def _described(self, sensor: np.ndarray) -> str:
        kind = self.spec.config.sensor[int(sensor[TYPE]) - 1]
        facing = f" facing {sensor[AZIMUTH]:.0f}" if kind.horizontal_fov_deg < 360 else ""
        tilted = f" tilted {sensor[TILT]:.3g}" if kind.vertical_fov_deg < 180 else ""
        return kind.name + facing + tilted

    def _places(self, position: np.ndarray) -> dict[str, np.ndarray]:
        x, y = geodesy.to_file(self.spec.terrain, position[:, 0], position[:, 1])
        digits = 7 if geodesy.full_turn(geodesy.file_crs(self.spec.terrain)) else 2
        return {"x": np.round(x, digits), "y": np.round(y, digits)}


def _item(name: str, quantity: int | None, each: float | None, price: float) -> dict[str, Any]:
    return {"item": name, "quantity": quantity, "price_each": each, "price": float(price)}


def _rows(columns: dict[str, np.ndarray]) -> Table:
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]
