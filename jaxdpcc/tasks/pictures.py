"""A run's pictures, its report and its GIS files."""

from pathlib import Path

import numpy as np

from jaxdpcc.files import ownership
from jaxdpcc.reports import charts, page
from jaxdpcc.reports.style import png
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.tasks.scenario import HIGHLIGHT_NAMES, Front, Layouts, TerrainScenario
from jaxdpcc.tasks.task import Task


def draw_run(
    out: Path,
    task: Task,
    layouts: Layouts,
    front: Front,
    history: list[dict[str, float]],
    method: str,
) -> None:
    scenario, names, numbers = task.on_terrain, task.scenario.objective_names, front["solution"]
    objectives = np.column_stack([front[name] for name in names])
    marked = scenario.highlights(front) if scenario else {}
    title = f"{method}: {len(objectives)} solutions"
    if front["violation"].all():
        title += " (infeasible)"
    labels = {
        f"{HIGHLIGHT_NAMES[key]} (solution {numbers[k]})": objectives[k]
        for key, k in marked.items()
    }
    if len(names) > 1:
        figure = charts.fronts(
            {"front": objectives}, names, title, labels, task.scenario.true_front
        )
        ownership.write(out, "front.png", png(figure))
    ownership.write(out, "convergence.png", png(charts.progress(history, method)))
    subject = task.config.problem.name if task.config.problem else task.provenance.files["Terrain"]
    report = page.Report(
        subject, f"{title}, from {history[-1]['evaluations']:,} evaluations", names, front, history
    )
    if scenario:
        from jaxdpcc.reports.page_map import map_data

        row, rows = marked[scenario.favourite], range(len(numbers))
        (view,) = scenario.views(layouts, [row])
        _draw_map(
            out,
            scenario,
            view,
            f"Solution {numbers[row]}: {HIGHLIGHT_NAMES[scenario.favourite]}",
            front,
            row,
        )
        report = report._replace(
            verdict=scenario.verdict(front),
            first=row,
            highlights={HIGHLIGHT_NAMES[key]: k for key, k in marked.items()},
            figures=[scenario.figures(front, k) for k in rows],
            map=map_data(scenario.spec, scenario.views(layouts, rows), set(marked.values())),
            basis={
                "inputs": task.provenance.files,
                "notes": task.provenance.notes,
                "assumptions": scenario.assumptions(),
                "warnings": task.provenance.warnings,
            },
        )
    ownership.write(out, "report.html", page.html(report))


def export_layout(
    out: Path, scenario: TerrainScenario, view: LayoutView, front: Front, row: int
) -> None:
    """Vector layers, GeoTIFFs and the map."""
    from jaxdpcc.sensors.io import gis, kml
    from jaxdpcc.terrain import geodesy

    terrain = view.ground.terrain
    layers = gis.layers_of(view)
    title = f"Solution {front['solution'][row]:.0f}"
    in_degrees = {name: gis.in_degrees(layer, terrain) for name, layer in layers.items()}
    for name, layer in in_degrees.items():
        ownership.write(out, f"{name}.geojson", gis.geojson(name, layer))
    ownership.write(out, "layout.gpkg", gis.geopackage(layers, terrain))
    if geodesy.on_earth(terrain):
        for name, content in kml.kml_files(title, in_degrees, view).items():
            ownership.write(out, name, content)
    ownership.write(out, "coverage.tif", gis.coverage_geotiff(view))
    ownership.write(out, "count.tif", gis.count_geotiff(view))
    _draw_map(out, scenario, view, title, front, row)


def _draw_map(
    out: Path, scenario: TerrainScenario, view: LayoutView, name: str, front: Front, row: int
) -> None:
    from jaxdpcc.reports.terrain_map import draw_map

    figures = ", ".join(f"{key} {value}" for key, value in scenario.figures(front, row).items())
    ownership.write(out, "map.png", png(draw_map(view, f"{name}\n{figures}")))
