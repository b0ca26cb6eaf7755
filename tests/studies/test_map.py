"""Maps: each cell is its own run, masks and failures are kept, and a killed map resumes."""

import os
import signal
import time
import warnings

import numpy as np
import pytest
import xarray as xr
from grids import EAST, NORTH, era, mapped, save, tiff

import pf_fem as pf
from helpers import DAY, SOIL, command, rock, start, wait, write_case
from pf_fem.results.years import UNITS
from pf_fem.studies.maps import cells, dataset, mapping

FINISHED, MASKED, FAILED = range(3)


def test_each_cell_equals_its_own_run(tmp_path, monkeypatch):
    # Blocks, pieces and tiles that end within rows, and at different cells.
    monkeypatch.setattr(cells, "BLOCK_VALUES", 5 * (81 + 81))
    monkeypatch.setattr(mapping, "FEWEST_PIECES", 1.5)
    monkeypatch.setattr(dataset, "HELD_VALUES", 3 * 3 * 12)
    grid = era(800)
    grid["t2m"][:, 0, 0] = np.nan
    grid["t2m"][20:40, 2, 1] = np.nan
    packing = {"dtype": "i2", "scale_factor": 0.002, "add_offset": 265.0, "_FillValue": -32767}
    air = save(grid[["t2m"]], tmp_path / "air.nc", encoding={"t2m": packing})
    # The snow comes south first, by longitude before latitude, west of Greenwich, and in cm.
    snow = (100 * grid["sde"]).assign_attrs(units="cm").sortby("latitude")
    snow = snow.assign_coords(longitude=EAST - 360).transpose("time", "longitude", "latitude")
    snow.loc[{"latitude": NORTH[1], "longitude": EAST[3] - 360}] = -9999
    save(snow.to_dataset(name="sde"), tmp_path / "snow.nc")
    peat = 10.0 + 3 * np.arange(12).reshape(3, 4)
    peat[0, 2] = -1
    classes = np.array([[0, 1, 1, 2], [9, 2, 1, 1], [1, 1, 2, 1]], "u1")
    tiff(tmp_path / "peat.tif", peat, nodata=-1)
    tiff(tmp_path / "soil.tif", classes)
    (tmp_path / "base.csv").write_text("date,flux (W/m2)\n2020-01-01,0.05\n2023-01-01,0.5\n")

    def tables(location):
        return {
            "parameters": {"peat": 20, "warming": 0},
            "mesh": {"column": {"depth": 20.0, "top_cell": 0.1, "growth": 1.4}},
            "materials": {
                "peat": SOIL | {"depth": [0, "peat / 100"], "water_content": 0.7},
                "silt": SOIL | {"depth": ["peat / 100", 20]},
            },
            "boundaries": {
                "top": {
                    "air_temperature": {"file": air.name, "column": "t2m", "offset": "warming"}
                    | location,
                    "snow": {
                        "depth": {"file": "snow.nc", "column": "sde"} | location,
                        "conductivity": 0.25,
                    },
                },
                "bottom": {"heat_flux": {"file": "base.csv", "column": "flux"}},
            },
            "initial": {"temperature": -4.0},
            "time": {"start": "2020-01-01", "end": "800 d", "step": "10 d"},
            "output": {"probes": {"1 m": {"depth": 1.0}}},
        }

    sand = {"parameters": {"warming": 1.5}, "materials": {"silt": {"water_content": 0.2}}}
    table = {
        "parameters": {"peat": "peat.tif"},
        "class_raster": "soil.tif",
        "classes": {"1": {}, "2": {"name": "dry sand"} | sand, "9": {"skip": True}},
    }
    case = pf.Case.from_file(write_case(tmp_path, **tables({"location": "all"}), map=table))
    with pytest.warns(pf.InputWarning, match="1 of 8 cells failed.*Row 2, column 1"):
        result = pf.map(case, tmp_path / "map")
    data = result.to_xarray()

    assert data["status"].to_numpy().tolist() == [[1, 0, 1, 0], [1, 0, 0, 1], [0, FAILED, 0, 0]]
    assert data["thaw_depth"].notnull().all("year").equals(data["status"] == FINISHED)
    (failed,) = result.cells.query("status == 'failed'").itertuples()
    assert (failed.latitude, failed.longitude) == (NORTH[2], EAST[1])
    assert "no value for 210 d" in failed.message
    assert data["year"].to_numpy().tolist() == [2020, 2021, 2022]
    assert str(data["time_bounds"][1].to_numpy().astype("M8[D]")) == "['2021-01-01' '2022-01-01']"
    assert data["soil_class"].attrs["flag_meanings"] == "class_1 dry_sand class_9"
    assert data["parameter_peat"][2, 3] == peat[2, 3]
    assert (result.folder / "report.html").read_text().count("data:image/png") == 4

    for row, column in [(0, 1), (0, 3), (1, 2), (2, 2), (2, 3)]:
        place = {"location": {"latitude": NORTH[row], "longitude": EAST[column]}}
        changes = {"parameters.peat": peat[row, column]}
        if classes[row, column] == 2:
            changes |= {"parameters.warming": 1.5, "materials.silt.water_content": 0.2}
        own = pf.run(pf.Case.from_file(write_case(tmp_path, "one.toml", **tables(place)), changes))
        cell = data.isel(latitude=row, longitude=column)
        assert own.annual["active_layer_thickness"][:2].min() > 0.2
        for name in UNITS:
            np.testing.assert_allclose(cell[name], own.annual[name], rtol=1e-9, err_msg=name)
        daily = own.probes["1 m"].to_numpy()[1:].repeat(10)
        means = [daily[:366].mean(), daily[366:731].mean(), np.nan]
        np.testing.assert_allclose(cell["mean_temperature_1_m"], means, rtol=1e-6)


