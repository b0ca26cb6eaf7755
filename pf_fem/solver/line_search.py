"""The convex line search, and the pointwise sweep that follows it.

With k fixed, a step minimises a strictly convex energy whose gradient is the residual r. Along the
Newton direction δ all of r is linear but the enthalpy, and Jδ = −r, so

    r(u + α δ) = (1 − α) r + |K|/τ · (w(u + α δ) − w − α δ dw/du).

The rows of facets, if they have any, lack the second term. The minimum is where r is orthogonal to
δ. Finding it takes the closure and no assembly. Where water carries heat there is no such energy,
but r is still monotone, and the search finds the same point.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pf_fem.equations.balance import Balance
from pf_fem.physics.cells import Cells, settle, update
from pf_fem.solver.convergence import ROUND_OFF
from pf_fem.support.compiled import bind, compiled, portable
from pf_fem.support.parallel import Comm, reduce
from pf_fem.support.typing import Floats

ENOUGH = 0.1
"""Stop when the energy's slope has fallen to this share of its first value."""
MOST_TRIALS = 30
SHORT = 0.1
"""A search that keeps less than this share of the step has stalled."""
STRAY = 0.1
"""A cell is swept if its enthalpy strays from its tangent by this share of the change."""
NO_STALLS = 0, 2
"""How many searches in a row have stalled, and after how many the whole step is taken."""
SOFT, SOFT_SWEEPS = 0.25, 12
"""Facets store no heat, so they will follow a cell that is swept. The first sweeps of a step allow
for that, by holding the cell with only this share of its conductance."""


class Origin(NamedTuple):
    """The iterate from which the search starts."""

    temperature: Floats
    enthalpy: Floats
    capacity: Floats


type Line = tuple[Cells, Origin, Floats, Balance]
"""What a search works on. The third is the owned cells' volume."""


class LineSearch:
    """Shortens and bends a Newton step. PETSc's step is `y` = −δ, and is changed in place."""

    def __init__(
        self, cells: Cells, volume: Floats, balance: Balance, comm: Comm, hybrid: bool
    ) -> None:
        line = make_line(cells, volume, balance)
        attempt, sweep = bind(_try, line), bind(_sweep, line)

        def on_all_ranks(_: None, *arguments: Any) -> Any:
            sums = attempt(*arguments)
            return tuple(reduce(comm, np.array(sums))) if comm.size > 1 else sums

        self._search = _searcher(on_all_ranks, lambda _, *arguments: sweep(*arguments))
        self._soft_sweeps = SOFT_SWEEPS * hybrid
        self.begin()

    def begin(self) -> None:
        """Start on a new time step."""
        self._stalls, self._sweeps = NO_STALLS, 0

    def __call__(self, y: Floats, step: float, tolerance: float) -> None:
        self._sweeps += 1
        firmness = SOFT if self._sweeps <= self._soft_sweeps else 1.0
        self._stalls = self._search(None, y, step, tolerance, firmness, self._stalls)


def make_line(cells: Cells, volume: Floats, balance: Balance) -> Line:
    """For the owned cells, which have this `volume`."""
    return cells, Origin(*np.zeros((3, volume.size))), volume, balance


def _searcher(attempt: Callable[..., Any], sweep: Callable[..., None]) -> Callable[..., Any]:
    """The search, which runs in Python where ranks must confer, and compiled where there is one."""

    def search(
        line: Any,
        y: Floats,
        step: float,
        tolerance: float,
        firmness: float,
        stalls: tuple[int, int],
    ) -> tuple[int, int]:
        length = 1.0
        start, slope = attempt(line, y, step, length, True)
        if start < 0 and slope > -ENOUGH * start:
            low, high, at_low, at_high = 0.0, 1.0, start, slope
            for trial in range(MOST_TRIALS):
                # A steep curve makes the slope a staircase, on which the secant alone crawls.
                secant = at_low / (at_low - at_high)
                length = low + (high - low) * (0.5 if trial % 2 else min(max(secant, 0.1), 0.9))
                slope = attempt(line, y, step, length, False)[1]
                if abs(slope) <= -ENOUGH * start:
                    break
                if slope < 0:
                    low, at_low = length, slope
                else:
                    high, at_high = length, slope
        # When thousands of cells meet the kink of their curves at once, each search gets only a few
        # of them there. The whole step takes all past it, and the sweep pulls each back. That can
        # raise the energy, so it is tried ever more rarely.
        in_a_row, patience = stalls[0] + 1 if length < SHORT else 0, stalls[1]
        if in_a_row == patience:
            in_a_row, patience, length = 0, patience + 1, 1.0
            attempt(line, y, step, length, False)
        sweep(line, y, step, length, tolerance, firmness)
        return in_a_row, patience

    return search


@compiled
def _try(line: Line, y: Floats, step: float, length: float, first: bool) -> tuple[float, float]:
    """Move the cells `length` along the step. Returns the energy's slope at 0 and there."""
    cells, origin, volume, balance = line
    start = bend = 0.0
    for f in range(y.size - volume.size):
        start -= y[volume.size + f] * balance.facet_residual[f]
    for i in range(volume.size):
        if first:
            origin.temperature[i] = cells.temperature[i]
            origin.enthalpy[i], origin.capacity[i] = cells.enthalpy[i], cells.capacity[i]
        update(cells, i, origin.temperature[i] - length * y[i], step)
        start -= y[i] * balance.residual[i]
        bend -= y[i] * volume[i] * _bend(cells, origin, i)
    return start, (1 - length) * start + bend / step


@compiled
def _bend(cells: Cells, origin: Origin, i: int) -> float:
    """How far the cell's enthalpy has left its tangent (J/m³)."""
    tangent = origin.capacity[i] * (cells.temperature[i] - origin.temperature[i])
    bend = cells.enthalpy[i] - origin.enthalpy[i] - tangent
    # Round-off alone would send the search after a minimum that is not there.
    return bend if abs(bend) > ROUND_OFF * abs(cells.enthalpy[i]) else 0.0


@compiled
def _sweep(
    line: Line, y: Floats, step: float, length: float, tolerance: float, firmness: float
) -> None:
    """Let each cell that left its tangent solve its own equation, with its neighbours fixed.

    At a `firmness` of 1 that lowers the energy further: on rectangles the conduction matrix is
    diagonally dominant, and elsewhere a cell's only neighbours are its facets.
    """
    cells, origin, volume, balance = line
    for i in range(y.size):
        y[i] *= length
    for i in range(volume.size):
        bend = _bend(cells, origin, i)
        negligible = tolerance * cells.laws[cells.material[i]].frozen_capacity
        if abs(bend) > max(negligible, STRAY * abs(origin.capacity[i] * y[i])):
            per_volume = step / volume[i]
            excess = bend + (1 - length) * balance.residual[i] * per_volume
            stiffness = firmness * balance.conductance[i] * per_volume
            settle(cells, i, step, stiffness, excess, max(0.1 * negligible, 1e-4 * abs(excess)))
            y[i] = origin.temperature[i] - cells.temperature[i]


search_alone = portable(_searcher(_try, _sweep))
"""For compiled code on one rank. Its first argument is a `Line`."""
