"""The functions that the forms read: values in the cells, and on their facets."""

from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem, la

from pf_fem.assembly.grid import Grid
from pf_fem.mesh.domain import Domain
from pf_fem.mesh.facets import make_skin, number_facets
from pf_fem.physics.cells import Cells
from pf_fem.support.typing import Floats, Indices, Mask, Record


class Conditions(NamedTuple):
    """Every boundary condition in one form, for each facet of the skin:

    inflow = heat_flux + (temperature − u on the facet) / resistance.

    The resistance (m² K/W) is 0 for a given temperature and infinite for a given flux.
    """

    temperature: Floats
    resistance: Floats
    heat_flux: Floats
    one_way: Mask
    """Heat can leave but not enter: a thermosyphon."""

    @classmethod
    def closed(cls, count: int) -> "Conditions":
        """For so many facets, through which nothing passes."""
        return cls(np.zeros(count), np.full(count, np.inf), np.zeros(count), np.zeros(count, bool))


class Medium(NamedTuple):
    """Something flows as −k grad u: heat down the temperature, or water and air down their head."""

    grid: Grid
    u: Any
    k: Any
    on_facets: Floats
    """u on the facets, if they have unknowns."""
    outside: Conditions
    sideways: Any = None


class Carried(NamedTuple):
    """Flows of water and air times their heat capacity. No cell gains or loses any."""

    inner: Floats
    """W/(m² K) from "+" to "−" at each interior facet; if hybrid, W/K out by (side, cell)."""
    skin: Floats
    """W/(m² K) out of the ground at each facet of the skin; if hybrid, at each numbered facet."""
    loose: Floats
    """For those same facets: 1 where the skin has no given temperature, and else 0."""


class Fields:
    """DG0 functions in °C, J/m³, W/(m K) and W/m³. `cells` lets the closures write into them.

    The interior facets in `buried` can take conditions, as the exterior ones can. All ranks.
    """

    def __init__(
        self, domain: Domain, laws: Record, material: Indices, buried: Indices, hybrid: bool = False
    ) -> None:
        self.domain = domain
        self.symmetric = True
        """Whether the Jacobian is, when k is lagged."""
        self.sideways: Any = None
        """The conductivity across the vertical over that along it, as a function; None for 1."""
        self.carried: Carried | None = None
        """What carries heat, if anything flows."""
        self.hybrid = bool(hybrid or domain.geometry.skew or domain.comm.allreduce(buried.size))
        """Whether the facets have temperatures of their own, as skew cells and `buried` need."""
        self.skin = make_skin(domain.geometry, buried, centroids=self.hybrid)
        numbering = number_facets(domain) if self.hybrid else None
        self.grid = Grid(domain, self.skin, numbering)
        self.on_facets: Any = la.vector(numbering.index_map) if numbering else None
        self.facet_temperature: Floats = self.on_facets.array if self.on_facets else np.zeros(0)
        self.owned_facets: int = numbering.index_map.size_local if numbering else 0
        self.counted = np.ones(self.skin.cell.size, bool)
        """The facets of the skin that are this rank's to count: one between two is in both."""
        if numbering:
            self.counted = self.grid.skin_facet < self.owned_facets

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

        self.present = np.ones(material.size, bool)
        """Whether each cell is there at this stage."""
        self.inside = self.skin.cell.copy()
        """For each facet of the skin, a cell beside it; one that is there, if any is."""
        self.idle_facets: Indices = np.zeros(0, int)
        """The owned facets that have no cell which is there."""

        self.previous_enthalpy = function("previous_enthalpy")
        self.source = function("source")
        self.conductivity_slope = function("conductivity_slope")
        """dk/du as far as the Jacobian is to know it: zero when k is lagged."""

        self.step = fem.Constant(domain.mesh, 1.0)

        self.facets = Conditions.closed(self.skin.cell.size)

    @property
    def medium(self) -> Medium:
        """The ground as a conductor of heat."""
        state = self.temperature, self.conductivity, self.facet_temperature
        return Medium(self.grid, *state, self.facets, self.sideways)

    def arrange(self, present: Mask) -> None:
        """The cells have been given other materials, and only some are `present`."""
        cells, skin, geometry = self.cells, self.skin, self.domain.geometry
        self.frozen_capacity[:] = cells.laws["frozen_capacity"][cells.material[: geometry.owned]]
        self.present[:] = present
        near, far = geometry.interior.cells[skin.buried].T
        self.inside[skin.cell.size - near.size :] = np.where(present[near], near, far)
        if numbering := self.grid.numbering:
            touched = numbering.of_cell[present]
            self.idle_facets = np.setdiff1d(np.arange(self.owned_facets), touched)

    def spread(self, owned: Floats) -> Floats:
        """Values on the owned cells, with those of the ghosts after them. All ranks."""
        vector = la.vector(self.space.dofmap.index_map)
        vector.array[: owned.size] = owned
        vector.scatter_forward()
        return vector.array
