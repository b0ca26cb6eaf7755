"""A continuous interpolation, on each cell cut into pieces that meet at its centre.

The middle of each vertex, edge and facet is a node, which the cells around it have in common. With
the cell's centre they make a function that is continuous, and linear wherever its values are.
"""

from typing import NamedTuple

import basix
import numpy as np

from pf_fem.mesh.domain import Domain
from pf_fem.mesh.geometry import is_simplex
from pf_fem.mesh.locate import Located, pull_back
from pf_fem.support.typing import Floats, Indices, Mask


class Nodes(NamedTuple):
    """The nodes that some points need. All ranks give them the same numbers, below `total`."""

    total: int
    point: Indices
    node: Indices
    weight: Floats
    """These three say that a point of this rank takes so much of a node's value."""
    cell: Indices
    shared: Indices
    arm: Floats
    holds: Mask
    """These four say that an owned cell has that node, so far from its centre, on these sides."""


def nodes_around(domain: Domain, points: Floats, located: Located, among: Mask) -> Nodes:
    """For the `points` that were `located` `among` some cells. All ranks."""
    geometry, shape = domain.geometry, domain.mesh.basix_cell()
    vertices = geometry.shapes.vertices
    parts = [part for of_dimension in basix.topology(shape) for part in of_dimension]
    corners = np.array([np.isin(np.arange(vertices.shape[1]), part) for part in parts])
    weights = _weights(domain, corners, _centred(domain, corners, located))
    weights *= weights > 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    row, part = np.nonzero(weights[:, :-1])

    index = domain.mesh.geometry.index_map()
    number = index.local_to_global(np.arange(len(geometry.shapes.points), dtype=np.int32))

    def names(cells: Indices, parts: Indices) -> Indices:
        """A part is known by the sorted global numbers of its corners."""
        return np.sort(np.where(corners[parts], number[vertices[cells]], -1), axis=1)

    mine = names(located.cell[row], part)
    wanted = np.concatenate(domain.comm.allgather(mine))
    near = np.isin(number, wanted)[vertices[: geometry.owned]]
    cells = np.flatnonzero(near.any(axis=1) & among[: geometry.owned])
    cell, candidate = np.nonzero(~(~near[cells] @ corners[:-1].T))
    known = np.unique(_items(wanted))
    offered = _items(names(cells[cell], candidate))
    used = np.isin(offered, known)
    cell, candidate = cells[cell[used]], candidate[used]

    def arms(cells: Indices, parts: Indices) -> Floats:
        from_centre = geometry.shapes.points[vertices[cells]] - geometry.centre[cells, None]
        return np.einsum("ec,ecx->ex", corners[parts] / corners[parts].sum(1)[:, None], from_centre)

    # Each point has a centre of its own, placed so that the weights add up to the point.
    (inside,) = np.nonzero(weights[:, -1])
    rest = points[located.point] - geometry.centre[located.cell]
    np.subtract.at(rest, row, weights[row, part, None] * arms(located.cell[row], part))
    own = known.size + located.point[inside]
    on_side = corners[:, geometry.shapes.sides].sum(axis=2) == corners.sum(axis=1)[:, None]
    return Nodes(
        known.size + len(points),
        located.point[np.append(row, inside)],
        np.append(known.searchsorted(_items(mine)), own),
        np.append(weights[row, part], weights[inside, -1]),
        np.append(cell, located.cell[inside]),
        np.append(known.searchsorted(offered[used]), own),
        np.vstack((arms(cell, candidate), rest[inside] / weights[inside, -1:])),
        on_side[np.append(candidate, np.full(inside.size, -1))],
    )


def _centred(domain: Domain, corners: Mask, located: Located) -> Floats:
    """Reference coordinates, bent inside the cell so that its centroid comes to their middle."""
    if is_simplex(domain.geometry.shapes):
        return located.reference
    centroid = pull_back(domain, domain.geometry.centre[located.cell], located.cell)
    here, there = (_weights(domain, corners, at)[:, -1:] for at in (located.reference, centroid))
    return located.reference - here / there * (centroid - 0.5)


def _weights(domain: Domain, corners: Mask, reference: Floats) -> Floats:
    """(points, parts). Simplices are cut into simplices, and boxes into boxes."""
    if is_simplex(domain.geometry.shapes):
        barycentric = np.column_stack((1 - reference.sum(axis=1), reference)).clip(0)[:, None]
        lead = np.where(corners, barycentric, 1).min(axis=2) - (~corners * barycentric).max(axis=2)
        return corners.sum(axis=1) * lead.clip(0)
    middle = corners @ basix.geometry(domain.mesh.basix_cell()) / corners.sum(axis=1, keepdims=True)
    return (1 - 2 * np.abs(reference.clip(0, 1)[:, None] - middle)).clip(0).prod(axis=2)


def _items(rows: Indices) -> np.ndarray:
    """Each row as one item that can be sorted and compared."""
    return np.ascontiguousarray(rows, np.int64).view(f"V{8 * rows.shape[1]}").ravel()
