"""When a step counts as solved."""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pf_fem.equations.balance import Balance
from pf_fem.equations.fields import Fields
from pf_fem.support.compiled import bind, compiled, portable
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats

ROUND_OFF = 16 * float(np.finfo(float).eps)
NET_SHARE = 1e-7
"""The imbalance of the whole ground may be this share of the heat exchanged since the start."""


class Imbalance(NamedTuple):
    """What is left of the residual beyond round-off. NaN counts as infinite."""

    worst: float
    """K: the largest energy imbalance of a cell over its frozen heat capacity."""
    net: float
    """J: the imbalance of the whole ground."""
    exchanged: float
    """J: the gross heat that passed boundaries or came from sources over the step."""
    moved: float
    """J: the gross change of enthalpy."""
    cell: int
    """The worst cell on this rank."""
    coldest: float
    hottest: float
    """°C, of any cell."""


class Gauge:
    """Measures the residual in `balance`, given the owned cells' `volume`."""

    def __init__(self, fields: Fields, balance: Balance, volume: Floats) -> None:
        capacity = fields.frozen_capacity
        terms = volume, capacity, fields.previous_enthalpy.x.array
        cells = fields.cells.temperature, fields.cells.enthalpy, fields.cells.capacity
        self.measure = bind(measure, *cells, balance, *terms)
        self._comm = fields.domain.comm

    def __call__(self, step: float) -> Imbalance:
        """For a step of so many seconds. All ranks."""
        cell, worst, cold, hot, *sums = self.measure(step)
        if self._comm.size > 1:
            worst, cold, hot = reduce(self._comm, np.array([worst, cold, hot]), MPI.MAX).tolist()
            sums = reduce(self._comm, np.array(sums)).tolist()
        return imbalance_of(cell, worst, cold, hot, *sums)


@portable
def imbalance_of(
    cell: int,
    worst: float,
    cold: float,
    hot: float,
    net: float,
    noise: float,
    exchanged: float,
    moved: float,
) -> Imbalance:
    """From what `measure` gives, once the ranks have put theirs together."""
    return Imbalance(worst, max(abs(net) - noise, 0.0), exchanged, moved, cell, -cold, hot)


@portable
def distance(imbalance: Imbalance, tolerance: float, heat: tuple[float, float]) -> float:
    """The imbalance over what is allowed, given the gross `heat` exchanged and moved so far (J)."""
    allowed = NET_SHARE * (heat[0] + imbalance.exchanged or heat[1] + imbalance.moved)
    return max(imbalance.worst / tolerance, imbalance.net / allowed if allowed else 0.0)


@compiled
def measure(
    temperature: Floats,
    enthalpy: Floats,
    apparent_capacity: Floats,
    balance: Balance,
    volume: Floats,
    frozen_capacity: Floats,
    w_old: Floats,
    step: float,
) -> tuple[int, float, float, float, float, float, float, float]:
    cell, worst, net, noise, exchanged, moved = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    cold = hot = -math.inf
    for u in temperature:
        cold, hot = max(cold, -u), max(hot, u)
    # A flux is a difference of temperatures, so it feels the round-off of the largest.
    largest = max(1.0, cold, hot)
    for i in range(volume.size):
        u, w = temperature[i], enthalpy[i]
        # The nearest double to the solution leaves this much in a thin cell over a long step.
        storage = volume[i] * (apparent_capacity[i] * abs(u) + abs(w))
        round_off = ROUND_OFF * (storage + step * balance.stiffness[i] * largest)
        excess = step * abs(balance.unsettled[i]) - round_off
        capacity = volume[i] * frozen_capacity[i]
        # NaN spreads from a cell to its neighbours' balances, so the cell itself is named.
        if not excess <= worst * capacity and (worst < math.inf or math.isnan(w)):
            cell, worst = i, math.inf if math.isnan(excess) else excess / capacity
        net += step * balance.imbalance[i]
        noise += round_off
        exchanged += step * volume[i] * abs(balance.supply[i])
        moved += volume[i] * abs(w - w_old[i])
    for inflow in balance.inflow:
        exchanged += step * abs(inflow)
    return cell, worst, cold, hot, net, noise, exchanged, moved


type History = list[tuple[float, float]]
"""For each iterate: its imbalance as a multiple of what is allowed, and its residual's norm."""


def forcing_term(history: History) -> float:
    """How far the next linear solve should reduce its residual.

    No further than Newton's method is converging (Eisenstat and Walker's second choice), and no
    further than the tolerance needs.
    """
    pace = 0.9 * (history[-1][1] / history[-2][1]) ** 2 if history[1:] and history[-2][1] else 0.01
    return min(max(pace, 0.3 / max(history[-1][0], 1), 1e-3), 0.1)


def is_cycling(history: History) -> bool:
    """Whether the last few pairs of residual norms have all been seen before, at one period."""
    periods = range(1, min(len(history) - 3, 9)) if len(history) >= 8 else ()
    return any(all(_is_same(history[i], history[i - p]) for i in range(-4, 0)) for p in periods)


def _is_same(norms: tuple[float, float], others: tuple[float, float]) -> bool:
    return all(math.isclose(a, b, rel_tol=1e-3) for a, b in zip(norms, others, strict=True))
