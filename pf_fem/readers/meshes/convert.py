"""From whatever a file holds to first-order cells of one type, with a note for each change."""

from dataclasses import replace

import numpy as np

from pf_fem.readers.meshes.arrays import Group, MeshArrays
from pf_fem.readers.meshes.elements import SHAPES, UNTAGGED, Block, Elements
from pf_fem.readers.meshes.nodes import (
    SAME_NODE,
    coarse_rounding,
    first_coincident,
    flatten,
    length_error,
    shortest_step,
)
from pf_fem.readers.meshes.quality import FACETS, Floats, Indices, check_cells, place, set_keys
from pf_fem.readers.meshes.split import split_cells, split_faces
from pf_fem.support.errors import InputError

TENSOR_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}
FARTHEST = 1e15
"""No coordinate (m) of real ground is larger; a damaged file's may overflow."""

Names = dict[int, str]


def convert(elements: Elements) -> MeshArrays:
    rounding = coarse_rounding(elements.points)
    cause = (
        "the coordinates are stored in single precision, which this far from the origin rounds "
        f"them to {rounding.max():.2g} m"
    )
    mend = "Save the mesh from its source in double precision, or with a local origin"
    try:
        arrays = _convert(replace(elements, points=elements.points.astype(np.float64, copy=False)))
    except InputError as error:
        if not rounding.any():
            raise
        raise InputError(f"{cause}. {mend}. As it is, {error}") from None
    if rounding.any() and (share := length_error(elements, rounding)) > 0.02:
        arrays.doubts.append(f"{cause}, so edges may be off by up to {share:.0%}. {mend}.")
    return arrays


