"""A whole mesh as plain arrays: what readers and generators hand to DOLFINx."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Share(NamedTuple):
    """The part of every array that falls to a `rank`."""

    rank: int = 0
    ranks: int = 1

    def of(self, total: int) -> slice:
        """Its block of `total` rows."""
        return slice(total * self.rank // self.ranks, total * (self.rank + 1) // self.ranks)


@dataclass(frozen=True)
class Group:
    """Cells or facets that a case can refer to, by name or by number. Groups may overlap."""

    name: str | None
    number: int | None
    members: NDArray[np.int64]
    """For a region, indices of cells. For a boundary, one row of point indices a facet."""


@dataclass(frozen=True)
class MeshArrays:
    """First-order cells of one type, whose last coordinate points up.

    It may be one rank's share: a block of the points, and a block of the cells with their regions.
    Cells and boundaries then count the points of all ranks, and the boundaries are whole.
    """

    points: NDArray[np.float64]
    """(points, dimension) in metres, each used by some cell."""
    cells: NDArray[np.int64]
    """(cells, vertices) in DOLFINx's order: quadrilaterals and hexahedra as tensor products."""
    cell_type: str
    """interval, triangle, quadrilateral, tetrahedron or hexahedron."""
    regions: list[Group] = field(default_factory=list)
    boundaries: list[Group] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """One sentence for each conversion that was made."""
    plan: tuple[int, ...] = ()
    """The shape of the grid of columns, if the cells are numbered down one column after another."""
    doubts: list[str] = field(default_factory=list)
    """What a run should warn of."""
