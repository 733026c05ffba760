"""What the paper's problem and the siting problem both offer to a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxdpcc.core.population import Fitness
from jaxdpcc.kernels.walking import KernelModel
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.siting.config import ROUNDING
from jaxdpcc.sensors.view import LayoutView

# The columns of front.csv.
Front = dict[str, np.ndarray]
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


class Scenario(Protocol):
    objective_names: tuple[str, ...]
    # Settings that suit it better than the usual defaults.
    settings: dict[str, Any]
    # The highlight that the map shows and that `export` takes unasked.
    favourite: str
    comm: Communicator
    kernel_model: type[KernelModel]

    @property
    def spec(self) -> Ground: ...

    @property
    def problem(self) -> BaseProblem:
        """Traced at the first call, which all ranks must make together."""

    def on(self, spec: Any) -> "Scenario":
        """The same on another spec."""

    def budget(self, anneals: bool, resident: int) -> int:
        """For a run that names none. `resident` is how many walkers a GPU holds at once."""

    def contents(self) -> dict[str, tuple[Any, ...]]:
        """By name, the arrays that decide the result, beside the terrain and its masks."""

    def files(self) -> tuple[dict[str, Any], dict[str, str | bytes]]:
        """The config sections that load it as analysed, and the files that they name."""

    def own(self, variables: np.ndarray) -> Layouts:
        """Solutions of `problem`."""

    def read(self, path: Path, solutions: Sequence[int] | None = None) -> tuple[list[int], Layouts]:
        """All or some layouts of a file, and their numbers. It traces only from their cells."""

    def variables(self, layouts: Layouts) -> np.ndarray:
        """The nearest solutions of `problem` to layouts that were read."""

    def format(self, layouts: Layouts, solutions: Sequence[int]) -> str:
        """layouts.csv."""

    def columns(self, layouts: Layouts, fitness: Fitness) -> Front: ...

    def views(self, layouts: Layouts, rows: Sequence[int]) -> Iterator[LayoutView]: ...

    def highlights(self, front: Front) -> dict[str, int]:
        """The rows that are worth a look, by keys of HIGHLIGHT_NAMES."""

    def figures(self, front: Front, row: int) -> dict[str, str]:
        """A solution's numbers, as people read them."""

    def verdict(self, front: Front) -> str:
        """What the user should know of the outcome, if anything."""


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
