"""What a mesh file holds, whatever its format, before anything is converted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

UNTAGGED = np.iinfo(np.int64).min

SHAPES = {  # dimension, corners
    "point": (0, 1),
    "interval": (1, 2),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "tetrahedron": (3, 4),
    "pyramid": (3, 5),
    "prism": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass(frozen=True)
class Block:
    """Elements of one shape. An element that is in several groups appears once for each."""

    shape: str
    nodes: NDArray[np.int64]
    """Indices of points, corners first and going round each face, as in Gmsh, VTK and XDMF."""
    tags: NDArray[np.int64]
    """The number of each element's group, or UNTAGGED."""
    numbers: NDArray[np.int64]
    """What the file calls each element, for messages."""

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]


@dataclass
class Elements:
    """Cells, facets and anything smaller, of any mixture of shapes and orders."""

    points: NDArray[Any]
    """(points, 3), in the precision of the file."""
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    """The names of groups, by dimension and number."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
