"""Files that were once misread or refused, each against its right values."""

import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

import pf_fem as pf
from helpers import DAY, ROOT
from pf_fem.case.loading import doubts_about, read_series

FAULTS = ROOT / "tests/faults/series"
TOP = "boundaries.top"


def case_of(name, overrides=None):
    return pf.Case.from_file(FAULTS / (name if "/" in name else f"{name}/case.toml"), overrides)


def read(name, key, **keys):
    """The samples under `key` of the top boundary, and the warnings of the whole case."""
    series = read_series(case_of(name, {f"{TOP}.{key}.{k}": value for k, value in keys.items()}))
    return series[f"{TOP}.{key}"], " ".join(doubts_about(series))


def observed(name, **keys):
    case = case_of(name, {f"observations.{key}": value for key, value in keys.items()})
    return case.observations.load(case.time.start)


@pytest.mark.parametrize(
    ("name", "key", "days", "values"),
    [
        ("column-without-unit-suffix", "temperature", [0, 1, 2], [-10, -11, -12]),
        ("negative-number-styles", "temperature", [0, 1, 2, 3], [1.25, 0.5, -0.75, -2.5]),
        ("netcdf-360-day", "temperature", range(6), range(-20, -14)),
        ("netcdf-integer-dates", "temperature", [0, 31, 60], [-20, -18, -13]),
        ("rbr-header-without-time-names", "temperature", np.arange(5) / 2, np.r_[-5.1:-5.5:5j]),
        ("rbr-rows-without-time", "temperature", np.arange(5) / 2, np.r_[-5.1:-5.5:5j]),
        ("row-without-clock-or-value", "temperature", [0, 0.5, 1, 1.5], [-10, -11, -12, -13]),
        ("smet", "air_temperature", range(4), [-10, -8, -5, -12]),
        ("smet", "snow.depth", range(4), [0.40, 0.42, 0.45, 0.44]),
        ("year-first-not-offered", "temperature", range(5), [4.5, 4, 3.5, 3, 2.5]),
        ("year-month-name", "temperature", [0, 31, 60], [-22.5, -20, -15.5]),
        ("year-yday", "temperature", range(4), [-10.5, -12, -8.5, -6]),
    ],
)
def test_read_without_a_word(name, key, days, values):
    samples, doubts = read(name, key)
    assert (samples.times / DAY).tolist() == list(days)
    assert samples.values == pytest.approx(list(values))
    assert not doubts


@pytest.mark.parametrize(
    ("name", "key", "mend", "values"),
    [
        ("fahrenheit-unmarked", "air_temperature", {"unit": "°F"}, [0, 5, 15, 25]),
        ("tenths-of-a-degree", "air_temperature", {"scale": 0.1}, [-5.5, -2.2, 1.7, 7.2]),
        ("snow-depth-implausible", "snow.depth", {"unit": "mm"}, [0.25, 0.30, 0.43, 0.41]),
    ],
)
def test_unlikely_values_warn_and_name_the_mend(name, key, mend, values):
    ((word, value),) = mend.items()
    doubts = read(name, key)[1]
    assert "unlikely" in doubts and f"{word} = " in doubts and str(value) in doubts
    samples, doubts = read(name, key, **mend)
    assert samples.values == pytest.approx(values)
    assert not doubts


def test_water_equivalent_is_no_depth():
    with pytest.raises(pf.InputError, match=r"m of water equivalent.*scale = 4"):
        read("snow-water-equivalent-as-depth", "snow.depth")
    samples, _ = read("snow-water-equivalent-as-depth", "snow.depth", scale=4)
    assert samples.values == pytest.approx([0.40, 0.44, 0.48])


def column(file, name, quantity, start=datetime(2020, 7, 1), **keys):
    return pf.Series(file=FAULTS / file, column=name, **keys).load(quantity, start)


def test_stated_units_are_converted_or_refused():
    logger, grid = "unknown-units/toa5_units.dat", "unknown-units/era5.nc"
    assert column(logger, "G", "heat flux").values == pytest.approx(0.06)
    with pytest.raises(pf.InputError, match="kOhm, which is no temperature"):
        column(logger, "Therm", "temperature")
    with pytest.raises(pf.InputError, match=r"mm w\.e\., a water equivalent"):
        column(logger, "SWE", "length")
    place = {"location": {"latitude": 69.45, "longitude": -148.63}}
    depth = column(grid, "sde", "length", **place).values
    for name in ("sd", "snw"):
        assert column(grid, name, "length", scale=4, **place).values == pytest.approx(depth)


def test_accumulated_flux():
    samples, doubts = read("unknown-units/accumulated_flux.toml", "heat_flux")
    assert samples.bounds() == pytest.approx((-0.5, 0.5), abs=1e-4)
    assert "J m**-2" in samples.describe() and "J/m2/d" in doubts
    samples, doubts = read("unknown-units/accumulated_flux.toml", "heat_flux", unit="J/m2/d")
    assert samples.bounds()[1] == pytest.approx(1800 / DAY, rel=1e-3)
    assert not doubts


