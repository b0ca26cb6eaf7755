"""The weak form with its geometry evaluated once: compiled loops over cells and facets."""

from typing import NamedTuple

import numpy as np
from dolfinx import la

from pf_fem.compiled import bind, compiled
from pf_fem.discretisation.assembly import Balance
from pf_fem.discretisation.fields import Facets, Fields
from pf_fem.discretisation.gradient import Gradient
from pf_fem.discretisation.matrix import Entries, two_point_matrix
from pf_fem.mesh.geometry import Exterior, Interior, dot, row
from pf_fem.typing import Floats


class Terms(NamedTuple):
    """The arrays behind the form's DG0 functions, and the cells' volumes."""

    u: Floats
    w: Floats
    w_old: Floats
    k: Floats
    source: Floats
    volume: Floats
    per_k: Floats
    """1 / k, which the residual fills in."""


class Links(NamedTuple):
    """What the residual leaves on each facet for the Jacobian."""

    conductance: Floats
    sensitivity: Floats
    """(facets, 2): the flow's derivatives by log k on either side."""
    outer_conductance: Floats


class Slips(NamedTuple):
    """The change of temperature along each facet, ḡ · offset (K). Empty on rectangular grids."""

    inner: Floats
    outer: Floats


class CachedAssembly:
    """Equal to `FormAssembly` to round-off. The `gradient` is None on rectangular grids."""

    def __init__(self, fields: Fields, gradient: Gradient | None) -> None:
        geometry, index_map = fields.domain.geometry, fields.space.dofmap.index_map
        interior, exterior = geometry.interior, geometry.exterior
        cells, inner, outer = geometry.volume.size, interior.area.size, exterior.area.size
        self.matrix, entries = two_point_matrix(index_map, interior.cells)
        self.balance = Balance.allocate(cells, outer)
        self._gradient, self._temperature, self._step = gradient, fields.cells.temperature, 1.0

        links = Links(np.zeros(inner), np.zeros((inner, 2)), np.zeros(outer))
        slips = Slips(np.zeros(inner * geometry.skew), np.zeros(outer * geometry.skew))
        functions = fields.temperature, fields.enthalpy, fields.previous_enthalpy
        arrays = (f.x.array for f in (*functions, fields.conductivity, fields.source))
        terms = Terms._make((*arrays, geometry.volume, np.zeros(cells)))
        slopes = fields.capacity.x.array, fields.conductivity_slope.x.array
        outside = exterior, fields.facets
        self._residual = bind(_residual, interior, *outside, terms, slips, links, self.balance)
        self._jacobian = bind(_jacobian, interior, terms, *slopes, links, self.balance, entries)
        if gradient:
            offsets = gradient.directions.offset, geometry.exterior_directions.offset
            self._slip = bind(_slips, interior, exterior, *offsets, gradient.stencil.weight, slips)
            self._add_slip_flows = bind(_add_slip_flows, interior, exterior, links, slips)
            self._change = la.vector(index_map)

    def begin(self, step: float) -> None:
        self._step = float(step)

    def residual(self) -> None:
        if self._gradient:
            self._slip(self._gradient(self._temperature))
        self._residual(self._step)

    def jacobian(self) -> None:
        self._jacobian(self._step)
        self.matrix.assemble()

    def add_skew(self, change: Floats, result: Floats) -> None:
        assert self._gradient
        self._change.array[: change.size] = change
        self._change.scatter_forward()
        self._slip(self._gradient(self._change.array, boundary_values=False))
        self._add_slip_flows(result)


@compiled
def _residual(
    interior: Interior,
    exterior: Exterior,
    facets: Facets,
    terms: Terms,
    slips: Slips,
    links: Links,
    balance: Balance,
    step: float,
) -> None:
    u, w, w_old, k, source, volume, per_k = terms
    r, conductance, sensitivity, inflow = balance
    skew = slips.inner.size + slips.outer.size > 0
    for cell in range(volume.size):
        r[cell] = volume[cell] * ((w[cell] - w_old[cell]) / step - source[cell])
    for cell in range(volume.size):
        per_k[cell], conductance[cell], sensitivity[cell] = 1 / k[cell], 0.0, 0.0

    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        ρ_near, ρ_far = interior.distance[f, 0] * per_k[near], interior.distance[f, 1] * per_k[far]
        per_ρ = 1 / (ρ_near + ρ_far)
        link = interior.area[f] * per_ρ
        flow = link * (u[near] - u[far] + (slips.inner[f] if skew else 0.0))
        by_near, by_far = flow * ρ_near * per_ρ, flow * ρ_far * per_ρ
        links.conductance[f], links.sensitivity[f, 0], links.sensitivity[f, 1] = (
            link,
            by_near,
            by_far,
        )
        r[near] += flow
        r[far] -= flow
        conductance[near] += link
        conductance[far] += link
        sensitivity[near] += by_near
        sensitivity[far] -= by_far

    for f in range(exterior.area.size):
        cell, area = exterior.cell[f], exterior.area[f]
        ρ = exterior.distance[f] * per_k[cell]
        drop = u[cell] + (slips.outer[f] if skew else 0.0) - facets.temperature[f]
        per_ρ = 0.0 if facets.one_way[f] and drop <= 0 else 1 / (ρ + facets.resistance[f])
        link = links.outer_conductance[f] = area * per_ρ
        inflow[f] = area * facets.heat_flux[f] - link * drop
        r[cell] -= inflow[f]
        conductance[cell] += link
        sensitivity[cell] += link * drop * ρ * per_ρ

    for cell in range(volume.size):
        sensitivity[cell] *= per_k[cell]


@compiled
def _jacobian(
    interior: Interior,
    terms: Terms,
    capacity: Floats,
    k_slope: Floats,
    links: Links,
    balance: Balance,
    entries: Entries,
    step: float,
) -> None:
    per_k, values = terms.per_k, entries.values
    rate = 1 / step
    for cell in range(entries.diagonal.size):
        storage = terms.volume[cell] * capacity[cell] * rate
        conduction = balance.conductance[cell] + balance.sensitivity[cell] * k_slope[cell]
        values[entries.diagonal[cell]] = storage + conduction
    for f in range(interior.area.size):
        near, far, link = interior.cells[f, 0], interior.cells[f, 1], links.conductance[f]
        values[entries.coupling[f, 0]] = -link + links.sensitivity[f, 1] * k_slope[far] * per_k[far]
        values[entries.coupling[f, 1]] = (
            -link - links.sensitivity[f, 0] * k_slope[near] * per_k[near]
        )


@compiled
def _slips(
    interior: Interior,
    exterior: Exterior,
    offset: Floats,
    outer_offset: Floats,
    weight: Floats,
    slips: Slips,
    g: Floats,
) -> None:
    for f in range(interior.area.size):
        near, far, along = interior.cells[f, 0], interior.cells[f, 1], row(offset, f)
        s = weight[f]
        slips.inner[f] = s * dot(row(g, near), along) + (1 - s) * dot(row(g, far), along)
    for f in range(exterior.area.size):
        slips.outer[f] = dot(row(g, exterior.cell[f]), row(outer_offset, f))


@compiled
def _add_slip_flows(
    interior: Interior, exterior: Exterior, links: Links, slips: Slips, result: Floats
) -> None:
    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        flow = links.conductance[f] * slips.inner[f]
        result[near] += flow
        if far < result.size:
            result[far] -= flow
    for f in range(exterior.area.size):
        result[exterior.cell[f]] += links.outer_conductance[f] * slips.outer[f]
