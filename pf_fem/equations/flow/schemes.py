"""Darcy's law in the two forms of `heat`, with the head h for u and the conductivity K for k:

    div q = 0,      q = −K (grad h − b e)

Here b is the buoyancy, and e points up. A scheme holds the flows through all facets. It adds to
them those of one change of head after another, and never works them out from the whole head:
beside ice, the head of thawed ground is level to within its own round-off.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, la

from pf_fem.assembly.grid import Assembler, Place
from pf_fem.assembly.loops import Loops
from pf_fem.assembly.system import System
from pf_fem.assembly.walk import BETWEEN, SKIN
from pf_fem.equations import heat
from pf_fem.equations.fields import Carried, Conditions, Fields, Medium
from pf_fem.mesh.facets import facets_of_cells
from pf_fem.mesh.sides import sides_of
from pf_fem.support.typing import Floats, Indices, Mask

type Buoyancy = Callable[[Any], Any]
"""b as a function of a temperature, both in UFL."""


class TwoPoint:
    """On rectangles. `inner` is m³/s through each interior facet, and `skin` out of the ground."""

    def __init__(self, fields: Fields, K: Floats, assembler: Assembler, b: Buoyancy | None) -> None:
        self._fields, grid, skin, interior = fields, fields.grid, fields.skin, fields.grid.interior
        self._h, self._outside = fem.Function(fields.space), Conditions.closed(skin.cell.size)
        medium = Medium(grid, self._h, grid.symbol(Place.CELL, K), np.zeros(0), self._outside)
        self.system = System(fields.domain, None)
        form = heat.two_point(medium, ufl.TestFunction(fields.space)).cells
        self.assemble = assembler.matrix([ufl.derivative(form, self._h)], self.system)

        count = interior.area.size
        self._flows, self._more = np.zeros((2, count + skin.cell.size))
        self.inner, self.skin = np.split(self._flows, [count])
        self._area, (near, far) = np.append(interior.area, skin.area), interior.cells.T
        self._net = _sums(np.append(near, skin.cell), K.size, self._flows.size)
        self._net = (self._net - _sums(far, K.size, self._flows.size))[: self.system.size]

        def evaluating(q: Any, q_out: Any) -> Callable[[], None]:
            between, out = np.split(self._more, [count])
            return Loops(grid).values([(BETWEEN, q, between), (SKIN, q_out, out)])

        ρ, q, q_out = heat.two_point_flux(medium)
        self._drive = self._begin = evaluating(q, q_out)
        if b:
            # Buoyancy is worth so much head between each cell's centre and the facet.
            height = fields.domain.geometry.centre[:, fields.domain.dimension - 1]
            rise = (height[far] - height[near]) / interior.distance.sum(axis=1)
            rise_out = (
                skin.centre[:, fields.domain.dimension - 1] - height[skin.cell]
            ) / skin.distance
            lift = b(fields.temperature) * grid.distance
            between = grid.symbol(Place.BETWEEN, rise)("+") * (lift("+") + lift("-"))
            out = heat.outflow(medium, grid.symbol(Place.SKIN, rise_out) * lift, ρ)
            self._begin = evaluating(between / (ρ("+") + ρ("-")), out)

    def begin(self, held: Mask, head: Floats, inflow: Floats) -> None:
        """Start from a zero head. The skin has a `head` where `held`, else an `inflow` (m/s)."""
        outside = self._outside
        outside.temperature[:], outside.heat_flux[:] = head, inflow
        outside.resistance[:], self._h.x.array[:] = np.where(held, 0, np.inf), 0
        self._begin()
        np.multiply(self._more, self._area, out=self._flows)
        outside.temperature[:] = outside.heat_flux[:] = 0

    def add(self, change: Floats) -> None:
        """Add the flows of a `change` in the system's unknowns. All ranks."""
        self._h.x.array[: change.size] = change
        self._h.x.scatter_forward()
        self._drive()
        self._flows += self._more * self._area

    def losses(self) -> Floats:
        """The m³/s that each of the system's unknowns loses."""
        return self._net @ self._flows

    def of_unknowns(self, body: Indices, held: Mask) -> Indices:
        """The `body` of each row of the matrix, from those of the cells; −1 if it takes no part."""
        return body[: self.system.size]

    def through_sides(self) -> Floats:
        """(owned cells, sides): m³/s outwards."""
        facets = facets_of_cells(self._fields.domain.geometry)
        near = np.append(self._fields.grid.interior.cells[:, 0], self._fields.skin.cell)
        outwards = near[facets] == np.arange(len(facets))[:, None]
        return np.where(outwards, 1, -1) * self._flows[facets]

    def carry(self, capacity: float, carried: Carried) -> None:
        """Add these flows, of a fluid of that `capacity` (J/(m³ K)). All ranks."""
        inner, skin = np.split(capacity * _per(self._flows, self._area), [self.inner.size])
        carried.inner[:] += inner
        carried.skin[:] += skin

    def from_skin(self, values: Floats) -> Floats:
        """Those of the skin's facets, laid out as `Carried` has them. All ranks."""
        return values

    @staticmethod
    def nothing_carried(fields: Fields) -> Carried:
        """Arrays for `carry`."""
        return Carried(
            np.zeros(fields.grid.interior.area.size), *np.zeros((2, fields.skin.cell.size))
        )


