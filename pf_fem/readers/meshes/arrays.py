"""A whole mesh as plain arrays: what readers and generators hand to DOLFINx."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Group:
    """Cells or facets that a case can refer to, by name or by number. Groups may overlap."""

    name: str | None
    number: int | None
    members: NDArray[np.int64]
    """For a region, indices of cells. For a boundary, one row of point indices a facet."""


@dataclass(frozen=True)
class MeshArrays:
    """First-order cells of one type, whose last coordinate points up."""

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
