"""Temperatures on the sides of cells, in either scheme, and the heat flux that follows."""

import copy
from typing import Any, NamedTuple

import numpy as np

from pf_fem.assembly.loops import Loops
from pf_fem.assembly.walk import BETWEEN, SKIN
from pf_fem.equations.fields import Fields
from pf_fem.equations.heat import two_point_flux
from pf_fem.mesh.facets import facets_of_cells
from pf_fem.mesh.geometry import Interior
from pf_fem.mesh.sides import batches, sides_of
from pf_fem.support.typing import Floats, Indices


class FacetValues(NamedTuple):
    """After `refresh()`, `temperature[place[i, j]]` is the °C on side j of the i-th cell."""

    temperature: Floats
    place: Indices
    refresh: Any


def facet_values(fields: Fields, cells: Indices | None = None) -> FacetValues:
    """For some owned `cells`, or for all."""
    chosen = slice(fields.domain.geometry.owned) if cells is None else cells
    if numbering := fields.grid.numbering:
        return FacetValues(fields.facet_temperature, numbering.of_cell[chosen], lambda: None)

    index, grid = facets_of_cells(fields.domain.geometry)[chosen], copy.copy(fields.grid)
    count = grid.interior.area.size
    if cells is not None:
        used = np.unique(index[index < count])
        index = np.where(
            index < count, used.searchsorted(index), index.astype(int) - count + used.size
        )
        grid.interior, count = Interior._make(array[used] for array in grid.interior), used.size
    temperature = np.zeros(count + fields.skin.cell.size)
    u, (ρ, q, q_out) = fields.temperature, two_point_flux(fields.medium._replace(grid=grid))
    inner = BETWEEN, u("+") - ρ("+") * q, temperature[:count]
    refresh = Loops(grid).values([inner, (SKIN, u - ρ * q_out, temperature[count:])])
    return FacetValues(temperature, index.astype(np.uint32, copy=False), refresh)


def heat_flux(fields: Fields, facets: FacetValues) -> Floats:
    """−k grad u in each owned cell, (cells, 3) in W/m², from the `facets` of all of them."""
    geometry, state = fields.domain.geometry, fields.cells
    facets.refresh()
    flux = np.empty((geometry.owned, 3))
    for cells in batches(geometry.owned):
        weights = sides_of(geometry, cells).gradient_weights(geometry.volume[cells])
        fall = state.temperature[cells, None] - facets.temperature[facets.place[cells]]
        flux[cells] = ((state.conductivity[cells, None] * fall)[:, None] @ weights)[:, 0]
    if fields.sideways is not None:
        flux[:, : fields.domain.dimension - 1] *= fields.sideways.x.array[: geometry.owned, None]
    return flux
