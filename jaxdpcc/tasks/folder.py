"""The files of a result folder. summary.json is written last, and says whether it is finished."""

import csv
import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from jaxdpcc.config.reading import MARK, stored_form
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Fitness
from jaxdpcc.core.version import __version__
from jaxdpcc.files import ownership
from jaxdpcc.files.tables import format_table, from_text
from jaxdpcc.files.text import read_text
from jaxdpcc.problems.starts import checked_starts
from jaxdpcc.runs import checkpoint
from jaxdpcc.runs.migration import check_version
from jaxdpcc.runs.record import SUMMARY_VERSION
from jaxdpcc.tasks import provenance
from jaxdpcc.tasks.scenario import PLAN_TABLES, Front, Layouts
from jaxdpcc.tasks.task import Task

RESULTS = (
    "summary.json",
    "front.csv",
    "layouts.csv",
    "history.csv",
    "front.png",
    "convergence.png",
    "map.png",
    "report.html",
    "trials.csv",
)
TABLES = tuple(f"plan-{name}.csv" for name in PLAN_TABLES)
EXPORTS = (
    "sensors.geojson",
    "sectors.geojson",
    "links.geojson",
    "layout.gpkg",
    "layout.kml",
    "layout.kmz",
    "coverage.png",
    "coverage.tif",
    "count.tif",
    "map.png",
)
# No folder from before the lists of files has these.
LATER_EXPORTS = ("gateway.geojson", *TABLES)


def read_summary(folder: Path) -> dict[str, Any] | None:
    path = folder / "summary.json"
    if not path.is_file():
        return None
    try:
        summary = json.loads(path.read_bytes())
        check_version(summary["format_version"], path, SUMMARY_VERSION)
        return {"status": summary["status"], "identity": summary["identity"]} | summary
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path} is damaged or not from jaxdpcc. Choose another folder, or pass --overwrite."
        ) from None


def check_vacant(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse to replace results, a checkpoint or the user's own files unasked."""
    config, marks = folder / "config.toml", ("summary.json", checkpoint.NAME)
    is_marked = config.is_file() and config.read_bytes().startswith(MARK.encode())
    if is_marked and any((folder / name).is_file() for name in marks):
        inputs = (f"inputs/{path.name}" for path in folder.glob("inputs/*"))
        ownership.adopt(folder, ["config.toml", *RESULTS[:-1], *inputs])
    # Only a run that has begun here can have left a checkpoint.
    others = () if ownership.is_listed(folder) else ("inputs", checkpoint.NAME)
    ownership.check(folder, ("config.toml", *others, *RESULTS, *TABLES), or_edited=False)
    if overwrite:
        return
    if (summary := read_summary(folder)) and summary["status"] == "finished" and not resume:
        raise InputError(
            f"{folder} holds a finished run. Choose another --out, or pass --overwrite."
        )
    if (folder / checkpoint.NAME).exists() and not resume:
        raise InputError(
            f"{folder} holds an unfinished run. Pass --resume to carry on, or --overwrite to "
            "start anew."
        )


def clear(folder: Path) -> None:
    (folder / checkpoint.NAME).unlink(missing_ok=True)
    ownership.remove(folder, RESULTS + TABLES, or_edited=False)
    for export in folder.glob("export/solution-*/"):
        ownership.adopt(export, EXPORTS)
        ownership.remove(export, EXPORTS + LATER_EXPORTS)


def write_inputs(folder: Path, task: Task, starts: np.ndarray | None = None) -> None:
    """`starts` are the solutions that the run starts from."""
    sections, files = task.scenario.files()
    data = stored_form(task.config.plain(), folder) | sections
    if task.on_terrain:
        files[provenance.NAME] = task.provenance.as_json()
    if starts is not None:
        data["run"]["start"] = name = "inputs/start.csv"
        files[name] = task.scenario.format(task.scenario.own(starts), range(len(starts)))
    ownership.check(folder, files, or_edited=False)
    for name, content in {"config.toml": MARK + tomli_w.dumps(data), **files}.items():
        ownership.write(folder, name, content)


def front_of(
    task: Task, layouts: Layouts, fitness: Fitness, solutions: Sequence[int] | None = None
) -> Front:
    """The columns of front.csv."""
    numbers = np.array(solutions or range(len(fitness.violation)))
    return {"solution": numbers} | task.scenario.columns(layouts, fitness)


def format_front(front: Front) -> str:
    return format_table(list(front), zip(*front.values(), strict=True))


def read_starts(task: Task, source: Path) -> np.ndarray:
    """The solutions of a result folder, or of a file like its layouts.csv, as variables."""
    layouts = task.scenario.read(source / "layouts.csv" if source.is_dir() else source)[1]
    return checked_starts(
        task.problem, task.scenario.variables(layouts), task.config.algorithm.population
    )


def read_numbers(path: Path) -> dict[str, np.ndarray]:
    """The columns of a front.csv or history.csv."""
    try:
        header, *lines = filter(None, csv.reader(read_text(path).splitlines(keepends=True)))
        table = np.array([[float(cell or "nan") for cell in line] for line in lines])
        return dict(
            zip(map(from_text, header), table.reshape(len(lines), len(header)).T, strict=True)
        )
    except ValueError:
        raise InputError(
            f"{path} has been changed. Restore it, or repeat the run with --overwrite."
        ) from None


def read_history(folder: Path) -> list[dict[str, float]]:
    columns = {
        name: column.tolist() for name, column in read_numbers(folder / "history.csv").items()
    }
    columns["evaluations"] = list(map(int, columns["evaluations"]))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def write_tables(
    folder: Path, task: Task, layouts: Layouts, front: Front, history: list[dict[str, float]]
) -> None:
    ownership.write(folder, "front.csv", format_front(front))
    ownership.write(
        folder, "layouts.csv", task.scenario.format(layouts, front["solution"].tolist())
    )
    columns = list(dict.fromkeys(name for row in history for name in row))
    rows = ([row.get(column) for column in columns] for row in history)
    ownership.write(folder, "history.csv", format_table(columns, rows))


def write_summary(folder: Path, task: Task, front: Front, facts: dict[str, Any]) -> None:
    """`facts` are those that the task and the front do not tell."""
    versions = {"jaxdpcc": __version__, "python": platform.python_version()}
    summary = {
        "format_version": SUMMARY_VERSION,
        **{key: None if value != value else value for key, value in facts.items()},  # no NaN
        "solutions": len(front["violation"]),
        "feasible": bool((front["violation"] == 0).any()),
        "verdict": task.scenario.verdict(front),
        "config": stored_form(task.config.plain(), folder),
        "versions": versions | {n: version(n) for n in ("jax", "jaxlib", "numpy", "moocore")},
    }
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items())
    ownership.write(folder, "summary.json", "{\n" + ",\n".join(lines) + "\n}\n")