def test_a_class_may_drop_a_layer_and_bring_its_own_series(tmp_path):
    (folder := tmp_path / "inputs").mkdir()
    grid = era().isel(latitude=[0, 1], longitude=[0, 1])
    save(grid, folder / "era.nc")
    save(grid.assign(t2m=(grid["t2m"] + 3).assign_attrs(units="K")), folder / "warm.nc")
    tiff(folder / "soil.tif", np.array([[1, 2], [3, 1]], "i2"))
    top = {"file": "era.nc", "column": "t2m", "location": "all"}
    bare = {"unset": ["materials.moss"], "materials": {"rock": {"depth": [0, 30]}}}
    warm = {"boundaries": {"top": {"temperature": top | {"file": "warm.nc"}}}}
    file = write_case(
        folder,
        mesh={"column": {"depth": 30.0, "top_cell": 0.05, "growth": 1.4}},
        materials={"moss": rock(0.2, depth=[0, 0.1]), "rock": rock(2.0, depth=[0.1, 30])},
        boundaries={"top": {"temperature": top}},
        time={"start": "2020-01-01", "end": "30 d", "step": "10 d"},
        map={"class_raster": "soil.tif", "classes": {"1": {}, "2": bare, "3": warm}},
    )
    case = pf.Case.from_file(file)
    thaw = pf.map(case, tmp_path / "map").to_xarray()["thaw_depth"][0]
    key = "boundaries.top.temperature"
    for (row, column), changes, unset in [
        ((0, 1), {"materials.rock.depth": [0, 30]}, ["materials.moss"]),
        ((1, 0), {f"{key}.offset": 3.0}, []),
    ]:
        place = {f"{key}.location": {"latitude": NORTH[row], "longitude": EAST[column]}}
        own = pf.run(case.replace(changes | place, unset=unset))
        assert float(thaw[row, column]) == pytest.approx(own.annual["thaw_depth"][0])
    assert pf.Case.from_file(tmp_path / "map/case.toml").map == case.map


