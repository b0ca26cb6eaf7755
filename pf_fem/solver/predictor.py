"""A first guess that knows of latent heat.

Carrying a temperature's trend on takes a cell straight through its freezing range, and carrying
its enthalpy's trend on throws it far out of that range at the other side. But in a cell's own
equation, w + s u is what its neighbours give it, with s its conductance over the step. That sum
changes smoothly, so it is what goes on.
"""

import numpy as np

from pf_fem.equations.fields import Fields
from pf_fem.physics.cells import Cells, settle, update
from pf_fem.solver.line_search import SOFT
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.typing import Floats, Indices

NEAR = 0.2
"""K, over the frozen heat capacity. Trends that agree so well are left alone."""


class Predictor:
    """Mends a guess for the owned `cells`, and for any owned facets after them."""

    def __init__(self, fields: Fields, cells: Cells) -> None:
        geometry, numbering = fields.domain.geometry, fields.grid.numbering
        interior, owned = geometry.interior, geometry.owned
        conductances = (interior.area[:, None] / interior.distance).ravel()
        total = np.bincount(interior.cells.ravel(), conductances, minlength=owned)
        grip, change = SOFT * np.abs(total[:owned]) / geometry.volume[:owned], np.zeros(owned)
        self._cells = bind(_mend_cells, cells, grip, change)
        self._facets = None
        if numbering:
            sums = np.zeros((numbering.index_map.size_local + numbering.index_map.num_ghosts, 2))
            self._facets = bind(_mend_facets, numbering.of_cell, cells.conductivity, change, sums)

    def __call__(self, guess: Floats, enthalpy: Floats, step: float) -> None:
        """`guess` and `enthalpy` hold the two trends. The cells are left at the mended guess."""
        self._cells(guess, enthalpy, step)
        if self._facets:
            self._facets(guess)


@compiled
def _mend_cells(
    cells: Cells, grip: Floats, change: Floats, guess: Floats, enthalpy: Floats, step: float
) -> None:
    for i in range(grip.size):
        update(cells, i, guess[i], step)
        excess = cells.enthalpy[i] - enthalpy[i]
        near = NEAR * cells.laws[cells.material[i]].frozen_capacity
        stiffness = grip[i] * cells.conductivity[i] * step
        settle(cells, i, step, stiffness, excess, max(near, 0.01 * abs(excess)))
        change[i], guess[i] = cells.temperature[i] - guess[i], cells.temperature[i]


@compiled
def _mend_facets(sides: Indices, k: Floats, change: Floats, sums: Floats, guess: Floats) -> None:
    """Each follows its cells, and the better conductor more."""
    for f in range(len(sums)):
        sums[f, 0] = sums[f, 1] = 0.0
    for i in range(change.size):
        for side in range(sides.shape[1]):
            sums[sides[i, side], 0] += k[i] * change[i]
            sums[sides[i, side], 1] += k[i]
    for f in range(guess.size - change.size):
        if sums[f, 1] > 0:
            guess[change.size + f] += sums[f, 0] / sums[f, 1]
