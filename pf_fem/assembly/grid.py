"""The symbols in which forms are written, and the arrays that stand behind them.

Every integrand is constant over its cell or facet, so an integral is that value times a volume or
an area: those of the whole ring, if the mesh is axisymmetric. `dx` covers ghost cells too, `dS` the
interior facets of owned cells, and `ds` the skin. So every owned row of a form is whole without
communication, and other rows mean nothing.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import cache
from typing import Any, Protocol

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from pf_fem.assembly.system import System
from pf_fem.mesh.domain import Domain
from pf_fem.mesh.facets import Numbering, Skin
from pf_fem.mesh.sides import sides_of
from pf_fem.support.typing import Floats, Indices


class Place(StrEnum):
    """How a symbol's values are found."""

    CELL = ""
    """One for each cell. DOLFINx's own DG0 spaces have this empty label."""
    SIDES = "sides"
    """One for each numbered facet, seen from a cell as the vector of those on its sides."""
    TRACE = "trace"
    """The same values, seen from a facet of the skin."""
    SKIN = "skin"
    """One for each facet of the skin."""
    BETWEEN = "between"
    """One for each interior facet of a mesh of rectangles. It is read on the side "+"."""
    DISTANCE = "distance"
    """From a cell's centre to the facet that is being integrated over, along its normal."""
    SHAPE = "shape"
    """A cell's geometry. Whatever depends on it alone is worked out once."""


def place_of(function: Any) -> Place:
    """Of a coefficient, or of a test or trial function."""
    return Place(function.ufl_function_space().label())


class Symbol(ufl.Coefficient):
    """A coefficient that reads the array `values` whenever its form is evaluated."""

    def __init__(self, space: Any, values: Any) -> None:
        super().__init__(space)
        self.values = values


class Grid:
    """Makes symbols on a `domain`. Those on its facets need their `numbering`."""

    def __init__(self, domain: Domain, skin: Skin, numbering: Numbering | None) -> None:
        self.domain, self.skin, self.numbering = domain, skin, numbering
        self.interior = domain.geometry.interior
        self.side_count = len(domain.geometry.shapes.sides)
        self.dx, self.dS, self.ds = (measure(domain.mesh) for measure in (ufl.dx, ufl.dS, ufl.ds))
        self.skin_facet: Indices = np.zeros(0, np.uint32)
        """The number of each facet of the skin."""
        if numbering:
            self.skin_facet = numbering.of_cell[skin.cell, skin.side]

        self.distance = self.symbol(Place.DISTANCE, None)
        vectors = self.side_count, domain.dimension
        self.volume = self.symbol(Place.SHAPE, "volume")
        self.centre = self.symbol(Place.SHAPE, "centre", (domain.dimension,))
        self.area = self.symbol(Place.SHAPE, "area", (self.side_count,))
        self.normal = self.symbol(Place.SHAPE, "normal", vectors)
        self.arm = self.symbol(Place.SHAPE, "arm", vectors)

    def space(self, place: Place, shape: tuple[int, ...] = ()) -> Any:
        """For test and trial functions."""
        mesh = self.domain.mesh
        shape = (self.side_count,) if place is Place.SIDES else shape
        element = _element(mesh.basix_cell(), shape)
        return ufl.FunctionSpace(mesh.ufl_domain(), element, label=place.value)

    def symbol(self, place: Place, values: Any, shape: tuple[int, ...] = ()) -> Symbol:
        """A coefficient that reads `values`."""
        return Symbol(self.space(place, shape), values)

    def arrays(self) -> list[Any]:
        """All of its own that a loop may read."""
        interior, skin = self.interior, self.skin
        between = interior.area, interior.cells, interior.distance
        outside = skin.area, skin.cell, skin.distance, self.skin_facet
        sides = [self.numbering.of_cell] if self.numbering else []
        return [self.domain.geometry.volume, *between, *outside, *sides]

    def shape_of(self, cells: Indices) -> dict[str, Floats]:
        """The values of the geometric symbols in some `cells`, by name."""
        geometry = self.domain.geometry
        whole = {"volume": geometry.volume[cells], "centre": geometry.centre[cells]}
        return whole | sides_of(geometry, cells)._asdict()


@cache
def _element(cell: Any, shape: tuple[int, ...]) -> Any:
    return basix.ufl.element("DG", cell, 0, shape=shape or None)


def values_of(coefficient: Any) -> Any:
    """The array that a symbol, a DG0 function or a constant reads."""
    if isinstance(coefficient, fem.Constant):
        return coefficient.value.reshape(-1)
    return coefficient.values if isinstance(coefficient, Symbol) else coefficient.x.array


class Assembler(Protocol):
    """Turns forms into functions that evaluate them anew at each call."""

    def vectors(self, outputs: Sequence[tuple[Any, Floats]]) -> Callable[[], None]:
        """Each array becomes the sum of its linear forms, and of the diagonals of its bilinear."""

    def matrix(self, blocks: Sequence[Any], system: System) -> Callable[[], None]:
        """The `system` becomes the sum of these bilinear forms."""
