"""The siting problem as a scenario."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import counted, money, note
from jaxdpcc.core.population import Fitness
from jaxdpcc.sensors.io import siting_layouts
from jaxdpcc.sensors.io.siting_files import siting_files
from jaxdpcc.sensors.siting.answers import Answers
from jaxdpcc.sensors.siting.catalogue import Catalogue, build_catalogue, pooled
from jaxdpcc.sensors.siting.config import ROUNDING
from jaxdpcc.sensors.siting.details import view_layout
from jaxdpcc.sensors.siting.names import site_names
from jaxdpcc.sensors.siting.problem import (
    OBJECTIVE_NAMES,
    GivenLayouts,
    Siting,
    Survey,
    plan_length,
    survey,
)
from jaxdpcc.sensors.siting.slots import variables_of
from jaxdpcc.sensors.siting.spec import BLOCK, MAST, NAME, SitingSpec, no_sensors
from jaxdpcc.sensors.view import LayoutView, Table
from jaxdpcc.tasks import budgets
from jaxdpcc.tasks.scenario import (
    PLAN_TABLES,
    Front,
    Layouts,
    TerrainScenario,
    best_balance,
)
from jaxdpcc.terrain.lines import FRESNEL_SHARE


class _Tables(NamedTuple):
    catalogue: Catalogue
    entries: list[np.ndarray]  # of each layout's placed sensors


@dataclass
class SitingScenario(TerrainScenario):
    spec: SitingSpec
    objective_names = OBJECTIVE_NAMES
    favourite = "plan"
    kernel_model = Siting.kernel_model
    n_slots: int = 0  # those of a stored search

    @cached_property
    def survey(self) -> Survey:
        self.progress("Tracing lines of sight", 0)
        found = survey(self.spec, self.progress, self.comm)
        first, catalogue = found.sequences[0], found.catalogue
        about = "" if catalogue.targets.is_whole else "about "
        if len(catalogue.existing):
            kind = "Kept and existing" if len(self.spec.kept) else "Existing"
            share = about + _share(first.shares[0])
            note(f"{kind} sensors: {len(catalogue.existing)}, covering {share}")
        number = min(plan_length(catalogue, first), len(first.entries))
        note(
            f"Sites: {len(found.slots.sites):,}, which see {about}{_share(found.visible)}. Greedy "
            f"siting covers {about}{_share(first.shares[number])} with {_sensors(number)}."
        )
        return found

    @cached_property
    def problem(self) -> Siting:
        usual = budgets.for_siting(self.survey.catalogue, len(self.survey.sequences[0].entries))
        return Siting(self.survey, self.memory_mb, self.n_slots).replace(usual_budgets=usual)

    def resuming(self, n_variables: int) -> "SitingScenario":
        """Greedy siting decides the number of slots, and an earlier release's may have differed."""
        return replace(self, n_slots=n_variables // BLOCK)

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
        points, shares_sites = spec.points, spec.config.sensors_per_site > 1
        shares_sites |= len(np.unique(spec.cells(spec.existing))) < len(spec.existing)
        more: dict[str, Any] = {
            "the towers": has_towers and masts,
            "the sample of the targets": spec.stride != (1, 1) and spec.stride,
            "the points": points and (spec.cells(points.position), points.height, points.amount),
            "the zones": any(zone.redundancy for zone in spec.zones) and (spec.views_needed,),
            "the kept sensors": len(spec.kept) and (spec.kept[:, :NAME],),
            "how views are counted": spec.redundancy > 1 and shares_sites and (True,),
        }
        return found | {name: arrays for name, arrays in more.items() if arrays}

    def files(self) -> tuple[dict[str, Any], dict[str, str | bytes]]:
        return siting_files(self.spec)

    def own(self, variables: np.ndarray) -> Layouts:
        slots = jax.device_get(self.problem.slots)
        entries = [np.sort(row[row > 0]) for row in slots.entries(variables)]
        tables = _Tables(searched := self.survey.catalogue, entries)
        if len(self.spec.kept) or not searched.targets.is_whole:
            layouts = [self.survey.recount.with_kept(searched, row) for row in entries]
            tables = _Tables(*self.survey.recount.catalogue(layouts))
        return Layouts(self.problem, variables, tables)

    def read(self, path: Path, solutions: Sequence[int] | None = None) -> tuple[list[int], Layouts]:
        spec, found = siting_layouts.read_sensors(path, self.spec, bool(solutions))
        # A solution that places no sensor has no rows.
        found = {k: found.get(k, no_sensors()) for k in solutions or found}
        sensors, entries = pooled(list(found.values()))
        catalogue, slots = build_catalogue(spec, sensors), max(*map(len, entries), 1)
        padded = np.array([np.pad(row, (0, slots - len(row))) for row in entries])
        problem = GivenLayouts(catalogue, slots, self.memory_mb)
        return list(found), Layouts(problem, padded, _Tables(catalogue, entries))

    def variables(self, layouts: Layouts) -> np.ndarray:
        catalogue, entries = layouts.tables
        kept = {sensor[:NAME].round(6).tobytes() for sensor in self.spec.kept}
        is_kept = np.array(
            [sensor[:NAME].round(6).tobytes() in kept for sensor in catalogue.sensors]
        )
        entries = [row[~is_kept[row]] for row in entries]
        x = np.zeros((len(entries), self.problem.n_blocks, BLOCK))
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

    def as_previous(self, path: Path, solution: int) -> tuple[str, set[str], set[str]]:
        """Return one solution of a layouts.csv as a table for `siting.previous`, the names of its
        sites, and those of all solutions' sites."""
        spec, found = siting_layouts.read_sensors(path, self.spec, may_be_empty=True)
        layout = found.get(solution, no_sensors())
        own, every = (
            set(site_names(spec, a)) for a in (layout, np.vstack([layout, *found.values()]))
        )
        return siting_layouts.format_sensors(spec, layout), own, every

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
        return (view_layout(catalogue, entries[row]) for row in rows)

    def positions(self, layouts: Layouts) -> np.ndarray:
        catalogue, entries = layouts.tables
        sensors = catalogue.sensors[np.concatenate([*entries, catalogue.existing]), :2]
        return np.vstack([sensors, self.spec.gateway]) if self.spec.gateway else sensors

    def tables(
        self, layouts: Layouts, front: Front, row: int, at: int, whole: bool
    ) -> dict[str, Table]:
        catalogue, entries = layouts.tables
        answers = Answers(catalogue, entries[at])
        names = [name for name in PLAN_TABLES if whole or name == "materials"]
        if front["violation"][row] and whole:  # no order keeps the rules
            names.remove("building")
        return {name: table for name in names if (table := getattr(answers, name)())}

    def highlights(self, front: Front) -> dict[str, int]:
        """The plan is the cheapest solution that reaches `cover`, or else the nearest to that,
        among those within `spend`."""
        rows = np.flatnonzero(front["violation"] == front["violation"].min())
        uncovered, price = (front[name][rows].astype(np.float32) for name in OBJECTIVE_NAMES)
        over = np.maximum(front["price"][rows] - (self.spec.config.spend or np.inf), 0)
        is_short = uncovered > 1 - self.spec.config.goal + ROUNDING
        return {
            "plan": int(rows[np.lexsort((uncovered, price, uncovered * is_short, over))[0]]),
            "coverage": int(rows[np.lexsort((price, uncovered))[0]]),
            "cheapest": int(rows[np.lexsort((uncovered, price))[0]]),
            "balance": int(rows[best_balance(np.column_stack([uncovered, price]))]),
        }

    def figures(self, front: Front, row: int) -> dict[str, str]:
        return {
            "covered": _share(1 - front["uncovered"][row]),
            **self.left_out_figure,
            "sensors": f"{front['sensors'][row]:.0f}",
            "price": money(front["price"][row], self.currency),
        }

    @property
    def currency(self) -> str:
        return self.spec.config.currency or ""

    @property
    def title(self) -> str:
        return self.spec.config.title or ""

    def assumptions(self) -> dict[str, str]:
        config, found = self.spec.config, super().assumptions()
        found["A cell is covered"] = (
            f"if it is seen from {counted(config.redundancy, 'site')} or more"
        )
        for kind in (kind for kind in config.sensor if kind.link_budget_db):
            found[f"Type {kind.name}"] = _in_decibels(kind.frequency_mhz, kind.link_budget_db)
        if self.spec.most_slope_deg is not None:
            found["Slope"] = f"at most {self.spec.most_slope_deg:g} degrees at a site"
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
            if radio.link_budget_db:
                found["Radio range"] = f"{radio.range_m:,g} m"
                found["Frequency"] = _in_decibels(radio.frequency_mhz, radio.link_budget_db)
            if radio.gateway:
                found["Gateway"] = f"{self.spec.gateway_mast:g} m above the ground"
        return found

    def _outcome(self, front: Front) -> str:
        row, cover = self.highlights(front)["plan"], self.spec.config.goal
        figures = self.figures(front, row)
        noun = "new sensor" if len(self.spec.existing) else "sensor"
        plan = (
            f"solution {front['solution'][row]:.0f}, which covers {figures['covered']} with "
            f"{counted(front['sensors'][row], noun)} at a "
            f"price of {figures['price']}."
        )
        is_reached = front["uncovered"][row] <= 1 - cover + ROUNDING and not front["violation"][row]
        spend = self.spec.config.spend
        if spend and front["price"][row] > spend:
            return f"No plan was found for {money(spend, self.currency)}. The cheapest is {plan}"
        if spend and not is_reached:
            short = (
                f"No plan reaches {100 * cover:.6g}% for the sum. "
                if self.spec.config.cover
                else ""
            )
            return f"{short}The best plan found for {money(spend, self.currency)} is {plan}"
        if is_reached:
            return f"The cheapest plan found for {100 * cover:.6g}% is {plan}"
        return f"No plan reaches {100 * cover:.6g}%. {self._limit()} The nearest is {plan}"

    def _limit(self) -> str:
        found, config = self.survey, self.spec.config
        about = "" if found.catalogue.targets.is_whole else "about "
        if found.visible < config.goal:
            often = f" at least {config.redundancy} times" if config.redundancy > 1 else ""
            more = "add sites" if config.sites else "raise siting.candidates"
            return (
                f"All sites together see only {about}{_share(found.visible)}{often}: raise the "
                f"range or the masts, or {more}."
            )
        if found.linkable < config.goal:
            return (
                f"The sites that the radio can link see only {about}{_share(found.linkable)}: "
                "raise siting.radio.range_m or the masts."
            )
        if any(sequence.shares[-1] >= config.goal for sequence in found.sequences):
            if about:
                return (
                    "On a sample of the targets one does, but not on all: raise "
                    "siting.most_sensors or siting.candidates, or lower terrain.resolution_m."
                )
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


def _in_decibels(frequency_mhz: float | None, budget_db: float | None) -> str:
    return (
        f"{frequency_mhz:,g} MHz, with a median loss of up to {budget_db:g} dB in free space, by "
        "diffraction and in clutter; fading is not modelled"
    )


def _sensors(number: float) -> str:
    return counted(number, "sensor")
