"""Second order in time: the backward differentiation formula BDF2, for steps of any length.

The mean rate r at which a cell gains heat over a step τ is a blend of that over the step before,
and of the net inflow f at its end:

    r = γ r_before + (1 − γ) f,      γ = τ / (τ_before + 2 τ)

That is a backward Euler step of (1 − γ) τ from the enthalpy w + γ τ r_before, so the solver does
not change. The power through each boundary is blended alike, which conserves energy whatever γ is.
With γ = 0 the step is of first order, which is how a run starts and how it keeps its bounds.
"""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from pf_fem.equations.balance import Balance
from pf_fem.equations.fields import Conditions
from pf_fem.equations.model import Model
from pf_fem.physics.cells import Cells
from pf_fem.physics.closures import KINETIC
from pf_fem.solver.bounds import Range, reach
from pf_fem.solver.past import Past
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices, Mask

MOST_GROWTH = 4.0
"""A step that is so many times longer than the last learns nothing from it."""
JUMP, FADING = 8.0, 0.7
"""A forcing jumps if it changes so much faster than it lately has. A step fades that memory."""
LAST, BEFORE, WEIGHT = range(3)
"""In `Trend.numbers`: the lengths of the last two steps, or 0, and γ of the step under way."""


class Trend(NamedTuple):
    """What a step takes from those before it."""

    numbers: Floats
    conserved: Floats
    """J/m³: the heat that the fluxes have left in each cell."""
    rate: Floats
    """W/m³: r."""
    bend: Floats
    """W/(m³ s): how fast r changed."""
    liquid_rate: Floats
    power: Floats
    """W: the blend for each boundary, and for the sources."""
    level: Floats
    pace: Floats
    """These two are the `levels` of the forcing, and how fast they have lately changed."""


class Ground(NamedTuple):
    """What it works on."""

    cells: Cells
    past: Past
    start: Floats
    """The enthalpy from which the solver steps."""
    origin: Floats
    """The old enthalpy, and what the sources give it in the part γ of the step."""
    volume: Floats
    present: Mask
    supply: Floats
    source: Floats
    outside: Conditions
    area: Floats
    boundary: Indices
    beside: Indices


