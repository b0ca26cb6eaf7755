"""What water and air meet: the conductivity of each cell, and the conditions on the skin."""

import math
from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from pf_fem.assembly.grid import Assembler
from pf_fem.case.case import Case
from pf_fem.equations.fields import Fields
from pf_fem.equations.flow.darcy import Darcy
from pf_fem.equations.flow.schemes import Buoyancy, in_cells
from pf_fem.equations.forcing import Drivers
from pf_fem.physics import fluids
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices, Mask

CONTRAST = 1e-12
"""No conductivity counts as less than this share of the greatest: round-off would hide it."""
BALANCED = 1e-6
"""Fluxes that cancel to this share were meant to."""
FORCED = 10
"""A flux that needs a head of so many times the size of the mesh would run off instead."""
TURNS = 2.0
"""A step may be this many times as long as convection takes to turn its own buoyancy round."""


class Fluid:
    """Its `conductivity` (m/s) is by material. The `openings` are the boundaries that pass it."""

    name: str
    capacity: float
    """J/(m³ K)."""

    def __init__(
        self,
        fields: Fields,
        drivers: Drivers,
        darcy: Darcy,
        conductivity: list[float],
        openings: list[str],
    ) -> None:
        self._fields, self._drivers, self._comm = fields, drivers, fields.domain.comm
        self.darcy, self.openings = darcy, openings
        # Absent cells come last, and are tight.
        self._conductivity = np.append(conductivity, 0.0)
        self._arrangement: list[Mask] = []

    def renew(self) -> None:
        """Find the flow of the present state and conditions. All ranks."""
        raise NotImplementedError

    def longest_step(self) -> float:
        """Seconds for which that flow may be held. All ranks."""
        return math.inf

    def doubts(self) -> list[str]:
        """Sentences on the present flow. All ranks."""
        return []

    def outputs(self) -> dict[str, Floats]:
        """Arrays over cells. All ranks."""
        raise NotImplementedError

    def _flux(self) -> Floats:
        flux = in_cells(self._fields, self.darcy.scheme.through_sides())
        return flux * (self.darcy.bodies.of_cell[: len(flux), None] >= 0)

    def _arrange(self, holding: list[str]) -> bool:
        """Follow the stages, with a head on the boundaries in `holding`. Says if they changed."""
        drivers = self._drivers
        held = np.isin(drivers.boundary, [drivers.names.index(name) for name in holding])
        now = [self._conductivity[self._fields.cells.material] > 0, held]
        if changed := self._differs(now, self._arrangement):
            self.darcy.arrange(*now)
            self._arrangement = now
        return changed

    def _differs(self, now: list[Mask] | list[Floats], before: list[Mask] | list[Floats]) -> bool:
        same = bool(before) and all(map(np.array_equal, now, before))
        return not (self._comm.allreduce(same, MPI.LAND) if self._comm.size > 1 else same)

    def _given(self, key: str) -> Iterator[tuple[Indices, Floats]]:
        """The facets that each opening with a value of `key` holds now, and that value on them."""
        drivers = self._drivers
        for name in self.openings:
            if (value := drivers.given.get(name, {}).get(key)) is not None:
                facets = drivers.facets[name]
                now = drivers.boundary[facets] == drivers.names.index(name)
                yield facets[now], np.broadcast_to(value, facets.shape)[now]


class Water(Fluid):
    """Saturated ground, in which ice blocks the pores."""

    name, capacity = "water", fluids.WATER_CAPACITY

    def __init__(self, case: Case, fields: Fields, drivers: Drivers, assembler: Assembler) -> None:
        materials = case.materials.values()
        conductivity = [material.hydraulic_conductivity or 0.0 for material in materials]
        openings = [name for name, boundary in case.boundaries.items() if boundary.water_key]
        super().__init__(fields, drivers, Darcy(fields, assembler, None), conductivity, openings)
        impedance = [fluids.IMPEDANCE if m.impedance is None else m.impedance for m in materials]
        self._decades = np.append(np.multiply(impedance, [m.water_content for m in materials]), 0.0)
        self._heads = [name for name in openings if case.boundaries[name].water_key == "head"]
        self._solved: list[Floats] = []

    def renew(self) -> None:
        darcy, cells = self.darcy, self._fields.cells
        rearranged = self._arrange(self._heads)
        K = darcy.conductivity
        fluids.block(self._conductivity, self._decades, cells.material, cells.liquid_fraction, K)
        np.maximum(K, CONTRAST * self._conductivity.max(), out=K, where=K > 0)
        head, inflow = np.zeros((2, self._fields.skin.cell.size))
        for key, array in ("head", head), ("water_flux", inflow):
            for facets, values in self._given(key):
                array[facets] = values
        inflow[darcy.bodies.of_skin < 0] = 0
        if rearranged or self._differs([K, head, inflow], self._solved):
            self._solved = []
            darcy.solve(head, self._balanced(inflow))
            self._solved = [K.copy(), head, inflow]

    def _balanced(self, inflow: Floats) -> Floats:
        """Saturated ground stores nothing, so a body with no head must pass on all it gets."""
        darcy, bodies = self.darcy, self.darcy.bodies
        if not darcy.floating.any():
            return inflow
        flows = inflow * self._fields.skin.area * darcy.counted * darcy.floating[bodies.of_skin]
        net, gross = (bodies.total(bodies.of_skin, each) for each in (flows, np.abs(flows)))
        if (unbalanced := np.flatnonzero(np.abs(net) > BALANCED * gross)).size:
            body = unbalanced[0]
            feeding = self._drivers.boundary[(bodies.of_skin == body) & (flows * net[body] > 0)]
            name = self._drivers.names[min(self._comm.allgather(feeding.min(initial=2**30)))]
            raise InputError(
                f"{(gross + net)[body] / 2:.6g} m³/s enter and {(gross - net)[body] / 2:.6g} m³/s "
                "leave ground that no head reaches, and saturated ground cannot store the "
                "difference. Give that ground a boundary with a head, or make the fluxes cancel.",
                key=f"boundaries.{name}.water_flux",
            )
        return inflow - np.abs(inflow) * (net / np.maximum(gross, 1e-300))[bodies.of_skin]

    def doubts(self) -> list[str]:
        if self._heads == self.openings or not self._solved:
            return []
        darcy, (_, head, inflow) = self.darcy, self._solved
        given = reduce(self._comm, np.abs(head).max(initial=0, keepdims=True), MPI.MAX).item()
        beyond = np.abs(self._fields.spread(darcy.head())[self._fields.inside]) - given
        forced = (inflow != 0) & (
            beyond > FORCED * np.ptp(self._fields.domain.extent, axis=1).max()
        )
        numbers = np.unique(np.concatenate(self._comm.allgather(self._drivers.boundary[forced])))
        return [
            f"boundaries.{self._drivers.names[number]}.water_flux takes a head of over {FORCED} "
            "times the size of the mesh. A flux is forced even through frozen ground, so "
            "let it stop in winter, or give a head instead."
            for number in numbers
        ]

    def outputs(self) -> dict[str, Floats]:
        return {"head": self.darcy.head(), "darcy_flux": self._flux()}


