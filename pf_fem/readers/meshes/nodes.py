"""Mending the nodes of a mesh: those given twice, and coordinates that a section has no use for."""

import numpy as np

from pf_fem.readers.meshes.elements import SHAPES, Elements
from pf_fem.readers.meshes.quality import Floats, Indices, place
from pf_fem.support.errors import InputError

FLAT = 1e-6
"""A mesh is flat in a direction in which it spans less than this share of its size."""
SAME_NODE = 1e-4
"""Nodes closer than this share of the shortest edge are one."""


def coarse_rounding(points: Floats) -> Floats:
    """The step (m) of each coordinate, where single precision is wasted on a far origin; else 0."""
    points = points[np.isfinite(points).all(axis=1)] if points.dtype == np.float32 else points[:0]
    if not len(points):
        return np.zeros(3)
    step = np.spacing(np.abs(points).max(axis=0)).astype(np.float64)
    return np.where(step > 1e-5 * np.ptp(points, axis=0).max(), step, 0.0)


def length_error(elements: Elements, rounding: Floats) -> float:
    """The greatest share of the distance between a cell's corners that `rounding` may explain."""
    worst = 0.0
    for block in elements.blocks:
        edges = np.diff(elements.points[block.nodes[:, : SHAPES[block.shape][1]]], axis=1)
        squares = np.maximum((edges**2).sum(axis=-1), 1e-30)
        worst = (np.abs(edges) @ rounding / squares).max(initial=worst)
    return worst


def shortest_step(points: Floats, cells: Indices) -> float:
    """The least distance (m), along any axis, from a cell's corner to its next at another place."""
    shortest = np.inf
    for one, other in zip(cells.T[:-1], cells.T[1:], strict=True):
        steps = np.abs(points[one] - points[other]).max(axis=1)
        shortest = steps.min(initial=shortest, where=steps > 0)
    return shortest


def first_coincident(points: Floats, tolerance: float) -> Indices:
    """For each point, the first of the points that lie within `tolerance` (m) of it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Exact copies go first, since a heap of them would make a vast number of pairs.
    order = np.lexsort(points.T)
    fresh = np.r_[True, np.diff(points[order], axis=0).any(axis=1)]
    distinct = points[order[fresh]]
    pairs = KDTree(distinct, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    cluster = np.empty(len(points), dtype=np.int64)
    cluster[order] = connected_components(graph, directed=False)[1][np.cumsum(fresh) - 1]
    return np.unique(cluster, return_index=True)[1][cluster]


def flatten(points: Floats, dimension: int, notes: list[str]) -> Floats:
    """Keep as many coordinates as the cells have dimensions, with the last pointing up."""
    if dimension == 3:
        return points
    extent = np.ptp(points, axis=0)
    tolerance = FLAT * extent.max()
    if dimension == 1:
        axis = int(extent.argmax())
        if np.sort(extent)[1] > tolerance:
            raise InputError(
                f"there are only lines, from {place(points.min(axis=0))} to "
                f"{place(points.max(axis=0))}, and they do not run along one axis. If this is the "
                "outline of a section, mesh it in 2D and put its surfaces in a physical group"
            )
        notes.append(f"The line runs along {'xyz'[axis]}, which is taken to point up.")
        return points[:, [axis]]

    if extent[2] <= tolerance:
        return points[:, :2]
    for across, along in ((1, 0), (0, 1)):
        if extent[across] <= tolerance:
            name = "xyz"[along]
            notes.append(f"The section lies in the {name}–z plane: its {name} is x and its z is y.")
            return points[:, [along, 2]]

    # A transect in map coordinates: vertical, but on any bearing.
    west, east = points[points[:, 0].argmin(), :2], points[points[:, 0].argmax(), :2]
    bearing = (east - west) / np.linalg.norm(east - west)
    aside = np.abs((points[:, :2] - west) @ [-bearing[1], bearing[0]])
    if aside.max() > tolerance:
        raise InputError(
            "the cells form a curved or tilted surface in 3D, not a flat section: see the node at "
            f"{place(points[aside.argmax()])}. If this is the skin of a body, mesh it in 3D and "
            "put its volumes in a physical group"
        )
    notes.append(
        f"The section is a vertical plane: x is the distance from {place(west)} towards "
        f"{place(east)}, and its z is y."
    )
    return np.column_stack([(points[:, :2] - west) @ bearing, points[:, 2]])
