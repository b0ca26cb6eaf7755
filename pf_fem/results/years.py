"""Yearly statistics along a vertical line, gathered at every step, and what follows from them."""

import math
from calendar import monthrange
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from pf_fem import diagnostics
from pf_fem.diagnostics import ZERO_CURTAIN, fronts
from pf_fem.diagnostics.fronts import Ground
from pf_fem.results.tables import csv_row
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, YEAR

if TYPE_CHECKING:
    from pf_fem.case.case import Case

COLDEST, WARMEST, INTEGRAL, CURTAIN, SECONDS, DRIEST, WETTEST = range(7)
"""A year's statistics at each point. Format 1 lacks the last two, the extremes of χ."""
ROWS = WETTEST + 1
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
    "ice_table": "m",
}
SETTLEMENT = {"settlement": "m"}
"""What a case with excess ice adds."""


def units_of(case: "Case") -> dict[str, str]:
    """The yearly diagnostics of a case, with their units."""
    return UNITS | (SETTLEMENT if any(m.excess_ice for m in case.materials.values()) else {})


def slices(grounds: dict[str, Ground]) -> Iterator[slice]:
    """Where each line lies among the points of all."""
    first = 0
    for ground in grounds.values():
        yield slice(first, first := first + ground.depth.size)


class Years:
    """Years from the first of a `month` if the run has a `start` date, else of 365.25 d from 1.

    `grounds` has the lines in the order in which their values come. A year is held only until its
    rows are out and the next has had its use of it.
    """

    def __init__(
        self, start: datetime | None, month: int | None, grounds: dict[str, Ground]
    ) -> None:
        self._start, self._month, self._grounds = start, month or 1, grounds
        self._points = sum(ground.depth.size for ground in grounds.values())
        self._held: dict[int, Floats] = {}
        """For each year, the rows above by all points."""
        self._deepest: dict[int, list[list[float]]] = {}
        """And the greatest thaw depth, ice table and any settlement of its steps, on each line."""
        self._year, self._ends, self._written = 0, 0.0, 0
        self.ground_at: Callable[[str, float], tuple[Ground, float]] = lambda n, _: (
            grounds[n],
            0.0,
        )
        """Along a line at a time (s), with the depth of its surface. Stages change both."""

    def _middle_of(self, year: int) -> float:
        if self._start is None:
            return (year - 0.5) * YEAR
        first = datetime(max(year, 1), self._month, 1, tzinfo=self._start.tzinfo)
        return (first - self._start).total_seconds() + YEAR / 2

    def _year_at(self, time: float) -> tuple[int, float]:
        """The year that goes on from `time`, and when it ends."""
        if self._start is None:
            year = int(time / YEAR * (1 + 1e-12)) + 1
            return year, year * YEAR
        now = self._start + timedelta(seconds=time * (1 + 1e-12))
        year = now.year - (now.month < self._month)
        last = (year, 12) if self._month == 1 else (year + 1, self._month - 1)
        last_day = datetime(*last, monthrange(*last)[1], tzinfo=self._start.tzinfo)
        return year, (last_day - self._start).total_seconds() + DAY

    def add(self, times: Floats, sampled: Floats, first: int, depths: Floats) -> bool:
        """Count the steps between the `times`. Returns whether a new year began.

        `sampled` is (steps, temperature and χ, points), with the lines' points from `first` on, and
        `depths` is (steps, lines, 2), or 3 with the settlement. A step across two years is shared.
        One longer than a year has no seasons, and is left out.
        """
        before, begin, n, count = self._year, times[0], 0, len(sampled)
        seconds = np.where(np.diff(times) <= 366 * DAY, np.diff(times), 0.0)
        while n < count:
            if not seconds[n] or begin >= times[n + 1] * (1 - 1e-12):
                begin, n = times[n + 1], n + 1
                continue
            if begin >= self._ends * (1 - 1e-12):
                self._year, self._ends = self._year_at(begin)
            if self._year not in self._held:
                start = sampled[n, [0, 0, 1, 1], first : first + self._points]
                self._held[self._year] = np.zeros((ROWS, self._points))
                self._held[self._year][[COLDEST, WARMEST, DRIEST, WETTEST]] = start
                self._deepest[self._year] = np.zeros(depths.shape[1:]).tolist()
            # The steps from this one on that have a part in this year.
            last = max(min(int(times.searchsorted(self._ends * (1 - 1e-12))), count), n + 1)
            reached = min(times[last], self._ends)
            shares = np.diff(times[n : last + 1].clip(begin, reached)) * (seconds[n:last] > 0)
            _gather(self._held[self._year], sampled[n:last], first, shares)
            deepest = np.fmax.reduce(depths[n:last][shares > 0], initial=0)
            self._deepest[self._year] = np.maximum(self._deepest[self._year], deepest).tolist()
            begin, n = reached, last - 1
        return self._year != before

    def rows(self, unfinished: bool = False) -> tuple[bytes, bytes]:
        """New rows of `annual.csv` and `annual_profiles.csv`; or those that may yet change."""
        annual, profiles = [], []
        for name, year, found, statistics in self.diagnosed(unfinished):
            annual.append(csv_row([name, year, *found.values()]))
            profiles.append(_profile_rows(name, year, self._grounds[name].depth, statistics))
        return b"".join(annual), b"".join(profiles)

    def diagnosed(self, unfinished: bool) -> Iterator[tuple[str, int, dict[str, float], Floats]]:
        """The same as numbers: a line, a year, its diagnostics and its statistics. Take all."""
        for year in sorted(year for year in self._held if year > self._written):
            # Permafrost takes two years: this and the one before, or else the one after.
            partner = year - 1 if year - 1 in self._held else year + 1
            if not unfinished:
                if max(year, partner) >= self._year:
                    break
                self._written = year
            pair = [each for each in (year, partner) if each in self._held]
            deepest = np.array([self._deepest[each] for each in pair])
            lines = zip(self._grounds, slices(self._grounds), strict=True)
            for number, (name, part) in enumerate(lines):
                parts = [self._held[each][:, part] for each in pair]
                ground, surface = self.ground_at(name, self._middle_of(year))
                found = _diagnose(ground, parts, deepest[:, number])
                if surface:
                    thickness = found["active_layer_thickness"] - surface
                    found["active_layer_thickness"] = max(thickness, 0.0)
                yield name, year, found, parts[0]
        self._held = {year: held for year, held in self._held.items() if year >= self._written}
        self._deepest = {year: self._deepest[year] for year in self._held}

    def save(self) -> tuple[dict[str, Any], Floats]:
        """Plain numbers, and the statistics as one flat array."""
        numbers = {"held": list(self._held), "written": self._written, "rows": ROWS}
        numbers["deepest"] = list(self._deepest.values())
        return numbers, np.array(list(self._held.values())).ravel()

    def restore(self, numbers: dict[str, Any], statistics: Floats) -> None:
        """The inverse of `save`."""
        count, rows = len(numbers["held"]), numbers.get("rows", DRIEST)
        years = np.full((count, ROWS, self._points), np.nan)
        years[:, :rows] = statistics.reshape(count, rows, self._points)
        self._held = dict(zip(numbers["held"], years, strict=True))
        deepest = numbers.get("deepest") or np.zeros((count, len(self._grounds), 2)).tolist()
        self._deepest = dict(zip(numbers["held"], deepest, strict=True))
        self._written = numbers["written"]