class Hybrid:
    """On any cells. As `TwoPoint`, but `inner` is m³/s outwards by (side, cell)."""

    def __init__(self, fields: Fields, K: Floats, assembler: Assembler, b: Buoyancy | None) -> None:
        self._fields, grid, numbering = fields, fields.grid, fields.grid.numbering
        assert numbering
        self._sides, self._owned = numbering.of_cell, fields.domain.geometry.owned
        self._h, self._λ = fem.Function(fields.space), la.vector(numbering.index_map)
        closed, v = Conditions.closed(fields.skin.cell.size), ufl.TestFunction(fields.space)
        medium = Medium(grid, self._h, grid.symbol(Place.CELL, K), self._λ.array, closed)
        self.system = System(fields.domain, numbering)
        law = heat.hybrid(medium, v)
        λ, forms = law.unknowns[0], (law.cells, law.facets[0])
        blocks = [ufl.derivative(form, x) for form in forms for x in (self._h, λ)]
        self.assemble = assembler.matrix(blocks, self.system)

        self.inner, self._more = np.zeros((2, grid.side_count, K.size))
        self.skin, self._held = np.zeros(closed.one_way.size), closed.one_way.copy()
        self._reaching = _sums(self._sides.T.ravel(), self._λ.array.size, self.inner.size)

        def evaluating(rise: list[Any]) -> Callable[[], None]:
            forms = (q * v * grid.dx for q in heat.hybrid_flux(medium, ufl.as_vector(rise)))
            return assembler.vectors(list(zip(forms, self._more, strict=True)))

        rise = [side - self._h for side in λ]
        self._drive = self._begin = evaluating(rise)
        if b:
            # The mean of both ends is exact in level strata, which then stay at rest on any mesh.
            ends, up = (
                grid.symbol(Place.SIDES, fields.facet_temperature),
                fields.domain.dimension - 1,
            )
            lift = [b((fields.temperature + u) / 2) * grid.arm[f, up] for f, u in enumerate(ends)]
            self._begin = evaluating([a - c for a, c in zip(rise, lift, strict=True)])

    def begin(self, held: Mask, head: Floats, inflow: Floats) -> None:
        """As `TwoPoint.begin`. All ranks."""
        self._h.x.array[:] = self._λ.array[:] = 0
        self._λ.array[self._fields.grid.skin_facet[held]] = head[held]
        self._λ.scatter_forward()
        self._begin()
        self.inner[:], self.skin[:], self._held = self._more, -inflow * self._fields.skin.area, held

    def add(self, change: Floats) -> None:
        """As `TwoPoint.add`."""
        for vector, values in zip(
            (self._h.x, self._λ), np.split(change, [self._owned]), strict=True
        ):
            vector.array[: values.size] = values
            vector.scatter_forward()
        self._drive()
        self.inner += self._more

    def losses(self) -> Floats:
        """As `TwoPoint.losses`. Whatever reaches a held facet leaves the ground."""
        reaching, skin = self._reaching @ self.inner.ravel(), self._fields.grid.skin_facet
        self.skin[self._held] = reaching[skin[self._held]]
        reaching[skin] -= self.skin
        cells = self.inner[:, : self._owned].sum(axis=0)
        return np.append(cells, -reaching[: self._fields.owned_facets])

    def of_unknowns(self, body: Indices, held: Mask) -> Indices:
        """As `TwoPoint.of_unknowns`."""
        fields, of_facet = self._fields, np.full(self._λ.array.size, -1)
        of_facet[self._sides[body >= 0]] = body[body >= 0, None]
        of_facet[fields.grid.skin_facet[held | (fields.skin.area == 0)]] = -1
        return of_facet[: fields.owned_facets]

    def through_sides(self) -> Floats:
        """As `TwoPoint.through_sides`."""
        return self.inner.T[: self._owned]

    def carry(self, capacity: float, carried: Carried) -> None:
        """As `TwoPoint.carry`."""
        carried.inner[:] += capacity * self.inner
        carried.skin[:] += capacity * self.from_skin(_per(self.skin, self._fields.skin.area))

    def from_skin(self, values: Floats) -> Floats:
        """As `TwoPoint.from_skin`. The next call overwrites them."""
        self._λ.array[:] = 0
        self._λ.array[self._fields.grid.skin_facet] = values
        self._λ.scatter_forward()
        return self._λ.array

    @staticmethod
    def nothing_carried(fields: Fields) -> Carried:
        """Arrays for `carry`."""
        shape = fields.grid.side_count, fields.cells.material.size
        return Carried(np.zeros(shape), *np.zeros((2, fields.facet_temperature.size)))


def scheme_for(fields: Fields) -> type[TwoPoint | Hybrid]:
    """The one that the heat equation has."""
    return Hybrid if fields.hybrid else TwoPoint


def in_cells(fields: Fields, through_sides: Floats) -> Floats:
    """(owned cells, 3): the mean flux (m/s) that these flows make, by Green's theorem."""
    geometry = fields.domain.geometry
    arm = sides_of(geometry, np.arange(geometry.owned)).arm
    return np.einsum("cs,csx->cx", through_sides, arm) / geometry.volume[: geometry.owned, None]


def _sums(rows: Indices, count: int, width: int) -> Any:
    """The matrix that adds each of the first entries of a vector to one of `count` `rows`."""
    places = rows.astype(np.int32), np.arange(rows.size, dtype=np.int32)
    return scipy.sparse.csr_array((np.ones(rows.size), places), (count, width))


def _per(flows: Floats, area: Floats) -> Floats:
    """A facet on the axis has neither."""
    return flows / np.maximum(area, 1e-300)
