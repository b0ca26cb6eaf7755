"""Maps on many kinds of grid: where GDAL puts their cells, and which pixel each cell takes."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from grids import EAST, NORTH, era, mapped, save, tiff
from rasterio import Affine
from rasterio.warp import transform

import pf_fem as pf
from helpers import SOIL
from pf_fem.readers.grids import rasters
from pf_fem.readers.grids.field import Field
from pf_fem.readers.records.keys import RasterFile
from pf_fem.studies.maps import mapping

NUMBERS = np.arange(12.0).reshape(3, 4)
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 6.55,
    "grid_north_pole_longitude": 0.0,
}


def on_axes(y, x, mapping, names=("y", "x"), **attributes):
    grid = era()[["t2m"]].rename(latitude=names[0], longitude=names[1])
    grid = grid.assign_coords({n: (n, a, attributes) for n, a in zip(names, (y, x), strict=True)})
    grid["t2m"].attrs["grid_mapping"] = "projection"
    return grid.assign(projection=((), 0, mapping))


def polar():
    return on_axes(500.0 + 25 * np.arange(3), -2200.0 + 25 * np.arange(4), POLAR, units="km")


def curvilinear():
    grid = era()[["t2m"]].drop_vars(["latitude", "longitude"]).rename(latitude="j", longitude="i")
    east, north = np.meshgrid(EAST - 360, NORTH)
    return grid.assign(lat=(("j", "i"), north + NUMBERS / 200), lon=(("j", "i"), east))


def stations():
    grid = era()[["t2m"]].stack(station=("latitude", "longitude")).reset_index("station")
    return grid.assign_coords(station=list("abcdefghijkl")).transpose("station", "time")


def rotated():
    return on_axes(np.arange(3.0) - 10, np.arange(4.0) + 12, ROTATED, ("rlat", "rlon"))


def utm():
    system = {"crs_wkt": rasterio.CRS.from_epsg(32606).to_wkt()}
    return on_axes(7.6e6 - 30 * np.arange(3), 4e5 + 30 * np.arange(4), system)


def turned():
    return era().transpose("longitude", "time", "latitude").expand_dims(height=[2.0])


@pytest.mark.parametrize("make", [turned, polar, utm, rotated, curvilinear, stations])
def test_each_result_lies_where_its_forcing_does(tmp_path, make, monkeypatch):
    if make is not stations and make is not curvilinear:
        monkeypatch.setattr(mapping, "_conclude", lambda *_: None)  # Reports take the most time.
    case = mapped(save(make(), tmp_path / "grid.nc"))
    data = pf.map(case, tmp_path / "map").to_xarray()
    thaw = data["thaw_depth"][0]
    assert (np.diff(thaw.to_numpy().ravel()) > 0).all()
    north, east = (
        float(data[name].broadcast_like(thaw).transpose(*thaw.dims).to_numpy().flat[6])
        for name in ("latitude", "longitude")
    )
    place = {"latitude": north, "longitude": east}
    own = pf.run(case.replace({"boundaries.top.temperature.location": place}))
    assert thaw.to_numpy().flat[6] == pytest.approx(expected := own.annual["thaw_depth"][0])
    if make in (stations, curvilinear):
        return
    with rasterio.open(f"netcdf:{tmp_path}/map/map.nc:thaw_depth") as layer:
        (x,), (y,) = transform("EPSG:4326", layer.crs, [(east + 180) % 360 - 180], [north])
        assert layer.xy(*layer.index(x, y)) == pytest.approx((x, y), abs=0.01 * layer.res[0])
        assert next(layer.sample([(x, y)])) == pytest.approx([expected])


def read(folder, forcing, **keys):
    series = pf.Series(file=save(forcing, folder / "grid.nc"), column="t2m", location="all")
    return rasters.Raster(RasterFile(**keys), Field(series, "t2m")).values(range(1, 12)).tolist()


def test_rasters_of_every_format_on_the_grid(tmp_path):
    expected = NUMBERS.ravel()[1:].tolist()
    wider = np.pad(NUMBERS, 2, constant_values=99)[::-1].astype("u1")
    south_up = Affine(0.5, 0, -151.25, 0, 0.5, 67.75)
    file = tiff(tmp_path / "a.tif", wider, {0: (0, 0, 0, 255)}, transform=south_up)
    assert read(tmp_path, era(), file=file) == expected
    file = tiff(tmp_path / "b.tif", [-NUMBERS, NUMBERS])
    assert read(tmp_path, era(), file=file, column=2) == expected
    assert np.isnan(read(tmp_path, era(), file=file, column=1, missing=-2)[1])

    header = "ncols 4\nnrows 3\nxllcorner 399985\nyllcorner 7599925\ncellsize 30"
    np.savetxt(file := tmp_path / "c.asc", NUMBERS, header=header, comments="")
    assert read(tmp_path, utm(), file=file) == expected
    metres = Affine(25e3, 0, -2212.5e3, 0, -25e3, 562.5e3)
    file = tiff(tmp_path / "d.tif", NUMBERS[::-1], crs="EPSG:3413", transform=metres)
    assert read(tmp_path, polar(), file=file) == expected

    for make in (rotated, curvilinear, stations):
        grid = make()
        soil = grid["t2m"].isel(time=0, drop=True)
        soil = soil.copy(data=NUMBERS.reshape(soil.shape)).expand_dims(depth=[0.1])
        soil = xr.concat([soil, -soil.assign_coords(depth=[0.5])], "depth")
        grid = grid.drop_dims("time").assign(clay=soil).isel({soil.dims[1]: slice(None, None, -1)})
        file = save(grid, tmp_path / "e.nc")
        assert read(tmp_path, make(), file=file, column="clay", where={"depth": 0.1}) == expected


def test_resampling_takes_the_pixel_under_the_centre(tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "MOST_PIXELS", 500)
    albers = Affine(1000, 0, 140e3, 0, -1000, 2240e3)
    numbers = np.arange(140 * 60.0).reshape(140, 60)
    file = tiff(tmp_path / "a.tif", numbers, crs="EPSG:3338", transform=albers, nodata=-1)
    east, north = (degrees.ravel()[1:] for degrees in np.meshgrid(EAST - 360, NORTH))
    with rasterio.open(file) as layer:
        places = zip(*transform("EPSG:4326", layer.crs, east, north), strict=True)
        expected = np.ravel(list(layer.sample(places)))
    assert 3 < np.count_nonzero(expected < 0) < 8
    found = read(tmp_path, era(), file=file, resample=True)
    assert np.nan_to_num(found, nan=-1).tolist() == expected.tolist()

    lat, lon = np.arange(60, 80, 0.1), np.arange(-160, -140, 0.1)
    fine = xr.Dataset({"v": (("lon", "lat"), lat + 1000 * lon[:, None])}, {"lat": lat, "lon": lon})
    file = save(fine, tmp_path / "b.nc")
    found = read(tmp_path, era(), file=file, column="v", resample=True)
    assert found == pytest.approx(north + 1000 * east, abs=1e-6)


def test_bad_input_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = save(era(), tmp_path / "era.nc")
    save(era().assign_coords(longitude=EAST + 0.25), "shifted.nc")
    save(era().isel(longitude=slice(3)), "narrow.nc")
    save(era().expand_dims(member=[1, 2]), "members.nc")
    save(era().isel(latitude=0, longitude=0), "point.nc")
    (tmp_path / "air.csv").write_text("date,t2m\n2020-01-01,1\n2021-01-01,2\n")
    for name, values, keys in [
        ("numbers", NUMBERS, {}),
        ("zeros", 0 * NUMBERS, {}),
        ("halves", NUMBERS + 0.5, {}),
        ("bands", [NUMBERS] * 3, {}),
        ("small", NUMBERS[:2], {}),
        ("shifted", NUMBERS, {"transform": Affine(0.5, 0, -150.0, 0, -0.5, 70.0)}),
        ("fine", np.ones((20, 20)), {"transform": Affine(0.1, 0, -150.05, 0, -0.1, 70.05)}),
    ]:
        tiff(f"{name}.tif", values, **keys)
    base = mapped(
        file,
        parameters={"water": 0.4, "idle": 1},
        materials={"soil": SOIL | {"water_content": "water"}},
    )
    flux = {"column": "sde", "location": "all", "unit": "W/m2"}

    def classes(keys, raster="zeros.tif"):
        return {"map": {"class_raster": raster, "classes": {0: keys}}}

    for changes, words in [
        ({"boundaries.bottom.heat_flux": flux | {"file": "shifted.nc"}}, "is not that of era.nc"),
        ({"boundaries.bottom.heat_flux": flux | {"file": "narrow.nc"}}, "3 by 3 cells"),
        ({"boundaries.top.temperature.file": "members.nc"}, "Choose one member"),
        ({"boundaries.top.temperature.file": "point.nc"}, "one place only"),
        ({"boundaries.top.temperature.file": "air.csv"}, "only a NetCDF grid"),
        ({"boundaries.top.temperature.column": "t2"}, "Did you mean 't2m'"),
        ({"boundaries.top.temperature": 1.0}, "no series has location"),
        ({"time.end": "60 d"}, "the run needs"),
        ({"time.step": "2 yr"}, "follow the seasons"),
        ({"mesh": {"box": {"size": [1.0, 1.0], "cells": [2, 2]}}}, "must be a column"),
        ({"map.mask": "small.tif"}, "map.mask.*2 by 4 pixels.*resample = true"),
        ({"map.mask": "shifted.tif"}, "is not that of era.nc"),
        ({"map.mask": "fine.tif"}, "is not that of era.nc"),
        ({"map.mask": "bands.tif"}, "number of a band, from 1 to 3"),
        ({"map.mask": "absent.tif"}, "no such file"),
        ({"map.mask": "air.csv"}, "is no GeoTIFF"),
        ({"map.mask": {"file": "era.nc", "column": "sde"}}, "Choose one time"),
        ({"map.mask": "zeros.tif"}, "every cell is masked"),
        ({"map.parameters.watr": "zeros.tif"}, "Did you mean 'water'"),
        ({"map.parameters.idle": "zeros.tif"}, "has no effect"),
        ({"map.parameters.water": "numbers.tif"}, r"(?s)water_content.*row 2, column 3.*is 11"),
        (classes({}, "numbers.tif"), "has no class 1,"),
        (classes({}, "halves.tif"), "whole numbers"),
        (classes({"materials": {"soil": {"watr": 1}}}), r"(?s)unknown key.*in map\.classes\.0"),
        (classes({"parameters": {"wter": 1}}), "not a parameter"),
        (classes({"time": {"end": "20 d"}}), "the same in all cells"),
        (classes({"materials.soil.depth": [0, 1]}), "has no material"),
        ({"map.class_raster": "zeros.tif"}, "map.classes: is missing"),
    ]:
        with pytest.raises(pf.InputError, match=words):
            pf.map(base.replace(changes), "map")
    assert not (tmp_path / "map").exists()
    with pytest.raises(pf.InputError, match=r"temperature.*location.*use pf-fem map"):
        pf.run(base)
