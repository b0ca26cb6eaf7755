"""Made-up weather as ECMWF would send it, with the hourly values that went into it."""

import numpy as np
import xarray as xr

NORTH, EAST = np.array([69.0, 68.75]), np.array([161.0, 161.25])
ALONG = "time", "latitude", "longitude"
LONG_NAMES = {
    "t2m": ("K", "2 metre temperature"),
    "d2m": ("K", "2 metre dewpoint temperature"),
    "u10": ("m s**-1", "10 metre U wind component"),
    "v10": ("m s**-1", "10 metre V wind component"),
    "sp": ("Pa", "Surface pressure"),
    "ssrd": ("J m**-2", "Surface solar radiation downwards"),
    "ssr": ("J m**-2", "Surface net solar radiation"),
    "strd": ("J m**-2", "Surface thermal radiation downwards"),
    "tp": ("m", "Total precipitation"),
}
SUMS = "ssrd", "ssr", "strd", "tp"


def hourly(days):
    """From 00 UTC of 1 October, in ECMWF's units. A sum is that of the hour before its stamp."""
    hour = np.arange(24.0 * days + 1)[:, None, None]
    cell = np.arange(4.0).reshape(2, 2)
    sun = np.cos(2 * np.pi * (hour - 0.5 + 161 / 15 - 12) / 24)
    air = 266 + 3 * sun - cell
    showers = np.random.default_rng(1).exponential(4e-4, air.shape) * (hour % 31 > 24)
    values = {
        "t2m": air,
        "d2m": air - 2.5,
        "u10": (3 + cell) * np.cos(2 * np.pi * hour / 24),
        "v10": (3 + cell) * np.sin(2 * np.pi * hour / 24),
        "sp": 100_500 - 200 * cell + 0 * hour,
        "ssrd": 3600 * (150 + 10 * cell) * sun.clip(0),
        "strd": 3600 * (250 + 10 * sun - 3 * cell),
        "tp": showers,
    }
    return values | {"ssr": 0.8 * values["ssrd"]}


def ecmwf(days=4, land=False, old=False):
    """The dataset, and the encoding to save it with. The `old` form is packed and lacks marks."""
    values, hours = hourly(days), np.arange(24 * days + 1)
    for name in SUMS if land else ():
        running = values[name][1:].reshape(days, 24, 2, 2).cumsum(axis=1)
        values[name] = np.r_[running[0, -1:], running.reshape(-1, 2, 2)]
    data, encoding = {}, {}
    for name, array in values.items():
        attributes = dict(zip(("units", "long_name"), LONG_NAMES[name], strict=True))
        if old:
            packing = {"scale_factor": np.ptp(array) / 65_000, "_FillValue": -32767}
            encoding[name] = packing | {
                "dtype": "i2",
                "add_offset": (array.min() + array.max()) / 2,
            }
        else:
            attributes["GRIB_stepType"] = "accum" if name in SUMS else "instant"
            encoding[name] = {"dtype": "f4"}
        data[name] = ALONG, array, attributes
    time = "time", hours, {"units": "hours since 2020-10-01"}
    dataset = xr.Dataset(data, {"time": time, "latitude": NORTH, "longitude": EAST})
    return dataset if old else dataset.rename(time="valid_time"), encoding
