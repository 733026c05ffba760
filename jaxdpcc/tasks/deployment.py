"""The paper's problem as a scenario."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.population import Fitness
from jaxdpcc.sensors.deployment.details import view_layout
from jaxdpcc.sensors.deployment.problem import OBJECTIVE_NAMES, Deployment
from jaxdpcc.sensors.deployment.spec import DeploymentSpec
from jaxdpcc.sensors.deployment.viewsheds import build_viewsheds
from jaxdpcc.sensors.io.deployment_layouts import format_layouts, read_layouts, standing
from jaxdpcc.sensors.io.deployment_spec import deployment_files
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.tasks import budgets
from jaxdpcc.tasks.scenario import Front, Layouts, TerrainScenario, best_balance

_WELL_COVERED = 0.9


@dataclass
class DeploymentScenario(TerrainScenario):
    spec: DeploymentSpec
    mix_chosen: bool = False  # by us, and not by the user
    objective_names = OBJECTIVE_NAMES
    favourite = "balance"
    kernel_model = Deployment.kernel_model

    @cached_property
    def problem(self) -> Deployment:
        report = partial(self.progress, "Tracing lines of sight")
        report(0)
        problem = Deployment(
            self.spec, self.memory_mb, build_viewsheds(self.spec, report, self.comm)
        )
        return problem.replace(usual_budgets=budgets.for_deployment(self.spec))

    def contents(self) -> dict[str, tuple[Any, ...]]:
        sensors = tuple(v for k, v in vars(self.spec.sensors).items() if k != "names")
        return super().contents() | {"the sensors": sensors}

    def files(self) -> tuple[dict[str, Any], dict[str, str | bytes]]:
        return deployment_files(self.spec)

    def read(self, path: Path, solutions: Sequence[int] | None = None) -> tuple[list[int], Layouts]:
        numbers, variables = read_layouts(path, self.spec)
        rows = [k for k, number in enumerate(numbers) if solutions is None or number in solutions]
        column, row = (
            standing(self.spec, variables[rows or [0]])[..., :2].reshape(-1, 2).astype(int).T
        )
        used = np.zeros_like(self.spec.allowed)
        used[row, column] = True
        viewsheds = build_viewsheds(replace(self.spec, allowed=used))
        problem = Deployment(self.spec, self.memory_mb, viewsheds, tabulate=False)
        return [numbers[k] for k in rows], Layouts(problem, variables[rows])

    def format(self, layouts: Layouts, solutions: Sequence[int]) -> str:
        return format_layouts(self.spec, layouts.variables, list(solutions))

    def columns(self, layouts: Layouts, fitness: Fitness) -> Front:
        objectives = np.asarray(fitness.objectives, np.float32).T
        violation = np.asarray(fitness.violation).astype(int)
        return dict(zip(OBJECTIVE_NAMES, objectives, strict=True)) | {"violation": violation}

    def views(self, layouts: Layouts, rows: Sequence[int]) -> Iterator[LayoutView]:
        assert isinstance(layouts.problem, Deployment)
        for poses in standing(self.spec, layouts.variables[list(rows)]):
            yield view_layout(self.spec, layouts.problem, poses)

    def positions(self, layouts: Layouts) -> np.ndarray:
        return standing(self.spec, layouts.variables)[..., :2].reshape(-1, 2)

    def highlights(self, front: Front) -> dict[str, int]:
        rows = np.flatnonzero(front["violation"] == front["violation"].min())
        objectives = np.column_stack([front[name][rows] for name in OBJECTIVE_NAMES]).astype(
            np.float32
        )
        uncovered, nonuniformity, cost = objectives.T
        return {
            "coverage": int(rows[np.lexsort((nonuniformity, cost, uncovered))[0]]),
            "cheapest": int(rows[np.lexsort((nonuniformity, uncovered, cost))[0]]),
            "balance": int(rows[best_balance(objectives)]),
        }

    def figures(self, front: Front, row: int) -> dict[str, str]:
        found = {"covered": f"{1 - front['uncovered'][row]:.1%}"} | self.left_out_figure
        found |= {name: f"{front[name][row]:.3f}" for name in OBJECTIVE_NAMES[1:]}
        return found | (
            {"cut off": f"{front['violation'][row]:.0f}"} if front["violation"].any() else {}
        )

    def assumptions(self) -> dict[str, str]:
        found = super().assumptions() | {"Radio": "by distance alone, as in the paper"}
        published = {"Curvature and refraction": "none, in the published geometry"}
        return found | (published if self.spec.geometry == "published" else {})

    def _outcome(self, front: Front) -> str:
        if cut_off := front["violation"].min():
            return (
                "No feasible solution was found; these are the least infeasible. At best, "
                f"{cut_off:.0f} of the sensors are cut off from the radio network. There are "
                "probably too few sensors, or their radio range is too short, for this area: raise "
                "sensors.count or sensors.radio_range_m."
            )
        if self.mix_chosen and (best := 1 - front["uncovered"].min()) < _WELL_COVERED:
            return (
                f"The sensors that were chosen for this run cannot cover the area: the best layout "
                f"found covers {best:.0%}. To learn how many you need, and where they go, use "
                "`jaxdpcc site TERRAIN --range METRES`."
            )
        return ""
