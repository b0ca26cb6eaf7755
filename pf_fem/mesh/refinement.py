"""A mesh with every edge halved. Its outline stays as it is."""

from dataclasses import replace
from itertools import product

import numpy as np

from pf_fem.readers.meshes.arrays import MeshArrays
from pf_fem.support.typing import Indices

_SIMPLICES = {
    # The corners of each child, as the two corners of its parent between which they lie.
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "01 12 02"],
    "tetrahedron": [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


def halved(arrays: MeshArrays) -> MeshArrays:
    """Each cell becomes 2, 4 or 8 of the same type, which stay in its groups."""
    kind, count = arrays.cell_type, len(arrays.points)
    cells = _shortest_diagonal_first(arrays) if kind == "tetrahedron" else arrays.cells
    keys, sources = _new_nodes(cells, kind, count)
    distinct, first, children = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    points = np.empty((distinct.size, arrays.points.shape[1]))
    parent, node = np.divmod(first, len(sources))
    for number, corners in enumerate(sources):
        points[node == number] = arrays.points[cells[parent[node == number]][:, corners]].mean(1)

    brood = len(sources) // cells.shape[1]
    regions = [
        replace(group, members=(brood * group.members[:, None] + np.arange(brood)).ravel())
        for group in arrays.regions
    ]
    boundaries = []
    for group in arrays.boundaries:
        keys = _new_nodes(group.members, "triangle" if kind == "tetrahedron" else "box", count)[0]
        members = distinct.searchsorted(keys).reshape(-1, group.members.shape[1])
        boundaries.append(replace(group, members=members))
    return MeshArrays(points, children.reshape(-1, cells.shape[1]), kind, regions, boundaries)


def _new_nodes(rows: Indices, kind: str, count: int) -> tuple[Indices, list[list[int]]]:
    """For each corner of each child: a key in every row, and the corners whose mean it is.

    The key names the lowest of those nodes and the one opposite, so that neighbours agree on it.
    """
    if kind in _SIMPLICES:
        sources = [list(map(int, pair)) for child in _SIMPLICES[kind] for pair in child.split()]
    else:  # In a tensor product, the corners of the smallest box that holds two of them.
        every = range(rows.shape[1])
        sources = [[c for c in every if (c ^ a) & (c ^ b) == 0] for a, b in product(every, every)]
    keys, each = np.empty((len(rows), len(sources)), np.int64), np.arange(len(rows))
    for number, corners in enumerate(sources):
        nodes = rows[:, corners]
        lowest = nodes.argmin(axis=1)
        keys[:, number] = nodes[each, lowest] * count + nodes[each, -1 - lowest]
    return keys, sources


def _shortest_diagonal_first(arrays: MeshArrays) -> Indices:
    """Tetrahedra, turned so that the cut through their middle gives the best children."""
    turns = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
    corners = arrays.points[arrays.cells]
    lengths = [((np.array([1, -1, 1, -1]) @ corners[:, turn]) ** 2).sum(axis=1) for turn in turns]
    return np.take_along_axis(arrays.cells, turns[np.argmin(lengths, axis=0)], axis=1)
