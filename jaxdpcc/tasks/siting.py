"""The siting problem as a scenario."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import counted, note
from jaxdpcc.core.population import Fitness
from jaxdpcc.sensors.io import siting_layouts
from jaxdpcc.sensors.io.siting_spec import siting_files
from jaxdpcc.sensors.siting.catalogue import Catalogue, build_catalogue
from jaxdpcc.sensors.siting.details import Viewer, view_layout
from jaxdpcc.sensors.siting.problem import OBJECTIVE_NAMES, GivenLayouts, Siting, Survey, survey
from jaxdpcc.sensors.siting.slots import variables_of
from jaxdpcc.sensors.siting.spec import BLOCK, MAST, SitingSpec
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.tasks import budgets
from jaxdpcc.tasks.scenario import Front, Layouts, TerrainScenario, best_balance, cheapest_covering
from jaxdpcc.terrain.clearance import FRESNEL_SHARE


class _Tables(NamedTuple):
    catalogue: Catalogue
    entries: list[np.ndarray]  # of each layout's placed sensors


@dataclass
class SitingScenario(TerrainScenario):
    spec: SitingSpec
    objective_names = OBJECTIVE_NAMES
    favourite = "plan"
    kernel_model = Siting.kernel_model

    @cached_property
    def survey(self) -> Survey:
        self.progress("Tracing lines of sight", 0)
        found = survey(self.spec, self.progress, self.comm)
        first, catalogue = found.sequences[0], found.catalogue
        if len(catalogue.existing):
            note(f"Existing sensors: {len(catalogue.existing)}, covering {_share(first.shares[0])}")
        number = min(int(np.searchsorted(first.shares, self.spec.config.cover)), len(first.entries))
        note(
            f"Sites: {len(found.slots.sites):,}, which see {_share(found.visible)}. Greedy siting "
            f"covers {_share(first.shares[number])} with {_sensors(number)}."
        )
        return found

    @cached_property
    def problem(self) -> Siting:
        return Siting(self.survey, self.memory_mb).replace(
            usual_budgets=budgets.for_siting(self.spec)
        )

    def contents(self) -> dict[str, tuple[Any, ...]]:
        spec, sites = self.spec, self.spec.sites
        found = super().contents() | {
            "the sites": (sites.position, sites.price) if sites else (),
            "the site prices": (spec.site_price,),
            "the existing sensors": (spec.existing[:, :BLOCK],),
            "the weights": () if spec.weights is None else (spec.weights,),
        }
        masts = sites.mast if sites else np.empty(0), spec.existing[:, MAST]
        usual = spec.of_types("mast_height_m", spec.existing)
        has_towers = np.isfinite(masts[0]).any() or (masts[1] != usual).any()
        return found | ({"the towers": masts} if has_towers else {})

    def files(self) -> tuple[dict[str, Any], dict[str, str | bytes]]:
        return siting_files(self.spec)

    def own(self, variables: np.ndarray) -> Layouts:
        slots = jax.device_get(self.problem.slots)
        entries = [np.sort(row[row > 0]) for row in slots.entries(variables)]
        return Layouts(self.problem, variables, _Tables(self.survey.catalogue, entries))

    def read(self, path: Path, solutions: Sequence[int] | None = None) -> tuple[list[int], Layouts]:
        spec, found = siting_layouts.read_sensors(path, self.spec, bool(solutions))
        # A solution that places no sensor has no rows.
        found = {k: found.get(k, siting_layouts.no_sensors()) for k in solutions or found}
        sensors, which = np.unique(np.vstack(list(found.values())), axis=0, return_inverse=True)
        entries = np.split(which + 1, np.cumsum([len(layout) for layout in found.values()])[:-1])
        catalogue, slots = build_catalogue(spec, sensors), max(*map(len, entries), 1)
        padded = np.array([np.pad(row, (0, slots - len(row))) for row in entries])
        problem = GivenLayouts(catalogue, slots, self.memory_mb)
        return list(found), Layouts(problem, padded, _Tables(catalogue, entries))

    def variables(self, layouts: Layouts) -> np.ndarray:
        catalogue, entries = layouts.tables
        x = np.zeros((len(entries), self.survey.most_sensors, BLOCK))
        if not (fitting := [row for row in entries if len(row) <= x.shape[1]]):
            raise InputError(
                f"The search has room for {x.shape[1]} sensors. Start from layouts with no more."
            )
        for values, row in zip(x, fitting, strict=False):
            values[: len(row)] = variables_of(catalogue.sensors[row])
        return (
            x[: len(fitting)]
            .reshape(len(fitting), -1)
            .clip(*map(np.asarray, (self.problem.lower, self.problem.upper)))
        )

    def format(self, layouts: Layouts, solutions: Sequence[int]) -> str:
        catalogue, entries = layouts.tables
        sensors = (catalogue.sensors[row] for row in entries)
        return siting_layouts.format_layouts(
            catalogue.spec, dict(zip(solutions, sensors, strict=True))
        )

    def columns(self, layouts: Layouts, fitness: Fitness) -> Front:
        """Prices are summed anew, since a float32 has too few digits for money."""
        catalogue, entries = layouts.tables
        return {
            "uncovered": np.asarray(fitness.objectives, np.float32)[:, 0],
            "price": np.array(
                [float(f"{math.fsum(catalogue.prices(row)):.15g}") for row in entries]
            ),
            "sensors": np.array([len(row) for row in entries]),
            "violation": np.asarray(fitness.violation).astype(int),
        }

    def views(self, layouts: Layouts, rows: Sequence[int]) -> Iterator[LayoutView]:
        catalogue, entries = layouts.tables
        viewer = Viewer(catalogue)
        return (view_layout(viewer, entries[row]) for row in rows)

    def highlights(self, front: Front) -> dict[str, int]:
        """The plan is the cheapest solution that reaches `cover`, or else the nearest to that."""
        rows = np.flatnonzero(front["violation"] == front["violation"].min())
        uncovered, price = (front[name][rows].astype(np.float32) for name in OBJECTIVE_NAMES)
        best = int(rows[np.lexsort((price, uncovered))[0]])
        plan = cheapest_covering(front, "price", self.spec.config.cover)
        return {
            "plan": best if plan is None else plan,
            "coverage": best,
            "cheapest": int(rows[np.lexsort((uncovered, price))[0]]),
            "balance": int(rows[best_balance(np.column_stack([uncovered, price]))]),
        }

    def figures(self, front: Front, row: int) -> dict[str, str]:
        return {
            "covered": _share(1 - front["uncovered"][row]),
            **self.left_out_figure,
            "sensors": f"{front['sensors'][row]:.0f}",
            "price": f"{front['price'][row]:,.10g}",
        }

    def assumptions(self) -> dict[str, str]:
        config, found = self.spec.config, super().assumptions()
        found["A cell is covered"] = f"if it is seen by {_sensors(config.redundancy)} or more"
        if config.spacing_m:
            found["Spacing"] = f"at least {config.spacing_m:,g} m between sites"
        if radio := config.radio:
            zone = f"with {FRESNEL_SHARE:.0%} of the first Fresnel zone clear"
            found["Radio range"] = (
                f"{radio.range_m:,g} m in line of sight; signal strength is not modelled"
            )
            found["Frequency"] = (
                f"{radio.frequency_mhz:,g} MHz, {zone}"
                if radio.frequency_mhz
                else "none given, so no Fresnel zone is kept clear"
            )
            if radio.gateway:
                found["Gateway"] = f"{self.spec.gateway_mast:g} m above the ground"
        return found

    def _outcome(self, front: Front) -> str:
        row, cover = self.highlights(front)["plan"], self.spec.config.cover
        figures = self.figures(front, row)
        noun = "new sensor" if len(self.spec.existing) else "sensor"
        plan = (
            f"solution {front['solution'][row]:.0f}, which covers {figures['covered']} with "
            f"{counted(front['sensors'][row], noun)} at a "
            f"price of {figures['price']}."
        )
        if cheapest_covering(front, "price", cover) is not None:
            return f"The cheapest plan found for {100 * cover:.6g}% is {plan}"
        return f"No plan reaches {100 * cover:.6g}%. {self._limit()} The nearest is {plan}"

    def _limit(self) -> str:
        found, config = self.survey, self.spec.config
        if found.visible < config.cover:
            often = f" at least {config.redundancy} times" if config.redundancy > 1 else ""
            more = "add sites" if config.sites else "raise siting.candidates"
            return (
                f"All sites together see only {_share(found.visible)}{often}: raise the range or "
                f"the masts, or {more}."
            )
        if found.linkable < config.cover:
            return (
                f"The sites that the radio can link see only {_share(found.linkable)}: raise "
                "siting.radio.range_m or the masts."
            )
        if any(sequence.shares[-1] >= config.cover for sequence in found.sequences):
            return (
                "Greedy siting does, but this search lost that layout: use the default algorithm."
            )
        if found.is_full:
            remedy = "raise siting.most_sensors" if config.most_sensors else "split the area"
            return f"{_sensors(found.most_sensors)} are too few: {remedy}, or the range."
        cause = (
            ", and siting.spacing_m rules out its neighbours: lower that,"
            if config.spacing_m
            else ":"
        )
        return (
            f"The sites see enough together, but each holds {_sensors(config.sensors_per_site)} "
            f"with one aim each{cause} raise siting.sensors_per_site, or add sites."
        )


def _share(share: float) -> str:
    """Rounded down, so that a share is never shown as reached when it is not."""
    return f"{math.floor(1e4 * share + 2e-3) / 100:.2f}%"


def _sensors(number: float) -> str:
    return counted(number, "sensor")
