"""The height of the ground surface, or of the base, above any place."""

from functools import cached_property

import numpy as np

from pf_fem.mesh.geometry import Geometry
from pf_fem.mesh.vectors import add, row
from pf_fem.mesh.walls import VERTICAL, find_walls
from pf_fem.support.compiled import compiled
from pf_fem.support.parallel import Comm
from pf_fem.support.typing import Floats, Indices, Mask


class Surface:
    """The highest boundary that faces up; with `sign` = −1, the lowest that faces down.

    A wall faces neither way, even where its facets lean.
    Every rank holds all of it, since the surface above a cell may belong to any rank.
    """

    def __init__(self, comm: Comm, geometry: Geometry, sign: int = 1) -> None:
        shapes, self._geometry = geometry.shapes, geometry
        self._dimension, self._sign = shapes.dimension, sign
        corners, normal = corners_of(geometry), geometry.exterior_normal
        self._walls = find_walls(comm, corners, normal, shapes.dimension - 1)
        self.facing = (sign * normal[:, shapes.dimension - 1] > 0) & ~self._walls
        # A wall that leans can stand out beyond the surface, by a part of its facets' size.
        rise = np.abs(normal[:, shapes.dimension - 1])
        leaning = self._walls & (rise > VERTICAL * np.linalg.norm(normal, axis=1))
        self._margin = max(comm.allgather(_widths(corners[leaning]).max(initial=0) / 2))
        corners = np.concatenate(comm.allgather(corners[self.facing]))
        self._triangles = _as_triangles(corners, shapes.dimension) * (1, 1, sign)
        self._patches = (corners if corners.shape[1] == 4 else np.zeros((0, 4, 3))) * (1, 1, sign)
        heights = self._triangles[:, :, 2]
        self._level = heights.max() if heights.min() == heights.max() else None
        if self._level is None:
            self._bins = _sort_into_bins(self._triangles)

    def height(self, points: Floats) -> Floats:
        """The last coordinate of the surface at each of `points` (n, 3); NaN beside the mesh."""
        if self._level is not None:
            return np.full(len(points), self._sign * self._level)
        heights = self._straight_above(points)
        if self._margin and (beside := np.isnan(heights) & np.isfinite(points).all(axis=1)).any():
            from scipy.spatial import KDTree

            vertices = self._triangles.reshape(-1, 3)
            distance, nearest = KDTree(vertices[:, :2]).query(self._plan(points[beside]))
            heights[beside] = np.where(distance <= 2 * self._margin, vertices[nearest, 2], np.nan)
        return self._sign * heights

    def depth(self, points: Floats) -> Floats:
        """How far each point lies straight below the surface (m)."""
        return self._sign * (self.height(points) - points[:, self._dimension - 1])

    def outermost(self, tolerance: float) -> Mask:
        """The exterior facets that make up the surface, to within `tolerance` (m)."""
        return self.facing & ~(self.depth(self._geometry.exterior_centre) > tolerance)

    @cached_property
    def cliffs(self) -> Mask:
        """The exterior facets of walls that step from one part of the surface to another."""
        cliffs, geometry = np.zeros_like(self._walls), self._geometry
        if self._level is None:
            normal = geometry.exterior_normal[self._walls]
            normal = normal / np.linalg.norm(normal, axis=1, keepdims=True)
            centre, up = geometry.exterior_centre[self._walls], self._dimension - 1
            ahead = _widths(corners_of(geometry)[self._walls])[:, None] * normal
            # Look just in front of the facet, and clear of the brow of a wall that is uneven.
            ground = np.fmin(*(self._straight_above(centre + far * ahead) for far in (0.01, 0.2)))
            cliffs[self._walls] = ground < self._sign * centre[:, up]
        return cliffs

    def _plan(self, points: Floats) -> Floats:
        return points[:, :2] * (1, self._dimension == 3)

    def _straight_above(self, points: Floats) -> Floats:
        return _heights(self._triangles, self._patches, *self._bins, self._plan(points))


def corners_of(geometry: Geometry) -> Floats:
    """(exterior facets, corners, 3)."""
    shapes, exterior = geometry.shapes, geometry.exterior
    return shapes.points[shapes.vertices[exterior.cell[:, None], shapes.sides[exterior.side]]]


def _widths(corners: Floats) -> Floats:
    return np.linalg.norm(np.ptp(corners, axis=1), axis=1)


