"""Temperature and liquid fraction at any point: continuous in space, and second order.

Points interpolate between the nodes of `mesh.nodes`. Each cell around a node estimates it from its
own temperature and those of its sides, which respect the kink at a change of conductivity. The node
takes the mean of those estimates, kept within the range of the values that went into them.

The liquid fraction jumps where the material changes, so each material has its own nodes for it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pf_fem.equations.facet_values import facet_values
from pf_fem.equations.fields import Conditions, Fields
from pf_fem.equations.model import Model
from pf_fem.mesh.geometry import is_simplex
from pf_fem.mesh.locate import Located
from pf_fem.mesh.nodes import Nodes, nodes_around
from pf_fem.mesh.sides import Sides, sides_of
from pf_fem.physics.surface import Spread
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices


class Estimates(NamedTuple):
    """One for each node and owned cell that has it."""

    cell: Indices
    node: Indices
    slot: Indices
    """The node's place for the liquid fraction of this cell's material."""
    weight: Floats
    facet: Indices
    factor: Floats
    """For each side: where its temperature is, and the factor of its rise above the cell's."""
    first: Indices
    """Where its contacts begin. There is one more of these than of estimates."""


class Contacts(NamedTuple):
    """One for each estimate and facet with a condition that holds its node."""

    skin: Indices
    side: Indices
    distance: Floats
    outside: Floats
    """The outside temperature at the node itself, or NaN if it is that of the facet."""


class Sampler:
    """Evaluates a fixed set of located points. All ranks."""

    def __init__(self, model: Model, points: Floats, located: Located) -> None:
        fields, geometry, self._comm = model.fields, model.domain.geometry, model.domain.comm
        nodes, cells = nodes_around(model.domain, points, located), fields.cells
        sides, facets = sides_of(geometry, nodes.cell), facet_values(fields, nodes.cell)

        # On a grid of boxes, these weights interpolate linearly.
        size = np.linalg.norm(nodes.arm, axis=1) + model.domain.precision
        if not is_simplex(geometry.shapes):
            size = geometry.volume[nodes.cell]
            size = size / geometry.centre[nodes.cell, 0] if geometry.axisymmetric else size

        kinds = len(cells.laws)
        mine = nodes.shared * kinds + cells.material[nodes.cell]
        slots = np.unique(np.concatenate(self._comm.allgather(mine)))
        material = np.zeros(len(points), int)
        material[located.point] = cells.material[located.cell]
        slot = slots.searchsorted(nodes.node * kinds + material[nodes.point])

        skin = _skin_beside(model)[nodes.cell]
        row, side = np.nonzero(nodes.holds & (skin >= 0))
        distance = np.einsum("ex,ex->e", sides.arm[row, side], sides.normal[row, side])
        contacts = Contacts(skin[row, side], side.copy(), distance, np.full(row.size, np.nan))
        self._outside = contacts.outside
        self._varying = _varying(model, contacts, geometry.centre[nodes.cell[row]] + nodes.arm[row])

        factor = _factors(fields, nodes, sides)
        index = facets.place
        if fields.hybrid:
            # That scheme has no temperature for a facet on the axis, so another stands in.
            widest = np.take_along_axis(index, sides.area.argmax(axis=1, keepdims=True), axis=1)
            index = np.where(sides.area > 0, index, widest)
        first = row.searchsorted(np.arange(nodes.cell.size + 1))
        estimates = Estimates(
            nodes.cell, nodes.shared, slots.searchsorted(mine), 1 / size, index, factor, first
        )
        self._refresh, self._values = facets.refresh, np.zeros((2, len(points)))
        self._sums, self._range = (
            np.zeros((nodes.total + slots.size, 2)),
            np.zeros((nodes.total, 2)),
        )
        state = cells.temperature, cells.liquid_fraction, cells.conductivity, facets.temperature
        gathered = self._sums, self._range
        self._gather = bind(_gather, estimates, contacts, *state, fields.facets, *gathered)
        shares = nodes.point, nodes.node, slot, nodes.weight
        self._interpolate = bind(_interpolate, *shares, *gathered, self._values)

    def __call__(self) -> Floats:
        """Rows of temperatures and liquid fractions, overwritten by the next call. All ranks."""
        if not self._values.size:
            return self._values
        for contacts, evaluate in self._varying:
            self._outside[contacts] = np.nan
            # An expression may be singular at a corner, where no step reads it.
            with suppress(InputError):
                self._outside[contacts] = evaluate()
        self._refresh()
        self._gather()
        reduce(self._comm, self._sums)
        reduce(self._comm, self._range, MPI.MAX)
        self._interpolate()
        return reduce(self._comm, self._values)


