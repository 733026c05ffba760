"""Draw the figures of docs/how-it-works.md. Those with data take it from the product's functions.

python scripts/draw_diagrams.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle
from reproduce_results import save_small

import jaxdpcc
from jaxdpcc.algorithms.selection.crowding import paper_rule
from jaxdpcc.grouping.properties import SWEEP_POINTS, classify_sweeps
from jaxdpcc.operators.cloning import clone_counts
from jaxdpcc.parallel.allocation import allocate, list_islands
from jaxdpcc.parallel.exchange import senders
from jaxdpcc.reports.style import COLOURS

BLUE, RED, GREEN = COLOURS[:3]
PALE_BLUE, PALE_RED, PALE_GREEN, GREY = "#d5e8f4", "#fbe1cf", "#d2efe5", "#ececec"


def board(width: float, height: float) -> tuple[Figure, Any]:
    """A figure whose coordinates are inches."""
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.axis("off")
    return figure, axes


def label(axes: Any, x: float, y: float, text: str, **look: Any) -> None:
    axes.text(x, y, text, **{"ha": "center", "va": "center", "fontsize": 10} | look)


def box(axes: Any, centre: Any, size: Any, text: str, colour: str) -> None:
    corner = np.subtract(centre, np.divide(size, 2))
    axes.add_patch(FancyBboxPatch(corner, *size, boxstyle="round,pad=0.03", fc=colour, ec="0.4"))
    label(axes, *centre, text)


def arrow(axes: Any, start: Any, end: Any, colour: str = "0.2", bend: float = 0) -> None:
    look = {"arrowstyle": "-|>", "color": colour, "connectionstyle": f"arc3,rad={bend}", "lw": 1.3}
    axes.annotate("", end, start, arrowprops=look)


def layers() -> Figure:
    figure, axes = board(9.6, 3.9)
    teams = allocate(list_islands([2] * 4, 120, (1, 6), "ranks"), 72).teams
    for y, text in ((3.4, "1. Populations"), (2.1, "2. Islands"), (0.7, "3. Processors")):
        label(axes, 0.05, y, text, ha="left", weight="bold")
    for population in range(4):
        x, archive = 2.45 + 2.03 * population, population == 3
        name = (
            "Archive\nall objectives" if archive else f"Subpopulation\nobjective {population + 1}"
        )
        pale, dark = (PALE_RED, RED) if archive else (PALE_BLUE, BLUE)
        box(axes, (x, 3.4), (1.75, 0.6), name, pale)
        for group, varied in enumerate(("places", "aims")):
            at = x + 0.95 * (group - 0.5)
            arrow(axes, (x, 3.06), (at, 2.75))
            label(axes, at, 2.62, f"varies {varied}", fontsize=8.5)
            for row, half in np.ndindex(5, 2):
                corner = at - 0.38 + 0.38 * half, 1.72 + 0.15 * row
                colour = dark if half == group else GREY
                axes.add_patch(Rectangle(corner, 0.38, 0.12, fc=colour, ec="0.6", lw=0.4))
            arrow(axes, (at, 1.68), (at, 1.25))
            ranks = np.arange(len(teams[2 * population + group]))
            columns = min(len(ranks), 6)
            across = at + 0.135 * (ranks % columns - (columns - 1) / 2)
            axes.scatter(across, 1.1 - 0.135 * (ranks // columns), 45, dark, marker="s")
            label(axes, at, 0.4, f"{len(ranks)} of 72", fontsize=9)
    label(axes, 0.05, 1.8, "a row is one\nwhole solution", ha="left", va="top", fontsize=8.5)
    return figure


def analysis() -> Figure:
    problem = jaxdpcc.benchmark("equation2").problem
    figure = Figure(figsize=(9, 3), layout="constrained")
    for axes, variable in zip(figure.subplots(1, 3), (0, 1, 4), strict=True):
        x = np.full((SWEEP_POINTS, 5), 0.5, np.float32)
        x[:, variable] = np.linspace(0, 1, SWEEP_POINTS)
        sweep = np.array(problem.evaluate(x).objectives)
        kind = classify_sweeps(sweep[None], 1e-7)[0]
        axes.scatter(*sweep.T, color=BLUE)
        axes.set(title=f"Sweeping $x_{variable + 1}$: a {kind} variable", xlabel="$f_1$")
        axes.set(ylabel="$f_2$", xticks=[], yticks=[])
    return figure


def cloning() -> Figure:
    across = np.float32([0, 0.03, 0.06, 0.09, 0.12, 0.16, 0.3, 0.52, 0.57, 0.61, 0.85, 1])
    front = np.column_stack([across, (1 - np.sqrt(across)) ** 1.2]).astype(np.float32)
    distance = np.array(paper_rule().worth(front, np.ones(len(front), bool)))
    selected = distance >= np.sort(distance)[-5]
    clones = np.array(clone_counts(distance, selected, 40))
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="$f_1$", ylabel="$f_2$", xticks=[], yticks=[])
    behind = front[1:-1] + np.random.default_rng(1).uniform(0.06, 0.25, (len(front) - 2, 2))
    axes.scatter(*behind.T, 25, "0.75", label="dominated")
    axes.scatter(*front[~selected].T, 25, BLUE, label="on the front, but crowded")
    axes.scatter(*front[selected].T, 230, RED, label="selected, with its number of clones")
    for point, count in zip(front[selected], clones[selected], strict=True):
        label(axes, *point, str(count), color="white", weight="bold", fontsize=9)
    axes.legend(frameon=False, labelspacing=1)
    return figure


def exchange() -> Figure:
    figure, axes = board(9, 3.2)
    for left, direction, name in ((0.9, 0, "east"), (5.5, 2, "south")):
        places = np.array([(left + 1.3 * (k % 3), 2.35 - 0.9 * (k // 3)) for k in range(9)])
        label(axes, left + 1.3, 3.05, f"A generation that draws {name}", weight="bold")
        step = np.array([1.3, 0] if name == "east" else [0, -0.9])
        for island, sender in enumerate(senders(9)[direction]):
            colour = PALE_RED if island >= 6 else PALE_BLUE
            box(axes, places[island], (0.7, 0.3), f"island {island + 1}", colour)
            if np.allclose(places[sender] + step, places[island]):
                arrow(axes, places[sender] + 0.29 * step, places[island] - 0.29 * step)
            else:
                arrow(axes, places[sender] + 0.25 * step, places[sender] + 0.47 * step, GREEN)
                end = places[sender] + (0.58 if name == "east" else 0.52) * step
                label(axes, *end, f"to {island + 1}", color=GREEN, fontsize=9)
    return figure


def successor() -> Figure:
    figure, axes = board(9, 3.1)
    box(axes, (1.6, 1.55), (2.7, 2.4), "", PALE_BLUE)
    label(axes, 1.6, 2.45, "Islands: wide", weight="bold", fontsize=11)
    label(
        axes,
        1.6,
        1.4,
        "Many solutions,\none step each.\n\nThey cross, mutate, and\nkeep the front spread.",
    )
    box(axes, (7.2, 1.55), (3.1, 2.4), "", PALE_GREEN)
    label(axes, 7.2, 2.45, "Walkers: deep", weight="bold", fontsize=11)
    kinds = "They follow gradients,\nor probe each variable."
    label(axes, 7.2, 1.4, f"A few solutions,\nmany steps each.\n\n{kinds}")
    arrow(axes, (3.05, 2), (5.55, 2))
    label(axes, 4.3, 2.3, "a start, and a\ndirection for each")
    arrow(axes, (5.55, 1.1), (3.05, 1.1))
    label(axes, 4.3, 0.8, "the best solutions\nthat they passed")
    return figure


def kernel() -> Figure:
    figure, axes = board(9, 3.5)
    box(axes, (0.85, 1.9), (1.3, 1.5), "JAX\n\nchooses starts\nand weights", PALE_BLUE)
    box(axes, (8.15, 1.9), (1.3, 1.5), "JAX\n\nupdates the\narchive", PALE_BLUE)
    box(axes, (4.5, 1.75), (5, 3.1), "", GREY)
    label(axes, 4.5, 3.05, "One launch of the kernel", weight="bold", fontsize=11)
    arrow(axes, (1.55, 1.9), (1.97, 1.9))
    arrow(axes, (7.05, 1.9), (7.47, 1.9))
    steps = "lift one\nsensor out", "try a few\nplaces and aims", "put down the\nlast accepted"
    for k, text in enumerate(steps):
        box(axes, (2.9 + 1.6 * k, 2.3), (1.2, 0.6), text, PALE_GREEN)
    for x in (3.55, 5.15):
        arrow(axes, (x, 2.3), (x + 0.32, 2.3))
    arrow(axes, (6.1, 1.95), (2.9, 1.95), bend=-0.25)
    label(axes, 4.5, 1.35, "thousands of times")
    label(
        axes,
        4.5,
        0.7,
        "All walkers do this side by side:\neach on a core, or on one warp of a GPU.",
    )
    return figure


def main(folder: Path) -> None:
    for draw in (layers, analysis, cloning, exchange, successor, kernel):
        draw().savefig(path := folder / f"{draw.__name__}.png", dpi=100)
        save_small(path, path)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/pictures")