class Air(Fluid):
    """Dry fill. Its head is the pressure above that of still air outside, in metres of air."""

    name, capacity = "air", fluids.AIR_CAPACITY

    def __init__(self, case: Case, fields: Fields, drivers: Drivers, assembler: Assembler) -> None:
        materials = case.materials.values()
        conductivity = [fluids.AIR_MOBILITY * (m.air_permeability or 0.0) for m in materials]
        openings = [name for name, boundary in case.boundaries.items() if boundary.open_to_air]
        self._ambient = ambient = fem.Constant(fields.domain.mesh, 0.0)
        buoyancy: Buoyancy = lambda u: fluids.AIR_EXPANSION * (u - ambient)  # noqa: E731
        super().__init__(
            fields, drivers, Darcy(fields, assembler, buoyancy), conductivity, openings
        )

    def renew(self) -> None:
        self._follow_stages()
        self._ambient.value = self._outside_temperature()
        self.darcy.solve(*np.zeros((2, self._fields.skin.cell.size)))

    def _follow_stages(self) -> None:
        fields, geometry = self._fields, self._fields.domain.geometry
        self.darcy.conductivity[:] = K = self._conductivity[fields.cells.material]
        if not self._arrange(self.openings):
            return
        pairs, area, distance = geometry.interior
        inside = (K[pairs] > 0).all(axis=1)
        self._pairs, self._span = pairs[inside].astype(int), distance[inside].sum(axis=1)
        # A facet between two ranks is known to both.
        self._weight = area[inside] * self._span / np.where(pairs[inside, 1] < geometry.owned, 1, 2)
        corners = geometry.shapes.vertices[K > 0]
        z = geometry.shapes.points[corners, fields.domain.dimension - 1]
        ends = np.array([z.max(initial=-np.inf), -z.min(initial=np.inf)])
        self._height = max(reduce(self._comm, ends, MPI.MAX).sum(), fields.domain.precision)

    def _outside_temperature(self) -> float:
        """The mean over the open faces, or over the fill if it has none."""
        fields, darcy, outside = self._fields, self.darcy, self._fields.facets
        u, volume = fields.cells.temperature, fields.domain.geometry.volume
        faces = (
            fields.facet_temperature[fields.grid.skin_facet]
            if fields.hybrid
            else u[fields.skin.cell]
        )
        for facets, values in self._given("air_temperature"):
            faces[facets] = values
        faces = np.where(outside.resistance == 0, outside.temperature, faces)
        area = fields.skin.area * (darcy.held & darcy.counted)
        fill = (volume * (darcy.conductivity > 0))[: fields.domain.geometry.owned]
        sums = np.array([area @ faces, area.sum(), fill @ u[: fill.size], fill.sum()])
        means = (total / size for total, size in reduce(self._comm, sums).reshape(2, 2) if size)
        return next(means, 0.0)

    def longest_step(self) -> float:
        """Moving air shifts the isotherms that drive it, at a rate in proportion to their gradient.

        A flow that is held for much longer overshoots, and swings from step to step. Conduction
        damps that, so weak convection sets no limit.
        """
        self._follow_stages()
        cells, (near, far) = self._fields.cells, self._pairs.T
        C = cells.laws["frozen_capacity"][cells.material[near]]
        gradient = np.abs(cells.temperature[near] - cells.temperature[far]) / self._span
        K = self.darcy.conductivity
        rate = self.capacity * fluids.AIR_EXPANSION * np.minimum(K[near], K[far]) * gradient / C
        damping = cells.conductivity[near] / C * (math.pi / self._height) ** 2
        sums = np.array([rate - damping, np.ones(rate.size)]) @ (self._weight * rate)
        excess, weight = reduce(self._comm, sums)
        return TURNS * weight / excess if excess > 0 else math.inf

    def outputs(self) -> dict[str, Floats]:
        return {"air_flux": self._flux()}
