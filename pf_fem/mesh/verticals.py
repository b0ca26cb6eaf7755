"""Vertical lines down from points, and how far they run in each cell."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pf_fem.mesh.domain import Domain
from pf_fem.mesh.geometry import is_simplex
from pf_fem.mesh.sides import batches, sides_of
from pf_fem.support.compiled import compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices

ASIDE = np.array([100.0, 61.8])
"""A line is moved so many times the mesh's precision, so that it runs in no upright facet."""
BUNDLES = {
    2: np.array([(step / 4, 0, 0, 5 - abs(step)) for step in range(-4, 5)]),
    3: np.array([(0, 0, 0, 2), *((math.cos(a), math.sin(a), 0, 1) for a in np.r_[:6] * np.pi / 3)]),
}
"""By dimension, for each line of a bundle: its offset in widths of a cell, and its weight."""


class Solids(NamedTuple):
    """Cells as the planes that bound them, in coordinates (x, y, height) whatever the dimension."""

    centre: Floats
    low: Floats
    high: Floats
    """The corners of the cell's bounding box."""
    normal: Floats
    reach: Floats
    """For each side: its outward normal, and its distance from the centre."""


class Crossings(NamedTuple):
    """An entry for each line and cell that meet."""

    line: Indices
    cell: Indices
    length: Floats


def solids_of(domain: Domain, cells: Indices) -> Solids:
    """Of some of this rank's `cells`."""
    geometry = domain.geometry
    sides, shapes = sides_of(geometry, cells), geometry.shapes
    corners = shapes.points[shapes.vertices[cells]]
    vectors = geometry.centre[cells], corners.min(axis=1), corners.max(axis=1), sides.normal
    reach = np.einsum("csx,csx->cs", sides.arm, sides.normal)
    return Solids._make((*(_upright(domain, each) for each in vectors), reach))


def crossings(domain: Domain, points: Floats, solids: Solids) -> Iterator[Crossings]:
    """Of the lines down from `points` (n, 3), a batch of `solids` at a time."""
    up, tops = domain.dimension - 1, _upright(domain, points)
    inwards = np.where(tops[:, :up] > domain.extent[:up].mean(axis=1), -1, 1)
    tops[:, :up] += inwards * ASIDE[:up] * domain.precision

    # Strips across x, each sorted by y, make the lines near a cell quick to find.
    width, order = math.isqrt(len(tops)) + 1, np.argsort(tops[:, 0])
    edges = tops[order[::width], 0]
    order = order[np.lexsort((tops[order, 1], np.arange(order.size) // width))]
    sorted_tops = np.ascontiguousarray(tops[order].T)
    room = 0
    for batch in batches(len(solids.centre)):
        while True:
            found = Crossings(np.empty(room, int), np.empty(room, int), np.empty(room))
            if (count := _cross(solids, batch, sorted_tops, edges, width, found)) <= room:
                break
            room = 2 * count
        yield Crossings(order[found.line[:count]], found.cell[:count], found.length[:count])


def beneath(domain: Domain, places: Floats, cells: Indices) -> Crossings:
    """The thickness of each of some owned `cells` under each of the `places` (n, 3). All ranks.

    Triangles and tetrahedra make a jagged edge of any layer. There each thickness is a mean over a
    bundle of lines, which reaches as far to each side as the uppermost of the cells is wide.
    """
    up, solids, tops = domain.dimension - 1, solids_of(domain, cells), places.copy()
    tops[:, up] = np.inf
    line, cell, length = _all_crossings(domain, tops, solids)
    if not is_simplex(domain.geometry.shapes):
        return Crossings(line, cells[cell], length)

    highest, width = np.full(len(tops), -np.inf), np.zeros(len(tops))
    np.maximum.at(highest, line, heights := solids.centre[cell, 2])
    uppermost = heights > reduce(domain.comm, highest, MPI.MAX)[line] - domain.precision
    np.maximum.at(width, line, (solids.high - solids.low)[cell, :up].max(axis=1) * uppermost)
    bundle = BUNDLES[domain.dimension]
    offsets = reduce(domain.comm, width, MPI.MAX)[:, None, None] * bundle[:, :3]
    line, cell, length = _all_crossings(domain, (tops[:, None] + offsets).reshape(-1, 3), solids)
    # A line that passes beside all of the cells has no say.
    met = reduce(domain.comm, np.bincount(line, minlength=len(tops) * len(bundle))) > 0
    weights = met.reshape(-1, len(bundle)) * bundle[:, 3]
    weights /= weights.sum(axis=1, keepdims=True).clip(1)
    return Crossings(line // len(bundle), cells[cell], length * weights.ravel()[line])


def _all_crossings(domain: Domain, points: Floats, solids: Solids) -> Crossings:
    none = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    found = zip(none, *crossings(domain, points, solids), strict=True)
    return Crossings._make(map(np.concatenate, found))


def _upright(domain: Domain, vectors: Floats) -> Floats:
    up, turned = domain.dimension - 1, np.zeros(vectors.shape)
    turned[..., :up], turned[..., 2] = vectors[..., :up], vectors[..., up]
    return turned


@compiled
def _cross(
    solids: Solids, batch: Indices, tops: Floats, edges: Floats, width: int, found: Crossings
) -> int:
    """Returns how many crossings there are, even if `found` has no room for all."""
    count = 0
    for cell in batch:
        low, high = solids.low[cell], solids.high[cell]
        for strip in range(max(np.searchsorted(edges, low[0]) - 1, 0), edges.size):
            if edges[strip] > high[0]:
                break
            first, last = strip * width, min((strip + 1) * width, tops.shape[1])
            for line in range(first + np.searchsorted(tops[1, first:last], low[1]), last):
                x, y, top = tops[0, line], tops[1, line], tops[2, line]
                if y > high[1]:
                    break
                if x < low[0] or x > high[0] or top <= low[2]:
                    continue
                length = _length(solids, cell, x, y, top)
                if length > 0:
                    if count < found.line.size:
                        found.line[count], found.cell[count] = line, cell
                        found.length[count] = length
                    count += 1
    return count


@compiled
def _length(solids: Solids, cell: int, x: float, y: float, top: float) -> float:
    """Of the line below `top` that lies behind all of the cell's sides; negative if none does."""
    centre, normal = solids.centre[cell], solids.normal[cell]
    bottom, top = -math.inf, top - centre[2]
    for side in range(len(normal)):
        across = normal[side, 0] * (x - centre[0]) + normal[side, 1] * (y - centre[1])
        room, rise = solids.reach[cell, side] - across, normal[side, 2]
        if rise > 0:
            top = min(top, room / rise)
        elif rise < 0:
            bottom = max(bottom, room / rise)
        elif room < 0:
            return -1.0
    return top - bottom
