"""NetCDF as the CF conventions define it, and as ECMWF writes it."""

from datetime import datetime

import numpy as np
import pytest
import xarray as xr

import pf_fem as pf
from helpers import DAY
from pf_fem.support.environment import import_with_own_hdf5

START = datetime(2020, 1, 1)


@pytest.fixture
def save(tmp_path):
    def save(**variables):
        import_with_own_hdf5("netCDF4")
        xr.Dataset(variables).to_netcdf(tmp_path / "grid.nc", engine="netcdf4")
        return tmp_path / "grid.nc"

    return save


def load(file, quantity="temperature", column="x", **keys):
    return pf.Series(file=file, column=column, **keys).load(quantity, START)


def time(numbers, unit="days", name="time", **attributes):
    return name, np.asarray(numbers), {"units": f"{unit} since 2020-01-01", **attributes}


def test_the_nearest_point(save):
    kelvin = np.full((2, 2, 3), 250.0)
    kelvin[:, 1, 2] = 263.15, 264.15
    file = save(
        t2m=(("valid_time", "latitude", "longitude"), kelvin, {"units": "K"}),
        valid_time=time([0, 1], name="valid_time"),
        latitude=[70.0, 69.75],
        longitude=[210.0, 210.25, 210.5],
    )
    samples = load(file, column="t2m", location={"latitude": 69.8, "longitude": -149.55})
    assert samples.values == pytest.approx([-10, -9])
    for keys, words in [
        ({}, "location: is needed"),
        ({"location": {"latitude": 69.8, "longitude": 149.55}}, "outside the grid"),
        ({"column": "t2"}, "Did you mean 't2m'"),
    ]:
        with pytest.raises(pf.InputError, match=words):
            load(file, **{"column": "t2m"} | keys)


@pytest.mark.parametrize(("method", "days"), [("mean", [15.5, 45.5]), ("point", [31, 60])])
def test_bounds_and_cell_methods(save, method, days):
    file = save(
        x=("time", [1.0, 2.0], {"cell_methods": f"area: mean time: {method}"}),
        time=time([31, 60], bounds="edges"),
        edges=(("time", "two"), [[0, 31], [31, 60]]),
    )
    samples = load(file)
    assert (samples.times / DAY).tolist() == days
    if method == "mean":
        samples.require(0, 60 * DAY)
    with pytest.raises(pf.InputError, match="the run needs"):
        samples.require(-2 * DAY, 60 * DAY)


def test_a_sum_is_divided_by_its_own_interval(save):
    file = save(
        x=("time", [31 * DAY, 58 * DAY], {"units": "J m-2", "cell_methods": "time: sum"}),
        time=time([0, 31], bounds="edges"),
        edges=(("time", "two"), [[0, 31], [31, 60]]),
    )
    assert load(file, "heat flux").values == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("calendar", "numbers", "days"),
    [
        ("noleap", [58, 59, 365], [58, 60, 366]),
        ("all_leap", [424, 425, 426], [424, 425]),
        ("julian", [0, 60, 366], [0, 60, 366]),
        ("360_day", [0, 30, 360], [0, 31, 366]),
        ("360_day", range(360), np.setdiff1d(range(366), [30, 91, 152, 213, 274, 335])),
    ],
)
def test_calendars(save, calendar, numbers, days):
    samples = load(save(x=("time", np.zeros(len(numbers))), time=time(numbers, calendar=calendar)))
    assert (samples.times / DAY).tolist() == list(days)
    assert f"{calendar} calendar" in samples.describe()


@pytest.mark.parametrize(("calendar", "length"), [("noleap", 365), ("360_day", 360)])
def test_a_model_year_keeps_its_daily_cycle(save, calendar, length):
    hours = np.arange(0, 24 * length, 3)
    samples = load(save(x=("time", hours % 24.0), time=time(hours, "hours", calendar=calendar)))
    assert (samples.times / 3600).tolist() == list(range(0, 24 * 366, 3))
    assert samples.values.tolist() == (samples.times / 3600 % 24).tolist()


@pytest.mark.parametrize(
    ("numbers", "unit", "days"),
    [
        ([0, 1, 2], "months since 2020-01-01", [0, 31, 60]),
        ([0, 24, 48], "hours since 2020-1-1 9:00:00 +09:00", [0, 1, 2]),
        # The standard calendar is Julian before 1582, which adds two days to Python's count.
        (np.arange(3) + START.toordinal() + 1, "days since 1-1-1 00:00:0.0", [0, 1, 2]),
        ([20200101.5, 20200102.5, 20200201], "day as %Y%m%d.%f", [0.5, 1.5, 31]),
    ],
)
def test_units_of_time(save, numbers, unit, days):
    file = save(x=("time", [1.0, 2, 3]), time=("time", numbers, {"units": unit}))
    assert (load(file).times / DAY).tolist() == days


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.int16([-100, 100])},
        {"valid_range": np.float32([-5, 15])},
        {"valid_min": np.int16(-100), "valid_max": np.int16(100)},
    ],
)
def test_valid_ranges_of_packed_numbers(save, limits):
    packing = {"scale_factor": 0.1, "add_offset": 5.0}
    file = save(x=("time", np.int16([-101, -100, 100, 101]), packing | limits), time=time(range(4)))
    assert load(file).values == pytest.approx([-5, 15])


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize("mean", [-20, 150])
def test_era5_and_era5_land_give_the_same_flux(save, running, mean):
    hours = np.arange(1, 97)
    flux = mean + 120 * np.sin(2 * np.pi * hours / 24)
    sums = 3600 * (flux.reshape(4, 24).cumsum(axis=1).ravel() if running else flux)
    samples = load(
        save(x=("time", sums, {"units": "J m**-2"}), time=time(hours, "hours")), "heat flux"
    )
    assert (samples.times / 3600).tolist() == (hours - 0.5).tolist()
    assert samples.values == pytest.approx(flux)
    assert not samples.doubts


