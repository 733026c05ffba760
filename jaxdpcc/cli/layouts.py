"""`jaxdpcc evaluate` and `jaxdpcc export`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.config.reading import load_config, read_config_data
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import InputWarning, note, warn
from jaxdpcc.core.population import Population
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.files import ownership
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.reports.terminal import reporting
from jaxdpcc.tasks import folder
from jaxdpcc.tasks.scenario import Front, TerrainScenario, cheapest_covering
from jaxdpcc.tasks.task import load_task


def evaluate_solutions(problem: BaseProblem, variables: np.ndarray) -> Population:
    x: Any = variables.astype(problem.lower.dtype)
    return Population(x, *Evaluator(problem).scores(x))


def evaluate_command(config: Path, layouts: Path, keys: dict[str, Any]) -> None:
    with reporting() as progress:
        task = load_task(load_config(config, keys), progress)
        solutions, found = task.scenario.read(layouts)
        fitness = evaluate_solutions(found.problem, found.variables).fitness
    sys.stdout.write(folder.format_front(folder.front_of(task, found, fitness, solutions)))


def row_of(scenario: TerrainScenario, front: Front, wanted: str | None, cover: float | None) -> int:
    if cover is not None:
        if wanted or not 0 < cover <= 1:
            raise InputError(
                "Give --cover a share above 0 and up to 1, such as 0.9, and no --solution."
            )
        if (row := cheapest_covering(front, scenario.objective_names[-1], cover)) is None:
            raise InputError(
                f"No feasible solution covers {100 * cover:.6g}%; the most that any covers is "
                f"{1 - front['uncovered'].min():.2%}. Ask for less, or give --solution coverage."
            )
        return row
    numbers, named = front["solution"].astype(int).tolist(), scenario.highlights(front)
    if (wanted := wanted or scenario.favourite) in named:
        return named[wanted]
    if not wanted.isdecimal() or int(wanted) not in numbers:
        raise InputError(
            f"There is no solution '{wanted}'. Give a number from {min(numbers)} to "
            f"{max(numbers)}, or one of {', '.join(named)}."
        )
    return numbers.index(int(wanted))


def export_command(source: Path, wanted: str | None, cover: float | None, out: Path | None) -> None:
    if not folder.read_summary(source):
        raise InputError(
            f"{source} holds no results. Give the folder that `jaxdpcc run` wrote, or finish it "
            "with --resume."
        )
    if "problem" in read_config_data(source):
        raise InputError(
            f"{source} is no sensor deployment, so it has no map. Its variables are in layouts.csv."
        )
    with reporting() as progress:
        scenario = load_task(load_config(source / "config.toml"), progress).on_terrain
        assert scenario
        from jaxdpcc.tasks.pictures import export_layout
        from jaxdpcc.terrain.geodesy import is_placed, on_earth

        front = folder.read_numbers(source / "front.csv")
        solution = int(front["solution"][row := row_of(scenario, front, wanted, cover)])
        found, layouts = scenario.read(source / "layouts.csv", [solution])
        if not found:
            raise InputError(f"{source}/layouts.csv lacks solution {solution}. Restore the file.")
        if not out:
            ownership.adopt(out := source / "export" / f"solution-{solution}", folder.EXPORTS)
        ownership.check(out, folder.EXPORTS + folder.LATER_EXPORTS)
        if not is_placed(scenario.spec.terrain.crs):
            warn(
                InputWarning,
                "The terrain has no CRS, so the files are in its own coordinates, not "
                'WGS 84. To place them on a map, add crs = "EPSG:..." under [terrain] in the '
                "folder's config.toml.",
            )
        elif not on_earth(scenario.spec.terrain):
            note("The terrain is not on Earth, so the GeoJSON is in its own body's degrees.")
        names = export_layout(out, scenario, layouts, front, row)
    print(f"Solution {solution} is in {out} ({', '.join(names)})")
