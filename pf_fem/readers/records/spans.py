"""The stretch of time that each row of sunshine or precipitation stands for."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pf_fem.readers.records.quantities import Quantity, is_amount
from pf_fem.readers.records.units import Unit
from pf_fem.support.units import DAY, HOUR, YEAR, format_duration

_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class Spans:
    """The `edges` (s) of each row, as (rows, 2). Rows that follow each other share one exactly."""

    edges: NDArray
    how: str
    """Which time a row covers, for the user to see."""
    monthly: bool = False

    @property
    def lengths(self) -> NDArray:
        """In seconds."""
        return self.edges[:, 1] - self.edges[:, 0]


def spans_of(times: NDArray, start: datetime | None, durations: NDArray | None) -> Spans:
    """For two or more increasing `times` from `start`, each in the middle of any `durations`."""
    bounded = durations is not None and np.median(durations) > 0.9 * np.median(np.diff(times))
    if start and not bounded and (months := _months(times, start)) is not None:
        return Spans(months, "its calendar month", monthly=True)
    ends = times if durations is None else times + durations / 2
    steps = np.diff(ends)
    # A logger may be set to another interval, so a gap is long against the steps around it.
    around = np.sort(sliding_window_view(np.pad(steps, 3, "reflect"), 7))[:, 3]
    usual = durations if bounded and durations is not None else np.r_[around[0], around]
    follows = np.r_[False, steps <= 1.5 * usual[1:]]
    begins = np.where(follows, np.roll(ends, 1), ends - usual)
    how = "its interval" if bounded else "the time since the row before"
    return Spans(np.column_stack((begins, ends)), how)


def _months(times: NDArray, start: datetime) -> NDArray | None:
    """The edges of each row's month, if the rows are dated alike in months of their own."""
    if not 28 * DAY - HOUR <= np.median(np.diff(times)) <= 31 * DAY + HOUR:
        return None
    zero = np.datetime64(start.replace(tzinfo=None), "s")
    # Where clocks change, a summer's midnight comes an hour early.
    dates = zero + np.round(times + HOUR * (start.dst() is not None)).astype("m8[s]")
    months = dates.astype("M8[M]")
    if np.ptp((dates - months) / _SECOND) > 3.5 * DAY or not np.diff(months).astype(int).all():
        return None
    return (np.column_stack((months, months + np.timedelta64(1, "M"))) - zero) / _SECOND


def as_rates(
    readings: NDArray,
    unit: Unit,
    quantity: Quantity,
    times: NDArray,
    start: datetime | None,
    durations: NDArray | None,
) -> tuple[NDArray, Unit]:
    """Amounts as the rates that bring them over their rows' spans. Rates stay as they are."""
    amount, per_month = is_amount(unit, quantity), "month" in unit.text.casefold()
    if not (amount or per_month) or np.ptp(times) == 0:
        return readings, unit
    distinct, first, row = np.unique(times, return_index=True, return_inverse=True)
    spans = spans_of(distinct, start, None if durations is None else durations[first])
    seconds = spans.lengths[row]
    if per_month:  # February's total is no smaller for the month being short.
        is_month = np.abs(seconds - YEAR / 12) < 3 * DAY
        return readings * np.where(is_month, YEAR / 12 / seconds, 1), unit
    if durations is not None:
        seconds = np.where(durations > 0.9 * seconds, seconds, durations)
    typical = float(np.median(seconds))
    if quantity == "shortwave" and durations is None and typical > 1.01 * DAY:
        return readings, unit  # Such tables hold daily sums as often as totals.
    text = f"{unit.text} per {format_duration(typical)}"
    return readings * (typical / seconds), replace(unit.per(typical), text=text)
