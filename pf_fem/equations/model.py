"""A case made concrete: its series read, its mesh built, and a material in every cell."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pf_fem.case.case import Case, periods_in, values_in
from pf_fem.case.conditions import Profile
from pf_fem.case.flow import has_flow
from pf_fem.case.loading import doubts_about, read_series
from pf_fem.case.periods import is_limited
from pf_fem.case.series import Series
from pf_fem.case.values import Forcing, Places
from pf_fem.equations.balance import Equations, assembler_for
from pf_fem.equations.facet_values import FacetValues, facet_values, heat_flux
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.process import Process
from pf_fem.equations.stages import Stages
from pf_fem.equations.timetable import NOTHING, Timetable, make_timetable
from pf_fem.equations.user_closures import UserClosures
from pf_fem.equations.user_terms import Terms, UserTerms
from pf_fem.equations.warmest import Warmest
from pf_fem.mesh.build import build_domain
from pf_fem.mesh.domain import Domain
from pf_fem.mesh.flat import recentre_flat_cells
from pf_fem.physics.thermal import ThermalProperties, pack
from pf_fem.support.parallel import Comm, from_root, together
from pf_fem.support.typing import Floats


class Model:
    """Holds the `domain`, the `fields` on it, and the `drivers` that supply heat. All ranks."""

    def __init__(self, case: Case, comm: Comm, terms: Terms | None = None) -> None:
        self.case = case
        self.warnings: list[str] = []
        self.series = from_root(comm, lambda: read_series(case))
        interfaces = {
            depth for material in case.materials.values() for depth in material.depth or ()
        }
        self.domain = build_domain(case.mesh, sorted(interfaces - {0.0, np.inf}), comm)
        self.domain.doubts.extend(doubts_about(self.series))
        self.timetable = timetable = make_timetable(case, self.domain)
        # Dry materials are mostly thin boards, which store too little heat to need it.
        wet = np.array([*(each.water_content > 0 for each in case.materials.values()), False])
        recentre_flat_cells(self.domain.geometry, wet[timetable.material].any(axis=0))
        self.fields = _fields(self.domain, timetable)
        self.drivers = Drivers(self.fields, timetable, self._bind)
        staged = any(is_limited(period) for _, period in periods_in(case))
        self.processes = list(_processes(case, self.fields, self.drivers, staged))
        self.stages: Stages | None = None
        if staged:
            self.stages = Stages(timetable, self.fields, self.drivers)
            self.processes.append(self.stages)
        if terms is not None:
            self.processes.append(UserTerms(terms, self.fields, list(case.materials)))

    @property
    def stage(self) -> int:
        """The number of the present stage."""
        return self.stages.number if self.stages else 0

    def equations(self) -> Equations:
        """The heat equation, assembled in the way that the case asks for."""
        assembler = assembler_for(self.case.solver.assembly, self.fields.grid)
        return Equations(self.fields, self.processes, assembler)

    @cached_property
    def facet_values(self) -> FacetValues:
        """Of all owned cells."""
        return facet_values(self.fields)

    def outputs(self) -> dict[str, Floats]:
        """The arrays over cells that a snapshot holds. All ranks."""
        names = "temperature", "liquid_fraction", "enthalpy"
        arrays = {name: getattr(self.fields.cells, name) for name in names}
        arrays["heat_flux"] = heat_flux(self.fields, self.facet_values)
        for process in self.processes:
            arrays |= process.outputs()
        if not (present := self.fields.present).all():
            for name in arrays.keys() - {"material"}:
                arrays[name] = np.where(present[: len(arrays[name])], arrays[name].T, np.nan).T
        return arrays

    def traces(self) -> dict[str, Floats]:
        """Those of all processes."""
        return {name: a for process in self.processes for name, a in process.traces().items()}

    def initial_values(self) -> tuple[Floats, Floats]:
        """The temperature and χ that the case gives each cell; NaN where it gives none."""
        centre = self.domain.geometry.centre
        temperature, liquid_fraction = np.full((2, len(centre)), np.nan)
        values = self._bind("initial", self.domain.places(centre))
        if isinstance(profile := self.case.initial.temperature, Profile):
            depths, temperatures = zip(
                *sorted(zip(profile.depth, profile.value, strict=True)), strict=True
            )
            temperature[:] = np.interp(self.domain.depth(centre), depths, temperatures)
        with together(self.domain.comm):
            for key, array in (("temperature", temperature), ("liquid_fraction", liquid_fraction)):
                if key in values:
                    array[:] = values[key](0.0, 0.0)
        return temperature, liquid_fraction

    def as_placed(self, temperature: Floats, liquid_fraction: Floats) -> tuple[Floats, Floats]:
        """An initial state, but for the materials that have an `initial_temperature`."""
        own = self.timetable.initial_temperatures()[self.fields.cells.material]
        usual = np.isnan(own)
        return np.where(usual, temperature, own), np.where(usual, liquid_fraction, np.nan)

    def _bind(self, table: str, places: Places) -> dict[str, Forcing]:
        bound = {}
        for owner, key, value, quantity in values_in(self.case):
            if owner == table:
                source = self.series[f"{table}.{key}"] if isinstance(value, Series) else value
                bound[key] = Forcing(source, quantity, places, f"{table}.{key}")
                bound[key].centred = self.case.time.order > 1 and quantity.kind != "precipitation"
        return bound


def _processes(case: Case, fields: Fields, drivers: Drivers, staged: bool) -> Iterator[Process]:
    """Those that the case asks for. The others are not even imported."""
    materials = case.materials.values()
    if any(material.closure.type == "custom" for material in materials):
        yield UserClosures(fields.cells)
    if fields.domain.dimension > 1:
        yield Warmest(fields, staged)
    if any(material.excess_ice for material in materials):
        from pf_fem.equations.settlement import Settlement

        yield Settlement(case, fields, drivers)
    if any(boundary.has_a_surface for boundary in case.boundaries.values()):
        from pf_fem.equations.surfaces import Surfaces

        yield Surfaces(case, fields, drivers)
    if has_flow(case):
        from pf_fem.equations.flow import Flow

        yield Flow(case, fields, drivers)


def _fields(domain: Domain, timetable: Timetable) -> Fields:
    case, materials = timetable.case, list[ThermalProperties](timetable.case.materials.values())
    buried = [domain.buried(boundary.on or name) for name, boundary in case.boundaries.items()]
    # Two-point fluxes know no directions, and thawed ground gets thinner in one.
    hybrid = domain.dimension > 1 and any(material.excess_ice for material in materials)
    if domain.comm.allreduce((timetable.material == timetable.absent).sum()):
        buried.append(np.flatnonzero(timetable.exposed(domain.geometry.interior.cells).any(axis=0)))
        materials, hybrid = [*materials, NOTHING], True
    facets, material = np.unique(np.concatenate([[], *buried])).astype(int), timetable.material[0]
    fields = Fields(domain, pack(*materials), material, facets, hybrid)
    if materials[-1] is NOTHING:
        fields.arrange(material != timetable.absent)
    return fields
