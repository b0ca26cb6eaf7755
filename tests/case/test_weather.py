"""Weather as stations and reanalyses give it, and weather that cannot be."""

from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from grids import save
from weather import ecmwf, hourly

import pf_fem as pf
from helpers import DAY
from pf_fem.case.loading import read_one
from pf_fem.case.samples import Samples
from pf_fem.case.values import (
    DEW_POINT,
    HEAD,
    HUMIDITY,
    LONGWAVE,
    PRECIPITATION,
    PRESSURE,
    SHORTWAVE,
    SNOW_DENSITY,
    TEMPERATURE,
    WATER_FLUX,
    WIND,
)

HOUR, START = 3600.0, datetime(2020, 10, 1)
CORNER = {"latitude": 68.75, "longitude": 161.25}


def read(quantity, file, column, start=START, end=DAY, **keys):
    return read_one(pf.Series(file=file, column=column, **keys), quantity, start, end)


@pytest.fixture
def table(tmp_path):
    """Reads `values` under a `header`, at these `hours` or else daily."""

    def read_table(quantity, header, values, hours=None, **keys):
        hours = 24 * np.arange(len(values)) if hours is None else hours
        rows = (
            f"{START + timedelta(hours=float(hour))},{','.join(map(str, np.ravel(value)))}"
            for hour, value in zip(hours, values, strict=True)
        )
        (file := tmp_path / "station.csv").write_text("\n".join([f"time,{header}", *rows]))
        column = list(range(2, np.size(values[0]) + 2))
        return read(quantity, file, column, end=HOUR * hours[-1], **keys)

    return read_table


def total(samples, begin, end, steps):
    edges = np.linspace(begin, end, steps + 1)
    return samples.over_steps(edges) @ np.diff(edges)


@pytest.mark.parametrize(
    ("quantity", "header", "reading", "value"),
    [
        (PRESSURE, "p (hPa)", 540.5, 54_050),
        (PRESSURE, "Stn Press (kPa)", 99.9, 99_900),
        (PRESSURE, "BP_mbar_Avg", 870, 87_000),
        (PRESSURE, "Barometer [in Hg]", 29.92, 101_320.8),
        (WIND, "Wind Spd (km/h)", 18, 5),
        (WIND, "wind_km_h", 18, 5),
        (WIND, "WS_kph", 18, 5),
        (WIND, "wind [kt]", 10, 5.14444),
        (WIND, "wind (mph)", 10, 4.4704),
        (WIND, "U10", 4, 4),
        (HUMIDITY, "Rel Hum (%)", 3, 3),
        (HUMIDITY, "rh (fraction)", 0.7, 70),
        (HUMIDITY, "rh (0-1)", 0.7, 70),
        (SHORTWAVE, "Rs (MJ/m²/day)", 17.28, 200),
        (SHORTWAVE, "Rs (MJ m-2)", 17.28, 200),
        (SHORTWAVE, "Q [J/cm2]", 1728, 200),
        (SHORTWAVE, "GHI (Wh/m2)", 4800, 200),
        (SHORTWAVE, "Slr (kW/m^2)", 0.2, 200),
        (SHORTWAVE, "SW_in_day", 200, 200),
        (LONGWAVE, "L (MJ/m2/d)", 21.6, 250),
        (PRECIPITATION, "P (mm/day)", 8.64, 1e-4),
        (PRECIPITATION, "Rain_mm_Tot", 8.64, 1e-4),
        (PRECIPITATION, "precip_mm_hr", 0.36, 1e-4),
        (PRECIPITATION, "PRCP (in)", 1, 25.4 / DAY),
        (PRECIPITATION, "PRCP (tenths of mm)", 86.4, 1e-4),
        (PRECIPITATION, "snowfall (mm w.e.)", 8.64, 1e-4),
        (PRECIPITATION, "pr (kg m-2 s-1)", 1e-4, 1e-4),
        (SNOW_DENSITY, "rho (g/cm3)", 0.3, 300),
        (WATER_FLUX, "recharge (mm/yr)", 31.5576, 1e-9),
        (HEAD, "level (cm H2O)", -150, -1.5),
        (TEMPERATURE, "Air (MB)", -5, -5),
        (PRESSURE, "Air (MB)", 990, 99_000),
        (DEW_POINT, "Td (°F)", 14, -10),
        (DEW_POINT, "vp (hPa)", 12.2603, 10),
        (DEW_POINT, "q (g/kg),p (hPa)", [7.6614, 1000], 10),
        (WIND, "u (km/h),v (km/h)", [-10.8, 14.4], 5),
        (PRECIPITATION, "rain (mm),snow (kg/m2)", [8, 0.64], 1e-4),
    ],
)
def test_stated_units(table, quantity, header, reading, value):
    step = 0.01 * np.array(reading)
    samples = table(quantity, header, [reading + step, reading, reading - step])
    assert samples.over_step(0, DAY) == pytest.approx(value, rel=1e-4)
    assert not samples.doubts


