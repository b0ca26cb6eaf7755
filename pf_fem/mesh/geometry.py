"""Cell and facet geometry for a cell-centred scheme, evaluated once.

Vectors have three components in any dimension, so that one loop serves all. A facet is taken as the
plane through the mean of its vertices, normal to its vector area: what one-point quadrature sees.
`sides` has the finer geometry that skew cells need.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import basix
import numpy as np
from mpi4py import MPI

from pf_fem.mesh.vectors import ZERO, Vector, add, cross, dot, row, store
from pf_fem.support.compiled import compiled
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import together
from pf_fem.support.typing import Floats, Indices


class Interior(NamedTuple):
    """Facets between cells K and L, of which this rank owns at least K."""

    cells: Indices
    """(facets, 2). Unsigned, which spares compiled loops a test for negative indices."""
    area: Floats
    distance: Floats
    """(facets, 2): from each cell's centre to the facet, along the normal."""


class Exterior(NamedTuple):
    """Boundary facets of the cells that this rank owns."""

    cell: Indices
    side: Indices
    """Which of its cell's facets it is."""
    area: Floats
    distance: Floats


class Shapes(NamedTuple):
    """The mesh as compiled loops read it."""

    points: Floats
    vertices: Indices
    """(cells, corners), into `points`."""
    sides: Indices
    """(facets of a cell, corners of a facet), into a row of `vertices`."""
    dimension: int


def is_simplex(shapes: Shapes) -> bool:
    """Whether the cells are triangles or tetrahedra."""
    return shapes.dimension > 1 and len(shapes.sides) == shapes.dimension + 1


@dataclass(frozen=True)
class Geometry:
    """Arrays over cells list the `owned` cells first, then the ghosts. Lengths are in metres.

    Areas and volumes are per metre of the dimensions that the mesh lacks, or those of the whole
    ring if it is axisymmetric.
    """

    shapes: Shapes
    axisymmetric: bool
    owned: int
    centre: Floats
    volume: Floats
    interior: Interior
    exterior: Exterior
    exterior_centre: Floats
    exterior_normal: Floats
    """Outwards, with the length of the facet's plane area."""
    skew: bool
    """Whether any cell, on any rank, is not a rectangle or a cuboid."""
    interior_side: Indices
    """(facets, 2): which side of K, and which of L, each interior facet is."""


def measure(mesh: Any, axisymmetric: bool) -> Geometry:
    """The geometry of a first-order DOLFINx mesh whose ghost cells share a facet."""
    topology, dimension = mesh.topology, mesh.topology.dim
    owned = topology.index_map(dimension).size_local
    sides = np.array(basix.topology(mesh.basix_cell())[dimension - 1], dtype=np.int32)
    shapes = Shapes(mesh.geometry.x, mesh.geometry.dofmaps[0], sides, dimension)
    centre, volume = np.empty((len(shapes.vertices), 3)), np.empty(len(shapes.vertices))
    _centroids(shapes, centre, volume)

    neighbour = _neighbours(shapes.vertices, sides, owned, len(shapes.points))
    cell, side = (i.astype(np.int32) for i in np.nonzero(neighbour > np.arange(owned)[:, None]))
    pairs = np.column_stack((cell, neighbour[cell, side]))
    interior = Interior(pairs.view(np.uint32), np.empty(cell.size), np.empty((cell.size, 2)))
    unused = np.empty((2, 0, 3))
    tilt = _facets(shapes, centre, pairs, side, axisymmetric, *interior[1:], unused)

    outer_cell, outer_side = (i.astype(np.int32) for i in np.nonzero(neighbour == -1))
    lonely = np.column_stack((outer_cell, np.full_like(outer_cell, -1)))
    count = outer_cell.size
    area, distance, planes = np.empty(count), np.empty((count, 2)), np.empty((2, count, 3))
    tilt = max(
        tilt, _facets(shapes, centre, lonely, outer_side, axisymmetric, area, distance, planes)
    )
    exterior = Exterior(outer_cell, outer_side, area, distance[:, 0].copy())

    with together(mesh.comm):
        flat = np.concatenate(
            (pairs[~(interior.distance > 0)], outer_cell[~(exterior.distance > 0)])
        )
        if flat.size:
            place = ", ".join(f"{x:.7g}" for x in shapes.points[shapes.vertices[flat[0], 0]])
            problem = f"the cell with a corner at ({place}) is flat or folded. Mesh it anew."
            raise InputError(problem, key="mesh")
    if axisymmetric:
        volume *= 2 * math.pi * centre[:, 0]
    skew = mesh.comm.allreduce(is_simplex(shapes) or tilt > 1, MPI.LOR)
    outer, both_sides = (exterior, planes[0], planes[1]), _both_sides(shapes, pairs, side)
    return Geometry(shapes, axisymmetric, owned, centre, volume, interior, *outer, skew, both_sides)


@compiled
def _both_sides(shapes: Shapes, pairs: Indices, near_side: Indices) -> Indices:
    """Beside each facet's side of K, its side of L."""
    vertices, sides = shapes.vertices, shapes.sides
    # A side is known by the set of its cell's corners that it holds, written as bits.
    side_with = np.zeros(256, np.int8)
    for side in range(len(sides)):
        bits = 0
        for corner in sides[side]:
            bits |= 1 << corner
        side_with[bits] = side
    both = np.empty(pairs.shape, np.int8)
    for f in range(len(pairs)):
        bits = 0
        for j in range(sides.shape[1]):
            point = vertices[pairs[f, 0], sides[near_side[f], j]]
            for corner in range(vertices.shape[1]):
                bits |= (vertices[pairs[f, 1], corner] == point) << corner
        both[f, 0], both[f, 1] = near_side[f], side_with[bits]
    return both


