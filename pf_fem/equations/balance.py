"""The forms of `heat`, evaluated: what the solver asks of the equations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl

from pf_fem.assembly.grid import Assembler, Grid, Place, values_of
from pf_fem.assembly.loops import Loops
from pf_fem.assembly.system import System
from pf_fem.equations import advection, heat
from pf_fem.equations.fields import Fields
from pf_fem.equations.process import Process
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.typing import Floats, Indices, Mask

FIRM = 1e-9
"""m² K/W. Behind less than this, a facet has the outside temperature."""


class Balance(NamedTuple):
    """The residual and its by-products. Entries for ghosts mean nothing."""

    residual: Floats
    """W: the heat that each cell stores and passes on, less what it is given."""
    conductance: Floats
    """W/K: the derivative of what a cell passes on by its own temperature."""
    sensitivity: Floats
    """m K: its derivative by the cell's own conductivity."""
    supply: Floats
    """W/m³ from sources and processes."""
    inflow: Floats
    """W into the ground through each facet of the skin."""
    facet_residual: Floats
    """W that each facet loses. Empty unless the scheme is hybrid."""
    imbalance: Floats
    """W: the residual, with each cell's share of its facets'. Its sum is the heat lost."""
    unsettled: Floats
    """W: the imbalance, or the largest of those shares if that is more. Only its size counts."""
    stiffness: Floats
    """W/K: the conductance, with that of the cell's facets. It scales their round-off."""


class Equations:
    """The residual and Jacobian of one implicit step, from the present values of the `fields`."""

    def __init__(self, fields: Fields, processes: Sequence[Process], assembler: Assembler) -> None:
        self._fields, grid = fields, fields.grid
        u, k, v = fields.temperature, fields.conductivity, ufl.TestFunction(fields.space)
        conduction = (heat.hybrid if fields.hybrid else heat.two_point)(fields.medium, v)
        if fields.carried:
            carrying = advection.hybrid if fields.hybrid else advection.two_point
            conduction = carrying(fields.medium, fields.carried, conduction, v)
        terms = [form for process in processes for form in process.terms(v)]
        cell_form = sum(terms, heat.storage(fields, v) + conduction.cells)

        cells, facets = fields.cells.material.size, fields.facet_temperature.size
        residual, conductance = np.zeros(cells), np.zeros(cells)
        shared = np.zeros((3, cells)) if fields.hybrid else (residual, residual, conductance)
        supply = np.zeros(cells) if terms else fields.source.x.array
        by_products = np.zeros(cells), supply, np.zeros(fields.skin.cell.size), np.zeros(facets)
        self.balance = balance = Balance(residual, conductance, *by_products, *shared)

        on_skin = ufl.TestFunction(grid.space(Place.SKIN))
        outputs = [
            (cell_form, residual),
            (ufl.derivative(conduction.cells, u), conductance),
            (ufl.derivative(conduction.cells, k), balance.sensitivity),
            (-conduction.outflow * on_skin * grid.ds, balance.inflow),
        ]
        if terms:
            given = fields.source * v - sum(_integrand(form) for form in terms)
            outputs.append((given / grid.volume * grid.dx, supply))
        self._pinned = np.zeros(0, int)
        if fields.hybrid:
            stiffness = np.zeros(facets)
            for form, λ in zip(conduction.facets, conduction.unknowns, strict=True):
                outputs += (form, balance.facet_residual), (ufl.derivative(form, λ), stiffness)
            self._held = np.zeros(fields.skin.cell.size, bool)
            self._stiffness = stiffness
        self.rearrange()

        self.system = System(fields.domain, grid.numbering)
        blocks = heat.derivatives(
            fields, [cell_form, *conduction.facets], [u, *conduction.unknowns]
        )
        self.kernels: tuple[Any, Any] = (
            assembler.vectors(outputs),
            assembler.matrix(blocks, self.system),
        )
        """They evaluate the forms of the residual, and of the Jacobian."""
        self._step = values_of(fields.step)

    def rearrange(self) -> None:
        """Take note of the cells' present materials."""
        if self._fields.hybrid:
            self._share_out = _sharing(self._fields, self.balance, self._stiffness, self._held)

    def begin(self, step: float) -> None:
        """Start a step of `step` seconds, whose conditions and previous state are set."""
        self._step[0], fields = step, self._fields
        if fields.hybrid:
            # A facet on the axis has no area, and so no equation.
            firm = (fields.facets.resistance < FIRM) & ~fields.facets.one_way
            self._held[:] = firm | (fields.skin.area == 0)
            self._pinned = fields.grid.skin_facet[self._held & fields.counted]

    def pin(self, facet_temperature: Floats) -> None:
        """Give their value to those of the owned facets whose temperature is given."""
        fields = self._fields
        mine = self._held & fields.counted
        facet_temperature[self._pinned] = fields.facets.temperature[mine]

    def residual(self) -> None:
        """Fill `balance`."""
        self.kernels[0]()
        if self._fields.hybrid:
            self._share_out()

    def jacobian(self) -> None:
        """Fill `system`. All ranks."""
        self.kernels[1]()
        self.system.finish(np.append(self._pinned, self._fields.idle_facets))


def assembler_for(assembly: str, grid: Grid) -> Assembler:
    """The one that `solver.assembly` names."""
    if assembly == "cached":
        return Loops(grid)
    from pf_fem.assembly.dolfinx_forms import DolfinxForms

    return DolfinxForms(grid)


def _integrand(form: Any) -> Any:
    return sum(each.integrand() for each in form.integrals())


def _sharing(fields: Fields, balance: Balance, stiffness: Floats, held: Mask) -> Any:
    """Shares go by heat capacity, so that both cells of a facet are out by the same kelvins."""
    assert fields.grid.numbering
    sides, geometry = fields.grid.numbering.of_cell, fields.domain.geometry
    capacity = geometry.volume * fields.cells.laws["frozen_capacity"][fields.cells.material]
    capacity *= fields.present
    around = np.bincount(sides.ravel(), capacity.repeat(sides.shape[1])).clip(1e-300)
    mesh = sides, capacity[: geometry.owned], 1 / around, fields.grid.skin_facet
    return bind(_share_out, *mesh, fields.owned_facets, held, stiffness, balance)


@compiled
def _share_out(
    sides: Indices,
    capacity: Floats,
    per_capacity: Floats,
    skin: Indices,
    owned_facets: int,
    held: Mask,
    stiffness: Floats,
    balance: Balance,
) -> None:
    lost = balance.facet_residual
    for i, facet in enumerate(skin):
        if held[i]:
            # What a held facet lacks comes from outside.
            balance.inflow[i] += lost[facet]
            lost[facet] = stiffness[facet] = 0.0
        if facet >= owned_facets:
            balance.inflow[i] = 0.0
    for cell in range(capacity.size):
        total, largest, conductance = 0.0, 0.0, balance.conductance[cell]
        for side in range(sides.shape[1]):
            facet = sides[cell, side]
            share = capacity[cell] * per_capacity[facet]
            total += share * lost[facet]
            largest = max(largest, share * abs(lost[facet]))
            conductance += share * stiffness[facet]
        imbalance = balance.imbalance[cell] = balance.residual[cell] + total
        balance.unsettled[cell] = largest if largest > abs(imbalance) else imbalance
        balance.stiffness[cell] = conductance
