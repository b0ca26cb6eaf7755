"""The sun over one boundary: what each facet receives, and how cloudy the shortwave says it is."""

from typing import Any

import numpy as np
from mpi4py import MPI

from pf_fem.case.case import Case
from pf_fem.case.site import Site
from pf_fem.case.surface import EnergyBalance
from pf_fem.case.values import Forcing
from pf_fem.mesh.domain import Domain
from pf_fem.physics.sun import Sun, cloud_cover, sunshine
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices
from pf_fem.support.units import DAY, HOUR, YEAR

USUAL_CLOUD = 0.3
"""Where the shortwave tells nothing."""
MOMENTS = 48
"""The sun is followed through a day, or a shorter step, at so many times."""
MOST_DAYS = 8
"""So many days stand for all those of a longer step."""
ASPECTS = 12
"""A facet that goes round an axis faces so many ways."""
SPARSE = 45
"""A shortwave that varies in space is surveyed on one day in so many."""
LEVEL = 1e-6
"""A normal that leans less than this is upright."""


def _middles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _by_hour(forcing: Forcing, days: Floats) -> Floats:
    """(days, 24, 1 or facets)."""
    times = DAY * (days[:, None] + _middles(24))
    values = np.broadcast_to(forcing.trace(times.ravel()), (times.size, forcing.width))
    return np.nan_to_num(values).reshape(*times.shape, forcing.width)


def _days_of(times: Floats) -> tuple[Floats, Indices]:
    """The days from t = 0 in which the steps' middles lie, and which of them each step has."""
    return np.unique(np.floor((times[:-1] + times[1:]) / (2 * DAY)), return_inverse=True)


def by_the_day(forcing: Forcing, times: Floats, read: Any) -> Any:
    """What the steps between the `times` have `read`, but the day's mean if they are shorter."""
    if not (short := np.diff(times)[:, None] < DAY * (1 - 1e-6)).any():
        return read
    days, day = _days_of(times)
    return np.where(short, _by_hour(forcing, days).mean(axis=1)[day], read)


