"""Whether the cells of a mesh can be used at all, and how well shaped they are."""

from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.meshes.arrays import MeshArrays
from pf_fem.support.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

FACETS = {
    "interval": [[0], [1]],
    "triangle": [[1, 2], [0, 2], [0, 1]],
    "quadrilateral": [[0, 1], [0, 2], [1, 3], [2, 3]],
    "tetrahedron": [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]],
    "hexahedron": [
        [0, 1, 2, 3], [0, 1, 4, 5], [0, 2, 4, 6], [1, 3, 5, 7], [2, 3, 6, 7], [4, 5, 6, 7],
    ],
}  # fmt: skip
"""The vertices of each facet of a cell, in DOLFINx's order."""


@dataclass(frozen=True)
class Quality:
    """How well a mesh suits a cell-centred scheme."""

    smallest_cell: float
    """The shortest edge (m)."""
    largest_cell: float
    """The longest edge (m)."""
    worst_aspect_ratio: float
    """A cell's longest edge over its least height: 1 for a square, 2 for half a square."""
    worst_non_orthogonality: float
    """Degrees between an interior facet's normal and the line that joins its cells' centres."""
    mean_non_orthogonality: float
    worst_place: tuple[float, ...]
    """The centre (m) of the least orthogonal facet; empty if all are orthogonal."""

    def __str__(self) -> str:
        skew = "orthogonal"
        if self.worst_place:
            skew = (
                f"non-orthogonality {self.mean_non_orthogonality:.1f}° on average and "
                f"{self.worst_non_orthogonality:.1f}° at worst, at {place(self.worst_place)}"
            )
        return (
            f"edges from {self.smallest_cell:.3g} to {self.largest_cell:.3g} m, "
            f"aspect ratio up to {self.worst_aspect_ratio:,.1f}, {skew}"
        )


def describe_quality(points: Floats, cells: Indices, cell_type: str) -> Quality:
    """Measure a mesh whose cells are in DOLFINx's order. Surplus columns of `points` are unused."""
    dimension = (
        len(FACETS[cell_type]) - 1 if _is_simplex(cell_type) else len(FACETS[cell_type]) // 2
    )
    points, cells = points[:, :dimension], np.asarray(cells, dtype=np.int64)
    centres = centres_of(points, cells)
    shortest, longest, height = np.inf, np.zeros(len(cells)), np.full(len(cells), np.inf)
    for first, second in _edges(cell_type):
        length = _length(points[cells[:, first]] - points[cells[:, second]])
        shortest, longest = min(shortest, length.min()), np.maximum(longest, length)
    for facet in FACETS[cell_type]:
        height = np.minimum(height, np.abs(offsets(points, cells[:, facet], centres)))
    height *= dimension + 1 if _is_simplex(cell_type) else 2

    facets, owners, (one, other), _ = _pair_facets(cells, cell_type)
    link = centres[owners[other]] - centres[owners[one]]
    normals = _normals(points, facets[one])
    along = _dot(link, normals)
    angles = np.degrees(np.arctan2(_length(link - along[:, None] * normals), np.abs(along)))
    worst = angles.max(initial=0)
    where = points[facets[one[angles.argmax()]]].mean(axis=0).tolist() if worst > 1e-3 else []
    return Quality(
        smallest_cell=float(shortest),
        largest_cell=float(longest.max()),
        worst_aspect_ratio=float((longest / height).max()),
        worst_non_orthogonality=float(worst),
        mean_non_orthogonality=float(angles.sum() / max(angles.size, 1)),
        worst_place=tuple(where),
    )


def check_cells(
    arrays: MeshArrays, file: str | PathLike[str] | None, numbers: Indices | None = None
) -> None:
    """Refuse cells that are flat, not convex, inverted, overlapping or not joined face to face.

    The direction in which a cell is numbered does not matter. Messages call the cells by their
    `numbers`, or else by their index.
    """
    points, cells = arrays.points, arrays.cells
    centres = centres_of(points, cells)

    def refuse(culprits: Indices, problem: str) -> None:
        if culprits.size:
            times = np.bincount(culprits)  # An inverted cell is at odds with all its neighbours.
            cell, others = times.argmax(), np.count_nonzero(times == times.max()) - 1
            number = cell if numbers is None else numbers[cell]
            more = f" (and {others:,} more)" if others else ""
            raise InputError(f"element {number} at {place(centres[cell])}{more} {problem}", file)

    signs = corner_signs(points, cells, arrays.cell_type)
    refuse(
        np.flatnonzero((signs == 0).any(axis=0)),
        "is degenerate: its corners coincide or lie flat; mesh that place again",
    )
    refuse(
        np.flatnonzero((signs != signs[0]).any(axis=0)),
        "is twisted or not convex; mesh that place again, or use triangles or tetrahedra",
    )

    facets, owners, (one, other), outer = _pair_facets(cells, arrays.cell_type)
    refuse(
        owners[one[1:][one[1:] == other[:-1]]],
        "has a facet that three or more cells share (non-manifold); remove the overlapping cells",
    )
    neighbours = owners[np.stack([one, other])]
    sides = np.sign(offsets(points, facets[one], centres.take(neighbours, axis=0)))
    refuse(
        neighbours[:, sides[0] == sides[1]].ravel(),
        "is inverted: the mesh folds over itself there; mesh that place again",
    )

    # There is no ground just beyond an outer facet, unless it is a crack that would insulate.
    beyond = just_beyond(points, facets[outer], centres[owners[outer]])
    refuse(
        owners[outer][in_other_cell(beyond, owners[outer], arrays, centres)],
        "touches or overlaps cells with which it shares no facet, so no heat would pass between "
        "them; make the parts share their nodes (in Gmsh: BooleanFragments or Coherence)",
    )


