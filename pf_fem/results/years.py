"""Yearly statistics along a vertical line, gathered at every step, and what follows from them."""

import math
from datetime import datetime
from typing import Any

import numpy as np

from pf_fem import diagnostics
from pf_fem.compiled import compiled
from pf_fem.diagnostics import ZERO_CURTAIN
from pf_fem.typing import Floats
from pf_fem.units import DAY, YEAR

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
    """Calendar years if the run has a `start` date, else years of 365.25 d counted from 1."""

    def __init__(self, start: datetime | None, points: int) -> None:
        self._start, self._points = start, points
        self.statistics: list[Floats] = []
        """For each year, the five rows above by all points."""
        self._ends = 0.0

    def label(self, index: int) -> int:
        """What the year with this index is called."""
        return index + (self._start.year if self._start else 1)

    def _end(self, index: int) -> float:
        if self._start is None:
            return (index + 1) * YEAR
        if self.label(index) >= datetime.max.year:
            return math.inf
        new_year = datetime(self.label(index) + 1, 1, 1, tzinfo=self._start.tzinfo)
        return (new_year - self._start).total_seconds()

    def restore(self, statistics: Floats) -> None:
        """Continue from the flattened statistics of an earlier run."""
        self.statistics = (
            list(statistics.reshape(-1, 5, self._points).copy()) if self._points else []
        )
        self._ends = self._end(len(self.statistics) - 1) if self.statistics else 0.0

    def add(self, begin: float, end: float, temperature: Floats) -> None:
        """Count `temperature` for the step that it ends, shared among the years it spans."""
        while begin < end * (1 - 1e-12):
            if begin >= self._ends * (1 - 1e-12):
                self._ends = self._end(len(self.statistics))
                self.statistics.append(np.zeros((5, self._points)))
                self.statistics[-1][:2] = temperature
            reached = min(end, self._ends)
            _gather(self.statistics[-1], temperature, reached - begin)
            begin = reached

    def table(self, line: slice, depth: Floats) -> list[dict[str, Any]]:
        """One row of diagnostics a year."""
        years = [year[:, line] for year in self.statistics]
        # Permafrost takes two years: this and the one before, or after if there is none before.
        pairs = [years[max(i - 1, 0) : max(i + 1, 2)] for i in range(len(years))]
        return [
            {"year": self.label(i), **_diagnose(depth, year, pair)}
            for i, (year, pair) in enumerate(zip(years, pairs, strict=True))
        ]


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
