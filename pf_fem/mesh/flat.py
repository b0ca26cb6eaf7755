"""Where the temperature of a flat triangle or tetrahedron stands.

The centroid of a simplex is the mean of its facets' centroids, so a cell that stores heat there
draws an equal share through each facet. Through the small end of a flat cell that heat comes the
long way, and the cell lags by about C L² / (36 k) for a width L: days, if L is metres. A point
between the large facets draws on those alone, as a thin layer does.
"""

import numpy as np

from pf_fem.mesh.geometry import Geometry, is_simplex
from pf_fem.mesh.sides import BATCH
from pf_fem.support.typing import Floats, Mask

SMALL = 1 / 3
"""A facet with less than this share of the largest one's area counts for less."""
NARROW = 0.25
"""m. A cell no wider than this lags too little to matter. Twice as wide, it moves all the way."""


def centroids(geometry: Geometry) -> Floats:
    """Of the owned cells, wherever their centres have moved."""
    shapes, owned = geometry.shapes, slice(geometry.owned)
    if not is_simplex(shapes):
        return geometry.centre[owned]
    axes = (axis[shapes.vertices[owned]].mean(axis=1) for axis in shapes.points.T)
    mean, centre = np.column_stack(tuple(axes)), geometry.centre[owned]
    return np.where(np.isclose(mean, centre, rtol=1e-14, atol=1e-14), centre, mean)


def recentre_flat_cells(geometry: Geometry, chosen: Mask) -> None:
    """Move `geometry.centre` in those of the `chosen` cells that are flat and wide."""
    shapes, candidates = geometry.shapes, np.flatnonzero(chosen)
    for first in range(0, candidates.size if is_simplex(shapes) else 0, BATCH):
        cells = candidates[first : first + BATCH]
        corners = shapes.points[shapes.vertices[cells]] - geometry.centre[cells, None]
        facets = corners[:, shapes.sides]
        edges = facets[:, :, 1:] - facets[:, :, :1]
        span = edges[:, :, 0] if shapes.dimension == 2 else np.cross(edges[:, :, 0], edges[:, :, 1])
        area = np.linalg.norm(span, axis=2)
        weight = np.minimum(area / area.max(axis=1, keepdims=True) / SMALL, 1) ** 2
        weight = weight / weight.sum(axis=1, keepdims=True) - 1 / weight.shape[1]
        share = (np.linalg.norm(edges, axis=3).max(axis=(1, 2)) / NARROW - 1).clip(0, 1)
        geometry.centre[cells] += np.einsum("c,cf,cfx->cx", share, weight, facets.mean(axis=2))