class SecondOrder:
    """Calls the kernels below for the stepper. All ranks."""

    def __init__(self, model: Model, balance: Balance, past: Past) -> None:
        fields, geometry, count = model.fields, model.domain.geometry, len(model.drivers.names)
        self._comm, self._owned, skin = model.domain.comm, geometry.owned, fields.skin
        in_cells = np.zeros((4, past.enthalpy.size))
        self.trend = Trend._make(
            (np.zeros(3), *in_cells, np.zeros(count + 1), *np.zeros((2, 3 * count + 1)))
        )
        enthalpies = fields.previous_enthalpy.x.array, past.enthalpy.copy()
        supplies = balance.supply, fields.source.x.array
        cells = *enthalpies, geometry.volume[: self._owned], fields.present, *supplies
        facets = fields.facets, skin.area * fields.counted, model.drivers.boundary, skin.cell
        self.ground = Ground._make((fields.cells, past, *cells, *facets))
        both = self.trend, self.ground
        self._levels, self._choose = bind(levels, *both), bind(choose, self.trend)
        self._lean, self._learn = bind(lean, *both), bind(learn, *both)
        self._note_liquid = bind(note_liquid, *both)
        self._extremes, self._now = bind(extremes, *both), self.trend.level.copy()

    @property
    def weight(self) -> float:
        """γ of the step under way."""
        return self.trend.numbers[WEIGHT].item()

    def restart(self) -> None:
        """The cells have a state with no past."""
        for array in self.trend:
            array[:] = 0
        self.trend.conserved[:] = self.ground.start
        self.ground.origin[:] = self.ground.past.enthalpy

    def begin(self, step: float, smooth: bool) -> float:
        """For a step whose conditions are set. Returns the length of the one to solve."""
        self._now = reduce(self._comm, self._levels())
        return self._lean(step, self._choose(self._now, step) if smooth else 0.0)

    def undo(self) -> None:
        """The attempt does not stand."""
        self._lean(0.0, 0.0)

    def note_sources(self, step: float) -> None:
        """Bring `ground.origin` up to date, after a solve."""
        self.ground.origin[:] = self.ground.past.enthalpy + self.weight * step * self.ground.supply

    def reached(self, step: float) -> Range:
        """What a step with two-point fluxes allowed, and what it did."""
        found = reduce(self._comm, np.array(self._extremes(step)), MPI.MAX)
        return Range(*(found * (-1, 1, -1, 1)).tolist())

    def error(self, step: float) -> Floats | None:
        """The step's own error as a rate (W/m³) over the step solved; None if of first order."""
        trend, ground, (last, before, γ) = self.trend, self.ground, self.trend.numbers
        if not (γ and before):
            return None
        rate = (ground.cells.enthalpy - trend.conserved) / step
        bend = 2 * (rate - trend.rate) / (step + last)
        third_derivative = 4 * (bend - trend.bend) / (step + 2 * last + before)
        return step * (step + last) / 6 * third_derivative

    def accept(self, step: float, power: Floats) -> None:
        """After `past.remember`. The `power` at the end of the step becomes its mean."""
        self._learn(self._now, step, power)

    def note_liquid(self, step: float) -> None:
        """Before `past.remember`."""
        self._note_liquid(step)

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Plain numbers, and arrays over the cells."""
        arrays = self.trend._asdict()
        numbers = {key: arrays.pop(key).tolist() for key in ("numbers", "power", "level", "pace")}
        del arrays["conserved"]
        return numbers, {f"trend_{key}": array for key, array in arrays.items()}

    def restore(self, numbers: dict[str, Any] | None, arrays: dict[str, Floats]) -> None:
        """The inverse of `save`, ghosts included. A run of first order has saved no `numbers`."""
        self.restart()
        if numbers:
            for key, array in self.trend._asdict().items():
                array[:] = numbers.get(key, arrays.get(f"trend_{key}", array))


@compiled
def levels(trend: Trend, ground: Ground) -> Floats:
    """Sums that follow the forcing: three for each boundary, and one for the sources."""
    sums, outside = np.zeros(trend.level.size), ground.outside
    for f in range(ground.area.size):
        first = 3 * ground.boundary[f]
        if first >= 0:
            sums[first] += ground.area[f] * outside.temperature[f]
            sums[first + 1] += ground.area[f] / (0.1 + outside.resistance[f])
            sums[first + 2] += ground.area[f] * outside.heat_flux[f]
    for i in range(ground.volume.size):
        sums[-1] += ground.volume[i] * ground.source[i]
    return sums


@compiled
def choose(trend: Trend, level: Floats, step: float) -> float:
    """γ for a step at whose end the forcing has this `level`."""
    last = trend.numbers[LAST]
    if step > MOST_GROWTH * last:
        return 0.0
    for j in range(level.size if trend.numbers[BEFORE] else 0):
        round_off = 1e-9 * (abs(level[j]) + abs(trend.level[j]))
        if abs(level[j] - trend.level[j]) > JUMP * step * trend.pace[j] + round_off:
            return 0.0
    return step / (last + 2 * step)


@compiled
def lean(trend: Trend, ground: Ground, step: float, γ: float) -> float:
    """Carry the trend on for the part γ of a step. Returns the length of the rest."""
    cells, liquid = ground.cells, ground.past.liquid_fraction
    trend.numbers[WEIGHT] = γ
    for i in range(liquid.size):
        ground.start[i] = trend.conserved[i] + γ * step * trend.rate[i]
        # Only kinetics has a rate. Hysteresis remembers where χ was, and not when.
        if cells.laws[cells.material[i]].closure.kind == KINETIC:
            ahead = liquid[i] + γ * step * trend.liquid_rate[i]
            cells.previous_liquid_fraction[i] = min(max(ahead, 0.0), 1.0)
    for m in range(cells.laws.size):
        cells.laws[m].closure.stretch = γ / (1 - γ)
    return (1 - γ) * step


@compiled
def extremes(trend: Trend, ground: Ground, step: float) -> tuple[float, float, float, float]:
    """`bounds.reach` for a step with two-point fluxes."""
    γ, cells, owned = trend.numbers[WEIGHT], ground.cells, ground.volume.size
    for i in range(owned):
        ground.origin[i] = ground.past.enthalpy[i] + γ * step * ground.supply[i]
    old = ground.past.temperature[:owned], ground.origin, ground.supply
    skin = ground.outside, ground.beside, cells.temperature
    return reach(cells, ground.present, *old, *skin, (1 - γ) * step)


@compiled
def note_liquid(trend: Trend, ground: Ground, step: float) -> None:
    """Keep the rate of χ over a step that stands, while the past still holds its start."""
    for i in range(trend.liquid_rate.size):
        change = ground.cells.liquid_fraction[i] - ground.past.liquid_fraction[i]
        trend.liquid_rate[i] = change / step


@compiled
def learn(trend: Trend, ground: Ground, level: Floats, step: float, power: Floats) -> None:
    """Take in a step that stands. The last of `power` is what is stored, and is a mean already."""
    cells, last, γ = ground.cells, trend.numbers[LAST], trend.numbers[WEIGHT]
    for i in range(ground.volume.size):
        # The imbalance acted for the part of the step that was solved.
        ground.start[i] += γ * (cells.enthalpy[i] - ground.start[i])
        rate = (ground.start[i] - trend.conserved[i]) / step
        trend.bend[i] = 2 * (rate - trend.rate[i]) / (step + last)
        trend.rate[i], trend.conserved[i] = rate, ground.start[i]
    for j in range(trend.power.size):
        power[j] = trend.power[j] = γ * trend.power[j] + (1 - γ) * power[j]
    for j in range(level.size):
        change = abs(level[j] - trend.level[j]) / step if last else 0.0
        trend.pace[j] = max(change, FADING * trend.pace[j])
        trend.level[j] = level[j]
    trend.numbers[BEFORE], trend.numbers[LAST] = last, step
    lean(trend, ground, 0.0, 0.0)
