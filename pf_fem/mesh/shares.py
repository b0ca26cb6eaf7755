"""Reading an XDMF mesh on many ranks, none of which holds the whole.

This way takes only a mesh that is sound and needs no mending, and makes the same tests as the
serial reader to find that out. Any other is left to that reader, which has the mends and the words.
"""

from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pf_fem.mesh.exchange import Lookup, Post, before, joined
from pf_fem.readers.meshes import quality
from pf_fem.readers.meshes.arrays import Group, MeshArrays, Share
from pf_fem.readers.meshes.convert import FARTHEST, TENSOR_ORDER, about_regions, about_unused
from pf_fem.readers.meshes.elements import SHAPES, UNTAGGED, Block, Elements
from pf_fem.readers.meshes.isolation import read_in_child
from pf_fem.readers.meshes.nodes import (
    FLAT,
    SAME_NODE,
    coarse_rounding,
    first_coincident,
    shortest_step,
)
from pf_fem.readers.meshes.text import read_bytes
from pf_fem.readers.meshes.xdmf import read_xdmf
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import Comm, reduce, together
from pf_fem.support.typing import Floats, Indices, Mask

_FACET = {
    "triangle": "interval",
    "quadrilateral": "interval",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}


class _Irregular(Exception):
    """Raised on all ranks together."""


def read_share(path: Path, comm: Comm) -> MeshArrays | None:
    """This rank's share of the mesh, or None if one rank must read it whole. All ranks."""
    try:
        with together(comm):
            if b"<Xdmf" not in read_bytes(path, 65536):
                raise _Irregular
            elements = read_in_child(partial(read_xdmf, share=Share(comm.rank, comm.size)), path)
        return _convert(elements, comm)
    except (InputError, _Irregular):
        return None


def _require(comm: Comm, condition: bool | np.bool_) -> None:
    if not comm.allreduce(bool(condition), MPI.LAND):
        raise _Irregular


def _convert(elements: Elements, comm: Comm) -> MeshArrays:
    dimension = max(block.dimension for block in elements.blocks)
    first, *tagging = [block for block in elements.blocks if block.dimension == dimension]
    facets = [block for block in elements.blocks if block.dimension < dimension]
    kind, total = first.shape, comm.allreduce(len(elements.points))
    _require(comm, kind in _FACET and elements.notes == comm.bcast(elements.notes))
    for blocks, shape in (([first, *tagging], kind), (facets, _FACET[kind])):
        plain = all((b.shape, b.nodes.shape[1]) == (shape, SHAPES[shape][1]) for b in blocks)
        _require(comm, plain and all(((b.nodes >= 0) & (b.nodes < total)).all() for b in blocks))
    _require(comm, len(first.nodes) > 0 and np.all(abs(elements.points) < FARTHEST))

    # This rank's cells, on the nodes that they use.
    nodes, corners = np.unique(first.nodes, return_inverse=True)
    lookup = Lookup(comm, len(elements.points), nodes)
    points = _flattened(lookup.fetch(elements.points), dimension, comm)
    order = TENSOR_ORDER.get(kind, slice(None))
    own = MeshArrays(points, corners.reshape(first.nodes.shape)[:, order], kind)
    signs = quality.corner_signs(points, own.cells, kind)
    _require(comm, (signs * signs[0] > 0).all())

    named = _ordered(facets, _FACET[kind])
    outer = _outer_facets(own, nodes, named, comm)
    shortest = comm.allreduce(shortest_step(points, corners.reshape(first.nodes.shape)), MPI.MIN)
    _require_no_crack(own, nodes, outer, shortest, comm)
    _require_one_piece(own, lookup, comm)
    regions, remarks = _regions(first, tagging, comm)

    used = np.zeros(len(elements.points), bool)
    used[lookup.asked] = True
    number = before(comm, int(used.sum())) + np.cumsum(used) - 1
    named = Lookup(comm, used.size, named.ravel()).fetch(number).reshape(named.shape)
    boundaries = _boundaries(named, facets, comm)
    notes = elements.notes + about_unused(comm.allreduce(int((~used).sum()))) + remarks
    kept = elements.points[used, :dimension].astype(np.float64)
    return MeshArrays(kept, lookup.fetch(number)[own.cells], kind, regions, boundaries, notes)


