"""The course of a run: its start, its spin-up and its steps. Nothing is written."""

import warnings
from collections.abc import Callable

import numpy as np

from pf_fem.case import doubts
from pf_fem.case.case import Case, blame, file_of
from pf_fem.equations.model import Model
from pf_fem.equations.user_terms import Terms
from pf_fem.mesh.exposure import about_surface
from pf_fem.runs import extent, soundness
from pf_fem.runs.handover import Handover
from pf_fem.runs.weather import about_weather
from pf_fem.solver.control import SAME_TIME, next_multiple
from pf_fem.solver.past import Steps
from pf_fem.solver.spinup import SpinningUp
from pf_fem.solver.steady import steady_temperature
from pf_fem.solver.stepper import Stepper
from pf_fem.support.errors import InputError, InputWarning
from pf_fem.support.parallel import Comm, world
from pf_fem.support.typing import Floats
from pf_fem.support.units import YEAR


class Course:
    """What both `Simulation` and a job with files drive. Every method is for all ranks."""

    def __init__(self, case: Case, comm: Comm | None = None, terms: Terms | None = None) -> None:
        self.case, self._duration = case, case.time.duration
        with blame(case):
            if case.output.year_start and not case.time.start:
                problem = "needs time.start. Without dates, years count from the start of the run."
                raise InputError(problem, key="output.year_start")
            self.model = model = Model(case, comm or world(), terms)
            for doubt in (
                *doubts.about_case(case),
                *doubts.about_extent(case, model.domain.extent),
                *about_weather(model),
                *soundness.about_aliasing(model),
                *soundness.about_snow(model),
            ):
                self.warn(doubt)
            places = [boundary.on or name for name, boundary in case.boundaries.items()]
            for doubt in (*model.domain.doubts, *about_surface(model.domain, places)):
                self.warn(doubt)
            self.stepper = Stepper(model)
        self.spinup = SpinningUp(self.stepper, case.spinup) if case.spinup else None
        self._capacity = model.domain.comm.allreduce(
            float(
                model.fields.frozen_capacity
                @ model.domain.geometry.volume[: model.domain.geometry.owned]
            )
        )
        self.notes = model.stages.notes() if model.stages else []
        """The stages, and how the initial state was made where that took a decision."""
        self.started = self._options_checked = False

    @property
    def energy_error(self) -> float:
        """|change of stored enthalpy − net heat supplied| over the gross heat exchanged."""
        accounts = (process.account() for process in self.model.processes)
        elsewhere = sum(abs(stored - supplied) for stored, supplied in accounts)
        return self.stepper.energy.error(self._capacity, elsewhere)

    @property
    def finished(self) -> bool:
        """Whether the end of the case's time is reached."""
        return self.stepper.time >= self._duration * (1 - SAME_TIME)

    def advance(self, pause: float = 0.0) -> Steps:
        """Take one step, not beyond the next output. A column may go on until the time `pause`."""
        stop, every = self._duration, self.case.output.every
        if every and (output := next_multiple(self.stepper.time, every)) < stop * (1 - SAME_TIME):
            stop = output
        try:
            steps = self.stepper.stride(stop, pause)
        except InputError as error:
            raise error.within(file_of(self.case)) from None
        if not self._options_checked:
            self._options_checked = True
            for doubt in self.stepper.solver.doubts():
                self.warn(doubt)
        for process in self.model.processes:
            for doubt in process.doubts():
                if doubt not in self.model.warnings:
                    self.warn(doubt)
        return steps

    def prepare(self) -> None:
        """Set the initial state and spin it up, unless that is done."""
        if not self.started:
            self.start(self.initial_state())
            while self.spinning:
                self.cycle(lambda: None)

    def initial_state(self) -> tuple[Floats, Floats]:
        """The temperature and χ that the case starts from, ghosts included."""
        case, model = self.case, self.model
        with blame(case):
            temperature, liquid_fraction = model.initial_values()
            if case.initial.temperature == "steady":
                period = case.spinup.period if case.spinup else min(YEAR, case.time.duration)
                temperature = steady_temperature(self.stepper, period)
        if folder := case.initial.result:
            handover = Handover(model, folder)
            with blame(case, "initial.result"):
                temperature, liquid_fraction = handover.state()
            self.notes[:0] = [f"Start from {folder.name}: {note}." for note in handover.notes]
            for doubt in handover.doubts:
                self.warn(doubt)
        return model.as_placed(temperature, liquid_fraction)

    def start(self, state: tuple[Floats, Floats]) -> None:
        """Begin at t = 0 from an `initial_state`."""
        self.stepper.start(*state)
        self.started = True
        facets, drivers = self.model.fields.facets, self.model.drivers
        temperatures = {"initial.temperature": state[0]}
        for number, name in enumerate(drivers.names):
            temperatures[f"boundaries.{name}"] = facets.temperature[drivers.boundary == number]
        for key, values in temperatures.items():
            least = min(self.model.domain.comm.allgather(values.min(initial=np.inf)))
            for doubt in doubts.about_temperature(key, least):
                self.warn(doubt)
        self.doubt_extent(from_here=True)

    def doubt_extent(self, from_here: bool = False) -> None:
        """Warn of a base or a side that is too near. The run starts `from_here`, or elsewhere."""
        if not doubts.is_scaled(self.case):
            for doubt in extent.about_extent(self.model, from_here):
                self.warn(doubt)

    @property
    def spinning(self) -> bool:
        """Whether a spin-up has cycles left to run."""
        return self.spinup is not None and not self.spinup.finished

    def cycle(self, after_step: Callable[[], None]) -> None:
        """Run one cycle of the spin-up."""
        assert self.spinup
        with blame(self.case):
            self.spinup.cycle(after_step)
        record = self.spinup.record
        if self.spinup.finished and not record.converged:
            still = f": the mean still changed by {record.change:.2g} K" if record.change else ""
            self.warn(
                f"the spin-up did not converge in {record.cycles} cycles{still}. "
                "Raise spinup.max_cycles."
            )

    def warn(self, doubt: str) -> None:
        """Tell the user, once, and keep the sentence for the summary."""
        self.model.warnings.append(doubt)
        if self.model.domain.comm.rank == 0:
            source = f"{file_of(self.case)}: " if file_of(self.case) else ""
            warnings.warn(source + doubt, InputWarning, stacklevel=3)
