"""Flow as a part of a run: found before each step, and accounted for after it."""

from typing import Any

import numpy as np

from pf_fem.case.case import Case
from pf_fem.equations.balance import FIRM, assembler_for
from pf_fem.equations.fields import Fields
from pf_fem.equations.flow.checks import check_openings, doubts_about
from pf_fem.equations.flow.fluids import Air, Fluid, Water
from pf_fem.equations.flow.schemes import scheme_for
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.process import Process
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Mask


class Flow(Process):
    """A step holds the flow that the ground at its start has under the step's conditions."""

    def __init__(self, case: Case, fields: Fields, drivers: Drivers) -> None:
        check_openings(case, fields, drivers)
        fields.domain.doubts.extend(doubts_about(case, fields.domain.dimension))
        self._fields, self._drivers, materials = fields, drivers, case.materials.values()
        arguments = case, fields, drivers, assembler_for(case.solver.assembly, fields.grid)
        self._fluids: list[Fluid] = []
        if any(material.hydraulic_conductivity for material in materials):
            self._fluids.append(Water(*arguments))
        if any(material.air_permeability for material in materials):
            self._fluids.append(Air(*arguments))
        self._carried = fields.carried = scheme_for(fields).nothing_carried(fields)
        fields.symmetric = False
        self._volumes = {fluid.name: np.zeros(len(drivers.names) + 3) for fluid in self._fluids}
        """m³ since the start: in through each boundary, exchanged, moved, and out of balance."""
        self._covered = np.array([*(b.has_a_surface for b in case.boundaries.values()), False])
        self._wet = [name for name, boundary in case.boundaries.items() if boundary.water_key]

    def rewind(self) -> None:
        self._halt()
        for volumes in self._volumes.values():
            volumes[:] = 0

    def rearrange(self, changed: Mask) -> None:
        self._halt()

    def _halt(self) -> None:
        """No checkpoint holds the last step's flow, so nothing may depend on it."""
        for array in self._carried:
            array[:] = 0

    def longest_step(self) -> float:
        return min(fluid.longest_step() for fluid in self._fluids)

    def begin(self, begin: float, end: float) -> None:
        if end > begin:
            self.settle()

    def settle(self) -> None:
        self._halt()
        for fluid in self._fluids:
            fluid.renew()
            fluid.darcy.scheme.carry(fluid.capacity, self._carried)
        # What a surface has made of its resistance is left from the last step.
        loose = (self._fields.facets.resistance >= FIRM) | self._covered[self._drivers.boundary]
        self._carried.loose[:] = self._fluids[0].darcy.scheme.from_skin(1.0 * loose)

    def accept(self, step: float) -> None:
        count = len(self._drivers.names)
        for fluid in self._fluids:
            darcy = fluid.darcy
            inflow = -darcy.scheme.skin * darcy.counted
            named = np.bincount(self._drivers.boundary + 1, inflow, count + 1)[1:]
            flows = reduce(self._fields.domain.comm, np.append(named, np.abs(inflow).sum()))
            self._volumes[fluid.name] += step * np.append(flows, (darcy.flow, darcy.imbalance))

    def doubts(self) -> list[str]:
        return [doubt for fluid in self._fluids for doubt in fluid.doubts()]

    def numbers(self) -> dict[str, Any]:
        return {name: volumes.tolist() for name, volumes in self._volumes.items()}

    def restore(self, numbers: dict[str, Any]) -> None:
        for name, volumes in self._volumes.items():
            volumes[:] = numbers[name]

    def outputs(self) -> dict[str, Floats]:
        """Those of the present ground, and not of the step that led to it."""
        for fluid in self._fluids:
            fluid.renew()
        return {name: array for fluid in self._fluids for name, array in fluid.outputs().items()}

    def traces(self) -> dict[str, Floats]:
        return {"water": self._volumes["water"]} if self._wet else {}

    def columns(self) -> list[str]:
        return [f"boundary_water:{name}" for name in self._wet]

    def rows(self, traces: dict[str, Floats]) -> list[Floats]:
        return [traces["water"][:, self._drivers.names.index(name)] for name in self._wet]

    def summary(self) -> dict[str, Any]:
        entries = {}
        for fluid in self._fluids:
            *named, exchanged, moved, imbalance = self._volumes[fluid.name].tolist()
            entries[fluid.name] = {
                "boundaries": {
                    name: named[self._drivers.names.index(name)] for name in fluid.openings
                },
                "exchanged": exchanged,
                "error": imbalance / moved if moved else 0.0,
            }
        return entries
