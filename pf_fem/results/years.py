"""Yearly statistics along a vertical line, gathered at every step, and what follows from them."""

import math
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pf_fem import diagnostics
from pf_fem.diagnostics import ZERO_CURTAIN
from pf_fem.results.tables import csv_row
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, YEAR

COLDEST, WARMEST, INTEGRAL, CURTAIN, SECONDS = range(5)
WHOLE_YEAR = 364 * DAY
UNITS = {
    "days": "d",
    "active_layer_thickness": "m",
    "thaw_depth": "m",
    "frost_depth": "m",
    "permafrost_table": "m",
    "permafrost_base": "m",
    "talik_thickness": "m",
    "zero_amplitude_depth": "m",
    "mean_annual_ground_temperature": "degC",
    "mean_surface_temperature": "degC",
    "zero_curtain_days": "d",
}


class Years:
    """Calendar years if the run has a `start` date, else years of 365.25 d counted from 1.

    `depths` has each line's points, in the order in which their temperatures come. A year is held
    only until its rows are out and the next has had its use of it.
    """

    def __init__(self, start: datetime | None, depths: dict[str, Floats]) -> None:
        self._start, self._depths = start, depths
        self._points = sum(map(len, depths.values()))
        self._held: dict[int, Floats] = {}
        """For each year, the five rows above by all points."""
        self._year, self._ends, self._written = 0, 0.0, 0

    def _year_at(self, time: float) -> tuple[int, float]:
        """The year that goes on from `time`, and when it ends."""
        if self._start is None:
            year = int(time / YEAR * (1 + 1e-12)) + 1
            return year, year * YEAR
        year = (self._start + timedelta(seconds=time * (1 + 1e-12))).year
        last_day = datetime(year, 12, 31, tzinfo=self._start.tzinfo)
        return year, (last_day - self._start).total_seconds() + DAY

    def add(self, begin: float, end: float, temperature: Floats) -> bool:
        """Count `temperature` for the step that it ends. Returns whether a new year began.

        A step across New Year is shared. One longer than a year has no seasons, and is left out.
        """
        before = self._year
        while begin < end * (1 - 1e-12) and end - begin <= 366 * DAY:
            if begin >= self._ends * (1 - 1e-12):
                self._year, self._ends = self._year_at(begin)
            if self._year not in self._held:
                self._held[self._year] = np.vstack(
                    (temperature, temperature, np.zeros((3, self._points)))
                )
            reached = min(end, self._ends)
            _gather(self._held[self._year], temperature, reached - begin)
            begin = reached
        return self._year != before

    def rows(self, unfinished: bool = False) -> tuple[bytes, bytes]:
        """New rows of `annual.csv` and `annual_profiles.csv`; or those that may yet change."""
        annual, profiles = [], []
        for year in sorted(year for year in self._held if year > self._written):
            # Permafrost takes two years: this and the one before, or else the one after.
            partner = year - 1 if year - 1 in self._held else year + 1
            if not unfinished:
                if max(year, partner) >= self._year:
                    break
                self._written = year
            pair = [self._held[each] for each in (year, partner) if each in self._held]
            first = 0
            for name, depth in self._depths.items():
                parts = [each[:, first : first + depth.size] for each in pair]
                first += depth.size
                annual.append(csv_row([name, year, *_diagnose(depth, parts[0], parts).values()]))
                profiles.append(_profile_rows(name, year, depth, parts[0]))
        self._held = {year: held for year, held in self._held.items() if year >= self._written}
        return b"".join(annual), b"".join(profiles)

    def save(self) -> tuple[dict[str, Any], Floats]:
        """Plain numbers, and the statistics as one flat array."""
        numbers = {"held": list(self._held), "written": self._written}
        return numbers, np.array(list(self._held.values())).ravel()

    def restore(self, numbers: dict[str, Any], statistics: Floats) -> None:
        """The inverse of `save`."""
        years = statistics.reshape(len(numbers["held"]), 5, self._points).copy()
        self._held = dict(zip(numbers["held"], years, strict=True))
        self._written = numbers["written"]


def _profile_rows(line: str, year: int, depth: Floats, statistics: Floats) -> bytes:
    coldest, warmest, integral, curtain, seconds = statistics
    table = np.column_stack((depth, coldest, integral / seconds, warmest, curtain / DAY))
    row = csv_row([line, year]).rstrip().replace(b"%", b"%%") + b",%.7g" * 5 + b"\n"
    return row * depth.size % tuple(table.ravel().tolist())


def _diagnose(depth: Floats, year: Floats, pair: list[Floats]) -> dict[str, float]:
    seconds, envelope = year[SECONDS, 0], year[:2]
    row = dict.fromkeys(UNITS, math.nan) | {
        "days": seconds / DAY,
        "thaw_depth": diagnostics.thaw_depth(depth, envelope),
        "frost_depth": diagnostics.frost_depth(depth, envelope),
    }
    seasonal = (year[COLDEST] < -ZERO_CURTAIN) & (year[WARMEST] > 0)
    row["zero_curtain_days"] = year[CURTAIN, seasonal].max(initial=0) / DAY
    if sum(each[SECONDS, 0] for each in pair) >= WHOLE_YEAR:
        both = np.concatenate([each[:2] for each in pair])
        row["permafrost_table"] = diagnostics.permafrost_table(depth, both)
        row["permafrost_base"] = diagnostics.permafrost_base(depth, both)
    if seconds >= WHOLE_YEAR:
        if not math.isnan(row["permafrost_table"]):
            row["active_layer_thickness"] = diagnostics.active_layer_thickness(depth, envelope)
            row["talik_thickness"] = diagnostics.talik_thickness(depth, envelope)
        mean = year[INTEGRAL] / seconds
        row["zero_amplitude_depth"] = quiet = diagnostics.zero_amplitude_depth(depth, envelope)
        row["mean_annual_ground_temperature"] = np.interp(quiet, depth, mean)
        row["mean_surface_temperature"] = mean[0]
    return {name: float(value) for name, value in row.items()}


@compiled
def _gather(year: Floats, temperature: Floats, seconds: float) -> None:
    for i, u in enumerate(temperature):
        year[COLDEST, i], year[WARMEST, i] = min(year[COLDEST, i], u), max(year[WARMEST, i], u)
        year[INTEGRAL, i] += seconds * u
        year[CURTAIN, i] += seconds * (abs(u) <= ZERO_CURTAIN)
        year[SECONDS, i] += seconds
