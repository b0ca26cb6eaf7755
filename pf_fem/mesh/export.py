"""A mesh as the text of a Gmsh file, with its groups."""

import io
from dataclasses import replace

import numpy as np

from pf_fem.readers.meshes.arrays import Group, MeshArrays
from pf_fem.readers.meshes.convert import TENSOR_ORDER

_TYPES = {  # Gmsh's number for each shape, and the shape of its facets.
    "point": (15, ""),
    "interval": (1, "point"),
    "triangle": (2, "interval"),
    "quadrilateral": (3, "interval"),
    "tetrahedron": (4, "triangle"),
    "hexahedron": (5, "quadrilateral"),
}


def as_msh(arrays: MeshArrays, comment: str = "") -> str:
    """Format 2.2, which reads back to the same points and cells in the same order.

    Gmsh's numbers start at 1. A group with none, or a lower one, gets the next that is free, and
    the old one as its name if it has no other.
    """
    points, cells, dimension = arrays.points, arrays.cells, arrays.points.shape[1]
    regions, boundaries = _numbered(arrays.regions), _numbered(arrays.boundaries)
    names = [
        f'{of} {number} "{group.name.replace('"', "'")}"\n'
        for of, groups in ((dimension, regions), (dimension - 1, boundaries))
        for number, group in groups.items()
        if group.name
    ]
    # Every cell comes once in its place, and again for each further region that holds it.
    first = np.zeros(len(cells), np.int64)
    for number, group in regions.items():
        first[group.members] = number
    blocks: list[tuple] = [(arrays.cell_type, first, cells)]
    for number, group in regions.items():
        again = group.members[first[group.members] != number]
        blocks.append((arrays.cell_type, number, cells[again]))
    facet = _TYPES[arrays.cell_type][1]
    blocks += [(facet, number, group.members) for number, group in boundaries.items()]

    text = io.StringIO()
    text.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Comments\n{comment}\n$EndComments\n")
    text.write(f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n")
    text.write(f"$Nodes\n{len(points)}\n")
    padded = np.pad(points, [(0, 0), (0, 3 - dimension)])
    np.savetxt(text, np.column_stack((1 + np.arange(len(points)), padded)), "%.17g")
    text.write(f"$EndNodes\n$Elements\n{sum(len(nodes) for *_, nodes in blocks)}\n")
    count = 0
    for shape, tag, nodes in blocks:
        numbers = count + 1 + np.arange(len(nodes))
        head = np.broadcast_arrays(numbers, _TYPES[shape][0], 2, tag, np.maximum(tag, 1))
        corners = 1 + nodes[:, TENSOR_ORDER.get(shape, slice(None))]
        np.savetxt(text, np.column_stack((*head, corners)), "%d")
        count += len(nodes)
    text.write("$EndElements\n")
    return text.getvalue()


def _numbered(groups: list[Group]) -> dict[int, Group]:
    numbered, last = {}, max([0, *(group.number or 0 for group in groups)])
    for group in groups:
        if group.number is None or group.number < 1:
            numbered[last := last + 1] = replace(group, name=group.name or str(group.number))
        else:
            numbered[group.number] = group
    return numbered
