"""A column that another program drives, with its quantities under CSDMS standard names."""

import math

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pf_fem.case.case import Case, blame, values_in
from pf_fem.case.values import Function
from pf_fem.results.lines import Lines
from pf_fem.results.sites import Sites
from pf_fem.results.years import WHOLE_YEAR
from pf_fem.runs.course import Course
from pf_fem.runs.watching import one_of_many
from pf_fem.solver.control import SAME_TIME, next_multiple
from pf_fem.support.errors import InputError, RunError, suggest
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY

INPUTS = {
    # The key of the case that the input replaces, and its units.
    "land_surface_air__temperature": ("boundaries.top.air_temperature", "degC"),
    "snowpack__depth": ("boundaries.top.snow.depth", "m"),
    "snow__thermal_conductivity": ("boundaries.top.snow.conductivity", "W m-1 K-1"),
    "land_surface_air__heat_transfer_coefficient": (
        "boundaries.top.transfer_coefficient",
        "W m-2 K-1",
    ),
    "land_surface__temperature": ("boundaries.top.temperature", "degC"),
    "land_surface__net_energy_flux": ("boundaries.top.heat_flux", "W m-2"),
    "soil_profile_bottom__temperature": ("boundaries.bottom.temperature", "degC"),
    "soil_profile_bottom__upward_component_of_heat_energy_flux": (
        "boundaries.bottom.heat_flux",
        "W m-2",
    ),
}
LAYERED = {
    "soil__temperature": "degC",
    "soil_water__liquid_fraction": "1",
    "soil_ice__volume_fraction": "1",
    "soil_layer__thickness": "m",
}
YEARLY = {
    "soil_active-layer__thickness": "active_layer_thickness",
    "soil_permafrost_top__depth": "permafrost_table",
}
GROUND_HEAT_FLUX = "land_surface_soil_conduction__heat_energy_flux"
SCALARS = {
    "soil_surface__temperature": "degC",
    GROUND_HEAT_FLUX: "W m-2",
    "soil_thawing__depth": "m",
    "soil_ice_thawing-front__depth": "m",
} | dict.fromkeys(YEARLY, "m")
UNITS = {name: units for name, (_, units) in INPUTS.items()} | LAYERED | SCALARS


