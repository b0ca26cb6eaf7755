"""Cell gradients from harmonic averaging points (Agélas, Eymard and Herbin 2009), compiled.

Between cells K and L, with ρ = d / k and s = ρ_K / (ρ_K + ρ_L), a piecewise linear temperature has
the value (1 − s) u_K + s u_L at the point (1 − s) y_K + s y_L, even across a jump in k. The
gradient solves the Green–Gauss system over those points. `weak_form` states the same in UFL.
"""

from typing import NamedTuple

import numpy as np

from pf_fem.equations.fields import Facets, Fields
from pf_fem.mesh.geometry import Directions, Exterior, Interior
from pf_fem.mesh.vectors import ZERO, add, cross, dot, row, store
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.typing import Floats


class Stencil(NamedTuple):
    """The linear map from temperatures to gradients."""

    weight: Floats
    """s on each interior facet."""
    outer_weight: Floats
    """s on each exterior facet, where L is the outside."""
    inverse: Floats
    """(cells, 3, 3): of each cell's Green–Gauss matrix."""


class Gradient:
    """Reconstructs a gradient (K/m) in each cell, with the previous conductivity as weights."""

    def __init__(self, fields: Fields) -> None:
        self._fields, geometry = fields, fields.domain.geometry
        self.directions = geometry.interior_directions()
        facets = geometry.interior.area.size, geometry.exterior.area.size
        cells = geometry.volume.size
        self.stencil = Stencil(np.empty(facets[0]), np.empty(facets[1]), np.empty((cells, 3, 3)))
        self._vector = fields.vector().x
        self.values = self._vector.array.reshape(-1, 3)
        outside = geometry.exterior, geometry.exterior_directions
        mesh = geometry.interior, self.directions, *outside
        data = fields.previous_conductivity.x.array, fields.facets, self.stencil
        self._moments = bind(_moments, *mesh, *data)
        self._gradients = bind(_gradients, *mesh, *data, self.values)
        self._weighed = -1

    def __call__(self, temperature: Floats, boundary_values: bool = True) -> Floats:
        """(cells, 3), ghosts included. Without `boundary_values` the map is linear. All ranks."""
        domain = self._fields.domain
        if self._weighed != self._fields.steps_begun:
            self._weighed = self._fields.steps_begun
            self._moments()
            invert_moments(self.stencil.inverse[: domain.geometry.owned], domain.dimension)
        self._gradients(temperature, float(boundary_values))
        if domain.comm.size > 1:
            self._vector.scatter_forward()
        return self.values


@compiled
def _moments(
    interior: Interior,
    directions: Directions,
    exterior: Exterior,
    outer: Directions,
    k: Floats,
    facets: Facets,
    stencil: Stencil,
) -> None:
    moments = stencil.inverse
    moments[:] = 0
    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        d_near, d_far = interior.distance[f, 0], interior.distance[f, 1]
        s = stencil.weight[f] = d_near * k[far] / (d_near * k[far] + d_far * k[near])
        _add_moment(moments, near, directions, f, d_near, s)
        _add_moment(moments, far, directions, f, d_far, 1 - s)
    for f in range(exterior.area.size):
        cell, d = exterior.cell[f], exterior.distance[f]
        s = stencil.outer_weight[f] = d / (d + k[cell] * facets.gradient_resistance[f])
        _add_moment(moments, cell, outer, f, d, s)


@compiled
def _add_moment(
    moments: Floats, cell: int, directions: Directions, f: int, d: float, s: float
) -> None:
    normal = row(directions.normal, f)
    arm = add(add(ZERO, s, row(directions.offset, f)), d / np.sqrt(dot(normal, normal)), normal)
    for i in range(3):
        along = directions.normal[f, i]
        moments[cell, i, 0] += along * arm[0]
        moments[cell, i, 1] += along * arm[1]
        moments[cell, i, 2] += along * arm[2]


@compiled
def invert_moments(moments: Floats, dimension: int) -> None:
    """Invert each 3 × 3 matrix in place, acting only on the first `dimension` components."""
    m = moments
    for cell in range(len(m)):
        # The trace is `dimension` times the cell's size, wherever on its facets the points lie.
        size = (m[cell, 0, 0] + m[cell, 1, 1] + m[cell, 2, 2]) / dimension
        for i in range(dimension, 3):
            m[cell, i, i] = size
        a = m[cell, 0, 0], m[cell, 0, 1], m[cell, 0, 2]
        b = m[cell, 1, 0], m[cell, 1, 1], m[cell, 1, 2]
        c = m[cell, 2, 0], m[cell, 2, 1], m[cell, 2, 2]
        determinant = dot(a, cross(b, c))
        # Points that fail to surround the centre give no gradient: fall back to two-point fluxes.
        scale = 1 / determinant if determinant > 1e-4 * size * size * size else 0.0
        m[cell, 0, 0], m[cell, 1, 0], m[cell, 2, 0] = add(ZERO, scale, cross(b, c))
        m[cell, 0, 1], m[cell, 1, 1], m[cell, 2, 1] = add(ZERO, scale, cross(c, a))
        m[cell, 0, 2], m[cell, 1, 2], m[cell, 2, 2] = add(ZERO, scale, cross(a, b))


@compiled
def _gradients(
    interior: Interior,
    directions: Directions,
    exterior: Exterior,
    outer: Directions,
    k: Floats,
    facets: Facets,
    stencil: Stencil,
    g: Floats,
    u: Floats,
    boundary_values: float,
) -> None:
    g[:] = 0
    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        rise, s, normal = u[far] - u[near], stencil.weight[f], row(directions.normal, f)
        store(g, near, add(row(g, near), s * rise, normal))
        store(g, far, add(row(g, far), (1 - s) * rise, normal))
    for f in range(exterior.area.size):
        cell, s = exterior.cell[f], stencil.outer_weight[f]
        given = s * facets.temperature[f] + exterior.distance[f] / k[cell] * facets.heat_flux[f]
        rise = boundary_values * given - s * u[cell]
        store(g, cell, add(row(g, cell), rise, row(outer.normal, f)))
    m = stencil.inverse
    for cell in range(len(g)):
        x, y, z = row(g, cell)
        for i in range(3):
            g[cell, i] = m[cell, i, 0] * x + m[cell, i, 1] * y + m[cell, i, 2] * z
