"""Reading every series that a case names, and checking it against what it stands for."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from pf_fem.case import weather
from pf_fem.case.case import Case, blame, values_in
from pf_fem.case.doubts import is_scaled
from pf_fem.case.samples import Samples
from pf_fem.case.series import Series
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
                samples = read_one(value, quantity, case.time.start, end)
            used = samples.at(telling_times(samples, end))
            if not is_scaled(case) and (doubt := quantity.doubt(used, samples.has_unit)):
                samples = replace(samples, doubts=(*samples.doubts, doubt))
            series[f"{table}.{key}"] = samples
    return series


def read_one(series: Series, quantity: Quantity, start: datetime | None, end: float) -> Samples:
    """For a run from `start` to `end` (s), which it must cover with possible values."""
    samples = series.load(quantity.kind, start, end)
    samples.require(0.0, end)
    if quantity.kind not in weather.KINDS:
        return _within_range(samples, quantity, end)
    try:
        return _as_weather(samples, quantity, end)
    except InputError as error:  # What the reader doubted may well be the cause.
        problem = "\nNote: ".join([error.problem, *samples.doubts])
        raise InputError(problem, samples.file) from None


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
    _refuse_impossible(samples, quantity, times)
    if lowest < least - _ROUND_OFF:
        doubt = (
            f"readings below 0, down to {lowest:g}{samples.unit}, are taken as 0. "
            "If the sensor's zero is off, set offset."
        )
        samples = replace(samples, doubts=(*samples.doubts, doubt))
    return samples


def _as_weather(samples: Samples, quantity: Quantity, end: float) -> Samples:
    """`samples` without the noise beyond either bound, and judged as a whole."""
    possible = samples.values.clip(quantity.least, quantity.most)
    stray = np.abs(samples.values - possible)
    values = np.where(stray <= quantity.noise, possible, samples.values)
    if noisy := np.count_nonzero(values != samples.values):
        note = f"readings just outside the possible range, taken as its limit: {noisy}"
        samples = replace(samples, values=values, notes=(*samples.notes, note))
    _refuse_impossible(samples, quantity, telling_times(samples, end))
    # A slip of units shows best in the whole record, where a damaged reading must not count.
    sound = stray <= quantity.noise
    if not sound[1:].any():
        return samples
    widths = np.diff(samples.times)[sound[1:]]
    mean = np.average(values[1:][sound[1:]], weights=widths)
    climate = weather.Climate(values[sound].max(), mean, widths.sum())
    doubt = weather.judge(quantity.kind, climate, in_series=True, has_unit=samples.has_unit)
    return replace(samples, doubts=(*samples.doubts, doubt)) if doubt else samples


def _refuse_impossible(samples: Samples, quantity: Quantity, times: Floats) -> None:
    used = samples.at(times)
    for bad in np.flatnonzero((used < quantity.least) | (used > quantity.most))[:1]:
        found = f"is {used[bad]:g} at t = {format_duration(times[bad])}, but must be {quantity}."
        mend = " Mend it, or set unit, offset or missing."
        if advice := quantity.mend(used[bad], in_series=True):
            mend = f"{advice} If that reading alone is wrong, list it in missing."
        raise InputError(found + mend, samples.file)


def telling_times(samples: Samples, end: float) -> Floats:
    """The times whose values fix a series from 0 to `end` (s), however often it repeats."""
    return np.r_[0.0, samples.sample_times(0.0, min(end, samples.period or end)), end]
