"""Which boundary facets belong to vertical walls.

The triangles of a curved wall lean a few degrees in and out, so a facet's own normal cannot tell a
wall from a steep slope. Its neighbours can: a wall's leans cancel, and a slope's do not.
"""

from itertools import combinations

import numpy as np

from pf_fem.support.parallel import Comm
from pf_fem.support.typing import Floats, Indices, Mask

# A facet's lean is the upward part of its unit normal.
VERTICAL = 1e-6
ROUNDED = 0.005
"""A lean of 0.3° or less comes from rounded coordinates."""
STEEP = 0.5
"""No facet of a wall leans by more than 30°, and their mean is far less."""
SMOOTH = 0.5
"""The cosine of the sharpest turn between two facets of one wall."""


def find_walls(comm: Comm, corners: Floats, normal: Floats, up: int) -> Mask:
    """Among facets with these `corners` and outward vector areas; `up` is an axis. All ranks."""
    lean = np.abs(normal[:, up]) / np.linalg.norm(normal, axis=1)
    walls, steep = lean <= ROUNDED, lean < STEEP
    if up == 2 and comm.allreduce(int((steep & ~walls).sum())):
        parts = comm.allgather((corners[steep], normal[steep]))
        first = sum(len(part[0]) for part in parts[: comm.rank])
        curved = _in_curved_wall(*map(np.concatenate, zip(*parts, strict=True)))
        walls[steep] |= curved[first : first + steep.sum()]
    return walls


def _in_curved_wall(corners: Floats, normal: Floats) -> Mask:
    area = np.linalg.norm(normal, axis=1)
    vertices = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)[1]
    vertices = vertices.reshape(corners.shape[:2])
    patch, rise = _smooth_patches(vertices, normal / area[:, None]), normal[:, 2]
    net, gross, size = (np.bincount(patch, weights) for weights in (rise, np.abs(rise), area))
    # A slope and the base under it cancel too, if a flat side joins them, but they never touch.
    keys = vertices * len(size) + patch[:, None]
    touching = np.intersect1d(keys[rise > VERTICAL * area], keys[rise < -VERTICAL * area])
    wavers = np.isin(np.arange(len(size)), touching % len(size))
    return (wavers & (np.abs(net) < 0.9 * gross) & (gross < 0.2 * size))[patch]


def _smooth_patches(vertices: Indices, direction: Floats) -> Indices:
    """The same number for facets that are joined, edge to edge, without a sharp turn."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.sort(vertices[:, list(combinations(range(vertices.shape[1]), 2))], axis=2)
    edges = (ends[..., 0] * (vertices.max() + 1) + ends[..., 1]).ravel()
    order = np.argsort(edges)
    shared, facet = np.diff(edges[order]) == 0, order // ends.shape[1]
    one, other = facet[:-1][shared], facet[1:][shared]
    smooth = (direction[one] * direction[other]).sum(axis=1) > SMOOTH
    links = np.ones(smooth.sum()), (one[smooth], other[smooth])
    return connected_components(coo_array(links, shape=(len(vertices),) * 2), directed=False)[1]