@pytest.mark.parametrize(
    ("quantity", "header", "values", "words"),
    [
        (HUMIDITY, "rh", [0.7, 0.9, 1.01], 'unit = "fraction"'),
        (HUMIDITY, "rh (%)", [0.7, 0.9, 0.8], 'unit = "fraction"'),
        (HUMIDITY, "rh", [70, 140, 80], "between 0 and 100 %"),
        (HUMIDITY, "Dew Point Temp", [3, 4, 5], "key dew_point"),
        (HUMIDITY, "x (°C)", [3, 4, 5], "key dew_point"),
        (HUMIDITY, "x", [265, 266, 267], "key dew_point"),
        (HUMIDITY, "x (g/kg)", [3, 4, 5], "specific humidity"),
        (HUMIDITY, "VPD_F", [3, 4, 5], "deficit"),
        (DEW_POINT, "vap", [3, 4, 5], "vapour pressure, but states no unit"),
        (DEW_POINT, "q,p", [[0.003, 870]] * 3, "kg/kg and Pa"),
        (PRESSURE, "p", [870, 871, 872], '"hPa"'),
        (SHORTWAVE, "sw", [1.7e7, 1e7, 2e7], '"J/m2"'),
        (SHORTWAVE, "NETRAD", [30, 40, 50], "net radiation"),
        (SHORTWAVE, "SW_OUT", [30, 40, 50], "outgoing"),
        (SHORTWAVE, "x", [120, -60, 50], "not the net radiation"),
        (SHORTWAVE, "srad (W/m^2),dayl (s)", [[300, 4e4]] * 3, "daylight"),
        (LONGWAVE, "lw", [-40, -60, -5], "not the net radiation"),
        (LONGWAVE, "lw", [21, 23, 22], '"MJ/m2/d"'),
        (WIND, "u10", [3, -2, 1], r'\["u10", "v10"\]'),
        (WIND, "speed,WindDir", [[3, 270]] * 3, "direction"),
        (PRECIPITATION, "precip", [0, 4, 0], '"mm/d"'),
        (PRECIPITATION, "precip", [0, 0.2, 0], "more than has ever fallen"),
        (PRECIPITATION, "tp", [0, 1e-4, 0], 'unit = "m"'),
        (PRECIPITATION, "Total Snow (cm)", [0, 4, 0], "scale = 0.1"),
        (SNOW_DENSITY, "rho", [0.2, 0.3, 0.3], '"g/cm3"'),
        (TEMPERATURE, "low,high", [[1, 2]] * 3, "Name one"),
    ],
)
def test_refusals_name_the_mend(table, quantity, header, values, words):
    with pytest.raises(pf.InputError, match=words):
        table(quantity, header, values)


@pytest.mark.parametrize(
    ("quantity", "header", "values", "words"),
    [
        (SHORTWAVE, "sw", 15 + 14 * np.sin(np.arange(365) / 58), "darker than any place"),
        (SHORTWAVE, "sw", [1700, 900, 2100], "more than the sun gives"),
        (WIND, "wind", [20] * 40, "km/h"),
        (WIND, "Max Gust (m/s)", [8, 9], "gusts"),
        (WIND, "a,b", [[3, 4]] * 200, "ever negative"),
        (PRESSURE, "MSLP (hPa)", [1013, 1010], "sea level"),
        (PRECIPITATION, "P", [2e-8] * 100, "drier than a desert"),
        (PRECIPITATION, "gauge (mm)", np.cumsum(np.arange(40) % 3), "running total"),
        (PRECIPITATION, "P (mm)", [1, 2, "", "", 3, 0], "2 d in all, which counts as dry"),
    ],
)
def test_warnings(table, quantity, header, values, words):
    (doubt,) = table(quantity, header, values).doubts
    assert words in doubt


def test_noise_and_true_extremes_pass(table):
    hours = np.arange(5)
    for quantity, header, values, expected in [
        (SHORTWAVE, "sw", [-4, -11, 0, 99.9, 1500], [0, 0, 0, 99.9, 1500]),
        (HUMIDITY, "rh", [99, 103.5, 100, -9999, 99.9], [99, 100, 100, 99.9]),
        (HUMIDITY, "rh", [4, 2, 0.9, 1.5, 3], None),
        (PRESSURE, "summit", [33_700] * 5, None),
        (LONGWAVE, "plateau", [62, 58, 55, 60, 70], None),
        (WIND, "storm", [30, 55, 72, 40, 0], None),
        (PRECIPITATION, "cloudburst", np.array([0, 305, 90, 5, 0]) / HOUR, None),
    ]:
        samples = table(quantity, header, values, hours)
        assert samples.values == pytest.approx(values if expected is None else expected)
        assert not samples.doubts


