"""The rows of `history.csv`: what the whole mesh, each boundary and each line do at every step."""

import math

import numpy as np
from mpi4py import MPI

from pf_fem.diagnostics.fronts import Ground
from pf_fem.solver.past import Steps
from pf_fem.solver.stepper import Stepper
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats


class History:
    """`columns` names the numbers that `rows` gives. Every method must be called on all ranks."""

    def __init__(self, stepper: Stepper, grounds: dict[str, Ground]) -> None:
        self._stepper, model = stepper, stepper.model
        case, self._comm, self._stage = model.case, model.domain.comm, -1
        added = [name for process in model.processes for name in process.columns()]
        self._snow: dict[str, Floats] = {
            name: np.zeros(0)
            for name, boundary in case.boundaries.items()
            if boundary.snow and f"snow_depth:{name}" not in added
        }

        # Later columns follow those of format 1, which keep their places.
        self.columns = ["time", "iterations", "thawed_volume", "stored_heat", "source_heat"]
        self.columns += [f"boundary_heat:{name}" for name in case.boundaries]
        self.columns += [f"thaw_depth:{name}" for name in grounds]
        self.columns += [f"ice_table:{name}" for name in grounds]
        self.columns += [f"boundary_power:{name}" for name in case.boundaries]
        self.columns += [*(f"snow_depth:{name}" for name in self._snow), "ice_volume", "coldest"]
        self.columns += added
        self.begin()

    def _weigh(self) -> None:
        """Find what each cell and facet counts for at this stage."""
        model = self._stepper.model
        fields, geometry, drivers = model.fields, model.domain.geometry, model.drivers
        water = np.array([*(each.water_content for each in model.case.materials.values()), 0.0])
        volume = (geometry.volume * fields.present)[: geometry.owned]
        self._stage, self._survey = model.stage, bind(survey, volume, water[fields.cells.material])
        for name in self._snow:
            facets = drivers.facets[name]
            area = fields.skin.area[facets] * (
                drivers.boundary[facets] == drivers.names.index(name)
            )
            area *= fields.counted[facets]
            self._snow[name] = area / (self._comm.allreduce(area.sum()) or 1.0)

    def begin(self) -> None:
        """Count the next row's power from the stepper's present state."""
        self._last = np.array([self._stepper.time, *self._stepper.energy.boundaries])

    def rows(self, steps: Steps, fronts: Floats) -> Floats:
        """`fronts` is (steps, lines, 2): the thaw depth and the ice table."""
        if self._stage != self._stepper.model.stage:
            self._weigh()
        thawed, ice, coldest = self._survey(steps.temperature, steps.liquid_fraction)
        snow = [
            (
                steps.given.get(name, {}).get("snow.depth", math.nan)
                * np.ones((ice.size, 1))
                * weights
            ).sum(axis=1)
            for name, weights in self._snow.items()
        ]
        if self._comm.size > 1:
            thawed, ice, *snow = reduce(self._comm, np.array([thawed, ice, *snow]))
            coldest = reduce(self._comm, coldest, MPI.MIN)
        *boundaries, sources, stored = steps.heat.T
        account = np.vstack((self._last, np.transpose([steps.time, *boundaries])))
        self._last, depths = account[-1], (*fronts[..., 0].T, *fronts[..., 1].T)
        first = steps.time, steps.iterations, thawed, stored, sources, *boundaries
        added = [row for each in self._stepper.model.processes for row in each.rows(steps.traces)]
        return np.transpose([*first, *depths, *mean_power(account).T, *snow, ice, coldest, *added])


def mean_power(account: Floats) -> Floats:
    """Watts between rows that each hold a time (s) and then joules; 0 if no time has passed."""
    change = account[1:] - account[:-1]
    return change[:, 1:] / np.where(change[:, :1] > 0, change[:, :1], np.inf)


@compiled
def survey(volume: Floats, water: Floats, u: Floats, χ: Floats) -> Floats:
    """For each step: the volume above 0 °C, the volume of ice, and the least temperature."""
    found = np.empty((3, len(u)))
    for n in range(len(u)):
        thawed, ice, coldest = 0.0, 0.0, math.inf
        for i in range(volume.size):
            thawed += volume[i] if u[n, i] > 0 else 0.0
            ice += volume[i] * water[i] * (1 - χ[n, i])
            coldest = min(coldest, u[n, i]) if volume[i] else coldest
        found[0, n], found[1, n], found[2, n] = thawed, ice, coldest
    return found
