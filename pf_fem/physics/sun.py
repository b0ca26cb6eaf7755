"""Where the sun stands, and what a slope receives of the shortwave that falls on the level.

Directions are (east, north, up). The sun's place follows the Astronomical Almanac's short formulas,
which are good to about 0.01° near the year 2000.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY

SOLAR_CONSTANT = 1361.0
HORIZON = np.sin(np.radians(0.5))
"""A lower sun casts no beam."""
SURROUNDING_ALBEDO = 0.2
_EPOCH = datetime(2000, 1, 1, 12, tzinfo=UTC)


@dataclass(frozen=True)
class Sun:
    """The sun at a `latitude` (degrees), in a run that begins at `start`.

    A `start` with a time zone needs the `longitude`. Without a zone, the clock is taken as the
    place's own mean time, on which the sun is highest at about noon.
    """

    latitude: float
    longitude: float | None
    start: datetime

    def rays(self, times: Floats) -> Floats:
        """(…, 3): towards the sun at `times` (s), as long as its flux above the air (W/m²)."""
        declination, hour, flux = self._place(times)
        φ, noon = np.radians(self.latitude), np.cos(declination) * np.cos(hour)
        east = -np.cos(declination) * np.sin(hour)
        north = np.cos(φ) * np.sin(declination) - np.sin(φ) * noon
        up = np.sin(φ) * np.sin(declination) + np.cos(φ) * noon
        return flux[..., None] * np.stack((east, north, up), axis=-1)

    def daily_mean(self, times: Floats) -> Floats:
        """W/m² on the level above the air, over the day around each of the `times`."""
        (declination, _, flux), φ = self._place(times), np.radians(self.latitude)
        steady, swing = np.sin(φ) * np.sin(declination), np.cos(φ) * np.cos(declination)
        sunset = np.arccos(np.clip(-steady / swing, -1, 1))
        return flux / np.pi * (steady * sunset + swing * np.sin(sunset))

    def _place(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """The declination and the hour angle (radians), and the flux."""
        east = (((self.longitude or 0.0) + 180) % 360 - 180) / 360
        start = self.start if self.start.tzinfo else self.start.replace(tzinfo=UTC)
        days = ((start - _EPOCH).total_seconds() + times) / DAY - east * (not self.start.tzinfo)
        mean, anomaly = (
            np.radians(280.46 + 0.9856474 * days),
            np.radians(357.528 + 0.9856003 * days),
        )
        true = mean + np.radians(1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
        tilt = np.radians(23.439)
        ascension = np.arctan2(np.cos(tilt) * np.sin(true), np.cos(true))
        hour = 2 * np.pi * (days + east) + mean - ascension
        distance = 1.00014 - 0.01671 * np.cos(anomaly)
        return np.arcsin(np.sin(tilt) * np.sin(true)), hour, SOLAR_CONSTANT / distance**2


def diffuse_share(clearness: Any) -> Floats:
    """Erbs et al. (1982), from the shortwave on the level over that above the air."""
    middle = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    return np.where(
        clearness < 0.22, 1 - 0.09 * clearness, np.where(clearness < 0.8, middle, 0.165)
    )


def sky_view(up: Any) -> Any:
    """The share of the sky that an open slope sees, from the upward part of its normal."""
    return (1 + up) / 2


def on_slope(beam: Any, diffuse: Any, gain: Any, up: Any) -> Any:
    """W/m² on a slope that takes `gain` times the level's `beam`, with what the land reflects."""
    view = sky_view(up)
    return gain * beam + view * diffuse + (1 - view) * SURROUNDING_ALBEDO * (beam + diffuse)


def sunshine(shortwave: Floats, rays: Floats, normals: Floats) -> Floats:
    """(steps, facets): what becomes of the `shortwave` on the level, on slopes.

    `rays` is (steps, moments, 3), through the time of which the shortwave is the mean. `normals`
    is (aspects, facets, 3): a facet that goes round an axis takes the mean of several.
    """
    above = rays[..., 2].clip(0).mean(axis=1, keepdims=True)
    rays = rays * (rays[..., 2:] > HORIZON * SOLAR_CONSTANT)
    level = rays[..., 2].sum(axis=1, keepdims=True)
    parts = np.array_split(rays, max(rays.shape[1] // 16, 1), axis=1)  # To save memory.
    facing = sum((part @ normal.T).clip(0).sum(axis=1) for normal in normals for part in parts)
    # Twilight, or a clock that is off, gives more than the sun could. That is no beam.
    possible = np.minimum(shortwave, above) * (level > 0)
    beam = possible * (1 - diffuse_share(possible / np.maximum(above, 1e-9)))
    gain = facing / len(normals) / np.maximum(level, 1e-9)
    return on_slope(beam, shortwave - beam, gain, normals[0, :, 2])


def cloud_cover(shortwave: Any, above: Any, elevation: float) -> Floats:
    """The share of a clear day's mean that the `shortwave` lacks. NaN in the polar night."""
    clear = (0.75 + 2e-5 * elevation) * np.where(above < 50, np.nan, above)
    return np.clip(1 - shortwave / clear, 0, 1)
