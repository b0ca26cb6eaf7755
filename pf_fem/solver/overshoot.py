"""How far a step on skew cells breaks the local maximum principle."""

import numpy as np

from pf_fem.equations.fields import Conditions
from pf_fem.mesh.geometry import Interior
from pf_fem.physics.cells import Cells
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices


@compiled
def overshoot(
    interior: Interior,
    beside: Indices,
    facets: Conditions,
    cells: Cells,
    u_old: Floats,
    w_old: Floats,
    source: Floats,
) -> float:
    """The furthest (K) that a step took a cell beyond its past, its neighbours and its outside.

    Two-point fluxes never do that. A cell that a source or a given flux drives that way does not
    count, nor does one that warms by freezing or cools by thawing. `source` has the owned cells,
    and `beside` pairs each facet of the skin with each of its cells.
    """
    u = cells.temperature
    low, high = u_old.copy(), u_old.copy()
    for near, far in interior.cells:
        low[near], high[near] = min(low[near], u[far]), max(high[near], u[far])
        low[far], high[far] = min(low[far], u[near]), max(high[far], u[near])
    for f, cell in beside:
        if facets.resistance[f] < np.inf:
            outside = facets.temperature[f]
        else:
            outside = facets.heat_flux[f] * np.inf if facets.heat_flux[f] else u_old[cell]
        low[cell], high[cell] = min(low[cell], outside), max(high[cell], outside)
    worst = 0.0
    for cell in range(source.size):
        if cells.enthalpy[cell] > w_old[cell] and source[cell] <= 0:
            worst = max(worst, u[cell] - high[cell])
        if cells.enthalpy[cell] < w_old[cell] and source[cell] >= 0:
            worst = max(worst, low[cell] - u[cell])
    return worst
