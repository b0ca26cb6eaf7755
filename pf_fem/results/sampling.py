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
from pf_fem.equations.fields import Fields
from pf_fem.equations.model import Model
from pf_fem.mesh.geometry import is_simplex
from pf_fem.mesh.locate import Located
from pf_fem.mesh.nodes import Nodes, nodes_around
from pf_fem.mesh.sides import Sides, sides_of
from pf_fem.physics.surface import Spread
from pf_fem.solver.past import Steps
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices, Mask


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


class Shares(NamedTuple):
    """A point takes so much of a node's temperature, and of a slot's liquid fraction."""

    point: Indices
    node: Indices
    slot: Indices
    weight: Floats


class Ground(NamedTuple):
    """What is sampled, with a row for each step. The last three are the conditions."""

    temperature: Floats
    liquid_fraction: Floats
    conductivity: Floats
    facet_temperature: Floats
    outside: Floats
    resistance: Floats
    heat_flux: Floats


class Sampler:
    """Evaluates a fixed set of located points. All ranks."""

    def __init__(self, model: Model, points: Floats, located: Located) -> None:
        fields, geometry, self._comm = model.fields, model.domain.geometry, model.domain.comm
        nodes, cells = nodes_around(model.domain, points, located, fields.present), fields.cells
        sides = sides_of(geometry, nodes.cell)
        if model.domain.dimension == 1:  # As `Steps` numbers them.
            facets = model.facet_values._replace(place=model.facet_values.place[nodes.cell])
        else:
            facets = facet_values(fields, nodes.cell)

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
        slot = nodes.total + slots.searchsorted(nodes.node * kinds + material[nodes.point])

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
        places = _unsigned(nodes.cell, nodes.shared, nodes.total + slots.searchsorted(mine))
        estimates = Estimates._make((*places, 1 / size, index, factor, first))
        self._facets, self._count = facets, len(points)
        self._sums, self._range = (
            np.zeros((nodes.total + slots.size, 2)),
            np.zeros((nodes.total, 2)),
        )
        gathering = estimates, contacts, fields.facets.one_way, self._sums, self._range
        shares = Shares._make((*_unsigned(nodes.point, nodes.node, slot), nodes.weight))
        self._gather, self._sample = bind(_gather, *gathering), bind(_sample, *gathering, shares)
        self._interpolate = bind(_interpolate, shares, self._sums, self._range)

    def __call__(self, steps: Steps) -> Floats:
        """(steps, 2, points): the temperatures and the liquid fractions. All ranks."""
        values, on_facets = np.zeros((steps.time.size, 2, self._count)), steps.facet_temperature
        if not self._count:
            return values
        for contacts, evaluate in self._varying:
            self._outside[contacts] = np.nan
            # An expression may be singular at a corner, where no step reads it.
            with suppress(InputError):
                self._outside[contacts] = evaluate()
        if on_facets is None:
            self._facets.refresh()
            on_facets = self._facets.temperature[None]
        cells = steps.temperature, steps.liquid_fraction, steps.conductivity
        ground = Ground(
            *cells, on_facets, steps.outside_temperature, steps.resistance, steps.heat_flux
        )
        if self._comm.size == 1:
            self._sample(ground, values)
            return values
        self._gather(ground, 0)
        reduce(self._comm, self._sums)
        reduce(self._comm, self._range, MPI.MAX)
        self._interpolate(values, 0)
        return reduce(self._comm, values)


def _unsigned(*arrays: Indices) -> list[Indices]:
    """Compiled loops need not test these for negative indices."""
    return [array.astype(np.uint32) for array in arrays]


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
def _sample(
    at: Estimates,
    contacts: Contacts,
    one_way: Mask,
    sums: Floats,
    reach: Floats,
    shares: Shares,
    ground: Ground,
    values: Floats,
) -> None:
    for n in range(len(values)):
        _gather(at, contacts, one_way, sums, reach, ground, n)
        _interpolate(shares, sums, reach, values, n)


@compiled
def _gather(
    at: Estimates,
    contacts: Contacts,
    one_way: Mask,
    sums: Floats,
    reach: Floats,
    ground: Ground,
    n: int,
) -> None:
    """Each node's weighted sum and weight, then each slot's; and each node's −least and most."""
    u, liquid, on_facet = (
        ground.temperature[n],
        ground.liquid_fraction[n],
        ground.facet_temperature[n],
    )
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
            given, resistance = ground.outside[n, f], ground.resistance[n, f]
            least = -np.inf if ground.heat_flux[n, f] < 0 else least
            most = np.inf if ground.heat_flux[n, f] > 0 else most
            if resistance == np.inf or (one_way[f] and λ <= given):
                continue
            here = given if np.isnan(contacts.outside[c]) else contacts.outside[c]
            least, most = min(least, here), max(most, here)
            loose = resistance / (resistance + contacts.distance[c] / ground.conductivity[n, cell])
            if loose < slack:
                slack = loose
                value = λ + loose * (free - λ) + (1 - loose) * (here - given) if loose > 0 else here
        node, slot, weight = at.node[e], at.slot[e], at.weight[e]
        sums[slot, 0] += weight * liquid[cell]
        sums[slot, 1] += weight
        weight = weight / max(slack, 1e-30) if slack < 1 else weight
        sums[node, 0] += weight * value
        sums[node, 1] += weight
        reach[node, 0], reach[node, 1] = max(reach[node, 0], -least), max(reach[node, 1], most)


@compiled
def _interpolate(shares: Shares, sums: Floats, reach: Floats, values: Floats, n: int) -> None:
    for i, point in enumerate(shares.point):
        node, slot, weight = shares.node[i], shares.slot[i], shares.weight[i]
        u = min(max(sums[node, 0] / sums[node, 1], -reach[node, 0]), reach[node, 1])
        values[n, 0, point] += weight * u
        values[n, 1, point] = min(values[n, 1, point] + weight * sums[slot, 0] / sums[slot, 1], 1.0)