def _flattened(points: Floats, dimension: int, comm: Comm) -> Floats:
    low = reduce(comm, points.min(axis=0, initial=np.inf), MPI.MIN)
    high = reduce(comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
    level = dimension == 3 or high[2] - low[2] <= FLAT * (high - low).max()
    _require(comm, level and not coarse_rounding(np.array([low, high])).any())
    return np.ascontiguousarray(points[:, :dimension], np.float64)


def _ordered(blocks: list[Block], shape: str) -> Indices:
    none = np.zeros((0, SHAPES[shape][1]), np.int64)
    nodes = np.concatenate([none, *(block.nodes for block in blocks)])
    return nodes[:, TENSOR_ORDER.get(shape, slice(None))]


def _meeting(rows: Indices, comm: Comm) -> tuple[Post, Indices]:
    """Sends rows with the same nodes to one rank, where they get the same number."""
    post = Post(comm, rows.sum(axis=1) % 1009 % comm.size)
    return post, np.unique(quality.set_keys(post.send(rows)), return_inverse=True)[1]


def _outer_facets(own: MeshArrays, nodes: Indices, named: Indices, comm: Comm) -> Mask:
    """(cells, sides): which facets have one cell. The rest must have a cell on either side.

    The `named` ones must be facets of some cell.
    """
    local, centres = quality.FACETS[own.cell_type], quality.centres_of(own.points, own.cells)
    rows, sides = [], []
    for facet in local:
        corners = _as_neighbours_see_them(own.cells[:, facet])
        sides.append(np.sign(quality.offsets(own.points, corners, centres)).astype(np.int8))
        rows.append(nodes[corners])
    _require(comm, all(side.all() for side in sides))
    post, number = _meeting(np.concatenate([*rows, named]), comm)
    side = post.send(np.concatenate([*sides, np.zeros(len(named), np.int8)]))
    ahead, behind = (np.bincount(number, side == sign) for sign in (1, -1))
    _require(comm, ((ahead <= 1) & (behind <= 1) & (ahead + behind >= 1)).all())
    alone = post.answer((ahead + behind == 1)[number])
    return alone[: len(local) * len(own.cells)].reshape(len(local), -1).T


def _as_neighbours_see_them(facets: quality.Indices) -> quality.Indices:
    """The corners in an order that depends on their numbers alone, and so does the normal."""
    if facets.shape[1] < 4:
        return np.sort(facets, axis=1)
    facets = np.take_along_axis(facets, facets.argmin(axis=1)[:, None] ^ np.arange(4), axis=1)
    facets[:, 1:3].sort(axis=1)
    return facets


def _require_no_crack(
    own: MeshArrays, nodes: Indices, outer: Mask, shortest: float, comm: Comm
) -> None:
    """No two nodes of the surface coincide, and no ground lies just beyond it."""
    cell, side = np.nonzero(outer)
    facets = own.cells[cell[:, None], np.array(quality.FACETS[own.cell_type])[side]]
    on_surface = np.unique(facets)
    once = np.unique(joined(comm, nodes[on_surface]), return_index=True)[1]
    places = joined(comm, own.points[on_surface])[once]
    _require(comm, (first_coincident(places, SAME_NODE * shortest) == np.arange(once.size)).all())

    centres, first = quality.centres_of(own.points, own.cells), before(comm, len(own.cells))
    probes = joined(comm, quality.just_beyond(own.points, facets, centres[cell]))
    owners = joined(comm, first + cell) - first
    _require(comm, not quality.in_other_cell(probes, owners, own, centres).any())


def _require_one_piece(own: MeshArrays, lookup: Lookup, comm: Comm) -> None:
    cells = own.cells
    count, piece = _pieces(len(own.points), cells[:, 0].repeat(cells.shape[1]), cells.ravel())
    # Where a node lives, the pieces of all the ranks that use it meet.
    piece = lookup.send(before(comm, count) + piece.astype(np.int64))
    _, first, node = np.unique(lookup.asked, return_index=True, return_inverse=True)
    total = comm.allreduce(count)
    links = joined(comm, np.unique(piece * total + piece[first][node]))
    _require(comm, _pieces(total, *np.divmod(links, total))[0] == 1)


def _pieces(count: int, one: Indices, other: Indices) -> tuple[int, Indices]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(one.size, bool), (one, other)), shape=(count, count))
    return connected_components(graph, directed=False)


def _regions(first: Block, tagging: list[Block], comm: Comm) -> tuple[list[Group], list[str]]:
    """The tags of the `first` grid, and of those that list some of its cells again."""
    count = len(first.nodes)
    cell, tag = np.arange(count), first.tags
    if tagging:
        tags = np.concatenate([block.tags for block in tagging])
        post, number = _meeting(np.concatenate([b.nodes for b in (first, *tagging)]), comm)
        index = post.send(np.append(before(comm, count) + cell, np.full(tags.size, -1)))
        cell_of = np.full(number.size, -1)
        cell_of[number[index >= 0]] = index[index >= 0]
        again = post.answer(cell_of[number])[count:]
        _require(comm, (again >= 0).all() and (tags != UNTAGGED).all())
        lookup = Lookup(comm, count, again)
        cell, tag = np.append(cell, lookup.asked), np.append(tag, lookup.send(tags))
    numbers = np.setdiff1d(joined(comm, np.unique(tag)), [UNTAGGED]).tolist()
    regions = [Group(None, number, np.unique(cell[tag == number])) for number in numbers]
    memberships = np.bincount(cell[tag != UNTAGGED], minlength=count)
    _require(comm, memberships.sum() == sum(region.members.size for region in regions))
    shared, outside = (comm.allreduce(int(c.sum())) for c in (memberships > 1, memberships == 0))
    return regions, about_regions(len(regions), shared, outside)


def _boundaries(facets: Indices, blocks: list[Block], comm: Comm) -> list[Group]:
    tags = np.concatenate([np.zeros(0, np.int64), *(block.tags for block in blocks)])
    facets, tags = (joined(comm, rows[tags != UNTAGGED]) for rows in (facets, tags))
    return [Group(None, number, facets[tags == number]) for number in np.unique(tags).tolist()]
