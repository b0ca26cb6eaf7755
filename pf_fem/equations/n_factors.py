"""Which of the air's degree-days take the thawing n-factor: those of days whose mean is above 0 °C.

n-factors are measured as ratios of degree-days of daily means. Going by the sign of whatever a step
reads would make the surface's mean depend on the length of the step. Days count from t = 0.
"""

import math

import numpy as np

from pf_fem.case.samples import Samples
from pf_fem.case.values import Forcing
from pf_fem.physics.surface import Spread
from pf_fem.support.units import DAY, YEAR

STRETCH = 4 * YEAR
"""How much of a series is sorted into days at a time: with a trend it never repeats."""


class ThawingAir:
    """The part of an `air` temperature (°C) that falls on thawing days. The rest is freezing."""

    def __init__(self, air: Forcing) -> None:
        self._air = air
        self._stretch: tuple[tuple[float, float], Samples] | None = None
        self._day: tuple[int, Spread] | None = None

    def __call__(self, begin: float, end: float, air: Spread) -> Spread:
        """For the step from `begin` to `end` (s), which read the temperature `air`."""
        samples, step = self._air.samples, end - begin
        if samples and (samples.spacing < 1.5 * DAY or step >= 2 * samples.spacing):
            return self._of_series(samples, *self._air.window(begin, end))
        if not samples and self._air.varies and 0 < step < 0.99 * DAY:
            return np.where(self._mean_of_day(math.ceil(end / DAY - 1e-9) - 1) > 0, air, 0.0)[()]
        return max(air, 0.0) if isinstance(air, float) else np.maximum(air, 0.0)

    def _of_series(self, samples: Samples, begin: float, end: float) -> float:
        # A step of ages is judged by its last thousand years.
        begin = max(begin, end - 250 * STRETCH)
        span = begin // STRETCH * STRETCH, (end // STRETCH + 1) * STRETCH
        if self._stretch is None or self._stretch[0] != span:
            self._stretch = span, _on_thawing_days(samples, *span)
        return self._stretch[1].over_step(begin, end)

    def _mean_of_day(self, day: int) -> Spread:
        if self._day is None or self._day[0] != day:
            hours = DAY * (day + (np.arange(24) + 0.5) / 24)
            self._day = day, self._air.trace(hours).mean(axis=0).squeeze()
        return self._day[1]


def _on_thawing_days(samples: Samples, begin: float, end: float) -> Samples:
    """The series from `begin` to `end`, with the samples of the other days set to zero."""
    margin = 2 * max(DAY, float(np.diff(samples.times).max()))
    first, last = begin - margin, end + margin
    times = np.unique(np.r_[first, samples.sample_times(first, last - DAY), last])
    values = means = samples.at(times)
    if samples.spacing < 0.99 * DAY:
        day = np.unique(np.floor(times / DAY + 1e-6), return_inverse=True)[1]
        means = (np.bincount(day, values) / np.bincount(day))[day]
    return Samples(times, np.where(means > 0, values, 0.0))