def _profile_rows(line: str, year: int, depth: Floats, statistics: Floats) -> bytes:
    coldest, warmest, integral, curtain, seconds = statistics[:DRIEST]
    table = np.column_stack((depth, coldest, integral / seconds, warmest, curtain / DAY))
    row = csv_row([line, year]).rstrip().replace(b"%", b"%%") + b",%.7g" * 5 + b"\n"
    return row * depth.size % tuple(table.ravel().tolist())


def _diagnose(ground: Ground, pair: list[Floats], deepest: Floats) -> dict[str, float]:
    """Of the first year of a `pair`. `deepest` has a row of the greatest depths for each.

    The warmest profile can show a deeper thaw than any step, since the thaw goes on under a surface
    that has frozen again.
    """
    year = pair[0]
    depth, seconds = ground.depth, year[SECONDS, 0]
    summer, winter = year[[WARMEST, WETTEST]], year[[COLDEST, DRIEST]]
    row = dict.fromkeys(UNITS, math.nan) | {
        "days": seconds / DAY,
        "thaw_depth": np.maximum(fronts.thaw_depth(ground, *summer), deepest[0, 0]),
        "frost_depth": fronts.frost_depth(ground, *winter),
    }
    seasonal = (year[COLDEST] < -ZERO_CURTAIN) & (year[WARMEST] > 0)
    row["zero_curtain_days"] = year[CURTAIN, seasonal].max(initial=0) / DAY
    if not np.isnan(summer).any():
        row["ice_table"] = np.maximum(fronts.ice_table(ground, *summer), deepest[0, 1])
    if sum(each[SECONDS, 0] for each in pair) >= WHOLE_YEAR:
        both = np.maximum(summer, pair[-1][[WARMEST, WETTEST]])
        row["permafrost_table"] = np.max(
            [fronts.thaw_depth(ground, *both), row["thaw_depth"], deepest[-1, 0]]
        )
        if both[0, -1] > 0 and len(thawed := _thawed_spans(ground, both)) and thawed[-1, 0] > 0:
            row["permafrost_base"] = thawed[-1, 0]
    if seconds >= WHOLE_YEAR:
        if not math.isnan(row["permafrost_table"]):
            unfrozen = _thawed_spans(ground, winter)
            row["active_layer_thickness"] = unfrozen[:, 0].min(initial=row["thaw_depth"])
            taliks = unfrozen[unfrozen[:, 1] < math.inf]
            row["talik_thickness"] = np.diff(taliks).clip(0).sum()
        mean = year[INTEGRAL] / seconds
        row["zero_amplitude_depth"] = quiet = diagnostics.zero_amplitude_depth(depth, year[:2])
        row["mean_annual_ground_temperature"] = np.interp(quiet, depth, mean)
        row["mean_surface_temperature"] = mean[0]
    row |= dict(zip(SETTLEMENT, deepest[0, 2:], strict=False))
    return {name: float(value) for name, value in row.items()}


