"""`jaxdpcc run`."""

import csv
import itertools
import re
import shlex
import sys
from pathlib import Path
from typing import Any

from jaxdpcc.cli import STARTED
from jaxdpcc.cli.terminal import print_table
from jaxdpcc.cluster import launch, watchdog
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.config.reading import MARK, load_config, read_config_data
from jaxdpcc.config.sections import Config
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import counted
from jaxdpcc.files.tables import from_text
from jaxdpcc.files.text import read_text
from jaxdpcc.reports.terminal import reporting
from jaxdpcc.tasks import folder, provenance
from jaxdpcc.tasks.in_folder import FolderRun
from jaxdpcc.tasks.scenario import HIGHLIGHT_NAMES
from jaxdpcc.tasks.task import Task, load_task
from jaxdpcc.terrain.builtin import DEFAULT_TERRAIN


def run_command(
    path: Path | None, keys: dict[str, Any], out: Path | None, resume: bool, overwrite: bool
) -> int:
    comm = launch.connect()
    with launch.together(comm):
        given = path, keys, out, resume, overwrite
        return _run(comm, *comm.from_first(lambda: _request(*given)))


def _request(
    path: Path | None, keys: dict[str, Any], out: Path | None, resume: bool, overwrite: bool
) -> tuple[Config, Path, bool, bool]:
    """With the config read, and the folder chosen."""
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite discards it. Pass only one.")
    if resume and path and path.is_dir() and out is None:
        out = path
    if path is None and out and (resume or overwrite) and _means_own_config(out, keys, resume):
        path = out
    config = load_config(path, keys)
    return config, out or _default_folder(path, config, resume or overwrite), resume, overwrite


def _means_own_config(out: Path, keys: dict[str, Any], resume: bool) -> bool:
    """Keys that name no problem mean the folder's own, unless that is the built-in one too."""
    config = out / "config.toml"
    if not config.is_file() or {"terrain.path", "problem.name"} & keys.keys():
        return False
    if resume and all(key.startswith("run.") for key in keys):
        return True
    if not read_text(config).startswith(MARK):
        return False
    record = out / provenance.NAME
    is_built_in = record.is_file() and f'"Terrain": "{DEFAULT_TERRAIN}"' in read_text(record)
    return not is_built_in or "siting" in read_config_data(out)


def _run(comm: Communicator, config: Config, out: Path, resume: bool, overwrite: bool) -> int:
    watchdog.limit_to(config.run.stall_seconds)
    with reporting(comm.rank) as progress:
        launch.warn_of_placement(comm)
        task = load_task(config, progress, comm)
        stopped_by = FolderRun(task, out, comm, progress, STARTED).complete(resume, overwrite)
    if comm.rank == 0 and stopped_by:
        print(
            f"Stopped. The front so far is in {out}. To carry on: jaxdpcc run --resume --out "
            f"{shlex.quote(str(out))}",
            file=sys.stderr,
            flush=True,
        )
    elif comm.rank == 0:
        print_summary(task, out)
    comm.share(None)  # no rank leaves, and sets off the launcher's clean-up, before rank 0 is done
    return 128 + stopped_by if stopped_by else 0


def _default_folder(path: Path | None, config: Config, reuse: bool) -> Path:
    """A new folder named after the run or, to resume or overwrite, the newest of that name."""
    subject = config.problem.name if config.problem else Path(config.terrain.paths[0]).stem
    method = "plan" if config.siting and not path else config.run.algorithm
    name = re.sub(
        r"[^\w.-]+",
        "-",
        f"{path.stem if path else subject}-{method}-seed{config.run.seed}",
    )
    candidates = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    newest = None
    while (candidate := next(candidates)).is_dir() and any(candidate.iterdir()):
        newest = candidate
    return newest if reuse and newest else candidate


def print_summary(task: Task, out: Path) -> None:
    summary = folder.read_summary(out) or {}
    names = {"best": "value"} if "best" in summary else {"hypervolume": "hypervolume", "igd": "IGD"}
    quality = "".join(
        f"{name} {summary[key]:.4g}, "
        for key, name in names.items()
        if summary.get(key) is not None
    )
    gradients = (
        f" ({spent:,} of them for gradients)"
        if (spent := summary.get("gradient_evaluations"))
        else ""
    )
    ending = {
        "time": ", when its time was up",
        "stagnation": ", when the front had stopped improving",
    }
    print(
        f"\n{counted(summary['solutions'], 'solution')}, {quality}from "
        f"{summary['evaluations']:,} "
        f"evaluations{gradients} in {summary['seconds']:.0f} "
        f"s{ending.get(summary.get('stopped_by', ''), '')}\n"
    )
    front = folder.read_numbers(out / "front.csv")
    scenario, verdict = task.on_terrain, summary.get("verdict")
    if scenario:
        marked = scenario.highlights(front)
        rows = [
            (HIGHLIGHT_NAMES[key], int(front["solution"][k]), *scenario.figures(front, k).values())
            for key, k in marked.items()
        ]
        print_table(("Worth a look", "solution", *scenario.figures(front, 0)), rows)
        print()
    if not summary["feasible"] and not verdict:
        verdict = (
            "No feasible solution was found; these are the least infeasible. The constraint may be "
            "too tight for these bounds, or the budget too small."
        )
    if verdict:
        print(f"{verdict}\n")
    if (changes := out / "plan-changes.csv").is_file():
        header, *lines = csv.reader(read_text(changes).splitlines(keepends=True))
        changed = [list(map(from_text, line)) for line in lines if line[2] != line[3]]
        print(
            f"Sites that have changed: {len(changed)}. As they were: {len(lines) - len(changed)}."
        )
        if changed:
            print_table(header, changed, len(header))
        print()
    if (out / "report.html").exists():
        print(f"Report:   {out / 'report.html'}")
    print(f"Results:  {out} (front.csv, layouts.csv, history.csv, summary.json)")
    if tables := [name for name in folder.TABLES if (out / name).is_file()]:
        print(f"The plan: {', '.join(tables)}")
    print(f"Pictures: {', '.join(str(picture) for picture in sorted(out.glob('*.png')))}")
    if scenario:
        print(f"For GIS:  jaxdpcc export {shlex.quote(str(out))} --solution {scenario.favourite}")
    sys.stdout.flush()
