"""Keeps each step within the range that its start, its boundaries and its sources allow.

Conduction cannot warm the warmest cell. So no cell may end warmer than all of these: the old
temperatures, those outside, the facets that are given heat, and the cells that got where they are
without gaining heat by conduction, as a source or a closure's lag can make them. Likewise for cold.

Two-point fluxes obey that. On skew cells no linear scheme that is consistent can, so the heat that
a cell has beyond its bound is handed to its neighbours, which conserves energy.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from dolfinx import la
from mpi4py import MPI

from pf_fem.equations.balance import Balance
from pf_fem.equations.fields import Conditions
from pf_fem.equations.model import Model
from pf_fem.physics.cells import Cells, follow, settle, update
from pf_fem.solver.corners import Corners
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices, Mask

SLACK = 1e-10
"""K. Less than this is round-off."""
MOST_SWEEPS = 20
"""Heat that has found no room within so many cells is shared among all that have some."""


class Range(NamedTuple):
    """What a step allows (°C), and the extremes that its cells reached."""

    least: float
    most: float
    coldest: float
    hottest: float

    @property
    def breach(self) -> float:
        """How far (K) the cells lie beyond what is allowed."""
        return max(self.least - self.coldest, self.hottest - self.most)


class Bounds:
    """For a hybrid scheme. `u_old` and `w_old` hold the start of the step. All ranks."""

    def __init__(self, model: Model, balance: Balance, u_old: Floats, w_old: Floats) -> None:
        fields, self._corners = model.fields, cache(lambda: Corners(model))
        self._fields, self._balance, geometry = fields, balance, fields.domain.geometry
        self._comm, self._owned = fields.domain.comm, geometry.owned
        self._volume = geometry.volume
        self._w_old = w_old
        skin = fields.facets, fields.grid.skin_facet, fields.facet_temperature
        state = fields.cells, fields.present, u_old[: self._owned], self._w_old, balance.supply
        self._reach = bind(reach, *state, *skin)

    def allowed(self, step: float) -> Range:
        """For the step that the cells have just taken. An infinite one forgets where it began."""
        facets = self._fields.facet_temperature
        extremes = -facets.min(initial=np.inf), facets.max(initial=-np.inf)
        found = reduce(self._comm, np.array([*self._reach(step), *extremes]), MPI.MAX)
        if (np.maximum(found[2:4], found[4:]) > found[:2] + SLACK).any():
            found[:2] = reduce(self._comm, np.maximum(found[:2], self._corners().reach()), MPI.MAX)
        return Range(*(found[:4] * (-1, 1, -1, 1)).tolist())

    def repair(self, step: float) -> tuple[Range, float]:
        """Bring cells and facets within bounds. Returns how they end, and the heat moved (J)."""
        least, most, coldest, hottest = self.allowed(step)
        hot = self._lower(most, 1.0, step) if hottest > most + SLACK else (0.0, 0.0)
        cold = self._lower(least, -1.0, step) if coldest < least - SLACK else (0.0, 0.0)
        if moved := hot[0] + cold[0]:
            coldest, hottest = self.allowed(step)[2:]
        facets = self._fields.facet_temperature
        np.clip(facets, min(least, coldest), max(most, hottest), out=facets)
        return Range(coldest + cold[1], hottest - hot[1], coldest, hottest), moved

    def _lower(self, bound: float, sign: float, step: float) -> tuple[float, float]:
        """Returns the heat that was beyond the `bound` (J), and the most that is left so (K).

        With `sign` = −1 it raises the cells instead, and their excess is heat that they lack.
        """
        fields, comm, owned = self._fields, self._comm, self._owned
        cells, index_map = fields.cells, fields.space.dofmap.index_map
        excess, offers = la.vector(index_map), la.vector(index_map, 2)
        gap, capacity = excess.array[:owned], self._volume[:owned] * fields.frozen_capacity
        alone = self._w_old[:owned] + step * self._balance.supply[:owned]
        _excess(cells, self._volume, alone, bound, sign, step, gap)
        pairs = fields.domain.geometry.interior.cells
        if not fields.present.all():
            gap *= fields.present[:owned]
            pairs = pairs[fields.present[pairs].all(axis=1)]
        before = gap.copy()

        def worst() -> float:
            return comm.allreduce((gap / capacity).max(initial=0), MPI.MAX)

        for _ in range(MOST_SWEEPS):
            if worst() <= SLACK:
                break
            excess.scatter_forward()
            _offer(pairs, self._volume, excess.array, offers.array.reshape(-1, 2))
            offers.scatter_forward()
            _hand_over(pairs, self._volume, excess.array, offers.array.reshape(-1, 2))
        else:
            left, room = reduce(comm, np.array([gap[gap > 0].sum(), -gap[gap < 0].sum()]))
            if taken := min(left, room):
                gap *= np.where(gap > 0, 1 - taken / left, 1 - taken / room)
        change = sign * (gap - before) / self._volume[:owned]
        _heat(cells, self._volume, change, self._balance.imbalance, step)
        if comm.size > 1:
            fields.temperature.x.scatter_forward()
            follow(cells, cells.temperature[owned:], step, owned, True)
        return comm.allreduce(before[before > 0].sum()), worst()


@compiled
def reach(
    cells: Cells,
    present: Mask,
    u_old: Floats,
    w_old: Floats,
    supply: Floats,
    outside: Conditions,
    skin: Indices,
    on_facet: Floats,
    step: float,
) -> tuple[float, float, float, float]:
    """A `Range` with its lower values negated, so that all four are maxima."""
    cold = warm = coldest = hottest = -np.inf
    for i in range(u_old.size):
        if not present[i]:
            continue
        u, conducted = cells.temperature[i], -supply[i]
        coldest, hottest = max(coldest, -u), max(hottest, u)
        if step < np.inf:
            cold, warm = max(cold, -u_old[i]), max(warm, u_old[i])
            conducted += (cells.enthalpy[i] - w_old[i]) / step
        cold = max(cold, -u) if conducted > 0 else cold
        warm = max(warm, u) if conducted < 0 else warm
    for f, facet in enumerate(skin):
        if outside.resistance[f] < np.inf:
            cold = max(cold, -outside.temperature[f])
            warm = warm if outside.one_way[f] else max(warm, outside.temperature[f])
        cold = max(cold, -on_facet[facet]) if outside.heat_flux[f] < 0 else cold
        warm = max(warm, on_facet[facet]) if outside.heat_flux[f] > 0 else warm
    return cold, warm, coldest, hottest


@compiled
def _excess(
    cells: Cells, volume: Floats, alone: Floats, bound: float, sign: float, step: float, gap: Floats
) -> None:
    """The joules that each cell has beyond its bound; where negative, its room for more.

    `alone` is the enthalpy that it would have without conduction, which is always allowed.
    """
    for i in range(gap.size):
        u, w = cells.temperature[i], cells.enthalpy[i]
        update(cells, i, bound, step)
        gap[i] = volume[i] * (sign * w - max(sign * cells.enthalpy[i], sign * alone[i]))
        update(cells, i, u, step)


@compiled
def _offer(pairs: Indices, volume: Floats, gap: Floats, offers: Floats) -> None:
    """What each cell gives a neighbour for each joule of its room, and for each m³ of it.

    The first fills the room that there is. The second passes on the rest, to look further afield.
    """
    offers[:] = 0
    for f in range(len(pairs)):
        for giver, taker in (pairs[f, 0], pairs[f, 1]), (pairs[f, 1], pairs[f, 0]):
            if gap[giver] > 0:
                offers[giver, 0] += max(-gap[taker], 0.0)
                offers[giver, 1] += volume[taker]
    for i in range(gap.size):
        room, around = offers[i, 0], offers[i, 1]
        if around:
            offers[i, 0] = gap[i] / max(room, gap[i])
            offers[i, 1] = max(gap[i] - room, 0.0) / around


@compiled
def _hand_over(pairs: Indices, volume: Floats, gap: Floats, offers: Floats) -> None:
    before = gap.copy()
    for f in range(len(pairs)):
        for giver, taker in (pairs[f, 0], pairs[f, 1]), (pairs[f, 1], pairs[f, 0]):
            if before[giver] > 0:
                heat = (
                    offers[giver, 0] * max(-before[taker], 0.0) + offers[giver, 1] * volume[taker]
                )
                gap[giver] -= heat
                gap[taker] += heat


@compiled
def _heat(cells: Cells, volume: Floats, change: Floats, imbalance: Floats, step: float) -> None:
    """Change each cell's enthalpy. What the closure misses of that joins its `imbalance`."""
    for i in range(change.size):
        if change[i]:
            wanted, capacity = (
                cells.enthalpy[i] + change[i],
                cells.laws[cells.material[i]].frozen_capacity,
            )
            settle(cells, i, step, 0.0, -change[i], 0.1 * SLACK * capacity)
            imbalance[i] += volume[i] * (cells.enthalpy[i] - wanted) / step
