"""A hillshaded map of a layout."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from jaxdpcc.reports.crop import Crop
from jaxdpcc.reports.style import literal
from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain

_GROUND = LinearSegmentedColormap.from_list("ground", ["#f7f3e8", "#d9c7a3", "#9c8467"])
_COVERED, _SECTOR, _LINK, _BARRED, _WATER = "#00b386", "#D55E00", "#1f3f8f", "#30343c", "#c6dcec"
_HALO = [withStroke(linewidth=2.5, foreground="white")]
_UNSEEN = "#b0158c"
_CLUTTER_SHADE = (0.78, 0.82, 0.74)
# A map with more places than this has no labels: a site plan, and one whose labels are numbers.
_MOST_NAMES, _MOST_NUMBERS = 60, 150
# Up to so many points that are to be covered get a mark each.
MOST_MARKED = 5000


def _hillshade(heights: np.ndarray, cell_m: np.ndarray) -> np.ndarray:
    colours, valid = _GROUND(_height_scale(heights)(np.nan_to_num(heights))), np.isfinite(heights)
    if min(heights.shape) > 1 and valid.any():
        south, east = map(np.nan_to_num, np.gradient(heights, *cell_m[::-1]))
        # Gentle ground is exaggerated until its slopes show.
        boost = np.clip(0.5 / (np.percentile(np.hypot(south, east)[valid], 90) + 1e-9), 1, 50)
        normal = np.stack([-east * boost, south * boost, np.ones_like(east)], axis=-1)
        light = normal @ LightSource(315, 45).direction / np.linalg.norm(normal, axis=-1)
        colours[..., :3] *= (0.5 + 0.55 * light.clip(0, 0.9))[..., None]
    return np.asarray(colours[..., :3])


def _height_scale(heights: np.ndarray) -> Normalize:
    known = heights[np.isfinite(heights)] if np.isfinite(heights).any() else np.zeros(1)
    return Normalize(known.min(), max(known.max(), known.min() + 1))


def backdrop(ground: Ground, crop: Crop, pales: bool) -> np.ndarray:
    """Return the hillshade as RGB bytes. It is white in holes, and it `pales` where nothing is to
    be covered."""
    terrain, known = ground.terrain, np.isfinite(crop.sampled(ground.terrain.surface))
    picture = _hillshade(crop.sampled(terrain.heights), np.multiply(terrain.cell_m, crop.step))
    if terrain.clutter is not None:
        picture[crop.sampled(terrain.clutter) > 1] *= _CLUTTER_SHADE
    picture[~crop.sampled(terrain.dry)] = to_rgb(_WATER)
    others = (crop.counts(ground.targets) == 0) & pales
    picture[others] += 0.6 * (1 - picture[others])
    picture[~known] = 1
    return (255 * picture).round().astype(np.uint8)


def no_go_picture(ground: Ground, crop: Crop) -> np.ndarray | None:
    """Return a faint shade as RGBA bytes, or None if sensors may stand on all dry ground. On a
    small grid it is finer than the cells, so that a thin strip shows."""
    area, scale = (
        crop.sampled(ground.terrain.dry & ~ground.allowed),
        900 // max(ground.allowed.shape),
    )
    if scale > 1:
        row, column = np.indices(area.shape) + 0.5
        area = area & ~ground.in_no_go(column + crop.left, row + crop.top)
        finer = Crop._make(scale * size for size in crop)
        areas = (finer.cut(own.picture(scale)) for own in ground.no_go)
        area = np.any([area.repeat(scale, 0).repeat(scale, 1), *areas], axis=0)
    shade = (255 * np.array([*to_rgb(_BARRED), 0.22])).astype(np.uint8)
    return area[..., None] * shade if area.any() else None


def north(terrain: Terrain) -> tuple[float, str]:
    """The bearing of true north on the map, and its label."""
    if not geodesy.is_placed(terrain.crs):
        return 0, "grid N"
    row, column = np.array(terrain.heights.shape)[:, None] / 2
    return float(geodesy.grid_azimuth(terrain, column, row, [0])[0]), "N"


def draw_map(view: LayoutView, title: str) -> Figure:
    ground, terrain = view.ground, view.ground.terrain
    crop = Crop.around(ground, view.nodes[:, :2])
    (west, east), (top, south) = terrain.to_map(*(np.cumsum(crop[k:4:2]) for k in (1, 0)))
    aspect = (terrain.cell_m[1] / terrain.step_y) / (terrain.cell_m[0] / terrain.step_x)
    tallness = (top - south) * aspect / (east - west)
    figure = Figure(figsize=(8.5, float(np.clip(6.3 * tallness + 1.6, 4, 11))), layout="compressed")
    labels = ("m east of the centre", "m north of the centre") if terrain.file_crs else ("x", "y")
    crs = literal(geodesy.crs_name(terrain))
    axes = figure.add_subplot(title=title, xlabel=f"{labels[0]}\n{crs}", ylabel=labels[1])
    scale = _height_scale(crop.sampled(terrain.heights))
    legend: list[Any] = []
    extent, picture = (west, east, south, top), backdrop(ground, crop, not view.points)
    blind, wanted = crop.blind(ground.targets, view.covered), crop.counts(ground.targets) > 0
    is_marked = view.points and view.points[1] <= MOST_MARKED
    for mask, colour, alpha, label in (
        (blind, _UNSEEN, 0.65, "not covered"),
        (wanted & ~blind, _COVERED, 0.2, "covered"),
        (crop.sampled(terrain.dry) & ~wanted, "#ece7de", 0, "not to be covered"),
        (np.isnan(crop.sampled(terrain.surface)), "#ffffff", 0, "no data"),
    ):
        if mask.any() and not is_marked:
            picture[mask] = (1 - alpha) * picture[mask] + 255 * alpha * np.array(to_rgb(colour))
            legend.append(Patch(facecolor=colour, edgecolor="0.3", alpha=alpha or 1, label=label))
    axes.imshow(picture, extent=extent, interpolation="nearest" if crop.rows < 400 else None)
    for mask, colour, label in (
        (~view.covered, _UNSEEN, "not covered"),
        (view.covered, _COVERED, "covered"),
    ):
        if is_marked and len(cells := np.argwhere(mask & ground.targets) + 0.5):
            look: Any = {"s": 22, "color": colour, "edgecolor": "white", "linewidth": 0.5}
            legend.append(axes.scatter(*terrain.to_map(*cells.T[::-1]), label=label, **look))
    if (no_go := no_go_picture(ground, crop)) is not None:
        axes.imshow(no_go, extent=extent)
        legend.append(Patch(facecolor=_BARRED, alpha=0.22, label="no sensors"))
    _draw_north(axes, *north(terrain))
    _label(axes, view, crop, tallness)
    legend += _draw_sensors(axes, view, crop)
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


def _draw_sensors(axes: Any, view: LayoutView, crop: Crop) -> list[Any]:
    """Returns their entries of the legend."""
    positions, links, n_sensors = view.positions, view.drawn_links, len(view.poses)
    faint = float(np.clip(50 / max(len(links), 1), 0.08, 0.6)) if view.route is None else 0.9
    unsure = view.ground.tracer.crosses_holes(*map(view.masts.pick, links.T))
    line: Any = {"colors": _LINK, "linewidths": 0.7, "alpha": faint}
    for rows, dashes in ((~unsure, "solid"), (unsure, "dashed")):
        axes.add_collection(LineCollection(list(positions[links[rows]]), linestyles=dashes, **line))
    outline: Any = {
        "facecolors": "none",
        "edgecolors": _SECTOR,
        "linewidths": 1.0 if n_sensors <= 60 else 0.4,
    }
    # On a site plan, whole ranges would hide the blind spots. A short wedge shows each aim.
    is_shown = (view.fields["half_angle_deg"] < 180) | (not view.is_site_plan)
    most_m = crop.columns * view.ground.terrain.cell_m[0] / 25 if view.is_site_plan else np.inf
    sectors = [view.sector(k, most_m) for k in np.flatnonzero(is_shown).tolist()]
    axes.add_collection(PolyCollection(sectors, **outline))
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
    if sectors:
        legend.append(Patch(facecolor="none", edgecolor=_SECTOR, label="sector"))
    for rows, dashes, label in ((~unsure, "-", "radio link"), (unsure, "--", "link over no data")):
        if rows.any():
            legend += axes.plot([], [], dashes, color=_LINK, linewidth=0.8, label=label)
    return legend


def _label(axes: Any, view: LayoutView, crop: Crop, tallness: float) -> None:
    """Each label takes the corner of its mark where it covers the least, and stays on the map."""
    labels, positions, in_cell = view.labels, view.positions, view.in_cell
    size = 8 if len(labels) <= 30 else 6
    # In points, for a map of about the usual size.
    extent = np.array([1, tallness]) * min(450, 650 / tallness)
    marks = (view.poses[:, :2] - [crop.left, crop.top]) / [crop.columns, -crop.rows] * extent
    marks += [0, extent[1]]
    taken, corners = (
        np.hstack([marks - 3, marks + 3]),
        np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]]),
    )
    for k, name in (
        labels if len(labels) <= (_MOST_NAMES if view.is_site_plan else _MOST_NUMBERS) else ()
    ):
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