def _factors(fields: Fields, nodes: Nodes, sides: Sides) -> Floats:
    """The sides that hold the node lead most of the way to it, and the gradient does the rest."""
    geometry = fields.domain.geometry
    factor = 1.0 * (nodes.holds & (sides.area > 0) if fields.hybrid else nodes.holds)
    if is_simplex(geometry.shapes):
        factor /= factor.sum(axis=1, keepdims=True).clip(1)
    rest = nodes.arm - np.einsum("es,esx->ex", factor, sides.arm)
    # Under a twisted surface the isotherms twist too: the sides follow that, a gradient cannot.
    corners = geometry.shapes.points[geometry.shapes.vertices[nodes.cell]]
    corners -= geometry.centre[nodes.cell, None]
    off_plane = corners[:, geometry.shapes.sides] - sides.arm[:, :, None]
    twist = np.abs(np.einsum("escx,esx->esc", off_plane, sides.normal))
    rest[twist.max(axis=(1, 2), initial=0) > fields.domain.precision] = 0
    return factor + np.einsum(
        "esx,ex->es", sides.gradient_weights(geometry.volume[nodes.cell]), rest
    )


def _skin_beside(model: Model) -> Indices:
    """(cells, sides): the place in the skin of each facet that has a condition, else −1."""
    geometry, skin = model.domain.geometry, model.fields.skin
    number = np.where(model.drivers.boundary < 0, -1, np.arange(skin.cell.size))
    table = np.full((geometry.volume.size, len(geometry.shapes.sides)), -1, np.int32)
    table[skin.cell, skin.side] = number
    far = geometry.interior.cells[skin.buried, 1], geometry.interior_side[skin.buried, 1]
    table[far] = number[number.size - skin.buried.size :]
    return table


def _varying(
    model: Model, contacts: Contacts, places: Floats
) -> list[tuple[Indices, Callable[[], Spread]]]:
    """The contacts of each boundary whose temperature varies in space, and what gives it there."""
    boundary, inwards = (
        model.drivers.boundary[contacts.skin],
        model.fields.skin.centre[contacts.skin] - places,
    )
    apart = np.linalg.norm(inwards, axis=1) > model.domain.precision
    found: list[tuple[Indices, Callable[[], Spread]]] = []
    for number in np.unique(boundary[apart]):
        chosen = np.flatnonzero(apart & (boundary == number))
        # Where the temperature jumps at a node, each facet is to see its own side of the jump.
        evaluate = model.drivers.outside_temperature(number, (places + 1e-11 * inwards)[chosen])
        found += [(chosen, evaluate)] if evaluate else []
    return found


@compiled
def _gather(
    at: Estimates,
    contacts: Contacts,
    u: Floats,
    liquid: Floats,
    k: Floats,
    on_facet: Floats,
    outside: Conditions,
    sums: Floats,
    reach: Floats,
) -> None:
    """Each node's weighted sum and weight, then each slot's; and each node's −least and most."""
    sums[:], reach[:] = 0, -np.inf
    for e, cell in enumerate(at.cell):
        value = least = most = u[cell]
        for side in range(at.facet.shape[1]):
            λ = on_facet[at.facet[e, side]]
            value += at.factor[e, side] * (λ - u[cell])
            least, most = min(least, λ), max(most, λ)
        # A condition holds the node as firmly as it holds the facet.
        slack, free = 1.0, value
        for c in range(at.first[e], at.first[e + 1]):
            f, λ = contacts.skin[c], on_facet[at.facet[e, contacts.side[c]]]
            given, resistance = outside.temperature[f], outside.resistance[f]
            least = -np.inf if outside.heat_flux[f] < 0 else least
            most = np.inf if outside.heat_flux[f] > 0 else most
            if resistance == np.inf or (outside.one_way[f] and λ <= given):
                continue
            here = given if np.isnan(contacts.outside[c]) else contacts.outside[c]
            least, most = min(least, here), max(most, here)
            loose = resistance / (resistance + contacts.distance[c] / k[cell])
            if loose < slack:
                slack = loose
                value = λ + loose * (free - λ) + (1 - loose) * (here - given) if loose > 0 else here
        node, slot, weight = at.node[e], len(reach) + at.slot[e], at.weight[e]
        sums[slot, 0] += weight * liquid[cell]
        sums[slot, 1] += weight
        weight /= max(slack, 1e-30)
        sums[node, 0] += weight * value
        sums[node, 1] += weight
        reach[node, 0], reach[node, 1] = max(reach[node, 0], -least), max(reach[node, 1], most)


@compiled
def _interpolate(
    point: Indices,
    node: Indices,
    slot: Indices,
    weight: Floats,
    sums: Floats,
    reach: Floats,
    values: Floats,
) -> None:
    values[:] = 0
    for i in range(point.size):
        n, s = node[i], len(reach) + slot[i]
        values[0, point[i]] += weight[i] * min(
            max(sums[n, 0] / sums[n, 1], -reach[n, 0]), reach[n, 1]
        )
        values[1, point[i]] = min(values[1, point[i]] + weight[i] * sums[s, 0] / sums[s, 1], 1.0)
