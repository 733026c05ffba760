"""`jaxdpcc evaluate` and `jaxdpcc export`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.cli.terminal import reporting
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import BaseProblem
from jaxdpcc.deployment.view import HIGHLIGHT_NAMES, highlights
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.parallel.evaluation import evaluate_rows
from jaxdpcc.runs import folder
from jaxdpcc.runs.config import load_config
from jaxdpcc.runs.task import load_task


def evaluate_solutions(problem: BaseProblem, variables: np.ndarray, memory_mb: int) -> Population:
    x: Any = variables.astype(problem.lower.dtype)
    return Population(x, *evaluate_rows(problem, x.__getitem__, len(x), Communicator(), memory_mb))


def evaluate_command(config: Path, layouts: Path, keys: dict[str, Any]) -> None:
    with reporting() as reporter:
        task = load_task(load_config(config, keys), reporter)
        solutions, variables = folder.read_solutions(task, layouts)
        problem, memory_mb = task.problem_for(variables), task.config.algorithm.memory_mb
        fitness = evaluate_solutions(problem, variables, memory_mb).fitness
    sys.stdout.write(folder.format_front(task, fitness, solutions))


def export_command(source: Path, wanted: str, out: Path | None) -> None:
    if not folder.read_summary(source):
        raise InputError(
            f"{source} holds no results. Give the folder that `jaxdpcc run` wrote, or finish it "
            "with --resume."
        )
    with reporting() as reporter:
        task = load_task(load_config(source), reporter)
        if not task.site:
            raise InputError(
                f"{source} is no sensor deployment, so it has no map. Its variables are in "
                "layouts.csv."
            )
        from jaxdpcc.runs.pictures import export_layout
        from jaxdpcc.terrain.geodesy import is_placed, on_earth

        solutions, variables = folder.read_solutions(task, source / "layouts.csv")
        front = folder.read_numbers(source / "front.csv")
        fitness = np.column_stack([front[name] for name in (*task.objective_names, "violation")])
        numbers = front["solution"].astype(int).tolist()
        named = {
            key: numbers[row] for key, row in highlights(fitness[:, :3], fitness[:, 3]).items()
        }
        solution = named.get(wanted, int(wanted) if wanted.isdecimal() else None)
        if solution is None or solution not in solutions or solution not in numbers:
            raise InputError(
                f"There is no solution '{wanted}'. Give a number from {min(solutions)} to "
                f"{max(solutions)}, or one of {', '.join(HIGHLIGHT_NAMES)}."
            )
        out = out or source / "export" / f"solution-{solution}"
        if not is_placed(task.site.terrain.crs):
            reporter.note(
                "Warning: the terrain has no CRS, so the files are in its own coordinates, not "
                'WGS 84. To place them on a map, add crs = "EPSG:..." under [terrain] in the '
                "folder's config.toml."
            )
        elif not on_earth(task.site.terrain):
            reporter.note(
                "The terrain is not on Earth, so the GeoJSON is in its own body's degrees."
            )
        export_layout(
            out,
            task,
            solution,
            variables[solutions.index(solution)],
            fitness[numbers.index(solution)],
        )
    kml = "layout.kml, " * on_earth(task.site.terrain)
    print(
        f"Solution {solution} is in {out} (layout.gpkg, {kml}sensors.geojson, sectors.geojson, "
        "links.geojson, coverage.tif, map.png)"
    )
