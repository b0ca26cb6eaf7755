"""Facets as things of their own: those that can take a condition, and numbers for all."""

from typing import Any, NamedTuple

import numpy as np
from dolfinx import common, la

from pf_fem.mesh.domain import Domain
from pf_fem.mesh.geometry import Geometry, is_simplex
from pf_fem.mesh.sides import sides_of
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices

RUN = 2048
"""Facets are reordered within runs of this many, which stay in the processor's cache."""


class Skin(NamedTuple):
    """The facets that can take a condition: all exterior ones, then some between cells.

    One that lies between the cells of two ranks is in the skin of both.
    """

    cell: Indices
    """An owned cell beside the facet."""
    side: Indices
    area: Floats
    distance: Floats
    """From that cell's centre, along the normal."""
    centre: Floats
    buried: Indices
    """Which interior facets the last ones are, in increasing order."""


def make_skin(geometry: Geometry, buried: Indices, centroids: bool) -> Skin:
    """With `centroids` the centres are those of `sides`, and else the means of the corners."""
    exterior, interior = geometry.exterior, geometry.interior
    cell = np.concatenate((exterior.cell, interior.cells[buried, 0].astype(np.int32)))
    side = np.concatenate((exterior.side, geometry.interior_side[buried, 0]))
    distance = np.concatenate((exterior.distance, interior.distance[buried, 0]))
    area, centre = exterior.area, geometry.exterior_centre
    if centroids:
        sides, each = sides_of(geometry, cell), np.arange(cell.size)
        area, centre = sides.area[each, side], geometry.centre[cell] + sides.arm[each, side]
    return Skin(cell.view(np.uint32), side, area, distance, centre, buried)


def facets_of_cells(geometry: Geometry) -> Indices:
    """(owned cells, sides): an index into the interior facets followed by the exterior ones."""
    pairs, exterior = geometry.interior.cells, geometry.exterior
    table = np.empty((geometry.volume.size, len(geometry.shapes.sides)), np.uint32)
    table[pairs, geometry.interior_side] = np.arange(len(pairs), dtype=np.uint32)[:, None]
    table[exterior.cell, exterior.side] = len(pairs) + np.arange(exterior.cell.size)
    return table[: geometry.owned]


class Numbering(NamedTuple):
    """A number for every facet of every cell, ghosts included. The owned facets come first."""

    of_cell: Indices
    """(cells, sides)."""
    index_map: Any


def number_facets(domain: Domain) -> Numbering:
    """A facet goes to the rank that owns the earlier of its cells. All ranks.

    DOLFINx can number facets too, but takes more time and memory than the rest of the set-up.
    """
    geometry, comm = domain.geometry, domain.comm
    cells, owned = domain.mesh.topology.index_map(domain.dimension), geometry.owned
    pairs, sides = geometry.interior.cells, geometry.interior_side
    near, far = (pairs[:, 0], sides[:, 0]), (pairs[:, 1], sides[:, 1])
    ours = np.append(np.ones(owned, bool), cells.owners > comm.rank)[far[0]]

    # What lies behind each side that this rank numbers; −1 is the outside.
    behind = np.full((geometry.volume.size, len(geometry.shapes.sides)), -2, np.int32)
    behind[geometry.exterior.cell, geometry.exterior.side] = -1
    behind[near] = np.where(ours, far[0].view(np.int32), -2)
    claimed = behind > -2
    count = int(claimed.sum())
    ends = np.cumsum(comm.allgather(count))
    first = ends[comm.rank] - count

    vector = la.vector(cells, claimed.shape[1], np.int64)
    number = vector.array.reshape(claimed.shape)
    cell, side = np.nonzero(claimed)
    number[cell, side] = first + _sequence(domain, cell, side, behind[cell, side])
    number[far] = number[near]
    vector.scatter_forward()
    number[near] = np.where(ours, number[near], number[far])
    vector.scatter_forward()

    foreign = (number < first) | (number >= first + count)
    ghosts, place = np.unique(number[foreign], return_inverse=True)
    local = (number - first).astype(np.uint32)
    local[foreign] = count + place
    owners = ends.searchsorted(ghosts, "right").astype(np.int32)
    return Numbering(local, common.IndexMap(comm, count, ghosts, owners, 1202))


def _sequence(domain: Domain, cell: Indices, side: Indices, other: Indices) -> Indices:
    """A place for the facet on each `side` of a `cell`, in an order that suits the solvers."""
    visits = np.arange(cell.size)
    if not is_simplex(domain.geometry.shapes):
        # In layered meshes a cell's first and last side lie across its column. ILU is nearly exact
        # in thin layers if it takes those facets last, and along each column from one end.
        across = (side == 0) | (side == len(domain.geometry.shapes.sides) - 1)
        visits = np.lexsort((other >= 0, cell, across))
    keys = _in_waves(cell[visits], other[visits], domain.geometry.volume.size)
    places = np.empty_like(visits)
    places[visits[keys.argsort(kind="stable")]] = np.arange(cell.size)
    return places


@compiled
def _in_waves(cells: Indices, others: Indices, count: int) -> Indices:
    """Keys that sort the facets into waves, none of whose members share a cell.

    A sweep in that order gives what it would in the order given. But its rows no longer wait for
    each other, and alike ones come together, which makes it twice as fast on tetrahedra.
    """
    keys = np.empty(cells.size, np.int64)
    wave, seen = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    for f in range(cells.size):
        cell, other, wave[-1], seen[-1] = cells[f], others[f], 0, 0
        wave[cell] = wave[other] = max(wave[cell], wave[other], f // RUN * RUN) + 1
        keys[f] = 32 * wave[cell] + 16 * (other < 0) + seen[cell] + seen[other]
        seen[cell], seen[other] = seen[cell] + 1, seen[other] + 1
    return keys