class CoupledColumn:
    """`inputs` and `outputs` are arrays by name, which stay in place and always show the present.

    An input follows the case until it is set, or its array is written to. Then it keeps its value.
    """

    def __init__(self, case: Case) -> None:
        if getattr(case.mesh, "column", None) is None:
            with blame(case):
                raise InputError("must be a column to be coupled: give mesh.column.", key="mesh")
        self._case, self.end = case, case.time.duration
        self._course = course = Course(case, MPI.COMM_SELF)
        if (course.model.timetable.material == course.model.timetable.absent).any():
            with blame(case):
                problem = "cannot be placed or dug in a coupled column, whose layers are fixed."
                raise InputError(problem, key="materials")
        course.prepare()
        self._observe()
        domain = course.model.domain
        depth = domain.depth(domain.geometry.centre)
        self._downwards = np.argsort(depth)
        self.depth = depth[self._downwards]
        self._water = np.array([material.water_content for material in case.materials.values()])

        given = {f"{table}.{key}": quantity for table, key, _, quantity in values_in(case)}
        self._quantities = {name: given[key] for name, (key, _) in INPUTS.items() if key in given}
        self.inputs = {name: np.zeros(1) for name in self._quantities}
        self.outputs = {name: np.full(self.depth.size, np.nan) for name in LAYERED}
        self.outputs |= {name: np.full(1, np.nan) for name in SCALARS}
        self.outputs["soil_layer__thickness"][:] = domain.geometry.volume[self._downwards]
        self.outputs[GROUND_HEAT_FLUX][:] = 0.0
        self._shown: dict[str, bytes] = {}
        """What each input's array held after the last step, by which a write to it is noticed."""
        self._held: set[str] = set()
        self._replaced: set[str] = set()
        self._show(self._sample(0.0))

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return float(self._course.stepper.time)

    @property
    def step_size(self) -> float:
        """Seconds: the case's step, or with automatic steps the one that is tried next."""
        step = self._case.time.step
        return float(self._course.stepper.control.size if step == "auto" else step)

    def hold(self, name: str, value: ArrayLike) -> None:
        """Give an input this value for all steps from now on."""
        if name not in self.inputs:
            hint = suggest(name, self.inputs)
            hint = f"Give {INPUTS[name][0]} a value in the case." if name in INPUTS else hint
            raise InputError(f"is no input of this case. {hint}", key=name)
        if np.size(value) != 1:
            raise InputError(f"takes one number, not {np.size(value)}.", key=name)
        number = float(np.asarray(value).item())
        self._quantities[name].check(number, name)
        self.inputs[name][0] = number
        self._held.add(name)

    def step(self) -> None:
        """Take one of the case's steps."""
        if self._course.finished:
            raise RunError("the case's time.end is reached. Make it later to go on.")
        step = self._case.time.step
        stop = self.time + self.step_size if step == "auto" else next_multiple(self.time, step)
        self.advance_to(min(stop, self.end))

    def advance_to(self, stop: float) -> None:
        """Take steps until exactly `stop` (s)."""
        if not self.time * (1 - SAME_TIME) <= stop <= self.end * (1 + SAME_TIME):
            raise InputError(
                f"cannot go to {stop:.12g} s: the column is at {self.time:.12g} s, and its "
                f"time.end at {self.end:.12g} s."
            )
        self._take_inputs()
        begin, heat, row = self.time, 0.0, None
        while (before := self.time) < stop * (1 - SAME_TIME):
            with blame(self._case):
                self._course.stepper.advance(stop)
            row = self._sample(before)
            heat += row.get("boundary_power:top", 0.0) * (self.time - before)
        if row:
            self.outputs[GROUND_HEAT_FLUX][:] = heat / (self.time - begin)
            self._show(row)

    def _take_inputs(self) -> None:
        """Go on with a case in which each held input is a function that reads its array."""
        for name, array in self.inputs.items():
            if array.tobytes() != self._shown[name]:
                self.hold(name, array)
        if self._held == self._replaced:
            return
        changes = {INPUTS[name][0]: _reading(self.inputs[name]) for name in self._held}
        state, years = self._course.stepper.save(), self._lines.years
        with one_of_many():
            self._course = Course(self._case.replace(changes), MPI.COMM_SELF)
            self._course.stepper.restore(*state)
            self._observe()
        self._lines.years, self._replaced = years, self._held.copy()

    def _observe(self) -> None:
        with blame(self._case):
            self._sites = Sites(self._course.model)
        self._lines = Lines(self._course.stepper, self._sites)

    def _sample(self, begin: float) -> dict[str, float]:
        """Note the step from `begin` (s). Returns its row of the history, and its `surface`."""
        steps = self._course.stepper.present()
        sampled = self._sites.sampler(steps)
        rows, new_year = self._lines.follow(begin, steps, sampled)
        if new_year or self._course.finished:
            self._show_last_year()
        row = dict(zip(self._lines.history.columns, rows[0], strict=True))
        return row | {"surface": sampled[0, 0, self._lines.points.start]}

    def _show(self, row: dict[str, float]) -> None:
        model, line = self._course.model, next(iter(self._sites.lines))
        χ = model.fields.cells.liquid_fraction[self._downwards]
        material = model.fields.cells.material[self._downwards]
        present = {
            "soil__temperature": model.fields.cells.temperature[self._downwards],
            "soil_water__liquid_fraction": χ,
            "soil_ice__volume_fraction": self._water[material] * (1 - χ),
            "soil_surface__temperature": row["surface"],
            "soil_thawing__depth": row[f"thaw_depth:{line}"],
            "soil_ice_thawing-front__depth": row[f"ice_table:{line}"],
        }
        for name, values in present.items():
            self.outputs[name][:] = values
        for name, array in self.inputs.items():
            if name not in self._held:
                _, boundary, key = INPUTS[name][0].split(".", 2)
                array[:] = model.drivers.given.get(boundary, {}).get(key, math.nan)
            self._shown[name] = array.tobytes()

    def _show_last_year(self) -> None:
        for unfinished in (False, True):
            for _, _, found, _ in self._lines.years.diagnosed(unfinished):
                if found["days"] * DAY >= WHOLE_YEAR:
                    for name, column in YEARLY.items():
                        self.outputs[name][:] = found[column]


def _reading(array: Floats) -> Function:
    return lambda x, t: array[0]
