"""The ground as a flat drawing, which needs no OpenGL: a section, a vertical cut or a plan."""

from typing import Any

import numpy as np
import pyvista as pv
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from pf_fem.pictures import grids, streamlines
from pf_fem.pictures.canvas import INK, Scale, new_figure
from pf_fem.pictures.views import OUTLINE
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

PLAN = "plan"


class Cut:
    """The ground that is there in a snapshot, as triangles, with the arrays `names` at their nodes.

    A 3D grid is cut `at` a value of y, or seen from above if that is `PLAN`.
    """

    def __init__(self, grid: pv.UnstructuredGrid, *names: str, at: Any = None) -> None:
        self._grid, shift = grids.localised(grids.present(grid))
        if at is not None:
            grids.move_to_nodes(self._grid, *names)
        self._origin, self._plane = -shift, np.eye(3)[:2]
        if at is None:
            flat = grids.subdivided(self._grid, *names)
        elif at == PLAN:
            faces = grids.skin(self._grid).triangulate()
            a, b, c = faces.points[faces.regular_faces].transpose(1, 0, 2)
            normals = np.cross(b - a, c - a)
            flat = grids.skin(faces.extract_cells(normals[:, 2] > 0.05 * np.hypot(*normals.T[:2])))
        else:
            # A plane that lay in the faces of cells would meet those on both sides, or on none.
            y = at - shift[1]
            y -= np.copysign(1e-6 * self._grid.length, y)
            flat = self._grid.slice("y", origin=(0, y, 0), generate_triangles=True)
            self._origin[1], self._plane = y, np.eye(3)[::2]
        if not flat.n_cells:
            raise InputError("has no ground where it is cut.")
        self._shift = self._plane @ shift
        flat.points = np.pad(flat.points @ self._plane.T, ((0, 0), (0, 1)))
        self._flat, self._points = flat, flat.points[:, :2] + self._shift
        self.material: np.ndarray = flat.cell_data["material"].astype(int)
        self.limits = box(self._points)

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self._flat.point_data[name])

    def corners(self, material: int) -> Floats:
        """Those of all triangles of a `material`, (points, 2)."""
        return self._points[self._flat.regular_faces[self.material == material].ravel()]

    def edges(self) -> Floats:
        """The rim of each material, (lines, 2, 2)."""
        return grids.segments(grids.outlines(self._flat)) + self._shift

    def rim(self) -> Floats:
        """The rim of all the ground, likewise."""
        options = {"non_manifold_edges": False, "manifold_edges": False, "feature_edges": False}
        return grids.segments(self._flat.extract_feature_edges(**options)) + self._shift

    def level(self, name: str, value: float = 0.0) -> Floats:
        """The line on which an array has a `value`, likewise."""
        line = self._flat.contour([value], scalars=name)
        return grids.segments(line) + self._shift if line.n_cells else np.zeros((0, 2, 2))

    def ends(self, x: float) -> tuple[float, float]:
        """The heights (m) of the base and of the surface at `x`."""
        (x0, y0), (x1, y1) = self.rim().transpose(1, 2, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (np.clip(x, *self.limits[0]) - x0) / (x1 - x0)
            heights = (y0 + share * (y1 - y0))[np.abs(share - 0.5) <= 0.5 + 1e-9]
        return (heights.min(), heights.max()) if heights.size else (np.nan, np.nan)

    def contours(self, draw: Any, values: Floats, only: Any = True, **style: Any) -> Any:
        """Call `draw`, an axes' tricontour or tricontourf, where the `values` are known."""
        faces = self._flat.regular_faces
        if not (shown := np.isfinite(values)[faces].all(axis=1) & only).any():
            return None
        return draw(self._triangles(shown), np.nan_to_num(values), **style)

    def _triangles(self, shown: Any = slice(None)) -> Triangulation:
        return Triangulation(
            self._points[:, 0], self._points[:, 1], self._flat.regular_faces[shown]
        )

    def fill_materials(self, axes: Axes, palette: Floats) -> None:
        """Paint each material in its colour, and outline it."""
        ones = np.ones(len(self._points))
        for number in np.unique(self.material):
            style = {"levels": [0, 2], "colors": [tuple(palette[number])]}
            self.contours(axes.tricontourf, ones, self.material == number, **style)
        add_lines(axes, self.edges(), OUTLINE, 0.6)

    def fill_temperature(self, axes: Axes, scale: Scale) -> None:
        """Paint the temperature, with its 0 °C line, the outlines, and any streamlines."""
        scale.fill(axes.tricontourf, self._triangles(), self["temperature"])
        add_lines(axes, self.edges(), OUTLINE, 0.6)
        self.add_streamlines(axes)
        add_lines(axes, self.level("temperature"), INK, 1.4)

    def add_streamlines(self, axes: Axes) -> None:
        """Of whatever flows, within the limits of `axes`."""
        limits = np.array([axes.get_xlim(), axes.get_ylim()])
        streamlines.draw(axes, self._grid, self._origin, self._plane, limits)


def box(points: Floats) -> Floats:
    """The (2, 2) limits of any array of points in the plane."""
    points = np.reshape(points, (-1, 2))
    return np.column_stack((points.min(axis=0), points.max(axis=0)))


def joined(limits: list[Floats]) -> Floats:
    """The limits that hold all of `limits`."""
    return box(np.transpose(limits, (0, 2, 1)))


def around(points: Floats, whole: Floats, margin: float = 0.3) -> Floats:
    """Limits within `whole` that show the `points`, with a `margin` of their extent about them."""
    limits = box(points)
    size = np.maximum(np.diff(limits), 0.45 * np.diff(limits).max() or 0.1 * np.diff(whole).min())
    return (limits + margin * size * (-1, 1)).clip(whole[:, :1], whole[:, 1:])


def chained(segments: Floats) -> list[Floats]:
    """(lines, 2, 2) `segments` joined end to end into paths, along which dashes can run."""
    if not len(segments):
        return []
    merged = shapely.line_merge(shapely.multilinestrings(segments))
    return [shapely.get_coordinates(path) for path in shapely.get_parts(merged)]


def add_lines(axes: Axes, segments: Floats, colour: Any, width: float, **style: Any) -> Any:
    """Draw (lines, 2, 2) `segments`."""
    lines = LineCollection(list(segments), colors=colour, lw=width, capstyle="round", **style)
    return axes.add_collection(lines, autolim=False)


def sheets(
    count: int, limits: Floats, names: tuple[str, str], flattest: float = 1 / 8
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels over the same `limits`, along axes of these `names`.

    They are true to scale unless that would leave a sliver, and then the axis says by how much.
    """
    width, height = np.diff(limits).ravel()
    shape = height / width
    stretch = 1.0
    if not flattest <= shape <= 2:
        stretch = float(f"{(0.25 if shape < 1 else 1.2) / shape:.1g}")
    shown = shape * stretch
    columns = min(count, 1 if count * shown < 0.8 else 2 if shown < 0.9 else 3)
    rows = -(-count // columns)
    inches = min(8.0 / columns, (3.8 if rows == 1 else 7.5 / rows + 0.3) / shown)
    figure = new_figure(max(columns * inches + 1.5, 7), rows * (inches * shown + 0.4) + 1.1)
    figure.set_layout_engine("compressed")
    cells = list(figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel())
    for number, axes in enumerate(cells):
        # A little room, so that what is drawn on the rim is not halved.
        padded = limits + 0.008 * width * np.array([[1], [1 / stretch]]) * (-1, 1)
        axes.set(xlim=padded[0], ylim=padded[1], aspect=stretch)
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9, labelbottom=number + columns >= count)
        axes.set_xlabel(f"{names[0]} (m)" if number + columns >= count else "")
        scale = "" if stretch == 1 else f",\nscale ×{stretch:g}"
        axes.set_ylabel("" if number % columns else f"{names[1]} (m{scale})")
        if number >= count:
            axes.remove()
    return figure, cells[:count]
