"""Values on the cells of one mesh, read at points that belong to another.

Both ways are exact for a linear field, and keep the kink at a change of material: they take
differences within one material only.
"""

from typing import NamedTuple

import numpy as np

from pf_fem.support.typing import Floats, Indices

CHUNK = 20_000
"""Cells whose neighbours are held at one time."""


class Source(NamedTuple):
    """A whole mesh with values, on one rank."""

    cell_type: str
    points: Floats
    """(points, dimension)."""
    vertices: Indices
    """(cells, corners), in DOLFINx's order."""
    material: Indices
    values: Floats
    """(fields, cells)."""


class Reading(NamedTuple):
    """For each point. One that is outside the mesh reads the nearest place in it."""

    values: Floats
    """(fields, points)."""
    cell: Indices
    gap: Floats
    """(points, dimension): from that place to the point (m)."""


def read_column(source: Source, heights: Floats) -> Reading:
    """Linear between the centres of a column's cells."""
    ends = np.sort(source.points[source.vertices, 0], axis=1)
    order = np.argsort(ends[:, 0])
    ends, material, values = ends[order], source.material[order], source.values[:, order]
    centre, inside = ends.mean(axis=1), heights.clip(ends[0, 0], ends[-1, 1])
    cell = ends[:-1, 1].searchsorted(inside)
    side = np.where(inside > centre[cell], 1, -1)
    ahead, behind = ((cell + sign).clip(0, centre.size - 1) for sign in (side, -side))
    other = cell
    for candidate in (behind, ahead):
        usable = (candidate != cell) & (material[candidate] == material[cell])
        other = np.where(usable, candidate, other)
    run = np.where(other == cell, np.inf, centre[other] - centre[cell])
    own = values[:, cell]
    found = own + (values[:, other] - own) * (inside - centre[cell]) / run
    bounded = found.clip(np.minimum(own, values[:, ahead]), np.maximum(own, values[:, ahead]))
    return Reading(
        np.where(ahead == cell, found, bounded), order[cell], (heights - inside)[:, None]
    )


def read_mesh(source: Source, points: Floats) -> Reading:
    """The value of the cell that holds each of `points`, plus its limited gradient."""
    from scipy.sparse import csr_array

    corners = source.points[source.vertices]
    centre, cell = corners.mean(axis=1), _nearest_cells(source, points)
    inside = points.clip(corners.min(axis=1)[cell], corners.max(axis=1)[cell])
    rows = np.arange(len(centre)).repeat(source.vertices.shape[1])
    touches = csr_array((np.ones(rows.size, bool), (rows, source.vertices.ravel())))
    touched = touches.T.tocsr()
    found = np.empty((len(source.values), len(points)))
    for first in range(0, len(points), CHUNK):
        part = slice(first, first + CHUNK)
        cells, which = np.unique(cell[part], return_inverse=True)
        neighbours = touches[cells] @ touched
        starts, other = neighbours.indptr[:-1], neighbours.indices
        row = np.arange(cells.size).repeat(np.diff(neighbours.indptr))
        arm = centre[other] - centre[cells[row]]
        alike = (source.material[other] == source.material[cells[row]]) & (other != cells[row])
        pull = arm * (alike / np.maximum((arm**2).sum(axis=1), 1e-300))[:, None]
        inverse = np.linalg.pinv(np.add.reduceat(pull[:, :, None] * arm[:, None], starts), 1e-10)
        for values, result in zip(source.values, found, strict=True):
            rise = values[other] - values[cells[row]]
            slope = np.einsum("cij,cj->ci", inverse, np.add.reduceat(pull * rise[:, None], starts))
            low, high = np.minimum.reduceat(rise, starts), np.maximum.reduceat(rise, starts)
            misfit = np.maximum.reduceat(alike * abs(rise - (slope[row] * arm).sum(axis=1)), starts)
            # A new extreme is let through only as far as the neighbours lie in one plane.
            trust = (1 - 10 * misfit / np.maximum(high - low, 1e-300)).clip(0)[which]
            change = (slope[which] * (inside[part] - centre[cell[part]])).sum(axis=1)
            bounded = change.clip(low[which], high[which])
            result[part] = values[cell[part]] + bounded + trust * (change - bounded)
    return Reading(found, cell, points - inside)


def _nearest_cells(source: Source, points: Floats) -> Indices:
    import basix.ufl
    import ufl
    from dolfinx import geometry, mesh
    from mpi4py import MPI

    origin, dimension = source.points.min(axis=0), source.points.shape[1]
    element = basix.ufl.element("Lagrange", source.cell_type, 1, shape=(dimension,))
    vertices = np.ascontiguousarray(source.vertices, np.int64)
    whole = mesh.create_mesh(MPI.COMM_SELF, vertices, ufl.Mesh(element), source.points - origin)
    cells = np.arange(len(vertices), dtype=np.int32)
    trees = (
        geometry.bb_tree(whole, dimension),
        geometry.create_midpoint_tree(whole, dimension, cells),
    )
    places = np.pad(points - origin, ((0, 0), (0, 3 - dimension)))
    nearest = geometry.compute_closest_entity(*trees, whole, places)
    return np.asarray(whole.topology.original_cell_index)[nearest]