def _as_triangles(corners: Floats, dimension: int) -> Floats:
    """Facets as triangles in (x, y, height), whatever the dimension."""
    if dimension == 1:
        return corners[:, :, [1, 1, 0]].repeat(3, axis=1)
    if dimension == 2:
        # A segment becomes a triangle with an edge on y = 0.
        return corners[:, [0, 1, 0]][:, :, [0, 2, 1]] + [[0, 0, 0], [0, 0, 0], [0, 1, 0]]
    if corners.shape[1] == 3:
        return corners
    return corners[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3, 3)


def _sort_into_bins(triangles: Floats) -> tuple[Floats, Floats, Indices, Indices]:
    """A grid over the plan whose lines follow the density of triangles, and each bin's members."""
    low, high = triangles[:, :, :2].min(axis=1), triangles[:, :, :2].max(axis=1)
    margin = 1e-8 * (high - low)
    spread = np.ptp(low, axis=0) > 0
    levels = np.linspace(0, 1, int(len(triangles) ** (1 / max(int(spread.sum()), 1)) / 2) + 2)[1:-1]
    x_lines, y_lines = (np.unique(np.quantile((low + high)[:, i] / 2, levels)) for i in (0, 1))
    first, last = (
        np.column_stack((x_lines.searchsorted(ends[:, 0]), y_lines.searchsorted(ends[:, 1])))
        for ends in (low - margin, high + margin)
    )
    extent = last - first + 1
    counts = extent.prod(axis=1)
    member = np.repeat(np.arange(len(triangles)), counts)
    i, j = np.divmod(np.arange(member.size) - (counts.cumsum() - counts)[member], extent[member, 1])
    bins = (first[member, 0] + i) * (y_lines.size + 1) + first[member, 1] + j
    order = np.argsort(bins, kind="stable")
    start = np.searchsorted(bins[order], np.arange((x_lines.size + 1) * (y_lines.size + 1) + 1))
    return x_lines, y_lines, start, member[order]


@compiled
def _heights(
    triangles: Floats,
    patches: Floats,
    x_lines: Floats,
    y_lines: Floats,
    start: Indices,
    member: Indices,
    plan: Floats,
) -> Floats:
    heights = np.full(len(plan), np.nan)
    for p in range(len(plan)):
        x, y = plan[p, 0], plan[p, 1]
        home = np.searchsorted(x_lines, x) * (y_lines.size + 1) + np.searchsorted(y_lines, y)
        for t in member[start[home] : start[home + 1]]:
            ax, ay, az = triangles[t, 0, 0], triangles[t, 0, 1], triangles[t, 0, 2]
            bx, by = triangles[t, 1, 0] - ax, triangles[t, 1, 1] - ay
            cx, cy = triangles[t, 2, 0] - ax, triangles[t, 2, 1] - ay
            b = ((x - ax) * cy - (y - ay) * cx) / (bx * cy - by * cx)
            c = (bx * (y - ay) - by * (x - ax)) / (bx * cy - by * cx)
            if min(b, c, 1 - b - c) > -1e-8:
                height = az + b * (triangles[t, 1, 2] - az) + c * (triangles[t, 2, 2] - az)
                if patches.size:
                    height = _bilinear_height(patches[t // 2], x, y)
                if not height <= heights[p]:
                    heights[p] = height
    return heights


@compiled
def _bilinear_height(corners: Floats, x: float, y: float) -> float:
    """On a quadrilateral, which terrain twists out of the plane of either triangle."""
    origin = row(corners, 0)
    along, across = add(row(corners, 1), -1.0, origin), add(row(corners, 2), -1.0, origin)
    twist = add(add(row(corners, 3), -1.0, row(corners, 1)), -1.0, across)
    start, s, t = add(origin, -1.0, (x, y, 0.0)), 0.5, 0.5
    for _ in range(6):
        by_s, by_t = add(along, t, twist), add(across, s, twist)
        miss = add(add(start, s, by_s), t, across)
        determinant = by_s[0] * by_t[1] - by_s[1] * by_t[0]
        s -= (miss[0] * by_t[1] - miss[1] * by_t[0]) / determinant
        t -= (miss[1] * by_s[0] - miss[0] * by_s[1]) / determinant
    return origin[2] + s * along[2] + t * across[2] + s * t * twist[2]
