"""A kind of problem, with the tables in which its solutions are written and read."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxdpcc.annealing.model import KernelModel
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core.messages import Progress, percent
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.siting.config import ROUNDING
from jaxdpcc.sensors.view import LayoutView, Table

# The columns of front.csv.
Front = dict[str, np.ndarray]
# The tables of a site plan, each of which is written as plan-NAME.csv.
PLAN_TABLES = ("changes", "materials", "zones", "targets", "building", "failures")
HIGHLIGHT_NAMES = {
    "plan": "the plan",
    "coverage": "best coverage",
    "cheapest": "cheapest",
    "balance": "best balance",
}


class Layouts(NamedTuple):
    """Some solutions, with a problem whose tables hold at least those."""

    problem: BaseProblem
    variables: np.ndarray
    tables: Any = None  # whatever else the scenario needs to show them


class Scenario(ABC):
    objective_names: tuple[str, ...]
    kernel_model: type[KernelModel] | None
    true_front: np.ndarray | None = None
    comm: Communicator

    @property
    @abstractmethod
    def problem(self) -> BaseProblem:
        """A terrain is traced at the first call, which all ranks must make together."""

    @property
    def reference_point(self) -> tuple[float, ...] | None:
        return self.problem.reference_point

    @abstractmethod
    def contents(self) -> dict[str, tuple[Any, ...]]:
        """By name, the arrays that decide the result."""

    def resuming(self, n_variables: int) -> "Scenario":
        """Return it in the form that carries on a stored search of so many variables."""
        return self

    def files(self) -> tuple[dict[str, Any], dict[str, str | bytes]]:
        """The config sections that load it as analysed, and the files that they name."""
        return {}, {}

    def own(self, variables: np.ndarray) -> Layouts:
        """Solutions of `problem`."""
        return Layouts(self.problem, self.problem.decoded(variables))

    @abstractmethod
    def read(self, path: Path, solutions: Sequence[int] | None = None) -> tuple[list[int], Layouts]:
        """All or some solutions of a file, and their numbers. It traces only from their cells."""

    def variables(self, layouts: Layouts) -> np.ndarray:
        """The nearest solutions of `problem` to those that were read."""
        return layouts.variables

    @abstractmethod
    def format(self, layouts: Layouts, solutions: Sequence[int]) -> str:
        """layouts.csv."""

    @abstractmethod
    def columns(self, layouts: Layouts, fitness: Fitness) -> Front:
        """Those of front.csv, but for the solutions' numbers."""

    def verdict(self, front: Front) -> str:
        """What the user should know of the outcome, if anything."""
        return ""


@dataclass
class TerrainScenario(Scenario):
    """One whose solutions have a map."""

    spec: Ground
    memory_mb: int
    progress: Progress
    comm: Communicator
    # The highlight that the map shows and that `export` takes unasked.
    favourite: ClassVar[str]

    def contents(self) -> dict[str, tuple[Any, ...]]:
        terrain = self.spec.terrain.as_given
        found: dict[str, tuple[Any, ...]] = {
            "the terrain": (terrain.heights, terrain.cell_m, terrain.bounds),
            "the masks": (self.spec.allowed, self.spec.targets),
        }
        if terrain.holes.any() or terrain.water_m is not None:
            found["what holes hide"] = (terrain.water_m is None, terrain.water_m or 0)
        if terrain.clutter is not None:
            found["the clutter"] = (terrain.clutter,)
        return found | ({} if terrain.is_earth else {"the body": (terrain.radius_m,)})

    @property
    def left_out_figure(self) -> dict[str, str]:
        """What stands beside the coverage figure, if that is not of all that was asked for."""
        return {f"{what} left out": percent(share) for what, share in self.spec.left_out.items()}

    def verdict(self, front: Front) -> str:
        shares = [f"{percent(share)} of the {what}" for what, share in self.spec.left_out.items()]
        caveat = (
            f" The coverage leaves out {' and '.join(shares)} to be covered, which lies off the "
            "terrain or where it has no data."
        )
        return f"{self._outcome(front)}{caveat}".strip() if shares else self._outcome(front)

    def assumptions(self) -> dict[str, str]:
        """For the report, as people read them."""
        terrain = self.spec.terrain
        refraction = "a refraction coefficient of 0.13" if terrain.is_earth else "no refraction"
        radius_km = terrain.radius_m / 1e3
        return {
            "Target height": f"{self.spec.target_height_m:g} m above the ground",
            "Curvature and refraction": f"a radius of {radius_km:,.0f} km, with {refraction}",
            "Obstacles": "only the heights in the terrain file"
            if terrain.as_given.clutter is None
            else "the ground, and the clutter on it",
        }

    @property
    def currency(self) -> str:
        return ""

    @property
    def title(self) -> str:
        """The user's own, for the report and the map."""
        return ""

    def tables(
        self, layouts: Layouts, front: Front, row: int, at: int, whole: bool
    ) -> dict[str, Table]:
        """Return the PLAN_TABLES of a row of the front, which is `at` this index of the layouts.
        Unless they are to be `whole`, it returns only the quick ones."""
        return {}

    @abstractmethod
    def _outcome(self, front: Front) -> str: ...

    @abstractmethod
    def views(self, layouts: Layouts, rows: Sequence[int]) -> Iterator[LayoutView]: ...

    @abstractmethod
    def positions(self, layouts: Layouts) -> np.ndarray:
        """The columns and rows at which any of the layouts has something."""

    @abstractmethod
    def highlights(self, front: Front) -> dict[str, int]:
        """The rows that are worth a look, by keys of HIGHLIGHT_NAMES."""

    @abstractmethod
    def figures(self, front: Front, row: int) -> dict[str, str]:
        """A solution's numbers, as people read them."""


def best_balance(objectives: np.ndarray) -> int:
    """The nearest to the front's ideal point when each objective is scaled to the front's span."""
    span = np.ptp(objectives, axis=0)
    scaled = (objectives - objectives.min(axis=0)) / np.where(span > 0, span, 1)
    return int(np.linalg.norm(scaled, axis=1).argmin())


def cheapest_covering(front: Front, price: str, share: float) -> int | None:
    """A share counts as reached if only float32's rounding is missing."""
    rows = np.flatnonzero((front["violation"] == 0) & (front["uncovered"] <= 1 - share + ROUNDING))
    return (
        int(rows[np.lexsort((front["uncovered"][rows], front[price][rows]))[0]])
        if len(rows)
        else None
    )
