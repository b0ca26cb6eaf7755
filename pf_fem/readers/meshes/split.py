"""Cutting cells into triangles and tetrahedra that still meet face to face."""

import numpy as np

from pf_fem.readers.meshes.quality import Floats, Indices

FACES = {
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "prism": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7],
    ],
}  # fmt: skip


def split_cells(shape: str, corners: Indices, points: Floats) -> tuple[Indices, Indices]:
    """Simplices, and the row of `corners` that each came from."""
    if shape == "quadrilateral":
        return _halve(corners, _odd_diagonal_is_better(points[corners]))
    if shape not in FACES:
        return corners, np.arange(len(corners))
    # Join each cell's lowest-numbered corner to the faces that do not touch it. The faces that do
    # are then cut through their own lowest-numbered corner, just as the neighbour cuts them.
    apex = corners.min(axis=1)
    pieces, parents = [], []
    for face in FACES[shape]:
        away = np.flatnonzero((corners[:, face] != apex[:, None]).all(axis=1))
        triangles, source = split_faces(corners[away][:, face])
        pieces.append(np.column_stack([apex[away[source]], triangles]))
        parents.append(away[source])
    return np.concatenate(pieces), np.concatenate(parents)


def split_faces(corners: Indices) -> tuple[Indices, Indices]:
    """The triangles into which `split_cells` cuts these faces, and the row that each came from."""
    if corners.shape[1] < 4:
        return corners, np.arange(len(corners))
    return _halve(corners, corners.argmin(axis=1) % 2 == 1)


def _halve(corners: Indices, odd: np.ndarray) -> tuple[Indices, Indices]:
    """Cut quadrilaterals from corner 0 to 2, or from 1 to 3 where `odd`."""
    turned = np.where(odd[:, None], np.roll(corners, -1, axis=1), corners)
    return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), np.arange(len(corners)).repeat(2)


def _odd_diagonal_is_better(corners: Floats) -> np.ndarray:
    """Whether the cut from 1 to 3 leaves the larger smallest triangle. It stays inside a dart."""
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    areas = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    areas *= np.sign(areas.sum(axis=1, keepdims=True))
    return areas[:, [0, 2]].min(axis=1) > areas[:, [1, 3]].min(axis=1)