@compiled
def _neighbours(vertices: Indices, sides: Indices, owned: int, points: int) -> Indices:
    """The cell behind each side of each of the `owned` cells, or −1.

    DOLFINx can number the facets, but that takes more time and memory than the mesh itself.
    """
    start = np.zeros(points + 1, np.int64)
    for cell in range(len(vertices)):
        for point in vertices[cell]:
            start[point + 1] += 1
    start = np.cumsum(start)
    around, filled = np.empty(start[-1], np.int32), start.copy()
    for cell in range(len(vertices)):
        for point in vertices[cell]:
            around[filled[point]] = cell
            filled[point] += 1
    neighbour = np.full((owned, len(sides)), -1, np.int32)
    for cell in range(owned):
        for side in range(len(sides)):
            first = vertices[cell, sides[side, 0]]
            for k in range(start[first], start[first + 1]):
                shares_side = around[k] != cell
                for j in range(1, sides.shape[1]):
                    found = False
                    for corner in range(vertices.shape[1] if shares_side else 0):
                        found |= vertices[around[k], corner] == vertices[cell, sides[side, j]]
                    shares_side = found
                if shares_side:
                    neighbour[cell, side] = around[k]
                    break
    return neighbour


@compiled
def plane(shapes: Shapes, cell: int, side: int, origin: Vector) -> tuple[Vector, Vector]:
    """A facet's centre and outward vector area, seen from an `origin` inside the cell."""
    points, vertices, sides = shapes.points, shapes.vertices, shapes.sides
    corners = sides.shape[1]
    a = add(row(points, vertices[cell, sides[side, 0]]), -1.0, origin)
    b = add(row(points, vertices[cell, sides[side, min(1, corners - 1)]]), -1.0, origin)
    c = add(row(points, vertices[cell, sides[side, min(2, corners - 1)]]), -1.0, origin)
    d = add(row(points, vertices[cell, sides[side, corners - 1]]), -1.0, origin)
    if corners == 1:
        total, area = a, (1.0, 0.0, 0.0)
    elif corners == 2:
        total, area = add(a, 1.0, b), (b[1] - a[1], a[0] - b[0], 0.0)
    else:
        # Half the product of the diagonals; a triangle is a quadrilateral with d = c.
        area = add(ZERO, 0.5, cross(add(d, -1.0, a), add(c, -1.0, b)))
        total = add(add(add(a, 1.0, b), 1.0, c), corners - 3.0, d)
    return add(ZERO, 1 / corners, total), add(ZERO, math.copysign(1.0, dot(total, area)), area)


@compiled
def _centroids(shapes: Shapes, centre: Floats, volume: Floats) -> None:
    corners, dimension = shapes.vertices.shape[1], shapes.dimension
    for cell in range(volume.size):
        apex = ZERO
        for corner in range(corners):
            apex = add(apex, 1 / corners, row(shapes.points, shapes.vertices[cell, corner]))
        size, moment = 0.0, ZERO
        for side in range(len(shapes.sides)):
            middle, area = plane(shapes, cell, side, apex)
            pyramid = dot(middle, area) / dimension
            size += pyramid
            moment = add(moment, pyramid * dimension / (dimension + 1), middle)
        volume[cell] = size
        store(centre, cell, add(apex, 1 / size, moment))


@compiled
def _facet(
    shapes: Shapes, centre: Floats, near: int, far: int, side: int
) -> tuple[Vector, Vector, float, float, Vector]:
    """The facet's centre and vector area, the normal distances of K and L, and the offset."""
    origin = row(centre, near)
    middle, area = plane(shapes, near, side, origin)
    normal = add(ZERO, 1 / math.sqrt(dot(area, area)), area)
    across = middle if far < 0 else add(row(centre, far), -1.0, origin)
    distance, span = dot(middle, normal), dot(across, normal)
    return add(origin, 1.0, middle), area, distance, span - distance, add(across, -span, normal)


@compiled
def _facets(
    shapes: Shapes,
    centre: Floats,
    cells: Indices,
    side: Indices,
    axisymmetric: bool,
    area: Floats,
    distance: Floats,
    planes: Floats,
) -> float:
    """Fill in areas and distances. Returns over 1 unless the cells are rectangles, to round-off."""
    tilt = 0.0
    for f in range(side.size):
        middle, vector, near, far, offset = _facet(
            shapes, centre, cells[f, 0], cells[f, 1], side[f]
        )
        area[f] = math.sqrt(dot(vector, vector))
        distance[f, 0], distance[f, 1] = near, far
        if planes.size:
            store(planes[0], f, middle)
            store(planes[1], f, vector)
        # In a rectangle each centre lies straight behind the centre of each facet.
        foot = add(add(middle, -1.0, row(centre, cells[f, 0])), -near / area[f], vector)
        noise = 1e-10 * near + 1e-14 * math.sqrt(dot(middle, middle))
        tilt = max(tilt, math.sqrt(dot(offset, offset) + dot(foot, foot)) / noise)
        if axisymmetric:
            area[f] *= 2 * math.pi * middle[0]
    return tilt
