"""The linear system of a form: on its cells, or condensed onto its facets.

Where facets have unknowns, a cell's unknown meets only those of its own sides. With a the diagonal
block of the cells, the system

    a x + b y = f,      c x + d y = g

becomes (d − c a⁻¹ b) y = g − c a⁻¹ f, and then x = a⁻¹ f − a⁻¹ b y. A vector holds the values of
the owned cells, then those of the owned facets.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from dolfinx import la

from pf_fem.assembly.matrix import make_matrix
from pf_fem.mesh.domain import Domain
from pf_fem.mesh.facets import Numbering
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.typing import Floats, Indices

RIGID = 1e30
"""On the diagonal, this holds an unknown still and leaves the matrix symmetric."""


class Eliminated(NamedTuple):
    """For each cell: a⁻¹, and over its sides a⁻¹ b and c a⁻¹."""

    pivot: Floats
    row: Floats
    column: Floats


class System:
    """`matrix` couples the cells, or the facets if they have a `numbering`."""

    def __init__(self, domain: Domain, numbering: Numbering | None) -> None:
        cells = domain.mesh.topology.index_map(domain.dimension)
        self.groups = numbering.of_cell if numbering else domain.geometry.interior.cells
        """The unknowns that each cell, or each interior facet, couples."""
        self.index_map = numbering.index_map if numbering else cells
        self.matrix, self.entries = make_matrix(self.index_map, self.groups)
        self.eliminated: Eliminated | None = None
        self.size = self._owned = cells.size_local
        self._pinned: Indices = np.zeros(0, int)
        if numbering:
            shape = self.groups.shape
            self.eliminated = parts = Eliminated(np.zeros(shape[0]), *np.zeros((2, *shape)))
            self.size += numbering.index_map.size_local
            self._cells, self._facets = la.vector(cells), la.vector(numbering.index_map)
            self._unknown, self._known = self.matrix.createVecs()
            arrays = self._cells.array, self._facets.array
            self._to_facets = bind(_to_facets, self.groups, parts.column, *arrays)
            self._to_cells = bind(_to_cells, self.groups, parts.row, *arrays)

    def column_of(self, i: int, j: int) -> int:
        """The column of `entries.coupling` for a group's unknowns `i` and `j`."""
        return i * (self.groups.shape[1] - 1) + j - (j > i)

    def finish(self, pinned: Indices) -> None:
        """After the entries are written. The `pinned` owned facets are not to move. All ranks."""
        if self.eliminated:
            self._pinned = pinned
            self.entries.values[self.entries.diagonal[pinned]] = RIGID
        self.matrix.assemble()

    def solve(self, load: Floats, solution: Floats, inverse: Callable[[Any, Any], None]) -> None:
        """Solve the whole system, given the `inverse` of the condensed one. All ranks."""
        assert self.eliminated
        owned, cells, facets = self._owned, self._cells.array, self._facets.array
        count = self.size - owned
        cells[:owned], facets[:count] = load[:owned], load[owned:]
        self._cells.scatter_forward()
        self._to_facets(-1.0)
        facets[self._pinned] = 0
        self._known.setArray(facets[:count])
        inverse(self._known, self._unknown)
        facets[:count] = self._unknown.array_r
        facets[self._pinned] = 0
        self._facets.scatter_forward()
        cells *= self.eliminated.pivot
        self._to_cells(-1.0)
        solution[:owned], solution[owned:] = cells[:owned], facets[:count]

    def multiply(self, vector: Floats, product: Floats) -> None:
        """Apply the whole system, in which the pinned facets take no part. All ranks."""
        assert self.eliminated
        owned, cells, facets = self._owned, self._cells.array, self._facets.array
        count = self.size - owned
        cells[:owned], facets[:count] = vector[:owned], vector[owned:]
        facets[self._pinned] = 0
        self._cells.scatter_forward()
        self._facets.scatter_forward()
        self._to_cells(1.0)
        cells /= self.eliminated.pivot
        self._unknown.setArray(facets[:count])
        self.matrix.mult(self._unknown, self._known)
        facets[:count] = self._known.array_r
        self._to_facets(1.0)
        facets[self._pinned] = 0
        product[:owned], product[owned:] = cells[:owned], facets[:count]


@compiled
def _to_facets(sides: Indices, weight: Floats, cells: Floats, facets: Floats, sign: float) -> None:
    for cell in range(len(sides)):
        value = sign * cells[cell]
        for side in range(sides.shape[1]):
            facets[sides[cell, side]] += weight[cell, side] * value


@compiled
def _to_cells(sides: Indices, weight: Floats, cells: Floats, facets: Floats, sign: float) -> None:
    for cell in range(len(sides)):
        total = 0.0
        for side in range(sides.shape[1]):
            total += weight[cell, side] * facets[sides[cell, side]]
        cells[cell] += sign * total