def _thawed_spans(ground: Ground, profile: Floats) -> Floats:
    """The top and bottom (m) of each stretch above 0 °C. One that leaves the mesh ends at inf."""
    u, χ = profile
    changes = np.flatnonzero(np.diff(u > 0)) + 1
    edges = [fronts.zero_crossing(ground, u, χ, i) for i in changes.tolist()]
    return np.reshape([0.0] * int(u[0] > 0) + edges + [math.inf] * int(u[-1] > 0), (-1, 2))


@compiled
def _gather(year: Floats, sampled: Floats, first: int, shares: Floats) -> None:
    coldest, warmest, driest, wettest = year[COLDEST], year[WARMEST], year[DRIEST], year[WETTEST]
    integral, curtain, total = year[INTEGRAL], year[CURTAIN], year[SECONDS]
    for n, seconds in enumerate(shares):
        temperature, liquid = sampled[n, 0, first:], sampled[n, 1, first:]
        for i in range(total.size if seconds else 0):
            u, χ = temperature[i], liquid[i]
            # An extreme of χ that format 1 did not keep is known again at a new extreme of u.
            drier = (χ < driest[i]) | ((u <= coldest[i]) & math.isnan(driest[i]))
            wetter = (χ > wettest[i]) | ((u >= warmest[i]) & math.isnan(wettest[i]))
            driest[i], wettest[i] = χ if drier else driest[i], χ if wetter else wettest[i]
            coldest[i], warmest[i] = min(coldest[i], u), max(warmest[i], u)
            integral[i] += seconds * u
            curtain[i] += seconds * (abs(u) <= ZERO_CURTAIN)
            total[i] += seconds
