"""Other people's tables, against a plain parse with the csv module."""

import csv
import re
from datetime import datetime

import numpy as np
import pytest

import pf_fem as pf
from pf_fem.case import values as kinds
from pf_fem.readers.records import read_columns

START, DAY, CLOCK = datetime(2020, 1, 1), "%Y-%m-%d", "%Y-%m-%d %H:%M:%S"
# The unit in a header: the quantity, and the factor and offset to °C or SI.
UNITS = {
    "degC": ("temperature", 1, 0),
    "K": ("temperature", 1, -273.15),
    "°F": ("temperature", 5 / 9, -160 / 9),
    "m": ("length", 1, 0),
    "cm": ("length", 0.01, 0),
    "W/m2": ("heat flux", 1, 0),
    "percent": ("fraction", 0.01, 0),
    "m3/m3": ("fraction", 1, 0),
    "-": ("ratio", 1, 0),
    "hPa": ("other", 100, 0),
    "kPa": ("other", 1000, 0),
    "mm/day": ("other", 1e-3 / 86400, 0),
    **dict.fromkeys(["Pa", "m/s", "kg/m2", "kg/m2/s"], ("other", 1, 0)),
}


def plain(path, head=1):
    text = path.read_text("utf-8-sig").splitlines()
    rows = list(csv.reader(text, delimiter="\t" if "tabs" in path.name else ","))
    return rows[0], rows[head:]


def seconds(text, spelling):
    if spelling is None:
        return 86400 * float(text)
    return (datetime.strptime(text, spelling) - START).total_seconds()


def numbers(rows, field):
    return np.array([np.nan if row[field] in ("", "-999") else float(row[field]) for row in rows])


@pytest.mark.parametrize(
    ("name", "column", "fields", "head", "spelling", "unit"),
    [
        ("loggers/eccc_daily.csv", "Mean Temp", (4, 13), 1, DAY, "degC"),
        ("loggers/eccc_daily.csv", "Snow on Grnd", (4, 25), 1, DAY, "cm"),
        ("loggers/geoprecision.csv", "#1:oC", (1, 2), 2, "%d.%m.%Y %H:%M:%S", "degC"),
        ("loggers/gtnp_borehole.csv", "0.1", (0, 2), 1, CLOCK, "degC"),
        ("loggers/hobo_tabs.csv", 3, (0, 2), 1, "%m/%d/%y %H:%M:%S.%f", "degC"),
        ("loggers/hobo_fahrenheit.csv", "Temp", (1, 2), 2, "%m/%d/%y %I:%M:%S %p", "°F"),
        ("loggers/campbell_toa5.dat", "Air_3M_Avg", (0, 2), 4, CLOCK, "degC"),
        ("loggers/campbell_toa5.dat", "RH", (0, 3), 4, CLOCK, "percent"),
        ("alaska_cold/site9.csv", "AirTemp", (0, 1), 1, "%d-%b-%Y %H:%M:%S", "degC"),
        ("gipl_site/forcing.csv", "air_temperature", (0, 1), 1, None, "degC"),
        ("gipl_site/forcing.csv", "snow_depth", (0, 2), 1, None, "m"),
        ("water_content/depth_19cm.csv", "water_content", (0, 2), 1, None, "m3/m3"),
        ("water_content/depth_51cm.csv", "temperature", (0, 1), 1, None, "degC"),
    ],
)
def test_loggers(shared_data, name, column, fields, head, spelling, unit):
    _, rows = plain(shared_data / name, head)
    quantity, factor, offset = UNITS[unit]
    expected = numbers(rows, fields[1]) * factor + offset
    times = np.array([seconds(row[fields[0]], spelling) for row in rows])
    samples = pf.Series(file=shared_data / name, column=column).load(quantity, START)
    assert samples.times.tolist() == times[~np.isnan(expected)].tolist()
    np.testing.assert_allclose(samples.values, expected[~np.isnan(expected)], atol=1e-12)
    assert not samples.doubts and not kinds.AIR_TEMPERATURE.doubt(samples.values, False)


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("chersky/RU-Che_daily.csv", DAY),
        ("col_de_porte/daily_observed.csv", DAY),
        ("col_de_porte/peer_fsm_daily.csv", DAY),
        ("col_de_porte/hourly_forcing.csv", CLOCK),
        ("yakou/daily.csv", DAY),
    ],
)
def test_every_column_of_a_weather_table(shared_data, name, spelling):
    names, rows = plain(shared_data / name)
    parts = [re.fullmatch(r"(.*) \[(.*)\]", name).groups() for name in names[1:]]
    record = read_columns(shared_data / name, [(name, UNITS[u][0]) for name, u in parts], START)
    assert record.times.tolist() == [seconds(row[0], spelling) for row in rows]
    for field, (_, unit) in enumerate(parts, 1):
        expected = numbers(rows, field) * UNITS[unit][1] + UNITS[unit][2]
        np.testing.assert_allclose(record.values[:, field - 1], expected, rtol=1e-12, atol=1e-15)


def assert_borehole(borehole, names, rows, times):
    found = {i: re.fullmatch(r"(?:T_)?([\d.]+)(?:m \[degC\])?", n) for i, n in enumerate(names)}
    depths = {field: float(match[1]) for field, match in found.items() if match}
    assert borehole.depths.tolist() == list(depths.values())
    assert borehole.times.tolist() == times
    expected = np.column_stack([numbers(rows, field) for field in depths])
    np.testing.assert_array_equal(borehole.temperature, expected)
    assert not borehole.doubts


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("loggers/gtnp_borehole.csv", CLOCK),
        ("gipl_site/measured.csv", None),
        ("murtel/COR_0287_daily.csv", DAY),
        ("yakou/daily.csv", DAY),
        ("yakou/ats_2017.csv", DAY),
        ("col_de_porte/daily_observed.csv", DAY),
    ],
)
def test_boreholes(shared_data, name, spelling):
    names, rows = plain(shared_data / name)
    borehole = pf.Observations(file=shared_data / name).load(START)
    assert_borehole(borehole, names, rows, [seconds(row[0], spelling) for row in rows])


def test_a_table_of_many_stations(shared_data):
    path = shared_data / "alaska_monthly/stations_monthly.csv"
    with pytest.raises(pf.InputError, match='station = "ASIA2"'):
        pf.Series(file=path, column="air_temperature").load("temperature", START)
    names, everything = plain(path)
    for station in list(dict.fromkeys(row[0] for row in everything))[::12]:
        rows = [row for row in everything if row[0] == station]
        times = [seconds(f"{row[4]} {row[5]}", "%Y %m") for row in rows]
        borehole = pf.Observations(file=path, where={"station": station}).load(START)
        assert_borehole(borehole, names, rows, times)
