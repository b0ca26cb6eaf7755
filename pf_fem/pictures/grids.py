"""Preparing a pyvista grid for drawing: values at nodes, cuts, and outlines."""

from collections.abc import Sequence

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

MOST_SUBDIVIDED = 50_000
"""The cells of a finer section are too small to see."""


def corners(grid: pv.UnstructuredGrid) -> np.ndarray:
    """The nodes of each cell, (cells, corners), of a grid with one kind of cell."""
    return grid.cell_connectivity.reshape(grid.n_cells, -1)


def localised(grid: pv.UnstructuredGrid) -> tuple[pv.UnstructuredGrid, Floats]:
    """`grid` moved to the origin, and the shift back. UTM coordinates overtax single precision."""
    shift, moved = np.array(grid.center), grid.copy()
    moved.points = grid.points - shift
    return moved, shift


def present(grid: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """`grid` without the cells that are not there at its stage."""
    if (there := grid.cell_data["material"] >= 0).all():
        return grid
    if not there.any():
        raise InputError("has no ground at that time: every material is absent.", key="time")
    return grid.extract_cells(there)


def move_to_nodes(grid: pv.UnstructuredGrid, *names: str) -> None:
    """Turn cell arrays into node arrays, so that they have level sets. NaN cells do not count."""
    nodes, weight = corners(grid), np.ones(grid.n_cells)
    if grid.celltypes[0] in (pv.CellType.QUAD, pv.CellType.HEXAHEDRON):
        # On graded layers, weights of 1 / size interpolate linearly.
        sizes = grid.compute_cell_sizes(length=False)
        weight = 1 / np.abs(sizes["Area"] + sizes["Volume"])

    def gather(values: Floats) -> Floats:
        return np.bincount(nodes.ravel(), np.repeat(values, nodes.shape[1]), grid.n_points)

    for name in names:
        values = np.asarray(grid.cell_data.pop(name))
        known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            total = gather(np.where(known, weight * values, 0.0))
            grid.point_data[name] = total / gather(weight * known)


def subdivided(grid: pv.UnstructuredGrid, *names: str) -> pv.PolyData:
    """A 2D `grid` as triangles, with the cell arrays `names` moved to their corners.

    Quadrilaterals keep their own values at their centres, so a front never passes the centre of one
    that it has not reached. From the nodes alone, a thin warm cell would thaw a thick cold one.
    """
    own = {name: np.array(grid.cell_data[name]) for name in names}
    move_to_nodes(grid, *names)
    # The centres of triangles lie in a zigzag, which would make a saw of every front.
    if not names or grid.n_cells > MOST_SUBDIVIDED or grid.celltypes[0] != pv.CellType.QUAD:
        return skin(grid).triangulate()
    first = corners(grid)
    second, centres = np.roll(first, -1, axis=1), grid.points[first].mean(axis=1)
    codes = np.minimum(first, second) * grid.n_points + np.maximum(first, second)
    codes, edge = np.unique(codes.ravel(), return_inverse=True)
    middles = grid.points[np.column_stack(np.divmod(codes, grid.n_points))].mean(axis=1)
    cell = np.arange(grid.n_cells).repeat(first.shape[1])
    centre, middle = grid.n_points + cell, grid.n_points + grid.n_cells + edge
    fans = np.column_stack((centre, first.ravel(), middle, centre, middle, second.ravel()))
    points = np.concatenate((grid.points, centres, middles))
    surface = pv.PolyData.from_regular_faces(points, fans.reshape(-1, 3))
    surface.cell_data["material"] = grid.cell_data["material"][cell.repeat(2)]
    nearness = 1 / np.linalg.norm(middles[edge] - centres[cell], axis=1)
    for name, values in own.items():
        weight = nearness * np.isfinite(values[cell])
        with np.errstate(invalid="ignore"):
            between = np.bincount(edge, weight * np.nan_to_num(values[cell]))
            between /= np.bincount(edge, weight)
        surface.point_data[name] = np.concatenate((grid.point_data[name], values, between))
    return surface


def window(grid: pv.DataSet, bounds: Sequence[float] | None, dimension: int) -> Floats:
    """The part of `grid` within `bounds`, as (dimension, 2) limits."""
    whole = np.reshape(grid.bounds, (3, 2))[:dimension]
    if bounds is None:
        return whole
    form = ", ".join(f"{axis}_min, {axis}_max" for axis in "xyz"[:dimension])
    wanted = numbers(bounds, 2 * dimension, "bounds", f"({form})").reshape(-1, 2)
    limits = np.clip(wanted, whole[:, :1], whole[:, 1:])
    if (np.diff(limits) <= 0).any():
        extent = ", ".join(f"{value:.10g}" for value in whole.ravel())
        raise InputError(f"leave nothing of the mesh, whose ({form}) is ({extent}).", key="bounds")
    return limits


def numbers(given: ArrayLike, count: int, key: str, form: str) -> Floats:
    """`given` as `count` numbers."""
    try:
        values = np.array(given, float).reshape(count)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if np.isnan(values).any():
        raise InputError(f"should be {form}, not {given!r:.60}.", key=key)
    return values


def cropped(grid: pv.UnstructuredGrid, limits: Floats) -> pv.UnstructuredGrid:
    """The part of `grid` within (3, 2) `limits`."""
    whole = np.reshape(grid.bounds, (3, 2))
    for axis, side in np.argwhere(np.abs(limits - whole) > 1e-6 * np.diff(whole)):
        outward = np.eye(3)[axis] * (2 * side - 1)
        grid = grid.clip(normal=outward, origin=np.eye(3)[axis] * limits[axis, side])
    if not grid.n_cells:
        raise InputError("leave nothing of the mesh.", key="bounds")
    return grid


def skin(grid: pv.DataSet) -> pv.PolyData:
    """The outer faces of a 3D grid, or the cells of a 2D one."""
    faces = vtkGeometryFilter()
    faces.SetInputData(grid)
    faces.Update()
    return pv.wrap(faces.GetOutput())


def outlines(surface: pv.PolyData) -> pv.PolyData:
    """The rim of each material on `surface`, and its sharp edges."""
    material = surface.cell_data["material"]
    parts = (skin(surface.extract_cells(material == number)) for number in np.unique(material))
    options = {"non_manifold_edges": False, "manifold_edges": False, "clear_data": True}
    return pv.merge([part.extract_feature_edges(feature_angle=50, **options) for part in parts])


def segments(lines: pv.PolyData) -> Floats:
    """The ends of `lines` in the plane, (lines, 2, 2)."""
    return lines.points[lines.lines.reshape(-1, 3)[:, 1:], :2]
