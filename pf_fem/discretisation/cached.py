"""The weak form with its geometry evaluated once: compiled loops over cells and facets."""

from typing import NamedTuple

import numpy as np
from dolfinx import la

from pf_fem.compiled import compiled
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


class Links(NamedTuple):
    """What the residual leaves on each facet for the Jacobian."""

    conductance: Floats
    flow: Floats
    outer_conductance: Floats


class Slips(NamedTuple):
    """The change of temperature along each facet, ḡ · offset (K). Empty on rectangular grids."""

    inner: Floats
    outer: Floats


class CachedAssembly:
    """Equal to `FormAssembly` to round-off. The `gradient` is None on rectangular grids."""

    def __init__(self, fields: Fields, gradient: Gradient | None) -> None:
        self._fields, geometry = fields, fields.domain.geometry
        self._interior, self._exterior = geometry.interior, geometry.exterior
        index_map = fields.space.dofmap.index_map
        self.matrix, self._entries = two_point_matrix(index_map, geometry.interior.cells)
        cells, inner, outer = (
            geometry.volume.size,
            self._interior.area.size,
            self._exterior.area.size,
        )
        self.balance = Balance(*np.zeros((3, cells)), np.zeros(outer))
        self._links = Links(np.zeros(inner), np.zeros(inner), np.zeros(outer))
        self._slips = Slips(np.zeros(inner * geometry.skew), np.zeros(outer * geometry.skew))
        functions = fields.temperature, fields.enthalpy, fields.previous_enthalpy
        arrays = (f.x.array for f in (*functions, fields.conductivity, fields.source))
        self._terms = Terms._make((*arrays, geometry.volume))
        self._slopes = fields.capacity.x.array, fields.conductivity_slope.x.array
        self._gradient = gradient
        self._change = la.vector(index_map)
        self._step = 1.0

    def begin(self, step: float) -> None:
        self._step = step

    def residual(self) -> None:
        if self._gradient:
            self._slip(self._gradient, self._terms.u, boundary_values=True)
        _residual(
            self._interior, self._exterior, self._fields.facets, self._terms, self._step,
            self._slips, self._links, self.balance,
        )  # fmt: skip

    def jacobian(self) -> None:
        _jacobian(
            self._interior, self._terms, *self._slopes, self._step, self._links, self.balance,
            self._entries,
        )  # fmt: skip
        self.matrix.assemble()

    def add_skew(self, change: Floats, result: Floats) -> None:
        assert self._gradient
        self._change.array[: change.size] = change
        self._change.scatter_forward()
        self._slip(self._gradient, self._change.array, boundary_values=False)
        _add_slip_flows(self._interior, self._exterior, self._links, self._slips, result)

    def _slip(self, gradient: Gradient, temperature: Floats, boundary_values: bool) -> None:
        offsets = (
            gradient.directions.offset,
            self._fields.domain.geometry.exterior_directions.offset,
        )
        g = gradient(temperature, boundary_values)
        _slips(self._interior, self._exterior, *offsets, gradient.stencil.weight, g, self._slips)


@compiled
def _residual(
    interior: Interior,
    exterior: Exterior,
    facets: Facets,
    terms: Terms,
    step: float,
    slips: Slips,
    links: Links,
    balance: Balance,
) -> None:
    u, w, w_old, k, source, volume = terms
    r, conductance, sensitivity, inflow = balance
    skew = slips.inner.size + slips.outer.size > 0
    for cell in range(volume.size):
        r[cell] = volume[cell] * ((w[cell] - w_old[cell]) / step - source[cell])
        conductance[cell] = sensitivity[cell] = 0.0

    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        ρ_near, ρ_far = interior.distance[f, 0] / k[near], interior.distance[f, 1] / k[far]
        per_ρ = 1 / (ρ_near + ρ_far)
        link = links.conductance[f] = interior.area[f] * per_ρ
        flow = links.flow[f] = link * (u[near] - u[far] + (slips.inner[f] if skew else 0.0))
        r[near] += flow
        r[far] -= flow
        conductance[near] += link
        conductance[far] += link
        sensitivity[near] += flow * ρ_near * per_ρ
        sensitivity[far] -= flow * ρ_far * per_ρ

    for f in range(exterior.area.size):
        cell, area = exterior.cell[f], exterior.area[f]
        ρ = exterior.distance[f] / k[cell]
        drop = u[cell] + (slips.outer[f] if skew else 0.0) - facets.temperature[f]
        per_ρ = 0.0 if facets.one_way[f] and drop <= 0 else 1 / (ρ + facets.resistance[f])
        link = links.outer_conductance[f] = area * per_ρ
        inflow[f] = area * facets.heat_flux[f] - link * drop
        r[cell] -= inflow[f]
        conductance[cell] += link
        sensitivity[cell] += link * drop * ρ * per_ρ

    for cell in range(volume.size):
        sensitivity[cell] /= k[cell]


@compiled
def _jacobian(
    interior: Interior,
    terms: Terms,
    capacity: Floats,
    k_slope: Floats,
    step: float,
    links: Links,
    balance: Balance,
    entries: Entries,
) -> None:
    k, values = terms.k, entries.values
    for cell in range(entries.diagonal.size):
        storage = terms.volume[cell] * capacity[cell] / step
        conduction = balance.conductance[cell] + balance.sensitivity[cell] * k_slope[cell]
        values[entries.diagonal[cell]] = storage + conduction
    for f in range(interior.area.size):
        near, far = interior.cells[f, 0], interior.cells[f, 1]
        by_near, by_far = links.conductance[f], -links.conductance[f]
        if k_slope[near] != 0 or k_slope[far] != 0:
            ρ_near, ρ_far = interior.distance[f, 0] / k[near], interior.distance[f, 1] / k[far]
            flow_per_ρ = links.flow[f] / (ρ_near + ρ_far)
            by_near += flow_per_ρ * ρ_near * k_slope[near] / k[near]
            by_far += flow_per_ρ * ρ_far * k_slope[far] / k[far]
        values[entries.coupling[f, 0]] = by_far
        values[entries.coupling[f, 1]] = -by_near


@compiled
def _slips(
    interior: Interior,
    exterior: Exterior,
    offset: Floats,
    outer_offset: Floats,
    weight: Floats,
    g: Floats,
    slips: Slips,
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
