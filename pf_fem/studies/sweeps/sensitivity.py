"""Which keys matter: the share of an outcome's variance that each explains by itself."""

import math

import numpy as np
import pandas as pd

from pf_fem.support.typing import Floats

FEWEST_FOR_A_CURVE = 8


def first_order_share(key: pd.Series, outcome: Floats) -> tuple[float, int]:
    """Var E[outcome | key] / Var outcome, and the sign of the trend; NaN and 0 if there is none.

    A few values that recur give the conditional means directly, which is exact on a full grid.
    Many values are samples, whose means also hold the effects of the keys sampled with them. Of
    those, only what a parabola in the key's rank explains is counted, less what chance would.
    """
    known = np.isfinite(outcome)
    key, outcome = key[known], outcome[known]
    count, levels = outcome.size, key.nunique(dropna=False)
    if levels < 2 or np.ptp(outcome) <= 1e-9 * np.abs(outcome).max():
        return math.nan, 0
    centred, is_number = outcome - outcome.mean(), key.dtype.kind in "if" and key.notna().all()
    groups = pd.Series(centred).groupby(key.to_numpy(), dropna=False)  # In rising order.
    means, sizes = groups.mean().to_numpy(), groups.size().to_numpy()
    between, rank = float(sizes @ means**2 / (centred @ centred)), np.linspace(-1, 1, levels)
    sign = int(np.sign((sizes * rank) @ means)) if is_number else 0
    if not is_number or levels < FEWEST_FOR_A_CURVE:
        return between if 2 * levels <= count else math.nan, sign
    rest = means - np.polyval(np.polyfit(rank, means, 2, w=np.sqrt(sizes)), rank)
    unexplained = float(sizes @ rest**2 / (centred @ centred)) * (levels - 1) / (levels - 3)
    return max(between - unexplained, 0.0), sign


def shares(keys: pd.DataFrame, outcomes: dict[str, Floats]) -> pd.DataFrame:
    """A row for each outcome and key. A key that varies alone explains all."""
    rows = []
    for name, outcome in outcomes.items():
        varies = np.unique(outcome[np.isfinite(outcome)]).size > 1
        for key in keys:
            share, sign = first_order_share(keys[key], outcome)
            rows.append((name, key, 1.0 if varies and keys.shape[1] == 1 else share, sign))
    return pd.DataFrame(rows, columns=["outcome", "key", "share", "sign"])
