"""The rows of `history.csv`: what the whole mesh, each boundary and each line do at every step."""

import math

import numpy as np
from mpi4py import MPI

from pf_fem.diagnostics import fronts
from pf_fem.diagnostics.fronts import Ground
from pf_fem.solver.stepper import Stepper
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices


class History:
    """`columns` names the numbers that `row` gives. Every method must be called on all ranks."""

    def __init__(self, stepper: Stepper, grounds: dict[str, Ground], values: list[Floats]) -> None:
        """`values` has each line's rows of temperature and χ, which are overwritten in place."""
        self._stepper, model = stepper, stepper.model
        case, geometry, self._comm = model.case, model.domain.geometry, model.domain.comm
        water = np.array([material.water_content for material in case.materials.values()])
        past, volume = stepper.past, geometry.volume[: geometry.owned]
        cells = model.fields.cells.material, past.temperature, past.liquid_fraction
        self._survey = bind(survey, volume, water, *cells)
        self.fronts: list[tuple[float, float]] = []
        """The thaw depth and the ice table of each line, in the last row."""
        self._finders = [
            bind(line_fronts, ground, *rows)
            for ground, rows in zip(grounds.values(), values, strict=True)
        ]

        self._snow: dict[str, tuple[Floats, float]] = {}
        for number, (name, boundary) in enumerate(case.boundaries.items()):
            if boundary.snow:
                area = model.fields.skin.area[model.drivers.boundary == number]
                total = self._comm.allreduce(area.sum())
                self._snow[name] = area / total, float(area.sum() / total)

        # Later columns follow those of format 1, which keep their places.
        self.columns = ["time", "iterations", "thawed_volume", "stored_heat", "source_heat"]
        self.columns += [f"boundary_heat:{name}" for name in case.boundaries]
        self.columns += [f"thaw_depth:{name}" for name in grounds]
        self.columns += [f"ice_table:{name}" for name in grounds]
        self.columns += [f"boundary_power:{name}" for name in case.boundaries]
        self.columns += [*(f"snow_depth:{name}" for name in self._snow), "ice_volume", "coldest"]
        self.begin()

    def begin(self) -> None:
        """Count the next row's power from the stepper's present state."""
        self._time, self._heat = self._stepper.time, self._stepper.energy.boundaries.copy()

    def row(self) -> list[float]:
        """The stepper's present state. The values along the lines must be up to date."""
        stepper, energy = self._stepper, self._stepper.energy
        thawed, ice, coldest = self._survey()
        snow = [self._snow_depth(name) for name in self._snow]
        if self._comm.size > 1:
            thawed, ice, *snow = reduce(self._comm, np.array([thawed, ice, *snow])).tolist()
            coldest = reduce(self._comm, np.array([coldest]), MPI.MIN).item()
        self.fronts = [find() for find in self._finders]
        power = mean_power(self._time, self._heat, stepper.time, energy.boundaries)
        self.begin()
        return [
            stepper.time,
            stepper.effort.last_iterations,
            thawed,
            energy.stored,
            energy.sources,
            *energy.boundaries,
            *[thaw for thaw, _ in self.fronts],
            *[table for _, table in self.fronts],
            *power,
            *snow,
            ice,
            coldest,
        ]

    def _snow_depth(self, name: str) -> float:
        """This rank's part of the mean over the boundary's area."""
        weights, share = self._snow[name]
        depth = self._stepper.model.drivers.given.get(name, {}).get("snow.depth", math.nan)
        return depth * share if isinstance(depth, float) else float(weights @ depth)


def mean_power(begin: float, before: list[float], end: float, after: list[float]) -> list[float]:
    """Watts between two readings of the energy account; 0 if no time has passed."""
    step = end - begin or math.inf
    return [(new - old) / step for old, new in zip(before, after, strict=True)]


@compiled
def survey(
    volume: Floats, water: Floats, material: Indices, u: Floats, χ: Floats
) -> tuple[float, float, float]:
    """The volume above 0 °C, the volume of ice, and the least temperature."""
    thawed, ice, coldest = 0.0, 0.0, math.inf
    for i in range(volume.size):
        thawed += volume[i] if u[i] > 0 else 0.0
        ice += volume[i] * water[material[i]] * (1 - χ[i])
        coldest = min(coldest, u[i])
    return thawed, ice, coldest


@compiled
def line_fronts(ground: Ground, u: Floats, χ: Floats) -> tuple[float, float]:
    """The thaw depth and the ice table."""
    return fronts.thaw_depth(ground, u, χ), fronts.ice_table(ground, u, χ)
