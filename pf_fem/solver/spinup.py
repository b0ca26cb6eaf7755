"""The periodic state under the first period of the forcing."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pf_fem.case.conditions import Spinup
from pf_fem.solver.steady import largest
from pf_fem.solver.stepper import Stepper
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.typing import Floats


@dataclass
class SpinupRecord:
    """How far the spin-up has come."""

    cycles: int = 0
    converged: bool = False
    change: float | None = None
    """K: the largest change of a cell's mean temperature between the last two cycles."""
    relaxation: float = 1.0
    last_shift: float | None = None


class SpinningUp:
    """Repeats the first period of the forcing.

    Deep ground forgets its start only over centuries. But the heat that a cell gains over a cycle
    tells how far the mean temperature is from periodic: A δ = gain / period, with A the mean
    conduction operator. Shifting by δ leaves at most 0.3 of a linear problem's error.
    """

    def __init__(self, stepper: Stepper, settings: Spinup) -> None:
        self._stepper, self._settings = stepper, settings
        self.record = SpinupRecord()
        self.mean = np.zeros(stepper.model.domain.geometry.owned)

    @property
    def finished(self) -> bool:
        """Whether it has converged or used up its cycles."""
        return self.record.converged or self.record.cycles >= self._settings.max_cycles

    def cycle(self, after_step: Callable[[], None]) -> None:
        """Run one period, and leave the stepper at t = 0 again. All ranks.

        If `after_step` raises, the stepper goes back to the start of the cycle.
        """
        stepper, settings, record = self._stepper, self._settings, self.record
        cells, facets = stepper.model.fields.cells, stepper.model.fields.facets
        skin = stepper.model.fields.skin
        begun = copy.deepcopy(stepper.save())
        start = cells.enthalpy.copy()
        mean, conductivity = np.zeros((2, start.size))
        conductance = np.zeros(skin.cell.size)
        driest, wettest = cells.liquid_fraction.copy(), cells.liquid_fraction.copy()
        stepper.model.drivers.spinning = True
        try:
            while (before := stepper.time) < settings.period:
                steps = stepper.stride(settings.period)
                weights = np.diff(steps.time, prepend=before) / settings.period
                mean += weights @ steps.temperature
                conductivity += weights @ steps.conductivity
                ρ = skin.distance / steps.conductivity[:, stepper.model.fields.inside]
                working = ~facets.one_way | (steps.inflow < 0)
                conductance += weights @ (working / (ρ + steps.resistance))
                np.minimum(driest, steps.liquid_fraction.min(axis=0), out=driest)
                np.maximum(wettest, steps.liquid_fraction.max(axis=0), out=wettest)
                after_step()
        except (InputError, RunError):
            stepper.restore(*begun)
            raise
        finally:
            stepper.model.drivers.spinning = False

        mean, gain = mean[: self.mean.size], cells.enthalpy - start
        change = largest(stepper, mean - self.mean) if record.cycles else math.inf
        record.cycles, self.mean = record.cycles + 1, mean
        record.change = change if math.isfinite(change) else None
        temperature, liquid_fraction = cells.temperature.copy(), cells.liquid_fraction.copy()
        shift = self._shift(gain, conductivity, conductance) if settings.accelerate else None
        distance = 0.0 if shift is None else largest(stepper, shift)
        record.converged = max(change, distance) < settings.tolerance
        if shift is not None and not self.finished:
            if record.last_shift is not None:
                growing = distance > 0.9 * record.last_shift
                record.relaxation = min(max(record.relaxation * (0.5 if growing else 1.3), 0.1), 1)
            record.last_shift = distance
            # Ground that freezes and thaws within the cycle forgets its start by itself.
            shift = (
                record.relaxation * stepper.model.fields.spread(shift) * (wettest - driest < 0.5)
            )
            liquid_fraction = _shifted_liquid(stepper, temperature, liquid_fraction, shift)
            temperature += shift
        stepper.model.drivers.spinning = not self.finished
        stepper.start(temperature, liquid_fraction, anew=False)
        stepper.model.drivers.spinning = False

    def _shift(self, gain: Floats, conductivity: Floats, conductance: Floats) -> Floats | None:
        """Solve A δ = gain / period. This spoils the Fields, which must be set anew."""
        stepper = self._stepper
        fields, geometry = stepper.model.fields, stepper.model.domain.geometry
        if not stepper.model.domain.comm.allreduce(conductance.any(), MPI.LOR):
            return None
        facets, kept = fields.facets, [array.copy() for array in fields.facets]
        ρ = fields.skin.distance / conductivity[fields.inside]
        with np.errstate(divide="ignore"):
            facets.resistance[:] = np.maximum(1 / conductance - ρ, 0)
        facets.one_way[:] = False
        fields.cells.conductivity[:] = conductivity
        fields.cells.capacity[:] = fields.conductivity_slope.x.array[:] = 0
        stepper.equations.begin(self._settings.period)
        stepper.equations.jacobian()
        load = (geometry.volume * gain * fields.present)[: geometry.owned] / self._settings.period
        shift = stepper.solver.solve_linear(load, accuracy=1e-5)
        for array, before in zip(facets, kept, strict=True):
            array[:] = before
        return shift


def _shifted_liquid(stepper: Stepper, temperature: Floats, liquid: Floats, shift: Floats) -> Floats:
    """Move χ as far as its equilibrium moves, which keeps a closure's lag."""
    equilibrium = []
    for state in (temperature, temperature + shift):
        stepper.set_state(state, np.full_like(state, np.nan))
        equilibrium.append(stepper.past.liquid_fraction.copy())
    return np.clip(liquid - equilibrium[0] + equilibrium[1], 0, 1)
