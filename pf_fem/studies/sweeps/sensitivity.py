"""Which keys matter: the share of an outcome's variance that each explains by itself."""

import math

import numpy as np
import pandas as pd

from pf_fem.support.typing import Floats

FEWEST_FOR_A_CURVE = 8


def first_order_share(key: pd.Series, outcome: Floats) -> tuple[float, int]:
    """Var E[outcome | key] / Var outcome, and the sign of the trend; NaN and 0 if there is none.

    Values that recur give the conditional means directly, which is exact on a full grid. Else a
    parabola in the key's rank stands for them, less what it would explain by chance.
    """
    known = np.isfinite(outcome)
    key, outcome = key[known], outcome[known]
    count, levels = outcome.size, key.nunique(dropna=False)
    if levels < 2 or np.ptp(outcome) <= 1e-9 * np.abs(outcome).max():
        return math.nan, 0
    centred, is_number = outcome - outcome.mean(), key.dtype.kind in "if" and key.notna().all()
    rank = (key.rank().to_numpy() - (count + 1) / 2) / count if is_number else np.zeros(count)
    sign = int(np.sign(rank @ centred))
    if 2 * levels <= count:
        means = pd.Series(centred).groupby(key.to_numpy(), dropna=False).transform("mean")
        return float(means @ means / (centred @ centred)), sign
    if not is_number or count < FEWEST_FOR_A_CURVE:
        return math.nan, sign
    rest = centred - np.polyval(np.polyfit(rank, centred, 2), rank)
    unexplained = float(rest @ rest / (centred @ centred)) * (count - 1) / (count - 3)
    return max(1 - unexplained, 0.0), sign


def shares(keys: pd.DataFrame, outcomes: dict[str, Floats]) -> pd.DataFrame:
    """A row for each outcome and key. A key that varies alone explains all."""
    rows = []
    for name, outcome in outcomes.items():
        varies = np.unique(outcome[np.isfinite(outcome)]).size > 1
        for key in keys:
            share, sign = first_order_share(keys[key], outcome)
            rows.append((name, key, 1.0 if varies and keys.shape[1] == 1 else share, sign))
    return pd.DataFrame(rows, columns=["outcome", "key", "share", "sign"])
