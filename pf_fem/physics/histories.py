"""A single point of ground through time: under a given temperature, or under a given heating."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pf_fem.physics import custom
from pf_fem.physics.cells import Cells, accept, forget, keep, settle, start_from, update
from pf_fem.physics.closures import CLOSURE, AnyClosure, liquid_fraction, pack_closure, remember
from pf_fem.physics.curves import CURVE, AnyCurve, equilibrium, pack_curve
from pf_fem.physics.thermal import ThermalProperties, pack
from pf_fem.support.compiled import compiled
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats, Record


def drive_closure(
    curve: AnyCurve,
    closure: AnyClosure,
    time: ArrayLike,
    temperature: ArrayLike,
    *,
    initial: float | None = None,
    water_content: float | None = None,
) -> Floats:
    """The liquid fraction at each `time` (s), by one implicit step to each `temperature` (°C).

    The first entry is `initial`, by default in equilibrium. Only the power curve needs the
    `water_content` (m³/m³).
    """
    times = _times(time)
    curves, closures = np.zeros(1, CURVE), np.zeros(1, CLOSURE)
    pack_curve(curve, curves[0], water_content)
    pack_closure(closure, closures[0], curves[0], water_content or 0.0)
    kept = np.zeros(closures[0]["memory"])
    temperatures = _series(temperature, times, "temperature")
    return _drive(curves, closures, times, temperatures, _share(initial, "initial"), kept)


def solve_cell(
    material: ThermalProperties,
    time: ArrayLike,
    heat_source: ArrayLike,
    *,
    initial_temperature: float,
    initial_liquid_fraction: float | None = None,
    conductance: float = 0.0,
) -> tuple[Floats, Floats]:
    """The temperature u (°C) and liquid fraction at each `time` (s), where dw/dt + A u = f.

    w is the enthalpy of the `material`, A the `conductance` (W/(m³ K)) to surroundings at 0 °C,
    and f the `heat_source` (W/m³): one number, or one for each time. The steps are implicit.
    """
    times = _times(time)
    if not 0 <= conductance < math.inf:
        raise InputError(f"is {conductance:g}, but must be finite and ≥ 0.", key="conductance")
    cells = Cells.allocate(pack(material), np.zeros(1, np.int32))
    start = _series(initial_temperature, times[:1], "initial_temperature")
    start_from(cells, start, np.array([_share(initial_liquid_fraction, "initial_liquid_fraction")]))
    forget(cells)
    return _heat(cells, times, _series(heat_source, times, "heat_source"), float(conductance))


@compiled
def _drive(
    curves: Record,
    closures: Record,
    time: Floats,
    temperature: Floats,
    initial: float,
    kept: Floats,
) -> Floats:
    curve, closure, liquid = curves[0], closures[0], np.empty(time.size)
    liquid[0] = equilibrium(curve, temperature[0])[0] if math.isnan(initial) else initial
    kept[:], at = liquid[0], custom.whereabouts(kept)
    for n in range(1, time.size):
        u, step = temperature[n], time[n] - time[n - 1]
        share, slope, _ = equilibrium(curve, u)
        memory = remember(closure, curve, temperature[n - 1])
        liquid[n] = liquid_fraction(closure, u, share, slope, liquid[n - 1], memory, step, at)[0]
        if kept.size:
            custom.call(closure.address, u, share, liquid[n - 1], step, at, 1)
    return liquid


@compiled
def _heat(cells: Cells, time: Floats, source: Floats, conductance: float) -> tuple[Floats, Floats]:
    u, liquid = np.empty(time.size), np.empty(time.size)
    u[0], liquid[0], enthalpy = cells.temperature[0], cells.liquid_fraction[0], cells.enthalpy[0]
    for n in range(1, time.size):
        step = time[n] - time[n - 1]
        stiffness, supply = step * conductance, enthalpy + step * source[n]
        update(cells, 0, u[n - 1], step)
        excess = cells.enthalpy[0] + stiffness * u[n - 1] - supply
        settle(cells, 0, step, stiffness, excess, 1e-15 * abs(supply))
        keep(cells, step)
        accept(cells)
        u[n], liquid[n] = cells.temperature[0], cells.liquid_fraction[0]
        # Carried from the balance, so that what one step leaves unsolved the next makes good.
        enthalpy = supply - stiffness * u[n]
    return u, liquid


def _times(time: ArrayLike) -> Floats:
    times = np.array(time, dtype=float)
    if times.ndim != 1 or not times.size or not np.isfinite(times).all():
        raise InputError("must be a list of one or more finite numbers, in seconds.", key="time")
    if (wrong := np.flatnonzero(np.diff(times) < 0)).size:
        first, second = times[wrong[0] : wrong[0] + 2]
        raise InputError(f"runs backwards: {second:g} follows {first:g}. Sort it.", key="time")
    return times


def _series(given: ArrayLike, times: Floats, key: str) -> Floats:
    values = np.array(given, dtype=float)
    if values.ndim and values.shape != times.shape:
        raise InputError(f"has the shape {values.shape}, but needs {times.shape}.", key=key)
    if not np.isfinite(values).all():
        raise InputError("holds a value that is not finite.", key=key)
    return values if values.ndim else np.full(times.size, values)


def _share(given: float | None, key: str) -> float:
    if given is not None and not 0 <= given <= 1:
        raise InputError(f"is {given:g}, but a liquid fraction lies between 0 and 1.", key=key)
    return math.nan if given is None else float(given)
