"""Temperature and liquid fraction at any point, to second order.

A point takes its cell's value plus weighted differences to the values on the cell's facets. Those
respect the kink at a change of conductivity, and the boundary conditions.
"""

from typing import NamedTuple

import basix
import numpy as np

from pf_fem.equations.fields import Facets
from pf_fem.equations.model import Model
from pf_fem.mesh.domain import Domain
from pf_fem.mesh.geometry import is_simplex
from pf_fem.mesh.locate import SLACK, Located, pull_back
from pf_fem.mesh.vectors import ZERO, add, dot, row
from pf_fem.physics.cells import Cells
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices


class Stencils(NamedTuple):
    """Arrays over this rank's points, and then over the sides of each point's cell."""

    point: Indices
    cell: Indices
    remainder: Floats
    """The part of the way to the point that the weights do not cover, left to the gradient."""
    weight: Floats
    behind: Indices
    """The neighbour, or −1 − the index of the exterior facet."""
    touching: Floats
    """1 where the point lies on the side."""
    near: Floats
    far: Floats
    """The normal distances of the two centres."""
    slide: Floats
    """(points × sides, 3): from the foot of the cell's centre to the centre of the side."""
    slip: Floats
    """From there to the foot of the neighbour's centre."""


class Sampler:
    """Evaluates a fixed set of located points."""

    def __init__(self, model: Model, points: Floats, located: Located) -> None:
        self._model, self._values = model, np.zeros((2, len(points)))
        gradient = model.gradient.values if model.gradient else np.zeros((0, 3))
        state = model.fields.cells, model.fields.facets, gradient
        self._sample = bind(_sample, _stencils(model.domain, points, located), *state, self._values)

    def __call__(self) -> Floats:
        """Rows of temperatures and liquid fractions, overwritten by the next call. All ranks."""
        model = self._model
        if self._values.size:
            if model.gradient:
                model.gradient(model.fields.cells.temperature)
            self._sample()
            reduce(model.domain.comm, self._values)
        return self._values


def _stencils(domain: Domain, points: Floats, located: Located) -> Stencils:
    geometry, cell = domain.geometry, located.cell
    shapes, centre = geometry.shapes, geometry.centre[located.cell]
    corners = (
        shapes.points[shapes.vertices[cell[:, None, None], shapes.sides]] - centre[:, None, None]
    )
    middle = corners.mean(axis=2)
    behind, normal = geometry.sides_of(cell)

    # How far the point is from each side in the reference cell, against how far the centre is.
    reference = basix.geometry(domain.mesh.basix_cell())[shapes.sides[:, 0]]
    outward = basix.cell.facet_outward_normals(domain.mesh.basix_cell())
    gap, centre_gap = (
        np.einsum("psx,sx->ps", reference - position[:, None], outward)
        for position in (located.reference, pull_back(domain, centre, cell))
    )
    weight = 1 - gap / centre_gap
    weight = np.where(weight > 1e-12, np.minimum(weight, 1), 0.0)
    if is_simplex(shapes):
        weight /= np.maximum(weight.sum(axis=1, keepdims=True), 1)
    remainder = points[located.point] - centre - np.einsum("ps,psx->px", weight, middle)
    # Under a twisted surface the isotherms twist too: the weights follow that, a gradient cannot.
    twist = np.abs(np.einsum("pscx,psx->psc", corners - middle[:, :, None], normal))
    remainder[twist.max(axis=(1, 2), initial=0) > domain.precision] = 0

    across = np.where(
        behind[..., None] < 0, middle, geometry.centre[behind.clip(0)] - centre[:, None]
    )
    near, span = (np.einsum("psx,psx->ps", arm, normal) for arm in (middle, across))
    slide, slip = middle - near[..., None] * normal, across - span[..., None] * normal
    slide, slip = slide.reshape(-1, 3), slip.reshape(-1, 3)
    arrays = remainder, weight, behind, 1.0 * (gap < SLACK), near, span - near, slide, slip
    return Stencils._make(map(np.ascontiguousarray, (located.point, cell, *arrays)))


@compiled
def _sample(at: Stencils, cells: Cells, facets: Facets, g: Floats, values: Floats) -> None:
    u, k, liquid = cells.temperature, cells.conductivity, cells.liquid_fraction
    values[:], sides = 0, at.weight.shape[1]
    for p in range(at.point.size):
        cell = at.cell[p]
        own_g = row(g, cell) if g.size else ZERO
        value, share = u[cell] + dot(own_g, row(at.remainder, p)), liquid[cell]
        held, held_value = 0.0, 0.0
        for side in range(sides):
            weight, other = at.weight[p, side], at.behind[p, side]
            if weight == 0:
                continue
            ρ = at.near[p, side] / k[cell]
            slide, slip = row(at.slide, p * sides + side), row(at.slip, p * sides + side)
            if other >= 0:
                s = ρ / (ρ + at.far[p, side] / k[other])
                on_side = (1 - s) * u[cell] + s * u[other]
                if g.size:
                    mean_g = add(add(ZERO, s, own_g), 1 - s, row(g, other))
                    on_side += dot(mean_g, add(slide, -s, slip))
                if cells.material[other] == cells.material[cell]:
                    nearness = at.near[p, side] / (at.near[p, side] + at.far[p, side])
                    share += weight * nearness * (liquid[other] - liquid[cell])
            else:
                f, inside = -1 - other, u[cell] + dot(own_g, slide)
                idle = facets.one_way[f] and inside <= facets.temperature[f]
                s = 0.0 if idle else ρ / (ρ + facets.resistance[f])
                on_side = (1 - s) * inside + s * facets.temperature[f] + ρ * facets.heat_flux[f]
                if at.touching[p, side] and s > held:
                    held, held_value = s, on_side
            value += weight * (on_side - u[cell])
        # On a boundary, the condition holds the value as firmly as it holds the facet's.
        values[0, at.point[p]] = (1 - held) * value + held * held_value
        values[1, at.point[p]] = min(max(share, 0.0), 1.0)