def test_era5_land_begins_with_the_day_before(save):
    hours = np.arange(49)
    sums = 3600 * 50.0 * ((hours - 1) % 24 + 1)
    file = save(x=("time", sums, {"units": "J m**-2"}), time=time(hours, "hours"))
    samples = load(file, "heat flux")
    assert samples.values == pytest.approx([50] * 48)
    samples.require(0, 2 * DAY)


def test_era5_monthly_means_are_daily_sums(save):
    file = save(x=("date", [DAY, 2 * DAY], {"units": "J m**-2"}), date=[20200101, 20200201])
    assert load(file, "heat flux").values == pytest.approx([1, 2])


def test_a_forecast_has_two_dimensions_of_time(save):
    file = save(
        x=(("time", "step"), [[1.0, 2], [3, 4]]),
        time=time([0, 12], "hours"),
        valid_time=time([[6, 12], [18, 24]], "hours", ("time", "step")),
    )
    samples = load(file)
    assert ((samples.times / 3600).tolist(), samples.values.tolist()) == (
        [6, 12, 18, 24],
        [1, 2, 3, 4],
    )


def test_an_upward_flux_and_an_unknown_unit(save):
    upward = {"units": "W m-2", "standard_name": "surface_upward_sensible_heat_flux"}
    file = save(
        x=("time", [1.0, 2], upward), y=("time", [1.0, 2], {"units": "okta"}), time=time([0, 1])
    )
    assert "scale = -1" in load(file, "heat flux").doubts[0]
    assert not load(file, "heat flux", scale=-1).doubts
    with pytest.raises(pf.InputError, match="'okta', which is not a known unit"):
        load(file, column="y")


def test_stations_and_depths(save):
    file = save(
        x=(("station", "depth", "time"), np.arange(8.0).reshape(2, 2, 2), {"units": "degC"}),
        name=("station", ["Hill", "Bog"]),
        depth=("depth", np.float32([10.1, 50]), {"units": "cm"}),
        time=time([0, 1]),
    )
    with pytest.raises(pf.InputError, match=r"where = \{ depth = 10\.1 \}"):
        load(file, where={"name": "Bog"})
    assert load(file, where={"name": "Bog", "depth": 10.1}).values.tolist() == [4, 5]
    borehole = pf.Observations(file=file, column="x", where={"name": "bog"}).load(START)
    assert (borehole.depths.tolist(), borehole.temperature.tolist()) == (
        [0.101, 0.5],
        [[4, 6], [5, 7]],
    )


def test_a_rotated_pole(save):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    file = save(
        x=(("time", "rlat", "rlon"), np.arange(18.0).reshape(2, 3, 3), {"grid_mapping": "pole"}),
        pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        rlat=[-1.0, 0, 1],
        rlon=[-1.0, 0, 1],
        time=time([0, 1]),
    )
    # The rotated origin lies 90° from the pole, across the true one.
    for latitude, longitude, first in [(50.75, 18, 4), (51.75, 19.6, 8)]:
        assert (
            load(file, location={"latitude": latitude, "longitude": longitude}).values[0] == first
        )


@pytest.mark.parametrize("dropped", [[], ["lat", "lon"], ["lat", "lon", "spatial_ref"]])
def test_a_real_projected_grid(shared_data, tmp_path, dropped):
    path = shared_data / "toolik_grid/climate.nc"
    with import_with_own_hdf5("netCDF4").Dataset(path) as raw:
        place = {"latitude": float(raw["lat"][2, 7]), "longitude": float(raw["lon"][2, 7])}
        expected = {name: raw[name][:, 2, 7].tolist() for name in ("tair", "nirr")}
    if dropped:
        with xr.open_dataset(path, decode_times=False) as grid:
            if "spatial_ref" in dropped:
                del grid["albers_conical_equal_area"].attrs["spatial_ref"]
            grid.drop_vars(dropped[:2]).to_netcdf(path := tmp_path / "bare.nc")
    months = [datetime(year, month, 1) for year in range(1901, 2016) for month in range(1, 13)]
    for name, quantity in (("tair", "temperature"), ("nirr", "heat flux")):
        samples = load(path, quantity, name, location=place)
        assert samples.times.tolist() == [(month - START).total_seconds() for month in months]
        assert samples.values.tolist() == expected[name]


def test_a_real_era5_file(shared_data):
    path = shared_data / "loggers/era5_hourly.nc"
    samples = load(path, column="t2m", location={"latitude": 65.4, "longitude": -138.05})
    with import_with_own_hdf5("netCDF4").Dataset(path) as raw:
        assert (raw["latitude"][1], raw["longitude"][4]) == pytest.approx((65.45, -138))
        assert (samples.times + 18262 * DAY).tolist() == raw["valid_time"][:].tolist()
        np.testing.assert_allclose(samples.values + 273.15, raw["t2m"][1, 4, :], rtol=1e-12)
