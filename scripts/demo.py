"""The paper's algorithm on its mountain at the paper's budget, and then its successor.

    python scripts/demo.py

`make demo` calls it. Each run leaves a result folder with a report in runs/demo.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from measuring import COMMAND

from jaxdpcc.cli.terminal import print_table
from jaxdpcc.reports import charts
from jaxdpcc.sensors.deployment.problem import OBJECTIVE_NAMES
from jaxdpcc.tasks.folder import read_numbers, read_summary

CONFIG = Path(__file__).parents[1] / "configs" / "paper-mountain.toml"
ALGORITHMS = "dpccmolsia", "dpccmolsia-plus"


def figures(folder: Path, front: dict[str, np.ndarray]) -> dict[str, str]:
    """A run's column of the table."""
    summary = read_summary(folder) or {}
    return {
        "evaluations": f"{summary['evaluations']:,}",
        "seconds, with compiling": f"{summary['seconds']:.1f}",
        "hypervolume (more is better)": f"{summary['hypervolume']:.4f}",
        "solutions": str(summary["solutions"]),
        "most coverage": f"{1 - front['uncovered'].min():.1%}",
        "least nonuniformity": f"{front['nonuniformity'].min():.3f}",
        "least cost": f"{front['cost'].min():.3f}",
    }


def main(out: Path) -> None:
    folders = {algorithm: out / algorithm for algorithm in ALGORITHMS}
    for algorithm, folder in folders.items():
        flags = ["--algorithm", algorithm, "--out", str(folder), "--overwrite"]
        run = [*COMMAND, "run", str(CONFIG), *flags]
        if status := subprocess.run(run, stdout=subprocess.DEVNULL).returncode:
            sys.exit(status)

    tables = {name: read_numbers(folder / "front.csv") for name, folder in folders.items()}
    columns = [figures(folders[name], tables[name]) for name in ALGORITHMS]
    print("\nThe paper's mountain, with 25 guessed sensors:\n")
    print_table(("", *ALGORITHMS), [(name, *(c[name] for c in columns)) for name in columns[0]])
    fronts = {
        name: np.column_stack([table[objective] for objective in OBJECTIVE_NAMES])
        for name, table in tables.items()
    }
    picture = out / "fronts.png"
    charts.fronts(fronts, OBJECTIVE_NAMES, "The paper's algorithm and its successor").savefig(
        picture
    )
    print(f"\nBoth fronts: {picture}")
    print(f"Reports:     {', '.join(str(folder / 'report.html') for folder in folders.values())}")


if __name__ == "__main__":
    main(Path("runs/demo"))
