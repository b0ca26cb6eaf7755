"""The weak form with its geometry evaluated once: compiled loops over cells and facets."""

from typing import NamedTuple

import numpy as np
from dolfinx import la

from pf_fem.equations.assembly import Balance
from pf_fem.equations.fields import Facets, Fields
from pf_fem.equations.gradient import Gradient
from pf_fem.equations.matrix import Entries, two_point_matrix
from pf_fem.mesh.geometry import Exterior, Interior
from pf_fem.mesh.vectors import dot, row
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.typing import Floats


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
    """Each facet's conductance (W/K), for the Jacobian of the skew correction."""

    inner: Floats
    """Empty on rectangular grids."""
    outer: Floats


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

        links = Links(np.zeros(inner * geometry.skew), np.zeros(outer))
        slips = Slips(np.zeros(inner * geometry.skew), np.zeros(outer * geometry.skew))
        functions = fields.temperature, fields.enthalpy, fields.previous_enthalpy
        arrays = (f.x.array for f in (*functions, fields.conductivity, fields.source))
        terms = Terms._make((*arrays, geometry.volume, np.zeros(cells)))
        slopes = fields.capacity.x.array, fields.conductivity_slope.x.array
        outside = exterior, fields.facets
        self._residual = bind(_residual, interior, *outside, terms, slips, links, self.balance)
        self._jacobian = bind(_jacobian, interior, terms, *slopes, slips, self.balance, entries)
        if gradient:
            offsets = gradient.directions.offset, geometry.exterior_directions.offset
            mesh = interior, exterior, *offsets, gradient.stencil.weight
            self._slip = bind(_slips, *mesh, slips)
            self._add_slip_flows = bind(_add_slip_flows, *mesh, links)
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
        self._add_slip_flows(self._gradient(self._change.array, boundary_values=False), result)


@compiled
def _flow(interior: Interior, per_k: Floats, f: int, drop: float) -> tuple[float, float, float]:
    """The conductance of facet `f`, the flow that `drop` (K) drives, and its derivative by log k⁺.

    The derivatives by log k on the two sides add up to the flow. Working these out twice is
    quicker than keeping them, since the loops wait for memory.
    """
    ρ_near = interior.distance[f, 0] * per_k[interior.cells[f, 0]]
    per_ρ = 1 / (ρ_near + interior.distance[f, 1] * per_k[interior.cells[f, 1]])
    link = interior.area[f] * per_ρ
    return link, link * drop, link * drop * ρ_near * per_ρ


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
    rate, skew = 1 / step, slips.inner.size + slips.outer.size > 0
    for cell in range(volume.size):
        r[cell] = volume[cell] * ((w[cell] - w_old[cell]) * rate - source[cell])
    for cell in range(volume.size):
        per_k[cell], conductance[cell], sensitivity[cell] = 1 / k[cell], 0.0, 0.0

    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        drop = u[near] - u[far] + (slips.inner[f] if skew else 0.0)
        link, flow, by_near = _flow(interior, per_k, f, drop)
        if skew:
            links.inner[f] = link
        r[near] += flow
        r[far] -= flow
        conductance[near] += link
        conductance[far] += link
        sensitivity[near] += by_near
        sensitivity[far] -= flow - by_near

    for f in range(exterior.area.size):
        cell, area = exterior.cell[f], exterior.area[f]
        ρ = exterior.distance[f] * per_k[cell]
        drop = u[cell] + (slips.outer[f] if skew else 0.0) - facets.temperature[f]
        per_ρ = 0.0 if facets.one_way[f] and drop <= 0 else 1 / (ρ + facets.resistance[f])
        link = links.outer[f] = area * per_ρ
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
    slips: Slips,
    balance: Balance,
    entries: Entries,
    step: float,
) -> None:
    u, per_k, values = terms.u, terms.per_k, entries.values
    rate, skew = 1 / step, slips.inner.size > 0
    for cell in range(entries.diagonal.size):
        storage = terms.volume[cell] * capacity[cell] * rate
        conduction = balance.conductance[cell] + balance.sensitivity[cell] * k_slope[cell]
        values[entries.diagonal[cell]] = storage + conduction
    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        drop = u[near] - u[far] + (slips.inner[f] if skew else 0.0)
        link, flow, by_near = _flow(interior, per_k, f, drop)
        values[entries.coupling[f, 0]] = -link + (flow - by_near) * k_slope[far] * per_k[far]
        values[entries.coupling[f, 1]] = -link - by_near * k_slope[near] * per_k[near]


@compiled
def _slip(interior: Interior, offset: Floats, weight: Floats, g: Floats, f: int) -> float:
    near, far, along = interior.cells[f, 0], interior.cells[f, 1], row(offset, f)
    return weight[f] * dot(row(g, near), along) + (1 - weight[f]) * dot(row(g, far), along)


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
        slips.inner[f] = _slip(interior, offset, weight, g, f)
    for f in range(exterior.area.size):
        slips.outer[f] = dot(row(g, exterior.cell[f]), row(outer_offset, f))


@compiled
def _add_slip_flows(
    interior: Interior,
    exterior: Exterior,
    offset: Floats,
    outer_offset: Floats,
    weight: Floats,
    links: Links,
    g: Floats,
    result: Floats,
) -> None:
    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        flow = links.inner[f] * _slip(interior, offset, weight, g, f)
        result[near] += flow
        if far < result.size:
            result[far] -= flow
    for f, cell in enumerate(exterior.cell):
        result[cell] += links.outer[f] * dot(row(g, cell), row(outer_offset, f))
