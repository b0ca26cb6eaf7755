"""A case made concrete: its series read, its mesh built, and a material in every cell."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pf_fem.assembly.loops import Loops
from pf_fem.case.case import Case, blame, values_in
from pf_fem.case.conditions import Profile
from pf_fem.case.flow import has_flow
from pf_fem.case.loading import doubts_about, read_series
from pf_fem.case.series import Series
from pf_fem.case.values import Forcing, Places
from pf_fem.equations.balance import Equations
from pf_fem.equations.facet_values import FacetValues, facet_values, heat_flux
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.process import Process
from pf_fem.equations.user_closures import UserClosures
from pf_fem.equations.user_terms import Terms, UserTerms
from pf_fem.mesh.build import build_domain
from pf_fem.mesh.domain import Domain
from pf_fem.physics.thermal import pack
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import Comm, from_root, reduce, together
from pf_fem.support.typing import Floats, Indices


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
        laws = pack(*case.materials.values())
        buried = np.unique(np.concatenate([[], *map(self.domain.buried, case.boundaries)]))
        material = _assign_materials(case, self.domain)
        # Two-point fluxes know no directions, and thawed ground gets thinner in one.
        thins = self.domain.dimension > 1 and any(m.excess_ice for m in case.materials.values())
        self.fields = Fields(self.domain, laws, material, buried.astype(int), hybrid=thins)
        self.drivers = Drivers(self.fields, list(case.boundaries), list(case.materials), self._bind)
        self.processes = list(_processes(case, self.fields, self.drivers))
        if terms is not None:
            self.processes.append(UserTerms(terms, self.fields, list(case.materials)))

    def equations(self) -> Equations:
        """The heat equation, assembled in the way that the case asks for."""
        if self.case.solver.assembly == "cached":
            return Equations(self.fields, self.processes, Loops(self.fields.grid))
        from pf_fem.assembly.dolfinx_forms import DolfinxForms

        return Equations(self.fields, self.processes, DolfinxForms(self.fields.grid))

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

    def _bind(self, table: str, places: Places) -> dict[str, Forcing]:
        bound = {}
        for owner, key, value, quantity in values_in(self.case):
            if owner == table:
                source = self.series[f"{table}.{key}"] if isinstance(value, Series) else value
                bound[key] = Forcing(source, quantity, places, f"{table}.{key}")
        return bound


def _processes(case: Case, fields: Fields, drivers: Drivers) -> Iterator[Process]:
    """Those that the case asks for. The others are not even imported."""
    materials = case.materials.values()
    if any(material.closure.type == "custom" for material in materials):
        yield UserClosures(fields.cells)
    if any(material.excess_ice for material in materials):
        from pf_fem.equations.settlement import Settlement

        yield Settlement(case, fields, drivers)
    if any(boundary.has_a_surface for boundary in case.boundaries.values()):
        from pf_fem.equations.surfaces import Surfaces

        yield Surfaces(case, fields, drivers)
    if has_flow(case):
        from pf_fem.equations.flow import Flow

        yield Flow(case, fields, drivers)


def _assign_materials(case: Case, domain: Domain) -> Indices:
    centre, names = domain.geometry.centre, list(case.materials)
    by_depth = any(material.depth for material in case.materials.values())
    depth = domain.depth(centre) if by_depth else np.zeros(0)
    assigned = np.full(len(centre), -1, np.int32)
    with together(domain.comm):
        for number, (name, material) in enumerate(case.materials.items()):
            inside = np.ones(len(centre), bool)
            if material.region:
                with blame(case, f"materials.{name}.region"):
                    inside = np.any([domain.region(region) for region in material.region], axis=0)
            if material.depth:
                # Ranks must agree on a centre that lies on the limit, whatever the round-off.
                top, bottom = np.subtract(material.depth, domain.precision)
                inside &= (depth >= top) & (depth < bottom)
            if (twice := np.flatnonzero(inside & (assigned >= 0))).size:
                raise InputError(
                    f"the cell at {domain.describe_point(centre[twice[0]])} has two materials, "
                    f"{names[assigned[twice[0]]]} and {name}. Give each its own region or depth.",
                    key=f"materials.{name}",
                )
            assigned[inside] = number
        if (bare := np.flatnonzero(assigned < 0)).size:
            regions = [part.label for part in domain.regions if part.mask[bare[0]]]
            within = f", in region {' and '.join(regions)}," if regions else ""
            raise InputError(
                f"the cell at {domain.describe_point(centre[bare[0]])}{within} has no material. "
                "Add one, or widen a region or depth.",
                key="materials",
            )
    counts = np.bincount(assigned[: domain.geometry.owned], minlength=len(names))
    for name, count in zip(names, reduce(domain.comm, counts), strict=True):
        if not count:
            domain.doubts.append(f"materials.{name} holds no cell: check its region or depth.")
    return assigned
