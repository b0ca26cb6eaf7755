"""Meshes whose layers follow a measured ground surface."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.meshes.arrays import Group, MeshArrays
from pf_fem.readers.terrain import read_surface
from pf_fem.readers.terrain.surface import Request
from pf_fem.support.errors import InputError


def terrain_mesh(
    file: Path, faces: NDArray[np.float64], *, largest: int, **choices: Any
) -> MeshArrays:
    """Quadrilaterals under a profile (CSV), or hexahedra under a grid (ESRI ASCII or GeoTIFF).

    The file's points are the surface's vertices, and the layers' faces lie at the depths `faces`
    (m) below them. Cells are numbered down each column, then along y, then along x. A mesh of more
    than `largest` cells is refused. The `choices` are those of a `Request`.
    """
    try:
        surface = read_surface(file, Request(len(faces) - 1, largest, **choices))
    except InputError as error:
        raise InputError(error.problem, error.file or file, error.key) from None

    points = surface.points[..., None, :].repeat(len(faces), axis=-2)
    points[..., -1] -= faces
    dimension = points.shape[-1]
    # Vertices go upwards within a cell, so that its Jacobian is positive.
    index = np.arange(points[..., 0].size).reshape(points.shape[:-1])[..., ::-1]
    cells = _boxes(index)[..., ::-1, :].reshape(-1, 2**dimension)

    sides = {"top": (-1, -1), "bottom": (-1, 0), "left": (0, 0), "right": (0, -1)}
    if dimension == 3:
        sides |= {"front": (1, 0), "back": (1, -1)}
    boundaries = [
        Group(
            name, None, _boxes(np.moveaxis(index, axis, 0)[end]).reshape(-1, 2 ** (dimension - 1))
        )
        for name, (axis, end) in sides.items()
    ]
    cell_type = "quadrilateral" if dimension == 2 else "hexahedron"
    points, plan = points.reshape(-1, dimension), tuple(count - 1 for count in index.shape[:-1])
    return MeshArrays(points, cells, cell_type, [], boundaries, surface.notes, plan, surface.doubts)


def _boxes(index: NDArray[np.int64]) -> NDArray[np.int64]:
    """The corners of each box of a lattice, in tensor-product order along a new last axis."""
    ends = (slice(None, -1), slice(1, None))
    corners = [
        index[tuple(ends[corner >> axis & 1] for axis in range(index.ndim))]
        for corner in range(2**index.ndim)
    ]
    return np.stack(corners, axis=-1)
