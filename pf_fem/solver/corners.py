"""The temperatures at the corners of the skin's facets, which lie beyond those at their centres.

A small cell between large facets can rightly be warmer than the centre of any of them.
"""

from contextlib import suppress

import numpy as np

from pf_fem.equations.model import Model
from pf_fem.mesh.sides import sides_of
from pf_fem.support.errors import InputError


class Corners:
    """For a hybrid scheme."""

    def __init__(self, model: Model) -> None:
        self._fields = fields = model.fields
        geometry, skin, boundary = model.domain.geometry, fields.skin, model.drivers.boundary
        shapes = geometry.shapes
        corners = shapes.points[shapes.vertices[skin.cell[:, None], shapes.sides[skin.side]]]
        arms, self._varying = corners - skin.centre[:, None], []
        for number in np.unique(boundary[boundary >= 0]):
            (facets,) = np.nonzero(boundary == number)
            points = (skin.centre[facets, None] + (1 - 1e-11) * arms[facets]).reshape(-1, 3)
            if outside := model.drivers.outside_temperature(number, points):
                self._varying.append((facets.repeat(arms.shape[1]), outside))
        weights = sides_of(geometry, skin.cell).gradient_weights(geometry.volume[skin.cell])
        self._rise = np.einsum("fcx,fsx->fcs", arms, weights)

    def reach(self) -> tuple[float, float]:
        """The coldest, negated, and the warmest, of the corners here that can drive the ground."""
        fields, cold, warm = self._fields, -np.inf, -np.inf
        given = fields.facets
        for facets, outside in self._varying:
            # An expression may be singular at a corner, where no step reads it.
            with suppress(InputError):
                values = np.broadcast_to(outside(), facets.shape)
                felt = given.resistance[facets] < np.inf
                cold = (-values[felt]).max(initial=cold)
                warm = values[felt & ~given.one_way[facets]].max(initial=warm)

        assert fields.grid.numbering
        (facets,) = np.nonzero(given.heat_flux)
        cells, λ = fields.skin.cell[facets], fields.facet_temperature
        rises = λ[fields.grid.numbering.of_cell[cells]] - fields.cells.temperature[cells, None]
        values = np.einsum("fcs,fs->fc", self._rise[facets], rises)
        values += λ[fields.grid.skin_facet[facets], None]
        heated = given.heat_flux[facets] > 0
        return (-values[~heated]).max(initial=cold), values[heated].max(initial=warm)
