"""Implicit steps: predict, solve, and either accept the step or roll it back."""

import math
from contextlib import suppress
from dataclasses import asdict
from enum import Enum
from typing import Any

import numpy as np
from mpi4py import MPI

from pf_fem.equations.model import Model
from pf_fem.equations.stages import Stages
from pf_fem.physics.cells import start_from
from pf_fem.solver import failures
from pf_fem.solver.bounds import Range
from pf_fem.solver.column import Column, is_a_plain_column
from pf_fem.solver.control import SAME_TIME, AutomaticSteps, FixedSteps
from pf_fem.solver.energy import EnergyAccount, tally
from pf_fem.solver.facets import FacetKeeper
from pf_fem.solver.newton import Attempt, NewtonSolver
from pf_fem.solver.past import Effort, Past, Steps, remember
from pf_fem.solver.second_order import SecondOrder
from pf_fem.support.compiled import bind
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats


class Verdict(Enum):
    """On an attempt at a step."""

    STANDS, FAILED, TOO_LONG, OUT_OF_BOUNDS = range(4)


class Stepper:
    """Carries a Model through time. Every method must be called on all ranks."""

    def __init__(self, model: Model) -> None:
        self.model, self.equations = model, model.equations()
        self._comm, self._owned = model.domain.comm, model.domain.geometry.owned
        self._cells, self._volume = model.fields.cells, model.domain.geometry.volume[: self._owned]
        self._budget = model.fields.previous_enthalpy.x.array
        self.past = Past(*np.zeros((5, self._cells.material.size)))
        self.time, self.effort, self.energy = 0.0, Effort(), EnergyAccount()
        self.control = self._control()
        balance = self.equations.balance
        self._remember = bind(
            remember, self._cells, self.past, self._volume, balance.imbalance, self._budget
        )
        boundaries = balance.inflow, model.drivers.boundary, len(model.drivers.names)
        self._tally = bind(
            tally, *boundaries, self._volume, balance.supply, self.past.enthalpy_rate
        )
        self._second = SecondOrder(model, balance, self.past) if model.case.time.order > 1 else None
        self.solver: NewtonSolver | Column
        if is_a_plain_column(model):
            self.solver = Column(model, self.equations, self._remember, self._tally, self._second)
        else:
            self.solver = NewtonSolver(model, self.equations)
        self.facets = None
        if isinstance(self.solver, NewtonSolver) and model.fields.hybrid:
            w_old = self._second.ground.origin if self._second else self.past.enthalpy
            self.facets = FacetKeeper(model, balance, self.solver, self.past.temperature, w_old)

    def _control(self) -> FixedSteps | AutomaticSteps:
        time, domain = self.model.case.time, self.model.domain
        if time.step != "auto":
            return FixedSteps(time.step)
        start_from(self._cells, self.past.temperature, self.past.liquid_fraction)
        slowness = self.model.fields.frozen_capacity / self._cells.conductivity[: self._owned]
        interior, exterior = domain.geometry.interior, domain.geometry.exterior
        half_cell = min(
            interior.distance.min(initial=np.inf), exterior.distance.min(initial=np.inf)
        )
        least = reduce(self._comm, np.array([half_cell, slowness.min(initial=np.inf)]), MPI.MIN)
        return AutomaticSteps(
            time, least[0] ** 2 * least[1], self.model.drivers.forcings, self._comm
        )

    def start(self, temperature: Floats, liquid_fraction: Floats, anew: bool = True) -> None:
        """Begin at t = 0 from this state, ghosts included. NaN χ is equilibrium.

        Unless it begins `anew`, the processes keep their state.
        """
        self.set_state(temperature, liquid_fraction, anew)
        self.time, self.effort = 0.0, Effort()
        self.energy = EnergyAccount([0.0] * len(self.model.drivers.names))
        for process in self.model.processes:
            process.rewind()
        # A process may have a say in the enthalpy.
        self.set_state(temperature, liquid_fraction)
        self._set_out()

    def _set_out(self) -> None:
        self.past.temperature_rate[:] = self.past.enthalpy_rate[:] = 0
        if self._second:
            self._second.restart()
        self._show_boundaries()
        if self.facets:
            self.facets.start()

    def set_state(self, temperature: Floats, liquid_fraction: Floats, anew: bool = False) -> None:
        """Replace the state, and with it the stored heat."""
        cells, past = self._cells, self.past
        start_from(cells, temperature, liquid_fraction)
        past.temperature[:], past.liquid_fraction[:] = cells.temperature, cells.liquid_fraction
        past.enthalpy[:] = self._budget[:] = cells.enthalpy
        for process in self.model.processes if anew else ():
            process.start()

    def _show_boundaries(self) -> None:
        # Only probes look at it. A flux such as 1 / sqrt(t) is never read at 0 by a step.
        with suppress(InputError):
            self._drive(self.time, self.time)

    def _drive(self, begin: float, end: float) -> None:
        self.model.drivers.apply(begin, end)
        for process in self.model.processes:
            process.begin(begin, end)

    def present(self) -> Steps:
        """The present state, as the end of one step."""
        cells, drivers = self._cells, self.model.drivers
        numbers = [self.time], [self.effort.last_iterations], [self.energy.totals()]
        arrays = cells.temperature, cells.liquid_fraction, cells.conductivity
        skin = *self.model.fields.facets[:3], self.equations.balance.inflow
        rows = (*map(np.array, numbers), *(array[None] for array in (*arrays, *skin)))
        traces = {name: array[None] for name, array in self.model.traces().items()}
        return Steps._make((*rows, None, drivers.given, traces))

    def stride(self, stop: float, pause: float = math.inf) -> Steps:
        """Take at least one step, none beyond `stop`, and none after one that reaches `pause`.

        A column with fixed steps takes many in one compiled loop. That leaves it to `advance` to
        deal with a step that fails, or has an impossible value.
        """
        stop = self._within_stage(stop)
        column, control, energy = self.solver, self.control, self.energy
        if isinstance(column, Column) and isinstance(control, FixedSteps) and column.can_march:
            times = control.plan(self.time, stop, pause, column.longest_march)
            if times.size > 1 and (steps := column.march(times, energy)):
                self.time = steps.time[-1].item()
                self.effort.count(steps.iterations.tolist())
                self.effort.first_order_steps += column.first_order_steps
                return steps
        self.advance(stop)
        return self.present()

    def _within_stage(self, stop: float) -> float:
        """Begin any stage that is due. Returns `stop`, or the end of the stage if sooner."""
        if not (stages := self.model.stages):
            return stop
        while stages.next_time <= self.time * (1 + SAME_TIME):
            self._change_stage(stages)
        return stages.next_time if stages.next_time < stop * (1 - SAME_TIME) else stop

    def _change_stage(self, stages: Stages) -> None:
        """Begin the next stage, with no trend. Heat comes and goes with its materials."""
        cells, past, present = self._cells, self.past, self.model.fields.present
        held, owed = past.enthalpy * present, self._budget - past.enthalpy
        temperature = stages.next_temperature()
        changed = stages.enter(stages.number + 1)
        self.equations.rearrange()
        liquid_fraction = np.where(changed, np.nan, past.liquid_fraction)
        self.set_state(temperature, liquid_fraction)
        for process in self.model.processes:
            process.rearrange(changed)
        # A process may have a say in the enthalpy.
        self.set_state(temperature, liquid_fraction)
        self._budget += owed
        brought = self._volume @ (cells.enthalpy * present - held)[: self._owned]
        stages.heat += (brought := self._comm.allreduce(brought))
        self.energy.materials += brought
        self.energy.stored += brought
        self.control.restart()
        self._set_out()

    def advance(self, stop: float) -> None:
        """Take one step, not beyond the time `stop`."""
        stop = self._within_stage(stop)
        past, effort, owned, iterations = self.past, self.effort, self._owned, 0
        longest = min((each.longest_step() for each in self.model.processes), default=math.inf)
        trend, smooth = 1.0, True
        while True:
            end = self.control.propose(self.time, stop)
            if (parts := math.ceil((end - self.time) / longest)) > 1:
                end = self.time + (end - self.time) / parts
            step = end - self.time
            self._drive(self.time, end)
            solved = self._second.begin(step, smooth) if self._second else step
            guess = past.temperature[:owned] + trend * step * past.temperature_rate[:owned]
            if self.facets:
                guess = np.append(guess, self.facets.predict(trend * step))
            if trend and isinstance(self.solver, NewtonSolver):
                self.solver.mend(guess, past.enthalpy + step * past.enthalpy_rate, solved)
            attempt = self.solver.solve(guess, solved, (self.energy.exchanged, self.energy.moved))
            iterations += attempt.iterations
            try:
                verdict = self._judge(attempt, step, solved)
            except RunError:
                self._roll_back()
                raise
            if verdict is Verdict.STANDS:
                break
            self._roll_back()
            smooth &= verdict is Verdict.TOO_LONG
            effort.rejected_steps += verdict is Verdict.TOO_LONG
            if verdict is Verdict.FAILED:
                effort.cut_steps += 1
                self.control.size, trend = max(step / 2, self.control.smallest), 0.0

        self._accept(attempt, step, solved)
        self.time = end
        effort.count([iterations])

    def _judge(self, attempt: Attempt, step: float, solved: float) -> Verdict:
        """Of a `step` whose last part was `solved`. Raises if no shorter one would do better."""
        model, balance, second = self.model, self.equations.balance, self._second
        if attempt.failure:
            if min(step, self.control.size) <= self.control.smallest * (1 + 1e-6):
                raise RunError(failures.no_convergence(model, balance, attempt, self.time, step))
            return Verdict.FAILED
        reached = Range(-math.inf, math.inf, attempt.imbalance.coldest, attempt.imbalance.hottest)
        if self.facets:
            if second:
                second.note_sources(step)
            reached = self.facets.repair(solved)
        elif second and second.weight:
            reached = second.reached(step)
        if solved < step and reached.breach > model.case.solver.tolerance:
            return Verdict.OUT_OF_BOUNDS
        if not self.control.judge(step, *self._error(step)):
            return Verdict.TOO_LONG
        failures.require_possible(model, balance, reached, self.time + step)
        return Verdict.STANDS

    def _roll_back(self) -> None:
        start_from(self._cells, self.past.temperature, self.past.liquid_fraction)
        if self._second:
            self._second.undo()
        if self.facets:
            self.facets.roll_back()

    def _error(self, step: float) -> tuple[float, int]:
        """An estimate (K), with what the step itself damps taken out of it, and its order."""
        if isinstance(self.control, FixedSteps):
            return 0.0, 1
        rate, order = self._second.error(step) if self._second else None, 2
        if rate is None:  # Half the gap to forward Euler.
            mean = (self._cells.enthalpy - self.past.enthalpy) / step
            rate, order = (mean - self.past.enthalpy_rate) / 2, 1
        error = self.solver.solve_linear(self._volume * rate[: self._owned], accuracy=1e-4)
        worst = math.inf if error is None else float(np.abs(error).max(initial=0))
        return self._comm.allreduce(worst, MPI.MAX), order

    def _accept(self, attempt: Attempt, step: float, solved: float) -> None:
        energy = self.energy
        if self.facets:
            self.effort.repaired += self.facets.repaired
            self.effort.overshoot = max(self.effort.overshoot, self.facets.overshoot())
            self.facets.accept(step)
        for process in self.model.processes:
            process.accept(step)
        if self._second:
            self._second.note_liquid(step)
        self._remember(step)
        power = reduce(self._comm, self._tally())
        if self._second:
            self._second.accept(step, power)
            self.effort.first_order_steps += solved == step
        energy.add(step * power[None])
        energy.exchanged += attempt.imbalance.exchanged * (step / solved)
        energy.moved += attempt.imbalance.moved * (step / solved)

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """All that the next step depends on: plain numbers, and arrays over the owned cells."""
        arrays = self.past._asdict() | {"conserved_enthalpy": self._budget}
        del arrays["enthalpy"]
        arrays |= self._process_state() | (self.facets.save() if self.facets else {})
        numbers = {"time": self.time, "next_step": self.control.size}
        numbers_and_counts = numbers | {
            "effort": asdict(self.effort),
            "energy": asdict(self.energy),
            "processes": {type(each).__name__: each.numbers() for each in self.model.processes},
        }
        if self._second:
            numbers_and_counts["trend"], trend = self._second.save()
            arrays |= trend
        return numbers_and_counts, {name: array[: self._owned] for name, array in arrays.items()}

    def _process_state(self) -> dict[str, Floats]:
        return {name: a for process in self.model.processes for name, a in process.state().items()}

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Floats]) -> None:
        """The inverse of `save`."""
        spread, saved = self.model.fields.spread, numbers.get("processes", {})
        if stages := self.model.stages:
            changed = stages.enter(saved["Stages"]["stage"])
            self.equations.rearrange()
            for process in self.model.processes if stages.number else ():
                process.rearrange(changed)
        self.set_state(spread(arrays["temperature"]), spread(arrays["liquid_fraction"]))
        self.past.temperature_rate[: self._owned] = arrays["temperature_rate"]
        self.past.enthalpy_rate[: self._owned] = arrays["enthalpy_rate"]
        self.time, self.control.size = numbers["time"], numbers["next_step"]
        self.effort, self.energy = Effort(**numbers["effort"]), EnergyAccount(**numbers["energy"])
        for name, array in self._process_state().items():
            if name in arrays:
                array[:] = spread(arrays[name])
        for process in self.model.processes:
            if type(process).__name__ in saved:
                process.restore(saved[type(process).__name__])
        # A process may have a say in the enthalpy.
        self.set_state(self.past.temperature, self.past.liquid_fraction)
        self._budget[: self._owned] = arrays["conserved_enthalpy"]
        if self._second:
            trend = {name: spread(a) for name, a in arrays.items() if name.startswith("trend_")}
            self._second.restore(numbers.get("trend"), trend)
        self._show_boundaries()
        if self.facets:
            self.facets.restore(arrays)
