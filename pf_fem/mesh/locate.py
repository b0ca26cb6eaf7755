"""Which cell holds a point, and where in it."""

from typing import NamedTuple

import basix
import numpy as np

from pf_fem.mesh.domain import Domain
from pf_fem.mesh.geometry import Shapes, is_simplex
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices, Mask

SLACK = 1e-6
"""How far outside a cell, as a share of its size, still counts as on its boundary."""


class Located(NamedTuple):
    """The outcome of a search for points."""

    found: Mask
    """For each point, whether any rank has it."""
    point: Indices
    """The points that fall to this rank."""
    cell: Indices
    reference: Floats
    """Their coordinates in the reference cell."""


def cells_along_vertical(domain: Domain, point: Floats) -> Indices:
    """The owned cells whose bounding box the vertical line through `point` meets."""
    geometry = domain.geometry
    return np.flatnonzero(_in_plan(geometry.shapes, geometry.owned, point, domain.precision))


def locate(domain: Domain, points: Floats, among: Mask | None = None) -> Located:
    """Find `points` (n, 3), in any cell or `among` some.

    One on a facet goes to the cell with the lowest original number.
    """
    shapes, up = domain.geometry.shapes, domain.dimension - 1
    pairs = [np.empty((2, 0), int)]
    plans, line = np.unique(points * (np.arange(3) < up), axis=0, return_inverse=True)
    for number, plan in enumerate(plans):
        cells, members = cells_along_vertical(domain, plan), np.flatnonzero(line == number)
        cells = cells if among is None else cells[among[cells]]
        heights = shapes.points[shapes.vertices[cells], up]
        low, high = heights.min(axis=1) - domain.precision, heights.max(axis=1) + domain.precision
        members = members[np.argsort(points[members, up])]
        first, last = points[members, up].searchsorted(low), points[members, up].searchsorted(high)
        count = last - first
        index = np.arange(count.sum()) + np.repeat(first - count.cumsum() + count, count)
        pairs.append(np.array([members[index], np.repeat(cells, count)]))
    point, cell = np.concatenate(pairs, axis=1)
    reference = pull_back(domain, points[point], cell)
    far_side = reference.sum(axis=1) if is_simplex(shapes) else reference.max(axis=1, initial=0)
    inside = (reference.min(axis=1, initial=0) > -SLACK) & (far_side < 1 + SLACK)
    point, cell, reference = point[inside], cell[inside], reference[inside]

    nowhere = np.iinfo(np.int64).max
    holder = np.full(len(points), nowhere)
    np.minimum.at(holder, point, domain.original_cells[cell])
    holder = np.min(domain.comm.allgather(holder), axis=0)
    mine = holder[point] == domain.original_cells[cell]
    return Located(holder < nowhere, point[mine], cell[mine], reference[mine])


def pull_back(domain: Domain, points: Floats, cells: Indices) -> Floats:
    """The reference coordinates of each point in its cell; far outside if it has none."""
    shapes, dimension = domain.geometry.shapes, domain.dimension
    reference = np.full((len(cells), dimension), 0.3)
    if not cells.size:
        return reference
    element = basix.create_element(basix.ElementFamily.P, domain.mesh.basix_cell(), 1)
    corners = (shapes.points[shapes.vertices[cells]] - points[:, None])[:, :, :dimension]
    for _ in range(20):
        mapped = np.einsum("dpv,pvx->dpx", element.tabulate(1, reference)[..., 0], corners)
        update = (np.linalg.pinv(mapped[1:].transpose(1, 2, 0)) @ mapped[0][..., None])[..., 0]
        reference = np.clip(reference - update, -1, 2)
        if np.abs(update).max() < 1e-12:
            break
    return np.where(np.abs(update).max(axis=1, keepdims=True) < SLACK, reference, -1.0)


@compiled
def _in_plan(shapes: Shapes, owned: int, point: Floats, margin: float) -> Mask:
    meets = np.ones(owned, np.bool_)
    for cell in range(owned):
        for axis in range(shapes.dimension - 1):
            low, high = np.inf, -np.inf
            for corner in range(shapes.vertices.shape[1]):
                x = shapes.points[shapes.vertices[cell, corner], axis]
                low, high = min(low, x), max(high, x)
            if not low - margin <= point[axis] <= high + margin:
                meets[cell] = False
                break
    return meets
