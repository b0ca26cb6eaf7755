"""A case, step by step."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pf_fem.case import doubts
from pf_fem.case.case import Case
from pf_fem.errors import InputError, InputWarning
from pf_fem.model import Model, blame
from pf_fem.parallel import Comm, from_root, world
from pf_fem.results.checkpoint import read_checkpoint
from pf_fem.results.folder import read_manifest
from pf_fem.results.identity import mesh_identity, require_same
from pf_fem.solver.control import SAME_TIME, next_multiple
from pf_fem.solver.spinup import SpinningUp, steady_temperature
from pf_fem.solver.stepper import Stepper
from pf_fem.typing import Floats
from pf_fem.units import YEAR

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class State:
    """The ground at `time` (s). The fields are DG0 Functions, which the next step overwrites."""

    time: float
    temperature: Any
    """°C."""
    liquid_fraction: Any
    enthalpy: Any
    """J/m³, zero for ice at 0 °C."""
    iterations: int
    """Linear solves in the step that led here."""


class Simulation:
    """Iterating over it takes the steps, and gives the State after each. Nothing is written.

    Under MPI every rank makes the same calls. `comm` is by default all ranks.
    """

    def __init__(self, case: Case, comm: Comm | None = None) -> None:
        self.case = case
        with blame(case):
            self._model = model = Model(case, comm or world())
            for doubt in (
                *doubts.about_case(case),
                *doubts.about_extent(case, model.domain.extent),
            ):
                self._warn(doubt)
            for doubt in model.domain.doubts:
                self._warn(doubt)
            self._stepper = Stepper(model)
        self._spinup = SpinningUp(self._stepper, case.spinup) if case.spinup else None
        self._capacity = model.domain.comm.allreduce(
            float(
                model.fields.frozen_capacity
                @ model.domain.geometry.volume[: model.domain.geometry.owned]
            )
        )
        self._started = self._options_checked = False

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh."""
        return self._model.domain.mesh

    @property
    def state(self) -> State:
        """The present state: before the first step the initial one, after any spin-up."""
        self._prepare()
        fields, stepper = self._model.fields, self._stepper
        functions = fields.temperature, fields.liquid_fraction, fields.enthalpy
        return State(stepper.time, *functions, stepper.effort.last_iterations)

    @property
    def energy_error(self) -> float:
        """|change of stored enthalpy − net heat supplied| over the gross heat exchanged."""
        return self._stepper.energy.error(self._capacity)

    @property
    def cut_steps(self) -> int:
        """How often a step failed to converge, and was halved."""
        return self._stepper.effort.cut_steps

    def __iter__(self) -> Iterator[State]:
        self._prepare()
        while not self._finished:
            self._advance()
            yield self.state

    def to_frame(self) -> "pd.DataFrame":
        """The present state of every cell, in the mesh's original order, on every rank."""
        import pandas as pd

        self._prepare()
        domain, cells = self._model.domain, self._model.fields.cells
        centre = domain.geometry.centre
        columns = dict(zip(domain.axes, centre.T, strict=False))
        columns |= {"depth": domain.depth(centre), "volume": domain.geometry.volume}
        for name in ("material", "temperature", "liquid_fraction", "enthalpy"):
            columns[name] = getattr(cells, name)
        for name, column in columns.items():
            block = domain.ordering.to_block(column[: domain.geometry.owned])
            columns[name] = np.concatenate(domain.comm.allgather(block))
        columns["material"] = np.array(list(self.case.materials))[columns["material"]]
        return pd.DataFrame(columns)

    @property
    def _finished(self) -> bool:
        return self._stepper.time >= self.case.time.duration * (1 - SAME_TIME)

    def _advance(self) -> None:
        stop, every = self.case.time.duration, self.case.output.every
        if every and (output := next_multiple(self._stepper.time, every)) < stop * (1 - SAME_TIME):
            stop = output
        try:
            self._stepper.advance(stop)
        except InputError as error:
            raise error.within(self.case._file) from None
        if not self._options_checked:
            self._options_checked = True
            for key in self._stepper.solver.options.unused():
                self._warn(f"solver.petsc_options.{key} was not used by PETSc. Check its spelling.")

    def _prepare(self) -> None:
        if not self._started:
            self._start(self._initial_state())
            while self._spinning:
                self._cycle(lambda: None)

    def _initial_state(self) -> tuple[Floats, Floats]:
        case, model = self.case, self._model
        with blame(case):
            temperature, liquid_fraction = model.initial_values()
            if case.initial.temperature == "steady":
                period = case.spinup.period if case.spinup else min(YEAR, case.time.duration)
                temperature = steady_temperature(self._stepper, period)
        if folder := case.initial.result:
            with blame(case, "initial.result"):
                from_root(model.domain.comm, lambda: read_manifest(folder))
                saved = read_checkpoint(folder, model.domain.comm)
                if not saved or saved.skipped or not saved.numbers["finished"]:
                    raise InputError("has no final state. Finish that run with --resume.", folder)
                mesh = mesh_identity(model)
                before = {key: saved.numbers["identity"][key] for key in mesh}
                require_same(before, mesh, "Use the mesh of that run.")
            arrays = saved.on_cells(model.domain)
            temperature = model.fields.spread(arrays["temperature"])
            liquid_fraction = model.fields.spread(arrays["liquid_fraction"])
        return temperature, liquid_fraction

    def _start(self, state: tuple[Floats, Floats]) -> None:
        self._stepper.start(*state)
        self._started = True
        facets, drivers = self._model.fields.facets, self._model.drivers
        temperatures = {"initial.temperature": state[0]}
        for number, name in enumerate(drivers.names):
            temperatures[f"boundaries.{name}"] = facets.temperature[drivers.boundary == number]
        for key, values in temperatures.items():
            least = min(self._model.domain.comm.allgather(values.min(initial=np.inf)))
            for doubt in doubts.about_temperature(key, least):
                self._warn(doubt)

    @property
    def _spinning(self) -> bool:
        return self._spinup is not None and not self._spinup.finished

    def _cycle(self, after_step: Callable[[], None]) -> None:
        assert self._spinup
        with blame(self.case):
            self._spinup.cycle(after_step)
        record = self._spinup.record
        if self._spinup.finished and not record.converged:
            still = f": the mean still changed by {record.change:.2g} K" if record.change else ""
            self._warn(
                f"the spin-up did not converge in {record.cycles} cycles{still}. "
                "Raise spinup.max_cycles."
            )

    def _warn(self, doubt: str) -> None:
        self._model.warnings.append(doubt)
        if self._model.domain.comm.rank == 0:
            source = f"{self.case._file}: " if self.case._file else ""
            warnings.warn(source + doubt, InputWarning, stacklevel=3)