@pytest.mark.parametrize(
    ("name", "start", "first"),
    [
        ("capital", datetime(2020, 7, 1), -182),
        ("plus", datetime(2020, 1, 1, tzinfo=UTC), -0.375),
        ("udunits", datetime(2020, 7, 1), -182),
    ],
)
def test_time_origins(name, start, first):
    assert (
        column(f"time-origin/since_{name}.csv", "Air", "temperature", start).times[0] == first * DAY
    )


def test_netcdf_metadata():
    samples, _ = read("netcdf-metadata/monthly_bounds.toml", "temperature")
    assert samples.times[0] == (datetime(2019, 12, 16, 12) - datetime(2020, 1, 1)).total_seconds()
    samples, _ = read("netcdf-metadata/valid_range.toml", "snow.depth")
    assert 0.5 < samples.bounds()[1] <= 0.55
    samples, doubts = read("netcdf-metadata/packed_zero.toml", "snow.depth")
    assert (samples.bounds()[0], doubts) == (0, "")
    samples, _ = read("netcdf-metadata/cds_zip.toml", "air_temperature")
    assert samples.values[0] == pytest.approx(247.5935 - 273.15, abs=1e-4)


def test_masked_point():
    with pytest.raises(pf.InputError, match=r"masked.*data is at latitude 65, longitude -147\.75"):
        read("netcdf-masked-point", "temperature")


def test_snow_sensor_below_zero():
    samples, doubts = read("snow-sensor-below-zero", "snow.depth")
    assert samples.values.tolist() == [0, 0.002, 0, 0]
    assert "-0.004 m, are taken as 0" in doubts
    with pytest.raises(pf.InputError, match="must be at least 0"):
        read("snow-sensor-below-zero", "snow.depth", offset=-0.5)


def test_only_time_stamps_are_offered_as_the_time():
    with pytest.raises(pf.InputError, match=r"from: TIMESTAMP_START, TIMESTAMP_END\.$"):
        read("ts-columns-offered-as-time", "temperature")
    samples, _ = read("ts-columns-offered-as-time", "temperature", time="TIMESTAMP_START")
    assert (samples.times.tolist(), samples.values.tolist()) == (
        [0, 1800, 5400],
        [-10, -10.5, -11.5],
    )


def test_small_day_numbers_are_no_months():
    samples, _ = read("year-yday", "temperature", time=["year", "yday"])
    assert samples.spacing == DAY


def test_logger_oddities():
    samples = column("logger-oddities/toa5_time_of_max.dat", "AirT_Avg", "temperature")
    assert (samples.times[:2] / DAY).tolist() == [1, 2]
    assert samples.values[:2].tolist() == [5.0, 5.1]
    for name in ("24h", "midnight"):
        samples = column(f"logger-oddities/excel_{name}.xlsx", "Air", "temperature")
        assert (samples.times / 3600).tolist() == list(range(1, 73))


def test_decimals_in_the_names_of_depths():
    assert observed("depth-name-decimal-lost").depths.tolist() == [0.25, 0.5, 1, 2]


def test_rows_outside_the_period_do_not_matter():
    assert observed("out-of-range-readings").temperature[:, 0].tolist() == [-5.2, -5.3, -5.4, -5.5]
    with pytest.raises(pf.InputError, match=r"row 7: -144\.6"):
        observed("out-of-range-readings", until="9 d")


def test_replicates():
    with pytest.raises(pf.InputError, match=r"where = \{ Replicate = 1 \}"):
        observed("replicates-no-row-filter")
    chosen = observed("replicates-no-row-filter", where={"Replicate": 1})
    assert (chosen.times[0], chosen.temperature[0].tolist()) == (DAY, [-0.2, -1.0])


def test_several_boreholes():
    with pytest.raises(pf.InputError, match=r"where = \{ borehole_id = 101 \}"):
        observed("several-boreholes-merged")
    result = pf.run(case_of("several-boreholes-merged", {"observations.where.borehole_id": 101}))
    misfit = result.summary["observations"]
    assert [row["depth"] for row in misfit["by_depth"]] == [0.5, 1]
    assert [row["bias"] for row in misfit["by_depth"]] == pytest.approx([2.05, 3.05])
    saved = tomllib.loads((result.folder / "case.toml").read_text())
    assert saved["observations"]["where"] == {"borehole_id": 101}


def test_warnings_are_shown_once_and_kept(tmp_path):
    (tmp_path / "hole.csv").write_text("date,0.5\n2020-01-02,30\n2020-01-03,64\n")
    case = case_of("fahrenheit-unmarked", {"observations.file": str(tmp_path / "hole.csv")})
    with pytest.warns(pf.InputWarning) as shown:
        kept = pf.run(case).summary["warnings"]
    for words in ("air_temperature: station.csv: reaches 77 °C", "hole.csv: reaches 64 °C"):
        assert sum(words in str(warning.message) for warning in shown) == 1
        assert sum(words in warning for warning in kept) == 1