def test_the_toolik_grid(shared_data, tmp_path):
    import rasterio

    path = shared_data / "toolik_grid/climate.nc"
    with xr.open_dataset(path, decode_times=False) as grid:
        place = {"latitude": float(grid["lat"][2, 7]), "longitude": float(grid["lon"][2, 7])}
        x, y = float(grid["x"][7]), float(grid["y"][2])
    land = np.zeros((10, 10), "u1")
    land[[7, 0], [7, 1]] = 1
    corner = rasterio.Affine(1000, 0, 180713.58, 0, -1000, y + 7500)
    mask = tiff(tmp_path / "land.tif", land, crs="EPSG:3338", transform=corner)
    dates = {"start": "1901-01-01", "end": "1903-01-01", "step": "5 d"}
    case = mapped(path, "tair", map={"mask": mask}, time=dates)
    data = pf.map(case, tmp_path / "map").to_xarray()
    assert np.argwhere(data["status"].to_numpy() == FINISHED).tolist() == [[2, 7], [9, 1]]
    own = pf.run(case.replace({"boundaries.top.temperature.location": place}))
    expected = own.annual["thaw_depth"].tolist()
    assert data["thaw_depth"][:, 2, 7].to_numpy() == pytest.approx(expected, rel=1e-9)
    with rasterio.open(f"netcdf:{tmp_path}/map/map.nc:thaw_depth") as layer:
        assert (layer.crs.to_epsg(), layer.res) == (3338, (1000, 1000))
        assert next(layer.sample([(x, y)])) == pytest.approx(expected, rel=1e-9)


def test_an_interrupted_map_runs_only_what_is_missing(tmp_path, monkeypatch):
    case, folder = mapped(save(era(), tmp_path / "era.nc")), tmp_path / "map"
    watch, calls = mapping.watch, []

    def counted(*arguments, **keys):
        calls.append(1)
        if len(calls) == 6:
            os.kill(os.getpid(), signal.SIGTERM)
        return watch(*arguments, **keys)

    monkeypatch.setattr(mapping, "watch", counted)
    with pytest.raises(pf.Interrupted):
        pf.map(case, folder)
    with pytest.raises(pf.InputError, match="holds a map already"):
        pf.map(case, folder)
    with pytest.raises(pf.InputError, match="the case changed"):
        pf.map(case.replace({"initial.temperature": -3.0}), folder, resume=True)
    data = pf.map(case, folder, resume=True).to_xarray()
    assert len(calls) == 12 + 1
    # The air warms from cell to cell, so each result must lie at its own cell.
    assert (np.diff(data["thaw_depth"].to_numpy().ravel()) > 0).all()
    pf.map(case, folder, resume=True)
    assert len(calls) == 13


def test_a_map_that_was_killed_goes_on_with_two_ranks(tmp_path):
    case = mapped(save(era(), tmp_path / "era.nc"))
    whole = pf.map(case, tmp_path / "whole").to_xarray()
    file, folder = tmp_path / "whole/case.toml", tmp_path / "map"
    process = start("map", file, "-o", folder)
    while process.poll() is None and not (folder / "pieces/000001.npz").exists():
        time.sleep(0.002)
    process.kill()
    wait(process)
    assert not (folder / "report.html").exists()
    done = command("map", file, "-o", folder, "--resume", "-n", 2)
    assert "12 columns on 2 ranks" in done.stdout
    assert pf.MapResult(folder).to_xarray().identical(whole)


def test_doubts_and_a_map_that_fails_everywhere(tmp_path):
    file = save(era().isel(latitude=[0], longitude=[0, 1]), tmp_path / "era.nc")
    slight = {"soil": SOIL | {"heat_capacity": 2.5}}
    with pytest.warns(pf.InputWarning, match="2 of 2 cells gave a warning.*heat_capacity"):
        result = pf.map(mapped(file, materials=slight), tmp_path / "doubts")
    assert result.cells["status"].tolist() == ["finished"] * 2

    def flux(x, t):
        return 1 / int(t < 25 * DAY)

    case = mapped(file).replace({"boundaries.bottom.heat_flux": flux})
    with (
        warnings.catch_warnings(action="error", category=pf.InputWarning),
        pytest.raises(pf.RunError, match=r"no cell finished.*ZeroDivisionError"),
    ):
        pf.map(case, tmp_path / "failed")


def test_a_star_import_leaves_pythons_map_alone():
    exec("from pf_fem import *; assert list(map(abs, [-1])) == [1]; MapResult", {})