def just_beyond(points: Floats, facets: Indices, centres: Floats) -> Floats:
    """A place a little outside each facet, seen from the centre of its cell."""
    on_facet = centres_of(points, facets)
    return on_facet + 1e-4 * (on_facet - centres)


def place(point: Floats | tuple[float, ...]) -> str:
    """Coordinates for a message, with enough digits for a map projection."""
    return "(" + ", ".join(f"{round(value, 6) + 0:.10g}" for value in point) + ")"


def set_keys(rows: Indices) -> Indices:
    """One integer a row, the same for rows that hold the same indices in any order."""
    rows = np.sort(rows, axis=1)
    base, keys = int(rows.max(initial=0)) + 1, rows[:, 0]
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def _pair_facets(cells: Indices, cell_type: str) -> tuple[Indices, Indices, Indices, Indices]:
    """Every facet of every cell, that cell, the pairs of them that match, and those left over."""
    local = np.array(FACETS[cell_type])
    facets = cells[:, local].reshape(-1, local.shape[1])
    keys = set_keys(facets)
    order = np.argsort(keys)
    same = np.diff(keys[order]) == 0
    pairs = np.stack([order[:-1][same], order[1:][same]])
    alone = order[~(np.r_[same, False] | np.r_[False, same])]
    return facets, np.arange(len(facets)) // len(local), pairs, alone


def corner_signs(points: Floats, cells: Indices, cell_type: str) -> NDArray[np.int8]:
    """(corners, cells): the sign of the Jacobian, or 0 where round-off could account for it."""
    axes = range(points.shape[1])
    round_off = 4 * np.finfo(float).eps * np.abs(points).max()
    signs = []
    for corner in range(1 if _is_simplex(cell_type) else cells.shape[1]):
        ends = [axis + 1 if _is_simplex(cell_type) else corner ^ (1 << axis) for axis in axes]
        edges = points.take(cells[:, ends], axis=0) - points.take(cells[:, [corner]], axis=0)
        jacobian = np.linalg.det(edges) * (-1) ** corner.bit_count()
        lengths = np.sort(_length(edges), axis=1)
        noise = (round_off + 1e-12 * lengths[:, -1]) * lengths[:, 1:].prod(axis=1)
        signs.append(np.sign(jacobian) * (np.abs(jacobian) > noise))
    return np.array(signs, dtype=np.int8)


def in_other_cell(
    probes: Floats, owners: Indices, arrays: MeshArrays, centres: Floats
) -> NDArray[np.bool_]:
    """Whether each probe lies in one of the cells nearest to it, apart from its owner."""
    from scipy.spatial import KDTree

    tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(probes, k=min(8, len(centres)))[1].reshape(len(probes), -1)
    probe, rank = np.nonzero(nearest != owners[:, None])
    cell = nearest[probe, rank]
    for facet in FACETS[arrays.cell_type]:
        both = np.stack([probes[probe], centres[cell]])
        sides = offsets(arrays.points, arrays.cells[cell][:, facet], both)
        probe, cell = (kept[sides[0] * sides[1] >= 0] for kept in (probe, cell))
    return np.isin(np.arange(len(probes)), probe)


def _is_simplex(cell_type: str) -> bool:
    return cell_type not in ("quadrilateral", "hexahedron")


def _edges(cell_type: str) -> list[tuple[int, int]]:
    pairs = [(a, b) for b in range(np.max(FACETS[cell_type]) + 1) for a in range(b)]
    return [(a, b) for a, b in pairs if _is_simplex(cell_type) or (a ^ b).bit_count() == 1]


def centres_of(points: Floats, rows: Indices) -> Floats:
    """The mean of the points in each row."""
    total = np.zeros((len(rows), points.shape[1]))
    for column in rows.T:
        total += points.take(column, axis=0)  # Several times faster than indexing.
    return total / rows.shape[1]


def _normals(points: Floats, facets: Indices) -> Floats:
    """Unit normals, pointing either way. A warped quadrilateral gets its mean normal."""
    if facets.shape[1] == 1:
        return np.ones((len(facets), 1))
    corners = points.take(facets.T, axis=0)
    span = corners[-1] - corners[0]
    if facets.shape[1] == 2:
        normals = span[:, ::-1] * [1, -1]
    else:
        normals = np.cross(span, corners[2] - corners[1])
    return normals / _length(normals)[:, None]


def offsets(points: Floats, facets: Indices, positions: Floats) -> Floats:
    """The signed distance of each position from the plane of its facet."""
    return _dot(positions - centres_of(points, facets), _normals(points, facets))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def _length(vectors: Floats) -> Floats:
    return np.sqrt(_dot(vectors, vectors))
