"""What to say when a run cannot go on: where it went wrong, and the likely cause."""

import math

import numpy as np

from pf_fem.case.values import TEMPERATURE
from pf_fem.equations.balance import Balance
from pf_fem.equations.model import Model
from pf_fem.solver.bounds import Range
from pf_fem.solver.newton import Attempt
from pf_fem.support.errors import RunError
from pf_fem.support.units import format_duration

LEEWAY = 0.01
"""K beyond its bounds at which a step that could not be repaired is refused."""
COLDEST, HOTTEST = TEMPERATURE.least, TEMPERATURE.most
"""°C: what no ground can pass."""


def require_possible(model: Model, balance: Balance, reached: Range, time: float | None) -> None:
    """The last guard. The `time` (s) is None for a steady state. All ranks."""
    too_cold = reached.coldest < max(reached.least - LEEWAY, COLDEST)
    if too_cold or reached.hottest > min(reached.most + LEEWAY, HOTTEST):
        when = "in the steady state" if time is None else f"at t = {format_duration(time)}"
        raise RunError(_impossible(model, balance, when, -1.0 if too_cold else 1.0))


def no_convergence(
    model: Model, balance: Balance, attempt: Attempt, time: float, step: float
) -> str:
    """For the last `attempt` at a step from `time` (s). All ranks."""
    geometry, cell, worst = model.domain.geometry, attempt.imbalance.cell, (-math.inf, "")
    if geometry.owned:
        residual = np.nan_to_num(abs(balance.unsettled[cell]), nan=np.inf)
        size = float(residual) / float(geometry.volume[cell] * model.fields.frozen_capacity[cell])
        size = size if math.isfinite(model.fields.cells.enthalpy[cell]) else math.inf
        complaints = filter(None, (process.complaint(cell, step) for process in model.processes))
        text = f"{_place(model, cell)}, and is {attempt.imbalance.worst:.2g} K out of balance"
        worst = size, "; ".join((text, *complaints))
    return (
        f"the step from t = {format_duration(time)} does not converge even when cut to "
        f"{format_duration(step)}: {attempt.failure}. The worst cell is at "
        f"{max(model.domain.comm.allgather(worst))[1]}. Check the boundary values and sources at "
        "that time; then try a larger solver.max_iterations, a shorter time.step, "
        "solver.method=double, or a wider freezing curve."
    )


def _impossible(model: Model, balance: Balance, when: str, sign: float) -> str:
    """For ground that is too hot, or too cold if `sign` is −1. All ranks."""
    fields, comm, geometry = model.fields, model.domain.comm, model.domain.geometry
    u, worst = sign * fields.cells.temperature[: geometry.owned], (-math.inf, "")
    if u.size:
        worst = float(u.max()), _place(model, int(u.argmax()))
    volume, material = geometry.volume[: u.size], fields.cells.material[: u.size]
    supplied, given = (sign * volume * f[: u.size] for f in (balance.supply, fields.source.x.array))
    watts = {"terms": (supplied - given).clip(0).sum()}
    for number, name in enumerate(model.case.materials):
        watts[f"materials.{name}.heat_source"] = given[material == number].clip(0).sum()
    for number, name in enumerate(model.drivers.names):
        heat = (sign * fields.facets.heat_flux * fields.skin.area)[model.drivers.boundary == number]
        watts[f"boundaries.{name}.heat_flux"] = heat.clip(0).sum()
    power, key = max((comm.allreduce(float(value)), key) for key, value in watts.items())
    cause = "Nothing given can have done that, so the mesh is at fault: mesh that place again."
    if power > 0:
        verb = "puts in" if sign > 0 else "takes out"
        cause = (
            f"The likely cause is {key}, which {verb} {power:.3g} W whatever the ground's "
            "temperature. Check its sign and unit, or give a temperature behind a resistance."
        )
    place = max(comm.allgather(worst))[1]
    return f"{when} the temperature is impossible at {place}. {cause}"


def _place(model: Model, cell: int) -> str:
    domain, cells = model.domain, model.fields.cells
    name = [*model.case.materials, "none"][cells.material[cell]]
    point = domain.describe_point(domain.geometry.centre[cell])
    return f"{point}, in material {name}, at {cells.temperature[cell]:.4g} °C"
