"""Small gridded forcing, rasters and cases for the tests of maps."""

import numpy as np
import xarray as xr

from helpers import make_case, rock
from pf_fem.support.environment import import_with_own_hdf5

NORTH, EAST = np.array([70.0, 69.5, 69.0]), np.array([210.0, 210.5, 211.0, 211.5])


def era(days=30):
    """3 by 4 cells from north to south, each half a degree warmer than the one before."""
    time = np.arange(0.0, days + 1, 10)
    season = np.cos(2 * np.pi * time / 365)[:, None, None]
    air = 262 + 16 * season + np.arange(12).reshape(3, 4) / 2
    snow = (-season).clip(0) * (0.1 + np.arange(12).reshape(3, 4) / 100)
    along = "time", "latitude", "longitude"
    return xr.Dataset(
        {"t2m": (along, air, {"units": "K"}), "sde": (along, snow, {"units": "m"})},
        {"time": ("time", time, {"units": "days since 2020-01-01"})}
        | {"latitude": NORTH, "longitude": EAST},
    )


def save(dataset, path, **options):
    import_with_own_hdf5("netCDF4")
    dataset.to_netcdf(path, engine="netcdf4", **options)
    return path


def tiff(path, values, palette=None, **keys):
    """A GeoTIFF, by default on the cells of `era`. `values` may have bands first."""
    import rasterio

    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.5, 0, -150.25, 0, -0.5, 70.25)}
    with rasterio.open(path, "w", "GTiff", dtype=bands.dtype, **shape | place | keys) as file:
        file.write(bands)
        if palette:
            file.write_colormap(1, palette)
    return path


def mapped(file, column="t2m", **changes):
    """A month of thaw in dry rock, under a gridded surface temperature."""
    top = {"temperature": {"file": file, "column": column, "location": "all"}}
    month = {"start": "2020-01-01", "end": "30 d", "step": "10 d"}
    mesh = {"column": {"depth": 30.0, "top_cell": 0.05, "growth": 1.4}}
    ground = {"mesh": mesh, "materials": {"rock": rock(2.0)}}
    return make_case(**ground | {"boundaries": {"top": top}, "time": month} | changes)
