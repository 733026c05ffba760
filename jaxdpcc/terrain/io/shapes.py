"""Polygons, lines and points, laid over the terrain's grid.

To see what a polygon holds, positions are taken to its CRS, not the polygon to the grid's. So
every edge is straight where it was drawn, as if it had been densified without end.
"""

import json
from functools import cached_property
from typing import Any

import numpy as np

from jaxdpcc.terrain import geodesy
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.io.vectors import Features

# In cells: a shape that only meets a cell's edge is not in that cell.
_HAIR = 1e-4


class Shapes:
    def __init__(self, found: Features, terrain: Terrain) -> None:
        from jaxdpcc.terrain.antimeridian import unwrapped

        self.terrain, self.crs, turn = terrain, found.crs, geodesy.full_turn(found.crs)
        self.shapes = np.array([unwrapped(s, turn) for s in found.shapes] if turn else found.shapes)
        self._shifts = (0, -turn, turn) if turn else (0,)

    @property
    def are_points(self) -> bool:
        return all(shape.geom_type == "Point" for shape in self.shapes)

    def holds(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Whether these positions on the grid lie in a polygon, or on its edge."""
        import shapely

        x, y = (axis.ravel() for axis in self._in_own_crs(column, row))
        polygons, marked = (
            self.shapes[shapely.get_dimensions(self.shapes) == 2],
            np.zeros(len(x), bool),
        )
        for shift in self._shifts if len(polygons) else ():
            west, south, east, north = shapely.total_bounds(polygons)
            near = np.flatnonzero(
                (x + shift >= west) & (x + shift <= east) & (y >= south) & (y <= north)
            )
            places = shapely.STRtree(shapely.points(x[near] + shift, y[near]))
            marked[near[places.query(polygons, "intersects")[1]]] = True
        return marked.reshape(column.shape)

    def centres(self) -> np.ndarray:
        """The cells whose centres lie in a polygon. Only those near an edge need asking."""
        import shapely

        parts = shapely.get_parts(self._on_grid)
        polygons = parts[shapely.get_dimensions(parts) == 2]
        marked = self._burnt(polygons, 1, all_touched=False) > 0
        row, column = np.nonzero(self._burnt(shapely.boundary(polygons), 1))
        marked[row, column] = self.holds(column + 0.5, row + 0.5)
        return marked

    def highest(self, values: np.ndarray) -> np.ndarray:
        """For each cell, the greatest value of the polygons that hold its centre, and of those
        thinner than a cell that touch it."""
        import shapely

        order = np.argsort(values)
        order = order[shapely.intersects(self._sound[order], self._outline[0])]
        parts = self._moved(shapely.intersection(self._sound[order], self._outline[0]))
        thin = shapely.is_empty(shapely.buffer(parts, -0.5))
        return np.maximum(
            self._burnt(parts[~thin], 1, values[order][~thin], all_touched=False),
            self._burnt(self._inner(parts[thin]), 1, values[order][thin]),
        )

    def picture(self, scale: int) -> np.ndarray:
        """All that the shapes touch, on a grid that is so many times finer."""
        return self._touched(self._on_grid, scale)

    def targets(self) -> tuple[np.ndarray, float]:
        """How often each cell stands for a shape, and about how many would lie beyond the grid.

        A polygon has the cells whose centres it holds. A point or a polygon within a cell's size
        counts once in one cell. A line, a thin polygon and a polygon's thin arms have all that
        they touch."""
        import shapely
        from scipy.ndimage import binary_dilation

        rows, columns = shape = self.terrain.heights.shape
        marked, parts = self.centres(), self._on_grid
        bounds = shapely.bounds(parts).reshape(-1, 4)
        small = (bounds[:, 2:] - bounds[:, :2]).max(axis=1) <= 1
        wide = ~shapely.is_empty(shapely.buffer(parts, -0.5))
        marked |= self._touched(parts[wide], 1) & ~binary_dilation(marked, np.ones((3, 3)))
        marked |= self._touched(parts[~wide & ~small], 1)
        column, row = (
            np.floor(shapely.get_coordinates(shapely.centroid(parts[small]))).astype(int).T
        )
        counts = np.zeros(shape)
        np.add.at(counts, (row.clip(0, rows - 1), column.clip(0, columns - 1)), 1)
        return np.maximum(counts, marked), self._cells_beyond()

    def as_file(self) -> tuple[str, str | bytes]:
        """Return the ending and the content of a file with the shapes that meet the grid."""
        import shapely

        return "geojson", self.geojson([(shapely.MultiPolygon(list(self.near)), {})])

    @property
    def near(self) -> Any:
        """The shapes that meet the grid."""
        import shapely

        return self.shapes[shapely.intersects(self._sound, self._outline[0])]

    def geojson(self, features: list[tuple[Any, dict[str, Any]]]) -> str:
        """Return a file in this CRS of some shapes, each with its fields."""
        from shapely.geometry import mapping

        crs = {"crs": {"type": "name", "properties": {"name": self.crs}}} if self.crs else {}
        found = [{"type": "Feature", "properties": f, "geometry": mapping(s)} for s, f in features]
        return json.dumps({"type": "FeatureCollection", **crs, "features": found})

    def _in_own_crs(self, column: Any, row: Any) -> geodesy.Points:
        return geodesy.transformed(*self.terrain.to_map(column, row), self.terrain.crs, self.crs)

    @cached_property
    def _outline(self) -> tuple[Any, float]:
        """The grid's edge in the shapes' CRS, and the side of a cell there."""
        import shapely
        from shapely.affinity import translate

        from jaxdpcc.terrain.antimeridian import unwrapped

        rows, columns = self.terrain.heights.shape
        edge = shapely.get_coordinates(
            shapely.box(0, 0, columns, rows).segmentize(max(rows, columns) / 64)
        )
        ring = np.column_stack(self._in_own_crs(*edge.T))
        if not np.isfinite(ring).all():
            return shapely.Polygon(), 1
        turn = geodesy.full_turn(self.crs)
        outline = shapely.make_valid(
            unwrapped(shapely.Polygon(ring), turn) if turn else shapely.Polygon(ring)
        )
        side = np.sqrt(outline.area / (rows * columns))
        return shapely.union_all([translate(outline, shift) for shift in self._shifts]), side

    @cached_property
    def _sound(self) -> Any:
        import shapely

        return shapely.make_valid(self.shapes)

    @cached_property
    def _on_grid(self) -> Any:
        """The parts that lie on the grid, in columns and rows."""
        import shapely

        outline, _ = self._outline
        cut = shapely.intersection(self._sound, outline)
        # A polygon that only meets the grid's edge leaves a line.
        cut = cut[shapely.get_dimensions(cut) == shapely.get_dimensions(self._sound)]
        parts = shapely.get_parts(shapely.get_parts(cut))
        return self._moved(parts[~shapely.is_empty(parts)])

    def _moved(self, parts: Any) -> Any:
        import shapely

        def to_grid(points: np.ndarray) -> np.ndarray:
            return np.column_stack(
                geodesy.to_grid(self.terrain, points[:, 0], points[:, 1], self.crs)
            )

        dense = shapely.segmentize(parts, 8 * self._outline[1])
        return shapely.make_valid(shapely.transform(dense, to_grid))

    def _touched(self, parts: Any, scale: int) -> np.ndarray:
        return self._burnt(self._inner(parts), scale) > 0

    @staticmethod
    def _inner(parts: Any) -> Any:
        import shapely

        inner = shapely.buffer(parts, -_HAIR, join_style="mitre")
        return np.where(shapely.is_empty(inner), parts, inner)

    def _burnt(
        self, parts: Any, scale: int, values: Any = 1, all_touched: bool = True
    ) -> np.ndarray:
        """Draw the parts in their order, on a grid that is so many times finer."""
        from affine import Affine
        from rasterio.features import rasterize

        shape = tuple(scale * size for size in self.terrain.heights.shape)
        grid = np.zeros(shape, np.float32 if np.ndim(values) else np.uint8)
        # GDAL warns of a transform that is the identity, so the grid is upside down for it.
        flipped = Affine(1 / scale, 0, 0, 0, -1 / scale, shape[0] / scale)
        if len(parts):
            pairs = zip(parts, np.broadcast_to(values, len(parts)).tolist(), strict=True)
            rasterize(pairs, out=grid, transform=flipped, all_touched=all_touched)
        return grid[::-1]

    def _cells_beyond(self) -> float:
        import shapely

        outline, side = self._outline
        beyond = shapely.difference(self._sound, outline.buffer(_HAIR * side, join_style="mitre"))
        beyond, wholly = (
            beyond[(real := ~shapely.is_empty(beyond))],
            shapely.disjoint(self._sound, outline),
        )
        is_polygon = shapely.get_dimensions(beyond) == 2
        area, length = shapely.area(beyond) / side**2, shapely.length(beyond) / side
        cells = np.where(is_polygon, area, length)
        # Where polygons overlap, the area counts once.
        twice = area.sum() - shapely.union_all(beyond[is_polygon]).area / side**2
        return float(np.where(wholly[real], np.maximum(cells, 1), cells).sum() - twice)
