"""Everything that a study writes beside its runs."""

import os
import platform
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from matplotlib.figure import Figure

from jaxdpcc.core import digests
from jaxdpcc.core.machine import cpuinfo_line
from jaxdpcc.files import ownership
from jaxdpcc.reports import charts, markup, style
from jaxdpcc.studies import tables
from jaxdpcc.studies.design import Study, slug
from jaxdpcc.studies.tables import Results
from jaxdpcc.tasks.folder import read_numbers


def processor() -> str:
    name = cpuinfo_line("model name").partition(":")[2].strip() or platform.machine()
    return f"{name}, {os.cpu_count()} cores"


def write_report(
    out: Path, study: Study, results: Results, folders: list[Path], title: str, command: str
) -> markup.TextTable:
    """Return the main table."""
    ownership.write(
        out, "runs.csv", tables.runs_csv(results, [f.relative_to(out).as_posix() for f in folders])
    )
    study, results = tables.labelled(study, results)
    found = [tables.quality_table(study, results, _twins(study, results, folders))]
    found += [tables.time_table(results), tables.generations_table(results)]
    if study.balance_ranks:
        found.append(tables.balance_table(results, study.balance_ranks))
    ownership.write(out, "tables.tex", "\n".join(map(markup.latex, found)))
    page = [
        f"# {markup.markdown_text(title)}\n",
        _conditions(results, command),
        *map(markup.markdown, found),
    ]
    if failed := [(trial, outcome) for trial, outcome in results if outcome.error]:
        lines = (f"{t.problem}, {t.method}, seed {t.config.run.seed}: {o.error}" for t, o in failed)
        page += ["## Failed runs\n", "".join(f"- {markup.markdown_text(line)}\n" for line in lines)]
    for name, figure in _figures(study, results, folders).items():
        ownership.write(out, f"{name}.png", style.png(figure, dpi=80))
        ownership.write(out, f"{name}.pdf", style.pdf(figure))
        page.append(f"![{name}]({name}.png)\n")
    ownership.write(out, "README.md", "\n".join(page))
    return found[0]


def _twins(study: Study, results: Results, folders: list[Path]) -> dict[tuple[str, str], str]:
    """Find the methods whose every run took the course of another's, as only the problem can show
    of some settings. A test between those would mean nothing."""
    courses: dict[tuple[str, str], list[Any]] = {}
    for (trial, outcome), folder in zip(results, folders, strict=True):
        if not outcome.error:
            history = read_numbers(folder / "history.csv")
            course = digests.of_arrays(history["evaluations"], history["hypervolume"])
            layouts = digests.of_text((folder / "layouts.csv").read_bytes())
            courses.setdefault((trial.problem, trial.method), []).append((course, layouts))
    firsts: dict[Any, str] = {}
    reference_first = sorted(courses, key=lambda pair: pair[1] != study.compare_with)
    found = {(p, m): firsts.setdefault((p, *courses[p, m]), m) for p, m in reference_first}
    return {pair: first for pair, first in found.items() if first != pair[1]}


def _conditions(results: Results, command: str) -> str:
    summaries = [outcome.summary for _, outcome in results if not outcome.error]
    budgets = sorted({summary["config"]["run"]["evaluations"] for summary in summaries})
    widths = sorted(
        {
            s["config"]["algorithm"].get("width", 0)
            for s in summaries
            if s["config"]["run"]["algorithm"] == "dpccmolsia-plus"
        }
    )
    devices = sorted({device for summary in summaries for device in summary["devices"]})
    # A finished study is kept, so it may be of an earlier release.
    ours, jax = (
        ", ".join(sorted({summary["versions"][name] for summary in summaries}))
        for name in ("jaxdpcc", "jax")
    )
    lines = [
        f"Command: {command}",
        f"Budget: {' or '.join(f'{budget:,}' for budget in budgets)} evaluations a run",
        *([f"Width of the walkers: {', '.join(map(str, widths))}"] if any(widths) else []),
        f"Hardware: {processor()}; device {', '.join(devices)}",
        f"Software: jaxdpcc {ours}, JAX {jax}",
    ]
    return "".join(f"- {markup.markdown_text(line)}\n" for line in lines)


def _figures(study: Study, results: Results, folders: list[Path]) -> dict[str, Figure]:
    curves: dict[str, dict[str, list[np.ndarray]]] = {}
    points: dict[str, dict[str, list[np.ndarray]]] = {}
    names: dict[str, list[str]] = {}
    for (trial, outcome), folder in zip(results, folders, strict=True):
        if outcome.error or not outcome.summary["feasible"]:
            continue
        history, front = read_numbers(folder / "history.csv"), read_numbers(folder / "front.csv")
        curve = np.column_stack([history["evaluations"], history[study.indicator]])
        curves.setdefault(trial.problem, {}).setdefault(trial.method, []).append(curve)
        # A study that varies the number of objectives draws the first number only.
        own = [name for name in front if name not in ("solution", "sensors", "violation")]
        if len(own) > 1 and names.setdefault(trial.problem, own) == own:
            objectives = np.column_stack([front[name] for name in names[trial.problem]])
            points.setdefault(trial.problem, {}).setdefault(trial.method, []).append(objectives)
    figures = {"convergence": charts.convergence(curves, study.indicator)} if curves else {}
    for k, (problem, methods) in enumerate(points.items()):
        merged = {
            method: moocore.filter_dominated(np.vstack(fronts))
            for method, fronts in methods.items()
        }
        name = f"fronts-{slug(problem)}"
        figures[f"{name}-{k}" if name in figures else name] = charts.fronts(
            merged, names[problem], f"{problem}: non-dominated solutions of all runs"
        )
    return figures
