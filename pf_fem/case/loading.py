"""Reading every series that a case names, and checking it against what it stands for."""

import numpy as np

from pf_fem.case.case import Case, blame, values_in
from pf_fem.case.series import Samples, Series
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats
from pf_fem.support.units import format_duration


def read_series(case: Case) -> dict[str, Samples]:
    """The samples of each series, by its dotted key."""
    series = {}
    needed = max(case.time.duration, case.spinup.period if case.spinup else 0.0)
    for table, key, value, quantity in values_in(case):
        if isinstance(value, Series):
            end = 0.0 if table == "initial" else needed
            with blame(case, f"{table}.{key}"):
                samples = series[f"{table}.{key}"] = value.load(quantity.kind, case.time.start)
                samples.require(0.0, end)
                times = telling_times(samples, end)
                used = samples.at(times)
                for bad in np.flatnonzero((used < quantity.least) | (used > quantity.most))[:1]:
                    found = f"{used[bad]:g} at t = {format_duration(times[bad])}"
                    raise InputError(f"is {found}, but must be {quantity}. Mend it.", value.file)
    return series


def telling_times(samples: Samples, end: float) -> Floats:
    """The times whose values fix a series from 0 to `end` (s), however often it repeats."""
    return np.r_[0.0, samples.sample_times(0.0, min(end, samples.period or end)), end]
