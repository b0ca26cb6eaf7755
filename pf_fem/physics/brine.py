"""Salt in the pore water. Ice rejects it, so the brine that is left concentrates as 1 / S.

If fresh water has the liquid share S at the cold x, then saline water has it at x + d₀ / S, where
d₀ is the depression of the thawed pore water. That curve is tabulated once, so that a step pays no
more for it than for a measured one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pf_fem.physics.closures import HYSTERESIS, LAGGED_HYSTERESIS
from pf_fem.physics.curves import TABULATED, equilibrium, store
from pf_fem.physics.envelopes import freezing_branch
from pf_fem.physics.knots import MOST_KNOTS
from pf_fem.physics.tabulation import COLDEST, monotone_cubic
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Record

EUTECTIC = -21.0
"""°C, below which the brine of common salt freezes whole."""
CLOSE = 1e-8
"""A piece of the table that misses the curve by less is not split."""
HALVINGS = 56


def depression(salinity: float) -> float:
    """K by which sea salt lowers the freezing point, at `salinity` g/kg (UNESCO 1983)."""
    return salinity * (0.0575 - 1.710523e-3 * salinity**0.5 + 2.154996e-4 * salinity)


def add_salt(curve: Record, closure: Record, salinity: float) -> None:
    """Turn the records of a fresh `curve`, and of the envelope of its `closure`, saline."""
    d0, envelope = depression(salinity), closure["envelope"]
    point = curve["freezing_point"] - d0
    # An envelope may be stated in terms of the fresh curve, so it goes first.
    for upper in (True, False) if closure["kind"] in (HYSTERESIS, LAGGED_HYSTERESIS) else (False,):
        onset = _onset(curve, envelope, upper)
        table = _tabulate(partial(_saline, curve, envelope, upper, d0, onset), onset)
        target = envelope["curve"] if upper else curve
        target["kind"], target["freezing_point"], target["residual"] = TABULATED, point, 0
        store(target, **table)


def _tabulate(sample: Callable[[Floats], Floats], onset: float) -> dict[str, Floats]:
    """Halve the pieces whose cubic misses the curve, the worst first, while there is room."""
    knots = onset + np.append(0, np.geomspace(1e-8, COLDEST, 40))
    points = np.vstack((knots, sample(knots)))
    points[1:, 0] = 1, points[2, 1]
    while True:
        knots, values, slopes = points
        middles = (knots[:-1] + knots[1:]) / 2
        found, widths = sample(middles), np.diff(knots)
        cubic = (values[:-1] + values[1:]) / 2 - widths * np.diff(slopes) / 8
        # At a kink the cubic can cross the curve just there, but not with its slope too.
        cubic_slope = 1.5 * np.diff(values) / widths - (slopes[:-1] + slopes[1:]) / 4
        miss = np.abs(cubic - found[0]) + widths * np.abs(cubic_slope - found[1]) / 4
        miss[widths < 2e-8] = 0
        worst = np.argsort(-miss)[: MOST_KNOTS - knots.size]
        worst = worst[miss[worst] > max(CLOSE, miss.max() / 100)]
        if not worst.size:
            return monotone_cubic(knots, values, slopes)
        points = np.insert(points, worst + 1, np.vstack((middles, found))[:, worst], axis=1)


@compiled
def _fresh(curve: Record, envelope: Record, upper: bool, cold: float) -> tuple[float, float]:
    """S and dS/dT on the curve, or on its `upper` branch."""
    temperature = curve.freezing_point - cold
    share, slope, _ = equilibrium(curve, temperature)
    return freezing_branch(envelope, temperature, share, slope) if upper else (share, slope)


@compiled
def _onset(curve: Record, envelope: Record, upper: bool) -> float:
    """The cold at which fresh water begins to freeze."""
    low, high = -COLDEST, COLDEST
    for _ in range(HALVINGS):
        x = (low + high) / 2
        low, high = (x, high) if _fresh(curve, envelope, upper, x)[0] > 1 - 1e-12 else (low, x)
    return low


@compiled
def _saline(
    curve: Record, envelope: Record, upper: bool, d0: float, onset: float, colds: Floats
) -> Floats:
    """S and dS/dd at some `colds` below the depressed freezing point."""
    found = np.empty((2, colds.size))
    for i, cold in enumerate(colds):
        low, high, share, slope = onset, cold, 1.0, 0.0
        for _ in range(HALVINGS):
            x = (low + high) / 2
            share, slope = _fresh(curve, envelope, upper, x)
            low, high = (x, high) if share * (d0 + cold - x) > d0 else (low, x)
        # Where the salt holds the water, a steep fresh curve knows S less well than the brine does.
        if slope * d0 > share * share or share == 0 or low == onset:
            share = d0 / (d0 + cold - low)
            slope = max(slope, _fresh(curve, envelope, upper, low)[1])
        found[0, i], found[1, i] = share, -1 / (1 / slope + d0 / (share * share))
    return found
