"""A hillshaded map of a layout."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxdpcc.deployment.view import LayoutView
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


def draw_map(view: LayoutView, title: str) -> Figure:
    site, terrain = view.site, view.site.terrain
    west, south, east, north = terrain.bounds
    aspect = (terrain.cell_m[1] / terrain.step_y) / (terrain.cell_m[0] / terrain.step_x)
    tallness = (north - south) * aspect / (east - west)
    figure = Figure(figsize=(8.5, float(np.clip(6.3 * tallness + 1.6, 4, 11))), layout="compressed")
    labels = ("m east of the centre", "m north of the centre") if terrain.file_crs else ("x", "y")
    axes = figure.add_subplot(title=title, xlabel=labels[0], ylabel=labels[1])
    scale = Normalize(
        np.nanmin(terrain.heights), max(np.nanmax(terrain.heights), np.nanmin(terrain.heights) + 1)
    )
    legend: list[Any] = [
        Line2D(
            [], [], marker="o", color="black", markerfacecolor="white", linestyle="", label="sensor"
        ),
        Patch(facecolor="none", edgecolor=_SECTOR, label="sector"),
        Line2D([], [], color=_LINK, linewidth=0.8, label="radio link"),
    ]
    place: dict[str, Any] = {"extent": (west, east, south, north), "interpolation": "nearest"}
    axes.imshow(_hillshade(terrain, scale), **place)
    for mask, colour, alpha, label in (
        (terrain.valid & ~site.targets, "white", 0.6, "not to be covered"),
        (view.covered, _COVERED, 0.45, "covered"),
        (terrain.valid & ~site.allowed, _BARRED, 0.3, "no sensors"),
    ):
        if mask.any():
            axes.imshow(_tint(mask, colour, alpha), **place)
            legend.append(Patch(facecolor=colour, edgecolor="0.3", alpha=alpha, label=label))
    faint = float(np.clip(50 / max(len(view.links), 1), 0.08, 0.6))
    axes.add_collection(
        LineCollection(list(view.positions[view.links]), colors=_LINK, linewidths=0.7, alpha=faint)
    )
    sectors = [view.sector(k) for k in range(len(view.poses))]
    axes.add_collection(
        PolyCollection(sectors, facecolors="none", edgecolors=_SECTOR, linewidths=1.0)
    )
    axes.scatter(
        view.positions[:, 0],
        view.positions[:, 1],
        s=30,
        facecolor="white",
        edgecolor="black",
        zorder=3,
    )
    axes.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6 if tallness < 1.6 else 3)
    figure.colorbar(ScalarMappable(scale, _GROUND), ax=axes, label="height (m)", shrink=0.7)
    figure.legend(handles=legend, loc="outside lower center", ncols=len(legend), frameon=False)
    return figure
