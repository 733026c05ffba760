"""The paper's claims of section 4.4, tested on the runs of configs/studies/paper.toml.

python scripts/judge_claims.py [STUDY_FOLDER] > claims.md
"""

import csv
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxdpcc.reports.markup import plain_markdown
from jaxdpcc.studies.statistics import compare, holm
from jaxdpcc.tasks.folder import read_numbers

RANKING = ("dpccmolsia", "cmode", "nsga3", "ccgde3")
SHARES = (0.025, 0.05, 0.1, 0.25, 0.5, 1)
# By terrain and algorithm, the result folders.
Runs = dict[str, dict[str, list[Path]]]


def read_runs(study: Path) -> Runs:
    runs: Runs = {}
    for row in csv.DictReader((study / "runs.csv").read_text().splitlines()):
        folders = runs.setdefault(row["problem"], {}).setdefault(row["method"], [])
        folders.append(study / row["folder"])
    return runs


def hypervolumes(folders: list[Path], share: float = 1) -> list[float]:
    """Of each run, after this share of its evaluations."""
    histories = (read_numbers(folder / "history.csv") for folder in folders)
    return [
        np.interp(share * run["evaluations"][-1], run["evaluations"], run["hypervolume"])
        for run in histories
    ]


def ranking(runs: Runs) -> str:
    rows = [["step", *runs], *([f"{a} over {b}"] for a, b in pairwise(RANKING))]
    for methods in runs.values():
        final = {name: hypervolumes(methods[name]) for name in RANKING}
        steps = [compare({a: final[a], b: final[b]}, b, True)[a] for a, b in pairwise(RANKING)]
        for row, step, p in zip(rows[1:], steps, holm([step.p for step in steps]), strict=True):
            row.append(f"A = {step.effect:.2f}, p = {p:.1g}")
    return plain_markdown(
        "Each step of the paper's ranking. A is the chance that a run of the first beats one of "
        "the second. p is of a two-sided rank-sum test, with Holm's correction per terrain.",
        rows,
    )


def convergence(runs: Runs) -> str:
    rows = [["terrain", "algorithm", *(f"{share:.1%}" for share in SHARES)]]
    for terrain, methods in runs.items():
        for name in RANKING:
            medians = (np.median(hypervolumes(methods[name], share)) for share in SHARES)
            rows.append([terrain, name, *(f"{median:.3f}" for median in medians)])
    return plain_markdown("The median hypervolume after each share of the budget.", rows)


def extremes(runs: Runs) -> str:
    objectives = "uncovered", "nonuniformity", "cost"
    rows = [["terrain", *objectives]]
    for terrain, methods in runs.items():
        fronts = [
            read_numbers(folder / "front.csv") for name in RANKING for folder in methods[name]
        ]
        best = (np.median([front[name].min() for front in fronts]) for name in objectives)
        rows.append([terrain, *(f"{value:.3f}" for value in best)])
    return plain_markdown(
        "Each objective's best value: the median over all runs of the four.", rows
    )


def main(study: Path) -> None:
    runs = read_runs(study)
    heading = "# The paper's claims, tested\n\n- Command: `python scripts/judge_claims.py`\n"
    print(heading, ranking(runs), convergence(runs), extremes(runs), sep="\n", end="")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/paper"))