def _convert(elements: Elements) -> MeshArrays:
    notes = list(elements.notes)
    blocks = [block for block in elements.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError("there are no cells; mesh the model before saving it")
    _check_nodes(elements.points, blocks)
    _note_smaller_groups(blocks, dimension, elements.names, notes)

    cell_blocks, facet_blocks = _corners(blocks, dimension), _corners(blocks, dimension - 1)
    if any(b.nodes.shape[1] > SHAPES[b.shape][1] for b in blocks if b.dimension == dimension):
        notes.append("Higher-order cells were reduced to their corners, so edges are straight.")
    points, index = _needed_points(elements.points, blocks, cell_blocks, notes)
    points = flatten(points, dimension, notes)
    cell_blocks = [replace(block, nodes=index[block.nodes]) for block in cell_blocks]
    facet_blocks = [replace(block, nodes=index[block.nodes]) for block in facet_blocks]

    region_names, boundary_names = (
        {number: name for (of, number), name in elements.names.items() if of == wanted}
        for wanted in (dimension, dimension - 1)
    )
    mixed = len(cell_blocks) > 1 or cell_blocks[0].shape not in FACETS
    cell_type = cell_blocks[0].shape
    if mixed:
        cell_type = "triangle" if dimension == 2 else "tetrahedron"
    cells, numbers, regions = _cells(cell_blocks, cell_type, points, region_names, notes)
    arrays = MeshArrays(np.ascontiguousarray(points), cells, cell_type, regions, [], notes)
    try:
        check_cells(arrays, None, numbers)
    except InputError as error:
        if not mixed:
            raise
        remark = f"checked after splitting into {_plural(cell_type)}"
        if any(block.shape == "pyramid" for block in cell_blocks):
            remark += "; Gmsh can fold cells beside pyramids unless Mesh.OptimizePyramids = 1"
        raise InputError(f"{error} ({remark})") from None
    _note_pieces(arrays)
    boundaries = _boundaries(facet_blocks, arrays, boundary_names)
    return replace(arrays, boundaries=boundaries, doubts=list(elements.doubts))


def _check_nodes(points: Floats, blocks: list[Block]) -> None:
    sound = (np.abs(points) < FARTHEST).all(axis=1)
    for block in blocks:
        missing = ((block.nodes < 0) | (block.nodes >= len(points))).any(axis=1)
        if missing.any():
            number = block.numbers[missing][0]
            raise InputError(f"element {number} refers to a node that is not in the file")
        if not sound[block.nodes].all():
            row, column = np.argwhere(~sound[block.nodes])[0]
            raise InputError(
                f"element {block.numbers[row]} has a node with impossible coordinates, "
                f"{tuple(points[block.nodes[row, column]].tolist())}"
            )


def _corners(blocks: list[Block], dimension: int) -> list[Block]:
    """One first-order block for each shape of this dimension."""
    return [
        Block(
            shape,
            np.concatenate([block.nodes[:, :corners] for block in alike]),
            np.concatenate([block.tags for block in alike]),
            np.concatenate([block.numbers for block in alike]),
        )
        for shape, (of, corners) in SHAPES.items()
        if of == dimension and (alike := [block for block in blocks if block.shape == shape])
    ]


def _needed_points(
    points: Floats, blocks: list[Block], cell_blocks: list[Block], notes: list[str]
) -> tuple[Floats, Indices]:
    """The distinct corners of the cells, and each old point's index among them, or -1."""
    in_cell, in_use = np.zeros((2, len(points)), dtype=bool)
    shortest = min(shortest_step(points, block.nodes) for block in cell_blocks)
    for block in cell_blocks:
        in_cell[block.nodes] = True
    for block in blocks:
        if block.dimension == cell_blocks[0].dimension:
            in_use[block.nodes] = True

    # Facets may bring their own copies of the nodes. Corners go first, so that they are kept.
    others = np.flatnonzero(~in_use & (np.abs(points) < FARTHEST).all(axis=1))
    corners = np.flatnonzero(in_cell)
    candidates = np.r_[corners, others]
    first = first_coincident(points[candidates], SAME_NODE * shortest if shortest < np.inf else 0)
    kept = first[: len(corners)] == np.arange(len(corners))
    index = np.full(len(points), -1)
    index[corners[kept]] = np.arange(kept.sum())
    index[candidates] = index[candidates[first]]

    if copies := np.count_nonzero(~kept):
        notes.append(
            f"Merged {_count(copies, 'node')} with others at the same place, such as "
            f"{place(points[corners[~kept][0]])}, so that heat can pass between their cells."
        )
    notes += about_unused(np.count_nonzero(~in_use & (index < 0)))
    return points[corners[kept]], index


def _cells(
    blocks: list[Block], cell_type: str, points: Floats, names: Names, notes: list[str]
) -> tuple[Indices, Indices, list[Group]]:
    """Each cell once, the number of the element that it came from, and the regions."""
    pieces = []
    for block in blocks:
        if block.shape == cell_type:
            nodes = block.nodes[:, TENSOR_ORDER.get(cell_type, slice(None))]
            parent = np.arange(len(nodes))
        else:
            # Copies may start from different corners, and must not be cut in different ways.
            first, copy_of = _distinct(block.nodes)
            nodes, parent = split_cells(block.shape, block.nodes[first[copy_of]], points)
            notes.append(f"Split {_count(len(first), block.shape)} into {_plural(cell_type)}.")
        pieces.append((nodes, block.tags[parent], block.numbers[parent]))
    nodes, tags, numbers = (np.concatenate(part) for part in zip(*pieces, strict=True))

    first, cell_of = _distinct(nodes)
    regions = [
        Group(names.get(tag), tag, _once(cell_of[rows])) for tag, rows in _by_tag(tags).items()
    ]
    memberships = np.zeros(len(first), dtype=int)
    for region in regions:
        memberships[region.members] += 1
    shared, outside = np.count_nonzero(memberships > 1), np.count_nonzero(memberships == 0)
    notes += about_regions(len(regions), shared, outside)
    untagged = cell_of[tags == UNTAGGED]
    if repeats := len(nodes) - memberships.sum() - len(_once(untagged)):
        notes.append(f"Dropped {_count(repeats, 'cell')} that the file repeats.")
    return np.ascontiguousarray(nodes[first]), numbers[first], regions


def about_regions(regions: int, shared: int | np.integer, outside: int | np.integer) -> list[str]:
    """Notes on a mesh with so many cells in several regions, and so many in none."""
    notes = [f"Kept {_count(shared, 'cell')} in more than one region."] if shared else []
    if not regions:
        notes.append("The file marks no regions, so materials go by depth or everywhere.")
    elif outside:
        notes.append(f"Kept {_count(outside, 'cell')} in no region.")
    return notes


def about_unused(nodes: int | np.integer) -> list[str]:
    """The note on so many nodes of no cell."""
    return [f"Dropped {_count(nodes, 'node')} that no cell uses."] if nodes else []


def _boundaries(blocks: list[Block], arrays: MeshArrays, names: Names) -> list[Group]:
    """The groups of facets, without any element that is not a facet of some cell."""
    local = np.array(FACETS[arrays.cell_type])
    width = local.shape[1]
    facets, tags = np.empty((0, width), dtype=np.int64), np.empty(0, dtype=np.int64)
    for block in blocks:
        nodes, parent = block.nodes, np.arange(len(block.nodes))
        if arrays.cell_type == "tetrahedron":
            nodes, parent = split_faces(nodes)
        elif arrays.cell_type == "hexahedron":  # A triangle cannot be its facet.
            square = block.shape == "quadrilateral"
            nodes = nodes[:, TENSOR_ORDER[block.shape]] if square else np.full((len(nodes), 4), -1)
        facets, tags = np.r_[facets, nodes], np.r_[tags, block.tags[parent]]

    touched = np.zeros(len(arrays.points), dtype=bool)
    touched[facets] = True
    candidates = arrays.cells[:, local][touched[arrays.cells][:, local].all(axis=2)]
    keys = set_keys(np.r_[facets, candidates] + 1)
    genuine = np.isin(keys[: len(facets)], keys[len(facets) :])

    groups = []
    for tag, rows in _by_tag(tags).items():
        if strays := np.count_nonzero(~genuine[rows]):
            arrays.notes.append(
                f"Dropped {strays:,} of the {_count(len(rows), 'element')} of boundary "
                f"{names.get(tag, tag)!r}, for not being facets of any cell."
            )
        if (rows := rows[genuine[rows]]).size:
            once = np.sort(np.unique(keys[rows], return_index=True)[1])
            groups.append(Group(names.get(tag), tag, facets[rows[once]]))
    return groups


def _note_smaller_groups(
    blocks: list[Block], dimension: int, names: dict[tuple[int, int], str], notes: list[str]
) -> None:
    smaller = {
        (block.dimension, tag): None
        for block in blocks
        if block.dimension < dimension - 1
        for tag in _by_tag(block.tags)
    }
    if smaller:
        listed = ", ".join(repr(names.get(key, key[1])) for key in list(smaller)[:10])
        notes.append(
            f"Ignored the groups of {'points' if dimension == 2 else 'points or lines'}, which are "
            f"neither regions nor boundaries: {listed}{' and more' * (len(smaller) > 10)}."
        )


def _note_pieces(arrays: MeshArrays) -> None:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    cells, size = arrays.cells, len(arrays.points)
    links = (cells[:, 0].repeat(cells.shape[1] - 1), cells[:, 1:].ravel())
    graph = coo_array((np.ones(len(links[0]), dtype=bool), links), shape=(size, size))
    count, piece = connected_components(graph, directed=False)
    if count > 1:
        smallest = arrays.points[piece == np.bincount(piece).argmin()]
        arrays.notes.append(
            f"The mesh is in {count} separate pieces that exchange no heat; the smallest is around "
            f"{place(smallest.mean(axis=0))}."
        )


def _distinct(rows: Indices) -> tuple[Indices, Indices]:
    """The first row with each set of nodes, in the file's order, and each row's place in that."""
    _, first, inverse = np.unique(set_keys(rows), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def _once(indices: Indices) -> Indices:
    """As np.unique, which is several times slower on a million cells."""
    ordered = np.sort(indices)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _by_tag(tags: Indices) -> dict[int, Indices]:
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    groups = dict(zip(values.tolist(), np.split(order, starts)[1:], strict=True))
    groups.pop(UNTAGGED, None)
    return groups


def _plural(noun: str) -> str:
    return PLURALS.get(noun, noun + "s")


def _count(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else _plural(noun)}"