@pytest.mark.parametrize("steps", [1, 3, 48, 77, 1000])
def test_amounts_keep_their_total_through_gaps_and_a_change_of_interval(table, steps):
    hours = np.delete(np.r_[0:24, 24:48.1:0.25], [7, 8, 60])
    amounts = np.random.default_rng(0).exponential(1, hours.size).round(1) * (hours % 5 > 2)
    samples = table(PRECIPITATION, "rain (mm)", amounts, hours, max_gap="2 h")
    assert total(samples, 0, 2 * DAY, steps) == pytest.approx(amounts[1:].sum(), rel=1e-12)


def test_a_row_acts_in_the_step_that_reads_its_temperature(table):
    rain, air = table(PRECIPITATION, "mm/d", [0, 8.64, 0]), table(TEMPERATURE, "air", [5, -5, 5])
    assert (rain.over_step(0, DAY), air.over_step(0, DAY)) == pytest.approx((1e-4, -5))
    assert rain.over_step(DAY, 1.5 * DAY) == 0


def test_a_few_rates_sketch_a_curve_whose_area_is_kept():
    series = pf.Series(times=[0, 100, 200], values=[0, 200, 0], time_unit="d")
    sun = read_one(series, SHORTWAVE, None, 200 * DAY)
    assert sun.over_step(0, 50 * DAY) == pytest.approx(50)
    assert total(sun, 0, 200 * DAY, 7) == pytest.approx(100 * 200 * DAY)


@pytest.mark.parametrize(("unit", "day"), [("mm", 0), ("mm/month", 14)])
def test_a_months_total_falls_in_that_month(table, unit, day):
    edges = (pd.date_range(START, periods=13, freq="MS") - START).days.to_numpy()
    totals = 10.0 + np.arange(12) % 5
    samples = table(PRECIPITATION, f"P ({unit})", totals, 24 * (edges[:-1] + day), repeat=True)
    for year in (0, 365):
        found = [total(samples, a, b, 9) for a, b in pairwise((year + edges) * DAY)]
        assert found == pytest.approx(totals)


@pytest.mark.parametrize("keys", [{}, {"held": True, "conserved": True}, {"conserved": True}])
@pytest.mark.parametrize("period", [None, 30.7])
def test_many_steps_at_once_are_the_same_to_the_bit(keys, period):
    random = np.random.default_rng(2)
    times = np.r_[0, np.sort(random.uniform(0, 30.7, 40)), 30.7]
    samples = Samples(times, random.normal(size=42), period, trend=0.01, **keys)
    edges = np.unique(np.r_[times, np.cumsum(random.exponential(0.7, 200)), 500])
    single = [samples.over_step(*step) for step in pairwise(edges.tolist())]
    assert samples.over_steps(edges).tolist() == single


def test_round_off_leaves_saturated_air_saturated():
    samples = Samples(HOUR * np.arange(999), np.r_[33.3, 71.7, np.full(997, 100.0)])
    assert samples.over_steps(np.arange(0, 3e6, 9876.54)).max() == 100


@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize("old", [False, True])
def test_era5(tmp_path, land, old):
    dataset, encoding = ecmwf(land=land, old=old)
    file = save(dataset, tmp_path / "era5.nc", encoding=encoding)
    truth = {name: values[1:, 1, 1] for name, values in hourly(4).items()}

    def at_corner(quantity, column):
        samples = read(quantity, file, column, end=4 * DAY, location=CORNER)
        assert not samples.doubts
        return samples

    for quantity, name, size in (SHORTWAVE, "ssrd", 1), (PRECIPITATION, "tp", 1000):
        samples, amounts = at_corner(quantity, name), size * truth[name]
        each = HOUR * samples.over_steps(HOUR * np.arange(97))
        assert each == pytest.approx(amounts, abs=3e-4 * amounts.max())
        assert total(samples, 0, 4 * DAY, 13) == pytest.approx(amounts.sum(), rel=1e-4)
    assert at_corner(LONGWAVE, "strd").over_step(DAY, 2 * DAY) == pytest.approx(241, rel=1e-4)
    # This wind turns once a day, so its components average to nothing.
    assert at_corner(WIND, ["u10", "v10"]).over_step(0, DAY) == pytest.approx(6, rel=1e-4)
    assert at_corner(DEW_POINT, "d2m").over_step(0, DAY) == pytest.approx(-12.65, abs=1e-3)
    for quantity, name, words in [
        (HUMIDITY, "d2m", "key dew_point"),
        (WIND, "u10", "one component"),
        (SHORTWAVE, "ssr", "net radiation"),
        (SHORTWAVE, "strd", "longwave radiation"),
    ]:
        with pytest.raises(pf.InputError, match=words):
            at_corner(quantity, name)


