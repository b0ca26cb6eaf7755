"""Reading every series that a case names, and checking it against what it stands for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pf_fem.case.case import Case, blame, values_in
from pf_fem.case.doubts import is_scaled
from pf_fem.case.series import Samples, Series
from pf_fem.case.values import Quantity
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats
from pf_fem.support.units import format_duration

_ROUND_OFF = 1e-4
"""Packing leaves zeros this far off, which is not worth a word."""


def read_series(case: Case) -> dict[str, Samples]:
    """The samples of each series, by its dotted key."""
    series = {}
    needed = max(case.time.duration, case.spinup.period if case.spinup else 0.0)
    for table, key, value, quantity in values_in(case):
        if isinstance(value, Series):
            end = 0.0 if table == "initial" else needed
            with blame(case, f"{table}.{key}"):
                samples = value.load(quantity.kind, case.time.start, end)
                samples.require(0.0, end)
                samples = _within_range(samples, quantity, end)
            used = samples.at(telling_times(samples, end))
            if not is_scaled(case) and (doubt := quantity.doubt(used, samples.has_unit)):
                samples = replace(samples, doubts=(*samples.doubts, doubt))
            series[f"{table}.{key}"] = samples
    return series


def doubts_about(series: dict[str, Samples]) -> Iterator[str]:
    """A sentence for each thing in the `series` that the user must be warned of."""
    for key, samples in series.items():
        name = f"{samples.file.name}: " if samples.file else ""
        yield from (f"{key}: {name}{doubt}" for doubt in samples.doubts)


def _within_range(samples: Samples, quantity: Quantity, end: float) -> Samples:
    """`samples` without the noise below the least value. Anything worse is refused."""
    times, least = telling_times(samples, end), quantity.least
    lowest = samples.at(times).min()
    if least == 0:
        noisy = (samples.values < 0) & (samples.values >= -max(quantity.noise, _ROUND_OFF))
        samples = replace(samples, values=np.where(noisy, 0.0, samples.values))
    used = samples.at(times)
    for bad in np.flatnonzero((used < least) | (used > quantity.most))[:1]:
        found = f"is {used[bad]:g} at t = {format_duration(times[bad])}, but must be {quantity}."
        raise InputError(f"{found} Mend it, or set unit, offset or missing.", samples.file)
    if lowest < least - _ROUND_OFF:
        doubt = (
            f"readings below 0, down to {lowest:g}{samples.unit}, are taken as 0. "
            "If the sensor's zero is off, set offset."
        )
        samples = replace(samples, doubts=(*samples.doubts, doubt))
    return samples


def telling_times(samples: Samples, end: float) -> Floats:
    """The times whose values fix a series from 0 to `end` (s), however often it repeats."""
    return np.r_[0.0, samples.sample_times(0.0, min(end, samples.period or end)), end]
