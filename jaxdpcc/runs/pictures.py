"""A run's pictures and GIS files."""

from pathlib import Path

import numpy as np

from jaxdpcc.core.population import Population
from jaxdpcc.core.problem import BaseProblem
from jaxdpcc.deployment.objectives import Deployment
from jaxdpcc.deployment.view import HIGHLIGHT_NAMES, LayoutView, highlights, view_layout
from jaxdpcc.files import storage
from jaxdpcc.reports import charts
from jaxdpcc.reports.style import png
from jaxdpcc.runs.task import Task


def draw_run(
    out: Path,
    task: Task,
    front: Population,
    history: list[dict[str, float]],
    method: str,
    solutions: list[int] | None = None,
) -> None:
    variables, objectives, violation = map(np.asarray, front)
    numbers = solutions or range(len(objectives))
    marked = highlights(objectives, violation) if task.site else {}
    title = f"{method}: {len(objectives)} solutions{' (infeasible)' if violation.all() else ''}"
    labels = {
        f"{HIGHLIGHT_NAMES[key]} (solution {numbers[k]})": objectives[k]
        for key, k in marked.items()
    }
    figure = charts.fronts(
        {"front": objectives}, task.objective_names, title, labels, task.true_front
    )
    storage.write(out / "front.png", png(figure))
    curve = np.array([[row["evaluations"], row["hypervolume"]] for row in history])
    storage.write(
        out / "convergence.png", png(charts.convergence({"": {method: [curve]}}, "hypervolume"))
    )
    if task.site:
        k = marked["balance"]
        _draw_map(
            out,
            _view(task, task.problem, variables[k]),
            f"Solution {numbers[k]}, the best balance",
            objectives[k],
            violation[k],
        )


def export_layout(
    out: Path, task: Task, solution: int, variables: np.ndarray, fitness: np.ndarray
) -> None:
    """Vector layers, a coverage GeoTIFF and the map. `fitness` ends with the violation."""
    from jaxdpcc.deployment.files import gis, kml
    from jaxdpcc.terrain import geodesy

    view = _view(task, task.problem_for(variables[None]), variables)
    terrain, layers = view.site.terrain, gis.layers_of(view)
    in_degrees = {name: gis.in_degrees(layer, terrain) for name, layer in layers.items()}
    for name, layer in in_degrees.items():
        storage.write(out / f"{name}.geojson", gis.geojson(name, layer))
    storage.write(out / "layout.gpkg", gis.geopackage(layers, terrain))
    if geodesy.on_earth(terrain):
        storage.write(out / "layout.kml", kml.kml(f"Solution {solution}", in_degrees))
    storage.write(out / "coverage.tif", gis.coverage_geotiff(view))
    _draw_map(out, view, f"Solution {solution}", fitness[:3], fitness[3])


def _view(task: Task, problem: BaseProblem, variables: np.ndarray) -> LayoutView:
    from jaxdpcc.deployment.files.layouts import standing

    assert task.site and isinstance(problem, Deployment)
    return view_layout(task.site, problem, standing(task.site, variables[None])[0])


def _draw_map(
    out: Path, view: LayoutView, name: str, objectives: np.ndarray, violation: float
) -> None:
    from jaxdpcc.reports.terrain_map import draw_map

    uncovered, nonuniformity, cost = objectives
    title = (
        f"{name}\n{1 - uncovered:.1%} covered, nonuniformity {nonuniformity:.3f}, cost {cost:.3f}"
    )
    title += f", {violation:.0f} sensors cut off" if violation else ""
    storage.write(out / "map.png", png(draw_map(view, title)))
