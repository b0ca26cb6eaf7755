"""The functions that the weak form reads: one value a cell, and one a boundary facet."""

from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem, la

from pf_fem.mesh.domain import Domain
from pf_fem.physics.cells import Cells
from pf_fem.support.typing import Floats, Indices, Mask, Record


class Facets(NamedTuple):
    """Every boundary condition in one form, for each exterior facet:

    inflow = heat_flux + (temperature − u on the facet) / resistance.

    The resistance (m² K/W) is 0 for a given temperature and infinite for a given flux.
    """

    temperature: Floats
    resistance: Floats
    heat_flux: Floats
    one_way: Mask
    """Heat can leave but not enter: a thermosyphon."""
    gradient_resistance: Floats
    """The resistance, but infinite where a thermosyphon is idle at the start of the step."""


class Fields:
    """DG0 functions in °C, J/m³, W/(m K) and W/m³. `cells` lets the closures write into them."""

    def __init__(self, domain: Domain, laws: Record, material: Indices) -> None:
        self.domain = domain
        self.space = fem.functionspace(domain.mesh, ("DG", 0))
        if not np.array_equal(self.space.dofmap.list[:, 0], np.arange(material.size)):
            raise RuntimeError("This build of DOLFINx does not number DG0 values by cell.")

        def function(name: str) -> Any:
            return fem.Function(self.space, name=name)

        self.temperature = function("temperature")
        self.liquid_fraction = function("liquid_fraction")
        self.enthalpy = function("enthalpy")
        self.capacity = function("capacity")
        self.conductivity = function("conductivity")
        lent = (
            self.temperature,
            self.liquid_fraction,
            self.enthalpy,
            self.capacity,
            self.conductivity,
        )
        self.cells = Cells.allocate(laws, material, **{f.name: f.x.array for f in lent})

        self.frozen_capacity = laws["frozen_capacity"][material[: domain.geometry.owned]]
        """J/(m³ K) in each owned cell: what turns an energy imbalance into kelvin."""

        self.previous_enthalpy = function("previous_enthalpy")
        self.previous_conductivity = function("previous_conductivity")
        self.source = function("source")
        self.conductivity_slope = function("conductivity_slope")
        """dk/du as far as the Jacobian is to know it: zero when k is lagged."""

        count = domain.geometry.exterior.cell.size
        zeros, insulating = np.zeros((2, count)), np.full((2, count), np.inf)
        self.facets = Facets(
            zeros[0], insulating[0], zeros[1], np.zeros(count, bool), insulating[1]
        )
        self.steps_begun = 0

    def begin_step(self) -> None:
        """Fix what is lagged over a step. The boundary conditions must be set already."""
        self.previous_conductivity.x.array[:] = self.cells.conductivity
        self.steps_begun += 1

    def spread(self, owned: Floats) -> Floats:
        """Values on the owned cells, with those of the ghosts after them. All ranks."""
        vector = la.vector(self.space.dofmap.index_map)
        vector.array[: owned.size] = owned
        vector.scatter_forward()
        return vector.array

    def vector(self) -> Any:
        """A new DG0 function of three components."""
        return fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0, (3,))))
