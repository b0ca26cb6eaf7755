"""The pointwise laws applied to an array of cells, each with its own material and past."""

import math
from typing import NamedTuple

import numpy as np

from pf_fem.physics import custom
from pf_fem.physics.closures import remember
from pf_fem.physics.curves import equilibrium
from pf_fem.physics.excess_ice import Response, melt, with_ice
from pf_fem.physics.thermal import at_rest, respond
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices, Record


class Cells(NamedTuple):
    """One entry a cell in each array. A simulation lends the arrays of its DG0 functions."""

    laws: Record
    material: Indices
    temperature: Floats
    liquid_fraction: Floats
    enthalpy: Floats
    capacity: Floats
    conductivity: Floats
    conductivity_slope: Floats
    previous_liquid_fraction: Floats
    memory: Floats
    excess_ice: Floats
    """The share of the cell that was excess ice before any melted."""
    melted: Floats
    """The share of that which the accepted steps have melted, or would have if it had any."""
    kept: Floats
    """(cells, n): what custom closures keep. For the others n is 0."""

    @classmethod
    def allocate(cls, laws: Record, material: Indices, **lent: Floats) -> "Cells":
        """Cells of the given `material`, an index into `laws`, with new arrays unless `lent`."""
        arrays = {name: lent.get(name, np.zeros(material.size)) for name in cls._fields[2:-1]}
        kept = np.zeros((material.size, laws["closure"]["memory"].max()))
        return cls(laws, material.astype(np.int32), **arrays, kept=kept)


@compiled
def start_from(cells: Cells, temperature: Floats, liquid_fraction: Floats) -> None:
    """Put the cells in a given state, from which the next step starts. NaN χ is equilibrium."""
    for i in range(cells.material.size):
        law, u = cells.laws[cells.material[i]], temperature[i]
        _write(cells, i, law, u, at_rest(law, u, liquid_fraction[i]))
    accept(cells)


@compiled
def accept(cells: Cells) -> None:
    """Make the present state the start of the next step."""
    for i in range(cells.material.size):
        law = cells.laws[cells.material[i]]
        cells.previous_liquid_fraction[i] = cells.liquid_fraction[i]
        cells.memory[i] = remember(law.closure, law.curve, cells.temperature[i])
        if law.excess_ice.share:
            cells.melted[i] = melt(cells.temperature[i], cells.melted[i])[0]


def forget(cells: Cells) -> None:
    """Start what custom closures keep from the present χ."""
    cells.kept[:] = cells.liquid_fraction[:, None]


@compiled
def keep(cells: Cells, step: float) -> None:
    """Let custom closures note the end of a step. This comes before `accept`."""
    for i in range(cells.material.size):
        law, u = cells.laws[cells.material[i]], cells.temperature[i]
        if law.closure.memory:
            share, previous = equilibrium(law.curve, u)[0], cells.previous_liquid_fraction[i]
            custom.call(law.closure.address, u, share, previous, step, _kept(cells, i), 1)


@compiled
def _kept(cells: Cells, i: int) -> int:
    return custom.whereabouts(cells.kept) + i * cells.kept.strides[0]


@compiled
def follow(cells: Cells, temperature: Floats, step: float, first: int, everywhere: bool) -> None:
    """Bring the cells from `first` on to `temperature`, by the closure over `step` seconds.

    Within one step the response depends on the temperature alone, so cells that are already there
    can be skipped.
    """
    for j in range(temperature.size):
        if everywhere or temperature[j] != cells.temperature[first + j]:
            update(cells, first + j, temperature[j], step)


@compiled
def update(cells: Cells, i: int, u: float, step: float) -> None:
    """Bring cell `i` to the temperature `u`."""
    law = cells.laws[cells.material[i]]
    previous, memory = cells.previous_liquid_fraction[i], cells.memory[i]
    _write(cells, i, law, u, respond(law, u, previous, memory, step, _kept(cells, i)))


@compiled
def settle(cells: Cells, i: int, step: float, stiffness: float, excess: float, tol: float) -> None:
    """Move cell `i` until w + `stiffness` · u has fallen by `excess`, give or take `tol` (J/m³).

    This is the resolvent of the closure: Newton's method inside a bracket that always shrinks.
    """
    law = cells.laws[cells.material[i]]
    start, target = cells.temperature[i], cells.enthalpy[i] - excess
    least_capacity = law.frozen_capacity + min(law.capacity_change, 0.0)
    least_slope = stiffness + (1 - law.excess_ice.share) * least_capacity
    far = start - 1.001 * excess / least_slope
    low, high = min(start, far), max(start, far)
    u, before = start, math.inf
    for _ in range(200):
        if abs(excess) <= tol:
            break
        trial = u - excess / (cells.capacity[i] + stiffness)
        if not low < trial < high or abs(excess) > before / 2:
            trial = _split(low, high, law.curve.freezing_point)
            if not low < trial < high:
                break
        u, before = trial, abs(excess)
        update(cells, i, u, step)
        excess = cells.enthalpy[i] + stiffness * (u - start) - target
        low, high = (low, u) if excess > 0 else (u, high)


@compiled
def _split(low: float, high: float, freezing_point: float) -> float:
    """Halve a bracket on a logarithmic scale of cold, since curves steepen towards d = 0."""
    warm, cold = freezing_point - high, freezing_point - low
    if warm < 0 < cold:
        return freezing_point
    if warm >= 0 and cold > 4 * warm:
        trial = freezing_point - math.sqrt(max(warm, 1e-4 * cold) * cold)
        if low < trial < high:
            return trial
    return (low + high) / 2


@compiled
def _write(cells: Cells, i: int, law: Record, u: float, response: Response) -> None:
    if law.excess_ice.share and cells.excess_ice[i]:
        response = with_ice(law.excess_ice, cells.excess_ice[i], cells.melted[i], u, response)
    cells.temperature[i] = u
    cells.liquid_fraction[i], cells.enthalpy[i], cells.capacity[i] = response[:3]
    cells.conductivity[i], cells.conductivity_slope[i] = response[3:]
