"""Meshes whose layers follow a measured ground surface."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.meshes.arrays import Group, MeshArrays, Share
from pf_fem.readers.terrain import read_surface
from pf_fem.readers.terrain.surface import Request, Surface
from pf_fem.support.errors import InputError


def terrain_mesh(
    file: Path, faces: NDArray[np.float64], *, largest: int, **choices: Any
) -> MeshArrays:
    """Quadrilaterals under a profile (CSV), or hexahedra under a grid (ESRI ASCII or GeoTIFF).

    The file's points are the surface's vertices, and the layers' faces lie at the depths `faces`
    (m) below them. A mesh of more than `largest` cells is refused. The `choices` are those of a
    `Request`.
    """
    return layers_under(
        surface_in(file, Request(len(faces) - 1, largest, **choices)), faces, Share()
    )


def surface_in(file: Path, request: Request) -> Surface:
    """As `read_surface`, with the file's name in any complaint."""
    try:
        return read_surface(file, request)
    except InputError as error:
        raise InputError(error.problem, error.file or file, error.key) from None


def layers_under(surface: Surface, faces: NDArray[np.float64], share: Share) -> MeshArrays:
    """A `share` of the columns. Cells are numbered down each, then along y, then along x."""
    *shape, dimension = surface.points.shape
    tops = surface.points.reshape(-1, dimension)
    points = tops[share.of(len(tops)), None].repeat(len(faces), axis=1)
    points[..., -1] -= faces
    top = len(faces) * np.arange(len(tops)).reshape(shape)

    def boxes(index: NDArray[np.int64]) -> NDArray[np.int64]:
        return _boxes(index).reshape(-1, 2**index.ndim)

    def down(plan: NDArray[np.int64]) -> NDArray[np.int64]:
        # Vertices go upwards within a cell, so that its Jacobian is positive.
        upper = plan[:, None] + np.arange(len(faces) - 1)[:, None]
        return np.concatenate((upper + 1, upper), axis=2).reshape(-1, 2 * plan.shape[1])

    columns = boxes(top)
    sides = {"top": columns, "bottom": columns + len(faces) - 1}
    for axis, names in enumerate((("left", "right"), ("front", "back"))[: dimension - 1]):
        for name, end in zip(names, (0, -1), strict=True):
            sides[name] = down(boxes(np.asarray(top.take(end, axis))))
    return MeshArrays(
        points.reshape(-1, dimension),
        down(columns[share.of(len(columns))]),
        "quadrilateral" if dimension == 2 else "hexahedron",
        boundaries=[Group(name, None, facets) for name, facets in sides.items()],
        notes=surface.notes,
        plan=tuple(count - 1 for count in shape),
        doubts=surface.doubts,
    )


def _boxes(index: NDArray[np.int64]) -> NDArray[np.int64]:
    """The corners of each box of a lattice, in tensor-product order along a new last axis."""
    ends = (slice(None, -1), slice(1, None))
    corners = [
        index[tuple(ends[corner >> axis & 1] for axis in range(index.ndim))]
        for corner in range(2**index.ndim)
    ]
    return np.stack(corners, axis=-1)