def test_a_single_shower_in_era5_land_is_not_counted_every_hour(tmp_path):
    dataset = ecmwf(days=2, land=True)[0]
    dataset["tp"][:] = 0
    dataset["tp"][7:25] = 0.003
    samples = read(PRECIPITATION, save(dataset, tmp_path / "land.nc"), "tp", location=CORNER)
    assert total(samples, 0, 2 * DAY, 2) == pytest.approx(3)


def test_era5_by_the_day_and_by_the_month(tmp_path):
    daily = ecmwf(land=True)[0].isel(valid_time=slice(None, None, 24))
    file, keys = save(daily, tmp_path / "daily.nc"), {"location": CORNER, "end": 4 * DAY}
    with pytest.raises(pf.InputError, match=r'"J/m2/d" for daily sums'):
        read(LONGWAVE, file, "strd", **keys)
    rain = read(PRECIPITATION, file, "tp", unit="m/d", **keys)
    assert total(rain, 0, 4 * DAY, 5) == pytest.approx(1000 * hourly(4)["tp"][1:, 1, 1].sum())

    first_days = "valid_time", [0, 31, 61, 92, 123], {"units": "days since 2020-10-01"}
    file = save(daily.assign_coords(valid_time=first_days), tmp_path / "monthly.nc")
    rain = read(PRECIPITATION, file, "tp", **keys)
    assert total(rain, 31 * DAY, 61 * DAY, 7) == pytest.approx(30_000 * daily["tp"][1, 1, 1].item())


def test_a_century_in_the_wettest_of_places_passes(table):
    assert not table(PRECIPITATION, "P (mm/yr)", [11_000] * 101, 8766 * np.arange(101)).doubts


def test_fluxnet_and_smet_imply_their_units(tmp_path):
    (flux := tmp_path / "flux.csv").write_text(
        "# Site: XX-Xxx\nTIMESTAMP_START,TIMESTAMP_END,PA_F,P_F,WS\n"
        "202010010000,202010010030,98.1,0.9,2\n202010010030,202010010100,98.3,0,-9999\n"
        "202010010100,202010010130,98.2,0.2,4\n"
    )
    keys = {"start": START + timedelta(minutes=30), "end": HOUR, "time": "TIMESTAMP_END"}
    assert read(PRESSURE, flux, "PA_F", **keys).values == pytest.approx([98_100, 98_300, 98_200])
    assert read(PRECIPITATION, flux, "P_F", **keys).values * 1800 == pytest.approx([0.9, 0, 0.2])
    assert read(WIND, flux, "WS", **keys).over_step(0, 1800) == 3
    (smet := tmp_path / "station.smet").write_text(
        "SMET 1.1 ASCII\n[HEADER]\nnodata = -999\nfields = timestamp RH PSUM ISWR\n[DATA]\n"
        "2020-10-01T00:00 0.8 0 -2\n2020-10-01T01:00 1.02 1.8 40\n"
    )
    for quantity, name, value in (HUMIDITY, "RH", 100), (PRECIPITATION, "PSUM", 5e-4):
        assert read(quantity, smet, name, end=HOUR).over_step(0, HOUR) == pytest.approx(value)


def test_real_tables_against_pandas(shared_data):
    for name, quantity, columns, size, clock in [
        ("col_de_porte/hourly_forcing.csv", PRECIPITATION, ["snowfall", "rainfall"], 1, "time"),
        ("col_de_porte/hourly_forcing.csv", SHORTWAVE, ["shortwave_in"], 1, "time"),
        ("chersky/RU-Che_daily.csv", PRECIPITATION, ["P_F"], 1 / DAY, "date"),
        ("loggers/eccc_daily.csv", PRECIPITATION, ["Total Precip (mm)"], 1 / DAY, "Date/Time"),
    ]:
        frame = pd.read_csv(shared_data / name, index_col=clock, parse_dates=True)
        frame = frame.rename(columns=lambda title: title.split(" [")[0])
        start, end = frame.index[0].to_pydatetime(), np.ptp(frame.index).total_seconds()
        expected = frame[columns][1:].sum().sum() * size * end / (len(frame) - 1)
        samples = read(quantity, shared_data / name, columns, start, end)
        assert total(samples, 0, end, 1001) == pytest.approx(expected, rel=1e-12)
