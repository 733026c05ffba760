"""A hillshaded map of a layout."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from jaxdpcc.reports.style import literal
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.grid import Terrain

_GROUND = LinearSegmentedColormap.from_list("ground", ["#f7f3e8", "#d9c7a3", "#9c8467"])
_COVERED, _SECTOR, _LINK, _BARRED = "#00b386", "#D55E00", "#1f3f8f", "#a50f15"
_HALO = [withStroke(linewidth=2.5, foreground="white")]
_UNSEEN = "#7b3294"
# A map with more places than this labels only those that have a name.
_MOST_NUMBERED = 150


def _hillshade(terrain: Terrain, scale: Normalize) -> np.ndarray:
    colours = _GROUND(scale(np.nan_to_num(terrain.heights)))
    if min(terrain.heights.shape) > 1:
        south, east = map(np.nan_to_num, np.gradient(terrain.heights, *terrain.cell_m[::-1]))
        # Gentle ground is exaggerated until its slopes show.
        boost = np.clip(
            0.5 / (np.percentile(np.hypot(south, east)[terrain.valid], 90) + 1e-9), 1, 50
        )
        normal = np.stack([-east * boost, south * boost, np.ones_like(east)], axis=-1)
        light = normal @ LightSource(315, 45).direction / np.linalg.norm(normal, axis=-1)
        colours[..., :3] *= (0.5 + 0.55 * light.clip(0, 0.9))[..., None]
    colours[..., 3] = terrain.valid
    return np.asarray(colours)


def _height_scale(terrain: Terrain) -> Normalize:
    lowest = np.nanmin(terrain.heights)
    return Normalize(lowest, max(np.nanmax(terrain.heights), lowest + 1))


def backdrop(ground: Ground) -> np.ndarray:
    """The hillshade as RGB bytes. It is pale where nothing is to be covered, and white in holes."""
    picture = _hillshade(ground.terrain, _height_scale(ground.terrain))[..., :3]
    picture[~ground.targets] += 0.6 * (1 - picture[~ground.targets])
    picture[~ground.terrain.valid] = 1
    return (255 * picture).round().astype(np.uint8)


def no_go_picture(ground: Ground) -> np.ndarray | None:
    """Hatched and outlined as RGBA bytes, to lie over the coverage; None if there is no such area.
    It is finer than the cells, so that a thin strip shows."""
    barred, scale = ground.terrain.valid & ~ground.allowed, max(900 // max(ground.allowed.shape), 1)
    if ground.no_go:
        barred &= ~ground.no_go.holds(*np.indices(barred.shape)[::-1] + 0.5)
    area = barred.repeat(scale, 0).repeat(scale, 1)
    if not (area := area | ground.no_go.picture(scale) if ground.no_go else area).any():
        return None
    from scipy.ndimage import binary_erosion

    line = max(max(area.shape) // 450, 1)
    stripes = np.indices(area.shape).sum(axis=0) % (7 * line) < 1.5 * line
    inked = area & (stripes | ~binary_erosion(area, iterations=line))
    return inked[..., None] * (255 * np.array([*to_rgb(_BARRED), 1])).astype(np.uint8)


def north(terrain: Terrain) -> tuple[float, str]:
    """The bearing of true north on the map, and its label."""
    if not geodesy.is_placed(terrain.crs):
        return 0, "grid N"
    row, column = np.array(terrain.heights.shape)[:, None] / 2
    return float(geodesy.grid_azimuth(terrain, column, row, [0])[0]), "N"


def draw_map(view: LayoutView, title: str) -> Figure:
    ground, terrain = view.ground, view.ground.terrain
    west, south, east, top = terrain.bounds
    aspect = (terrain.cell_m[1] / terrain.step_y) / (terrain.cell_m[0] / terrain.step_x)
    tallness = (top - south) * aspect / (east - west)
    figure = Figure(figsize=(8.5, float(np.clip(6.3 * tallness + 1.6, 4, 11))), layout="compressed")
    labels = ("m east of the centre", "m north of the centre") if terrain.file_crs else ("x", "y")
    crs = literal(geodesy.crs_name(terrain))
    axes = figure.add_subplot(title=title, xlabel=f"{labels[0]}\n{crs}", ylabel=labels[1])
    scale = _height_scale(terrain)
    legend: list[Any] = []
    extent, picture = (west, east, south, top), backdrop(ground)
    for mask, colour, alpha, label in (
        (view.covered & ground.targets, _COVERED, 0.45, "covered"),
        (~view.covered & ground.targets, _UNSEEN, 0.4, "not seen"),
        (terrain.valid & ~ground.targets, "#ece7de", 0, "not to be covered"),
        (~terrain.valid, "#ffffff", 0, "no data"),
    ):
        if mask.any():
            picture[mask] = (1 - alpha) * picture[mask] + 255 * alpha * np.array(to_rgb(colour))
            legend.append(Patch(facecolor=colour, edgecolor="0.3", alpha=alpha or 1, label=label))
    axes.imshow(picture, extent=extent, interpolation="nearest")
    if (no_go := no_go_picture(ground)) is not None:
        axes.imshow(no_go, extent=extent)
        legend.append(Patch(facecolor="none", edgecolor=_BARRED, hatch="////", label="no sensors"))
    _draw_north(axes, *north(terrain))
    _label(axes, view, tallness)
    legend = _draw_sensors(axes, view) + legend
    axes.set(xlim=(west, east), ylim=(south, top), aspect=aspect)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6 if tallness < 1.6 else 3)
    figure.colorbar(ScalarMappable(scale, _GROUND), ax=axes, label="height (m)", shrink=0.7)
    figure.legend(
        handles=legend, loc="outside lower center", ncols=min(len(legend), 5), frameon=False
    )
    return figure


def _draw_north(axes: Any, bearing: float, label: str) -> None:
    tail = -30 * np.sin(np.radians(bearing)), -30 * np.cos(np.radians(bearing))
    arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 1.5, "path_effects": _HALO}
    where = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "ha": "center",
        "va": "center",
    }
    axes.annotate(
        label, (0.93, 0.95), tail, arrowprops=arrow, weight="bold", path_effects=_HALO, **where
    )


def _draw_sensors(axes: Any, view: LayoutView) -> list[Any]:
    """Returns their entries of the legend."""
    positions, links, n_sensors = view.positions, view.drawn_links, len(view.poses)
    faint = float(np.clip(50 / max(len(links), 1), 0.08, 0.6)) if view.route is None else 0.9
    unsure = LinkTracer(view.ground.terrain).crosses_holes(*map(view.masts.pick, links.T))
    line: Any = {"colors": _LINK, "linewidths": 0.7, "alpha": faint}
    for rows, dashes in ((~unsure, "solid"), (unsure, "dashed")):
        axes.add_collection(LineCollection(list(positions[links[rows]]), linestyles=dashes, **line))
    outline: Any = {
        "facecolors": "none",
        "edgecolors": _SECTOR,
        "linewidths": 1.0 if n_sensors <= 60 else 0.4,
    }
    axes.add_collection(PolyCollection([view.sector(k) for k in range(n_sensors)], **outline))
    existing = view.fields.get("existing", np.zeros(n_sensors, bool))
    look = {"s": 30 if n_sensors <= 200 else 10, "edgecolor": "black", "zorder": 3}
    legend = [
        axes.scatter(*places.T, marker=marker, facecolor=colour, label=label, **look)
        for places, marker, colour, label in (
            (positions[:n_sensors][~existing], "o", "white", "sensor"),
            (positions[:n_sensors][existing], "s", "0.4", "existing"),
            (positions[n_sensors:], "D", "#FFD700", "gateway"),
        )
        if len(places)
    ]
    legend.append(Patch(facecolor="none", edgecolor=_SECTOR, label="sector"))
    for rows, dashes, label in ((~unsure, "-", "radio link"), (unsure, "--", "link over no data")):
        if rows.any():
            legend += axes.plot([], [], dashes, color=_LINK, linewidth=0.8, label=label)
    return legend


def _label(axes: Any, view: LayoutView, tallness: float) -> None:
    """Each label takes the corner of its mark where it covers the least, and stays on the map."""
    labels, positions, in_cell = view.labels, view.positions, view.in_cell
    size, (rows, columns) = 8 if len(labels) <= 40 else 6, view.covered.shape
    # In points, for a map of about the usual size.
    extent = np.array([1, tallness]) * min(450, 650 / tallness)
    marks = view.poses[:, :2] / [columns, -rows] * extent + [0, extent[1]]
    taken, corners = (
        np.hstack([marks - 3, marks + 3]),
        np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]]),
    )
    for k, name in labels:
        if len(labels) > _MOST_NUMBERED and name[0].isdigit():
            continue
        text = f"{name[:40]} \u00d7{in_cell[k]}" if in_cell[k] > 1 else name[:40]
        near = marks[k] + 4 * corners
        far = near + corners * [0.6 * size * len(text), size]
        low, high = np.minimum(near, far), np.maximum(near, far)
        common = np.minimum(high[:, None], taken[:, 2:]) - np.maximum(low[:, None], taken[:, :2])
        leaves = ((low < 0) | (high > extent)).any(axis=1)
        best = (common.clip(0).prod(axis=2).sum(axis=1) + 1e6 * leaves).argmin()
        taken, (right, up) = np.vstack([taken, [*low[best], *high[best]]]), corners[best] > 0
        axes.annotate(
            literal(text),
            positions[k],
            4 * corners[best],
            textcoords="offset points",
            ha="left" if right else "right",
            va="bottom" if up else "top",
            size=size,
            path_effects=_HALO,
            in_layout=False,
        )
