"""Each cell's view of its own facets, which are its sides.

With N the rows area · normal and R the rows arm, Nᵀ R = |K| I holds on every cell whose facets are
flat. That identity makes Green's theorem exact for linear fields, and it needs the true centroid of
each facet, weighted by the radius if the mesh is axisymmetric.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pf_fem.mesh.domain import Domain
from pf_fem.mesh.geometry import Geometry, Shapes, plane
from pf_fem.mesh.vectors import ZERO, Vector, add, cross, dot, row
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices

BATCH = 4096
"""So many cells' sides fit in a processor's cache."""


class Sides(NamedTuple):
    """Arrays over some cells, then over their sides, then over three components."""

    area: Floats
    """m², of the whole ring if the mesh is axisymmetric, and so 0 on the axis."""
    normal: Floats
    """Outwards, of length 1."""
    arm: Floats
    """From the cell's centre to the centroid of the side (m)."""

    def gradient_weights(self, volume: Floats) -> Floats:
        """What multiplies each side's rise above the cell's value, in the cell's gradient (1/m)."""
        return self.normal * (self.area / volume[:, None])[..., None]


def sides_of(geometry: Geometry, cells: Indices) -> Sides:
    """The sides of some `cells`, which may be ghosts."""
    shape = len(cells), len(geometry.shapes.sides)
    sides = Sides(np.empty(shape), np.empty((*shape, 3)), np.empty((*shape, 3)))
    _sides(geometry.shapes, geometry.centre, cells.astype(np.int64), geometry.axisymmetric, sides)
    return sides


def has_slivers(domain: Domain) -> bool:
    """Whether any cell is about a thousand times wider than it is thick. All ranks."""
    geometry, dimension = domain.geometry, domain.dimension
    size = geometry.volume / (2 * math.pi * geometry.centre[:, 0] if geometry.axisymmetric else 1)
    sides = geometry.interior.cells, geometry.exterior.cell
    distances = geometry.interior.distance, geometry.exterior.distance
    flatness = (
        (size[c] / d**dimension).max(initial=0) for c, d in zip(sides, distances, strict=True)
    )
    return max(domain.comm.allgather(max(flatness))) > 100.0**dimension


def batches(count: int) -> Iterator[Indices]:
    """The numbers up to `count`, a few at a time, since all their sides would fill the memory."""
    return (np.arange(first, min(first + BATCH, count)) for first in range(0, count, BATCH))


@compiled
def _sides(shapes: Shapes, centre: Floats, cells: Indices, axisymmetric: bool, out: Sides) -> None:
    for i, cell in enumerate(cells):
        origin = row(centre, cell)
        for side in range(len(shapes.sides)):
            arm, vector = plane(shapes, cell, side, origin)
            area = math.sqrt(dot(vector, vector))
            out.normal[i, side, 0], out.normal[i, side, 1], out.normal[i, side, 2] = add(
                ZERO, 1 / area, vector
            )
            if shapes.sides.shape[1] == 4:
                arm = add(arm, 1.0, _to_centroid(shapes, cell, side))
            elif axisymmetric:
                a, b = _corner(shapes, cell, side, 0), _corner(shapes, cell, side, 1)
                # Round-off leaves the axis some 1e-16 m from x = 0, on either side.
                radius = (a[0] + b[0]) / 2 if a[0] + b[0] > 1e-9 * origin[0] else 0.0
                area *= 2 * math.pi * radius
                if radius:
                    arm = add(arm, (b[0] - a[0]) / (12 * radius), add(b, -1.0, a))
            out.area[i, side] = area
            out.arm[i, side, 0], out.arm[i, side, 1], out.arm[i, side, 2] = arm


@compiled
def _corner(shapes: Shapes, cell: int, side: int, corner: int) -> Vector:
    return row(shapes.points, shapes.vertices[cell, shapes.sides[side, corner]])


@compiled
def _to_centroid(shapes: Shapes, cell: int, side: int) -> Vector:
    """From the mean of a quadrilateral's corners to its centroid, or the point of it above that.

    The facet is s · along + t · across + s t · twist, with s and t from −½ to ½.
    """
    front = add(_corner(shapes, cell, side, 1), -1.0, _corner(shapes, cell, side, 0))
    left = add(_corner(shapes, cell, side, 2), -1.0, _corner(shapes, cell, side, 0))
    back = add(_corner(shapes, cell, side, 3), -1.0, _corner(shapes, cell, side, 2))
    twist = add(back, -1.0, front)
    along, across = add(front, 0.5, twist), add(left, 0.5, twist)
    normal = cross(along, across)
    α = dot(cross(twist, across), normal) / dot(normal, normal)
    β = dot(cross(along, twist), normal) / dot(normal, normal)
    # Seen along the normal, the centroid has s + α s t = β / 12 and t + β s t = α / 12.
    b = 1 + (α * α + β * β) / 12
    st = α * β / 72 / (b + math.sqrt(b * b - (α * β / 6) ** 2))
    return add(add(add(ZERO, β / 12 - α * st, along), α / 12 - β * st, across), st, twist)
