"""A hillshaded map of a layout."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxdpcc.sensors.ground import Ground
from jaxdpcc.sensors.view import LayoutView
from jaxdpcc.terrain.grid import Terrain

_GROUND = LinearSegmentedColormap.from_list("ground", ["#f7f3e8", "#d9c7a3", "#9c8467"])
_COVERED, _SECTOR, _LINK, _BARRED = "#00b386", "#D55E00", "#1f3f8f", "#CC3311"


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


def _tint(mask: np.ndarray, colour: str, alpha: float) -> np.ndarray:
    return mask[..., None] * np.array([*to_rgb(colour), 0]) + np.where(mask, alpha, 0)[
        ..., None
    ] * [0, 0, 0, 1]


def _height_scale(terrain: Terrain) -> Normalize:
    lowest = np.nanmin(terrain.heights)
    return Normalize(lowest, max(np.nanmax(terrain.heights), lowest + 1))


def _masks(ground: Ground) -> list[tuple[np.ndarray, str, float, str]]:
    valid = ground.terrain.valid
    return [
        (valid & ~ground.targets, "#ffffff", 0.6, "not to be covered"),
        (valid & ~ground.allowed, _BARRED, 0.3, "no sensors"),
    ]


def backdrop(ground: Ground) -> tuple[np.ndarray, dict[str, str]]:
    """The hillshade with its masks as RGB bytes, and the masks' colours by name."""
    picture = _hillshade(ground.terrain, _height_scale(ground.terrain))[..., :3]
    picture[~ground.terrain.valid] = 1
    masks = [mask for mask in _masks(ground) if mask[0].any()]
    for mask, colour, alpha, _ in masks:
        picture[mask] += alpha * (to_rgb(colour) - picture[mask])
    return (255 * picture).round().astype(np.uint8), {name: colour for _, colour, _, name in masks}


def draw_map(view: LayoutView, title: str) -> Figure:
    ground, terrain = view.ground, view.ground.terrain
    west, south, east, north = terrain.bounds
    aspect = (terrain.cell_m[1] / terrain.step_y) / (terrain.cell_m[0] / terrain.step_x)
    tallness = (north - south) * aspect / (east - west)
    figure = Figure(figsize=(8.5, float(np.clip(6.3 * tallness + 1.6, 4, 11))), layout="compressed")
    labels = ("m east of the centre", "m north of the centre") if terrain.file_crs else ("x", "y")
    axes = figure.add_subplot(title=title, xlabel=labels[0], ylabel=labels[1])
    scale = _height_scale(terrain)
    legend: list[Any] = []
    place: dict[str, Any] = {"extent": (west, east, south, north), "interpolation": "nearest"}
    axes.imshow(_hillshade(terrain, scale), **place)
    for mask, colour, alpha, label in ((view.covered, _COVERED, 0.45, "covered"), *_masks(ground)):
        if mask.any():
            axes.imshow(_tint(mask, colour, alpha), **place)
            legend.append(Patch(facecolor=colour, edgecolor="0.3", alpha=alpha, label=label))
    legend = _draw_sensors(axes, view) + legend
    axes.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6 if tallness < 1.6 else 3)
    figure.colorbar(ScalarMappable(scale, _GROUND), ax=axes, label="height (m)", shrink=0.7)
    figure.legend(
        handles=legend, loc="outside lower center", ncols=min(len(legend), 5), frameon=False
    )
    return figure


def _draw_sensors(axes: Any, view: LayoutView) -> list[Any]:
    """Returns their entries of the legend."""
    positions, links, n_sensors = view.positions, view.drawn_links, len(view.poses)
    faint = float(np.clip(50 / max(len(links), 1), 0.08, 0.6)) if view.route is None else 0.9
    axes.add_collection(
        LineCollection(list(positions[links]), colors=_LINK, linewidths=0.7, alpha=faint)
    )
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
    for *place, number in np.unique(np.column_stack([positions[:n_sensors], view.in_cell]), axis=0):
        if number > 1:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.5}
            axes.annotate(f"x{number:.0f}", place, (5, 5), textcoords="offset points", bbox=box)
    legend.append(Patch(facecolor="none", edgecolor=_SECTOR, label="sector"))
    return legend + [Line2D([], [], color=_LINK, linewidth=0.8, label="radio link")] * (
        len(links) > 0
    )