class Daylight:
    """`shortwave` is what falls on the level. All ranks."""

    def __init__(
        self, case: Case, table: EnergyBalance, shortwave: Forcing, domain: Domain
    ) -> None:
        self._site = site = case.site or Site()
        self._table, self._shortwave, self._domain = table, shortwave, domain
        self.doubts: list[str] = []
        """Each goes on from the key of the table."""
        start, samples, self.sun = case.time.start, shortwave.samples, None
        if start and samples and samples.start and site.longitude is not None:
            # A start without a zone is on the clock of the file, which may name one.
            start = start if start.tzinfo else samples.start
        if site.latitude is not None and start:
            if start.tzinfo and site.longitude is None:
                problem = "is missing, and the sun needs it where time.start has a time zone."
                raise InputError(problem, key="site.longitude")
            self.sun = Sun(site.latitude, site.longitude, start)

        self._spacing = samples.spacing if samples else 0.0
        step = case.time.step
        days = np.arange(max(min(YEAR, case.time.duration) // DAY, 1))
        if domain.comm.allreduce(shortwave.width != 1, MPI.LOR):
            days = days[::SPARSE]
        self._short_steps, self._by_night = step == "auto" or step < DAY, 0.0
        self._has_nights = self._follows_the_hours(days) and (self._short_steps or bool(samples))
        self.usual_cloud = USUAL_CLOUD
        """That of the first year, which serves in the polar night."""
        if self.sun and not shortwave.is_function:
            self._survey(self.sun, days)

    def _follows_the_hours(self, days: Floats) -> bool:
        """Whether the shortwave has days and nights, or else is their mean."""
        forcing = self._shortwave
        if forcing.samples or forcing.is_function or not forcing.varies:
            return forcing.is_function or 0 < self._spacing < DAY / 2
        hours = _by_hour(forcing, days)
        swings = (np.ptp(hours, axis=1) > hours.max(axis=1) / 2) & (hours.max(axis=1) > 50)
        return self._domain.comm.allreduce(bool(swings.any()), MPI.LOR)

    def _survey(self, sun: Sun, days: Floats) -> None:
        """Find the usual cloud, and look for a sun that shines when it cannot."""
        comm = self._domain.comm
        hours = _by_hour(self._shortwave, days)
        above = sun.daily_mean(DAY * (days + 0.5))[:, None]
        cloud = cloud_cover(hours.mean(axis=1), above, self._site.elevation or 0.0)
        # A little below the horizon, for hourly means are stamped at either end of their hour.
        night = sun.rays(DAY * (days[:, None] + _middles(24)))[..., 2] < -150
        beyond = (hours.mean(axis=1) - above).clip(0).mean(axis=0)
        sums = np.nansum(cloud), np.isfinite(cloud).sum(), hours.sum(), hours[night].sum()
        clouds, count, whole, by_night = reduce(comm, np.array(sums))
        self.usual_cloud = float(clouds / count) if count else USUAL_CLOUD
        self._by_night = by_night / whole if whole and self._has_nights else 0.0
        if comm.allreduce(beyond.max(initial=0), MPI.MAX) > 15:
            self.doubts.append(
                ".shortwave exceeds what the sun gives above the air on many days. Check its "
                "unit, site.latitude and time.start. It must be a mean over day and night."
            )

    def face(self, outward: Floats) -> None:
        """The facets have these normals, in the axes of the mesh."""
        table, domain, up = self._table, self._domain, outward[:, self._domain.dimension - 1]
        bearing = np.radians([90.0 if self._site.bearing is None else self._site.bearing])
        along = outward[:, 0] * (domain.dimension > 1)
        left = outward[:, 1] if domain.dimension == 3 else np.zeros(up.size)
        if domain.axisymmetric:
            bearing = 2 * np.pi * _middles(ASPECTS)
        if table.slope is not None and table.aspect is not None:
            slope, bearing = np.radians(table.slope), np.radians([table.aspect])
            along, up = up * np.sin(slope), up * np.cos(slope)
        sin, cos = np.sin(bearing)[:, None], np.cos(bearing)[:, None]
        parts = np.broadcast_arrays(along * sin - left * cos, along * cos + left * sin, up)
        self._normals, self.up = np.stack(parts, axis=-1), up
        self.is_tilted = domain.comm.allreduce(bool((np.hypot(along, left) > LEVEL).any()), MPI.LOR)
        if self.is_tilted and not self.sun:
            self.doubts.append(
                " lies on slopes, which get the shortwave of level ground. To follow the sun, "
                "give site.latitude and time.start."
            )
        if self.is_tilted and self._short_steps and self._by_night > 0.1:
            self.doubts.append(
                f".shortwave has {self._by_night:.0%} of its energy at night. A time.start without "
                "a zone is taken as local time: for a clock on UTC, end it with Z and give "
                "site.longitude."
            )

    def on_slopes(self, times: Floats, shortwave: Floats) -> Floats:
        """(steps, facets), from what the steps between the `times` read."""
        if not self.sun:
            return shortwave
        shortwave = np.broadcast_to(shortwave, (times.size - 1, self.up.size))
        result, kinds = np.empty(shortwave.shape), np.ceil(np.diff(times) / DAY - 1e-6)
        for days in np.unique(kinds):
            (steps,) = np.nonzero(kinds == days)
            rays = self.sun.rays(self._moments(times[steps, None], times[steps + 1, None]))
            result[steps] = sunshine(shortwave[steps], rays, self._normals)
        return result

    def _moments(self, begin: Floats, end: Floats) -> Floats:
        """(steps, moments): times through which the shortwave that a step reads is the mean."""
        step, days = end - begin, int(np.ceil((end - begin).max() / DAY - 1e-6))
        samples = self._shortwave.samples
        if self._has_nights and days <= 1:
            if not samples:  # It is read at the end of the step.
                return end + np.minimum(step, HOUR) * (_middles(MOMENTS) - 0.5)
            # Each row of a series is the mean since the one before.
            first, rows = samples.times[0], np.ceil((end - samples.times[0]) / self._spacing - 1e-6)
            end = np.where(step < self._spacing / 1.5, first + rows * self._spacing, end)
            return end - np.maximum(step, self._spacing) * _middles(MOMENTS)
        noons = end - bool(samples) * step * _middles(min(max(days, 1), MOST_DAYS))
        return (noons[..., None] + DAY * (_middles(MOMENTS) - 0.5)).reshape(len(end), -1)

    def cloud(self, times: Floats, shortwave: Floats) -> Floats | float:
        """The share of the sky that is overcast in the steps between the `times`."""
        if not self.sun:
            return USUAL_CLOUD
        step, end = np.diff(times)[:, None], times[1:, None]
        days, day = _days_of(times)
        above = self.sun.daily_mean(DAY * (days + 0.5))[day, None]
        if self._has_nights:
            shortwave = by_the_day(self._shortwave, times, shortwave)
        if (long := step > 2 * DAY).any():
            within = self.sun.daily_mean(end - bool(self._spacing) * step * _middles(MOST_DAYS))
            above = np.where(long, within.mean(axis=1, keepdims=True), above)
        cloud = cloud_cover(shortwave, above, self._site.elevation or 0.0)
        return np.where(np.isnan(cloud), self.usual_cloud, cloud)
