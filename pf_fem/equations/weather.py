"""What a boundary reads, turned into the weather over each of its facets, with the gaps filled."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pf_fem.case.case import Case
from pf_fem.case.values import Forcing
from pf_fem.equations.boundary_laws import air_law
from pf_fem.equations.daylight import Daylight, by_the_day
from pf_fem.physics import energy_balance as air
from pf_fem.physics import snow, sun
from pf_fem.support.typing import Floats, Record

HUMIDITY, WIND = 75.0, 3.0
"""Per cent and m/s, where none are given."""
GRASS = 0.05
"""m. A given depth below this is no snow while the air is above 0 °C."""
INSULATING = 1e12
"""m² K/W that stand for a transfer coefficient of 0."""


class Weather:
    """For the boundary `name`. It has `daylight` if it has an energy balance."""

    def __init__(
        self, case: Case, name: str, temperature: Forcing, daylight: Daylight | None
    ) -> None:
        self._name, self._boundary, self.daylight = name, case.boundaries[name], daylight
        self._temperature = temperature
        self._elevation = case.site and case.site.elevation

    def face(self, outward: Floats) -> None:
        """The facets have these normals, in the axes of the mesh."""
        self._up = outward[:, -1]
        if self.daylight:
            self.daylight.face(outward)
            self._up = self.daylight.up

    def fill(self, rows: Record, times: Floats, given: Mapping[str, Any]) -> None:
        """Write (steps, facets) of `patches.WEATHER`, for the steps between the `times`."""
        rows["air"] = given["air_temperature"]
        rows["top"], film = air_law(given)
        rows["film"] = np.minimum(film, INSULATING)
        if self._boundary.snow:
            self._fill_snow(rows, given)
        if self._boundary.energy_balance:
            self._fill_air(rows, times, given)
        elif self._boundary.snow and self._boundary.snow.is_built:
            # All that is left to the air is to melt snow, and degree-days are those of daily means.
            rows["air"] = by_the_day(self._temperature, times, rows["air"])

    def _fill_snow(self, rows: Record, given: Mapping[str, Any]) -> None:
        table = self._boundary.snow
        assert table
        temperature, drift = rows["air"], given.get("snow.drift", 1.0)
        mild, albedo = snow.mildness(temperature), math.nan
        if table.is_built:
            fallen, snowfall = (given.get(f"snow.{k}", 0.0) for k in ("precipitation", "snowfall"))
            snowfall = (1 - mild) * fallen if table.snowfall is None else snowfall
            level = self._up.clip(0)
            rows["rain"] = level * np.maximum(fallen - snowfall, 0)
            rows["snowfall"] = level * given.get("snow.catch", 1.0) * drift * snowfall
        else:
            depth, grass = given["snow.depth"], GRASS if table.grass is None else table.grass
            rows["depth"] = drift * np.where((depth < grass) & (temperature > 0), 0.0, depth)
            albedo = snow.FRESH_ALBEDO + mild * (snow.WET_ALBEDO - snow.FRESH_ALBEDO)
        rows["snow_albedo"] = given.get("snow.albedo", albedo)
        for key in ("density", "conductivity"):
            rows[key] = given.get(f"snow.{key}", math.nan)

    def _fill_air(self, rows: Record, times: Floats, given: Mapping[str, Any]) -> None:
        table, daylight = self._boundary.energy_balance, self.daylight
        assert table
        assert daylight
        read = {key.removeprefix("energy_balance."): value for key, value in given.items()}
        temperature = rows["air"]
        if "dew_point" in read:
            rows["vapour"] = air.saturation(np.minimum(read["dew_point"], temperature))
        else:
            humidity = np.minimum(read.get("humidity", HUMIDITY), 100)
            rows["vapour"] = humidity / 100 * air.saturation(temperature)
        rows["wind"] = read.get("wind", WIND)
        rows["pressure"] = read.get("pressure", air.pressure_at(self._elevation or 0.0))
        rows["albedo"] = read.get("albedo", air.TEXTURES[table.surface].albedo)
        shortwave, longwave = read["shortwave"], read.get("longwave")
        if longwave is None:
            cloud = daylight.cloud(times, shortwave)
            longwave = air.sky_longwave(temperature, rows["vapour"], rows["pressure"], cloud)
        if daylight.is_tilted:
            shortwave, view = daylight.on_slopes(times, shortwave), sun.sky_view(daylight.up)
            longwave = view * longwave + (1 - view) * air.black_body(temperature)
        rows["shortwave"], rows["longwave"] = shortwave, longwave

    def doubts(self) -> Iterator[str]:
        """A sentence for each thing that had to be guessed."""
        table, key = self._boundary.energy_balance, f"boundaries.{self._name}.energy_balance"
        if not table or not self.daylight:
            return
        if table.longwave is None:
            cloud = "the cloud that the shortwave shows"
            if not self.daylight.sun:
                cloud = "a fixed cloud cover, for want of site.latitude and time.start"
            yield (
                f"{key}.longwave is estimated from the air and {cloud}. That can put the ground "
                "off by 1 K or more, which is as much as the balance gains over the air "
                "temperature. Give measured or reanalysed longwave if you can."
            )
        if table.humidity is None and table.dew_point is None:
            yield f"{key}.humidity is taken as {HUMIDITY:g} %. Give it, or dew_point."
        if table.wind is None:
            yield f"{key}.wind is taken as {WIND:g} m/s. Give it; a constant will do."
        yield from (f"{key}{doubt}" for doubt in self.daylight.doubts)
