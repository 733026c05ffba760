"""A run's pictures, its report and its GIS files."""

from pathlib import Path

import numpy as np

from jaxdpcc.files import ownership
from jaxdpcc.reports import charts, page
from jaxdpcc.reports.crop import Crop
from jaxdpcc.reports.plan_tables import as_csv, shown
from jaxdpcc.reports.style import literal, png
from jaxdpcc.sensors.view import LayoutView, Table
from jaxdpcc.tasks import folder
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
        heading = f"Solution {numbers[row]}: {HIGHLIGHT_NAMES[scenario.favourite]}"
        _draw_map(out, scenario, view, scenario.title[:70] or heading, front, row)
        crop = Crop.around(scenario.spec, scenario.positions(layouts))
        tables = [scenario.tables(layouts, front, k, k, whole=k == row) for k in rows]
        for name, content in _as_files(tables[row]).items():
            ownership.write(out, name, content)
        report = report._replace(
            title=scenario.title or (f"Site plan for {subject}" if view.is_site_plan else subject),
            tables=[{n: shown(t, scenario.currency) for n, t in own.items()} for own in tables],
            currency=scenario.currency,
            verdict=scenario.verdict(front),
            first=row,
            highlights={HIGHLIGHT_NAMES[key]: k for key, k in marked.items()},
            figures=[scenario.figures(front, k) for k in rows],
            map=map_data(scenario.spec, crop, scenario.views(layouts, rows), set(marked.values())),
            basis={
                "inputs": task.provenance.files,
                "notes": task.provenance.notes,
                "assumptions": scenario.assumptions(),
                "warnings": task.provenance.warnings,
            },
        )
    ownership.write(out, "report.html", page.html(report))


def export_layout(
    out: Path, scenario: TerrainScenario, layouts: Layouts, front: Front, row: int
) -> list[str]:
    """Write the vector layers, GeoTIFFs, tables and map of one layout, and return their names."""
    from jaxdpcc.sensors.io import gis, kml
    from jaxdpcc.terrain import geodesy

    (view,), terrain = scenario.views(layouts, [0]), scenario.spec.terrain
    layers = gis.layers_of(view)
    title = f"Solution {front['solution'][row]:.0f}"
    in_degrees = {name: gis.in_degrees(layer, terrain) for name, layer in layers.items()}
    files: dict[str, str | bytes] = {"layout.gpkg": gis.geopackage(layers, terrain)}
    if geodesy.on_earth(terrain):
        files |= kml.kml_files(title, in_degrees, view)
    files |= {f"{name}.geojson": gis.geojson(name, layer) for name, layer in in_degrees.items()}
    files |= {"coverage.tif": gis.coverage_geotiff(view), "count.tif": gis.count_geotiff(view)}
    files |= _as_files(scenario.tables(layouts, front, row, 0, whole=True))
    ownership.remove(out, folder.LATER_EXPORTS)  # another layout may have had other tables
    for name, content in files.items():
        ownership.write(out, name, content)
    _draw_map(out, scenario, view, title, front, row)
    return [*files, "map.png"]


def _as_files(tables: dict[str, Table]) -> dict[str, str | bytes]:
    return {f"plan-{name}.csv": as_csv(table) for name, table in tables.items()}


def _draw_map(
    out: Path, scenario: TerrainScenario, view: LayoutView, name: str, front: Front, row: int
) -> None:
    from jaxdpcc.reports.terrain_map import draw_map

    figures = ", ".join(f"{key} {value}" for key, value in scenario.figures(front, row).items())
    extent = ", ".join(f"{key} {value}" for key, value in view.extent.items())
    title = literal("\n".join([name, figures, *([extent] if view.is_site_plan else [])]))
    ownership.write(out, "map.png", png(draw_map(view, title)))
