"""A study's CSV of runs and its tables. Methods are rows and problems columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdpcc.algorithms.plus.settings import PlusSettings
from jaxdpcc.files.tables import format_table
from jaxdpcc.parallel.allocation import allocate, list_islands
from jaxdpcc.reports.markup import Cell, TextTable
from jaxdpcc.reports.measures import INDICATOR_NAMES
from jaxdpcc.studies.design import Study, Trial
from jaxdpcc.studies.runner import Outcome
from jaxdpcc.studies.statistics import LEVEL, compare

Results = list[tuple[Trial, Outcome]]
_MEASURES = ("evaluations", "seconds", "hypervolume", "igd", "igd_plus", "solutions", "feasible")
_COUNTS = ("gradient_evaluations", "generations")
WITH_GRADIENTS = " (with gradients)"


def runs_csv(results: Results, folders: list[str]) -> str:
    factors = [name for name in results[0][0].factors if name != "algorithm"]
    rows = [
        (
            *(trial.problem, trial.method, trial.config.run.algorithm),
            *(trial.factors[name] for name in factors),
            *(trial.config.run.seed, "failed" if outcome.error else "finished"),
            *(outcome.summary.get(name) for name in _MEASURES),
            *(folder, outcome.error, *map(outcome.summary.get, _COUNTS)),
        )
        for (trial, outcome), folder in zip(results, folders, strict=True)
    ]
    return format_table(
        (
            "problem",
            "method",
            "algorithm",
            *factors,
            "seed",
            "status",
            *_MEASURES,
            "folder",
            "error",
            *_COUNTS,
        ),
        rows,
    )


def labelled(study: Study, results: Results) -> tuple[Study, Results]:
    """Put a label on each method of which any run spent evaluations on gradients."""
    using = {
        trial.method for trial, outcome in results if outcome.summary.get("gradient_evaluations")
    }

    def label(method: str | None) -> Any:
        return f"{method}{WITH_GRADIENTS}" if method in using else method

    study = study.model_copy(update={"compare_with": label(study.compare_with)})
    return study, [
        (replace(trial, method=label(trial.method)), outcome) for trial, outcome in results
    ]


def _samples(
    results: Results, value: Callable[[Trial, dict], float | None]
) -> dict[str, dict[str, list[float]]]:
    """Return, by problem and method, the values of the runs that finished."""
    samples: dict[str, dict[str, list[float]]] = {}
    for trial, outcome in results:
        values = samples.setdefault(trial.problem, {}).setdefault(trial.method, [])
        if not outcome.error and (found := value(trial, outcome.summary)) is not None:
            values.append(found)
    return samples


def _table(caption: str, columns: dict[str, dict[str, Cell]]) -> TextTable:
    methods = dict.fromkeys(method for column in columns.values() for method in column)
    rows = [
        [Cell(method), *(column.get(method, Cell("")) for column in columns.values())]
        for method in methods
    ]
    return TextTable(caption, [[Cell("method"), *map(Cell, columns)], *rows])


def _medians(caption: str, samples: dict[str, dict[str, list[float]]], form: str) -> TextTable:
    columns = {
        problem: {
            method: Cell(format(np.median(values), form) if values else "failed")
            for method, values in column.items()
        }
        for problem, column in samples.items()
    }
    return _table(caption, columns)


def quality_table(study: Study, results: Results, twins: dict[tuple[str, str], str]) -> TextTable:
    """`twins` names, by problem and method, another whose runs were the very same."""
    reference, higher = study.compare_with or results[0][0].method, study.indicator == "hypervolume"
    runs = len({trial.config.run.seed for trial, _ in results})
    columns = {}
    # A run without a feasible solution has no IGD, and counts as worse than any that has one.
    for problem, samples in _samples(
        results, lambda _, summary: summary.get(study.indicator, np.inf)
    ).items():
        own = {
            method: values for method, values in samples.items() if (problem, method) not in twins
        }
        marks = compare(own, reference, higher)
        medians = {method: np.median(values) for method, values in own.items() if values}
        best = (max if higher else min)(medians.values(), default=None)
        column = {
            m: Cell("failed" if m in own else f"same runs as {twins[problem, m]}") for m in samples
        }
        for method, median in medians.items():
            values = samples[method]
            spread = (
                np.subtract(*np.percentile(values, [75, 25]))
                if np.isfinite(values).all()
                else np.inf
            )
            partial = f", n={len(values)}" if len(values) < runs else ""
            column[method] = Cell(
                f"{median:#.4g}".removesuffix(".") + f" ({spread:.2g}{partial})",
                median == best,
                f"{marks[method].mark} {marks[method].effect:.2f}" if method in marks else "",
            )
        peers = {
            name: Cell(f"{values[problem]:g}")
            for name, values in study.peers.items()
            if problem in values
        }
        columns[problem] = column | peers
    caption = (
        f"Median {INDICATOR_NAMES[study.indicator]} (interquartile range) of {runs} runs; "
        f"{'higher' if higher else 'lower'} is better, the best is bold. Against {reference}: + "
        "better, - worse, = no significant difference (two-sided rank-sum test, Holm's "
        f"correction per problem, level {LEVEL}). After the mark comes the effect size A: the "
        "chance that a run beats one of that method's, where 0.5 is no effect."
    )
    return _table(
        caption + (" Rows without a range are quoted, not measured here." if study.peers else ""),
        columns,
    )


def time_table(results: Results) -> TextTable:
    samples = _samples(results, lambda _, summary: summary["seconds"])
    samples["all"] = {
        method: [v for column in samples.values() for v in column.get(method, ())]
        for method in dict.fromkeys(trial.method for trial, _ in results)
    }
    caption = (
        "Median seconds for a run. Seeds that ran together share their time evenly, and the "
        "first of each shape also compile."
    )
    return _medians(caption, samples, ".1f")


def generations_table(results: Results) -> TextTable:
    samples = _samples(results, lambda _, summary: summary.get("generations"))
    return _medians("Median generations of a run.", samples, ",.0f")


def imbalance(summary: dict, ranks: int, allocation: str) -> float:
    """Return the busiest rank's evaluations over an even share, were this run on so many."""
    settings = PlusSettings.of(summary["config"]["algorithm"])
    groups = list(map(len, summary["groups"]))
    islands = list_islands(
        groups, settings.population, settings.omega, allocation, settings.offspring
    )
    return allocate(islands, ranks).imbalance


def balance_table(results: Results, ranks: int) -> TextTable:
    samples = _samples(
        results, lambda _, run: imbalance(run, ranks, "ranks") if run.get("groups") else None
    )
    columns = {
        problem: {method: Cell(f"{values[0]:.2f}") for method, values in column.items() if values}
        for problem, column in samples.items()
    }
    caption = (
        f"Load imbalance on {ranks} ranks if omega only divided the ranks (allocation ranks): "
        "the busiest rank's evaluations over an even share."
    )
    return _table(caption, columns)
