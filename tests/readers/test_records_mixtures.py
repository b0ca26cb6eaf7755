"""Known values written in random mixtures of dialects, units and calendars, and read back.

Each mixture gives the same values or our own error. Only dates or numbers that can mean two things
may give the error, so that a reader which refused everything would fail.
"""

import csv
import io
from datetime import UTC, datetime, timedelta
from random import Random

import cftime
import numpy as np
import pytest

import pf_fem as pf
from pf_fem.support.environment import import_with_own_hdf5

# For each quantity: its range, and for each unit the factor and offset that lead to that unit.
QUANTITIES = {
    "temperature": (
        (-40, 30),
        {"°C": (1, 0), "degC": (1, 0), "K": (1, 273.15), "°F": (1.8, 32), "0.1 °C": (10, 0)},
    ),
    "length": ((0, 0.9), {"m": (1, 0), "cm": (100, 0), "mm": (1e3, 0), "inches": (1 / 0.0254, 0)}),
    "heat flux": ((-5, 5), {"W m-2": (1, 0), "mW/m²": (1e3, 0), "kJ/m2/d": (86.4, 0)}),
    "conductivity": ((0.1, 0.6), {"W/(m K)": (1, 0), "mW m-1 K-1": (1e3, 0)}),
}
DAYS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%m/%d/%y", "%d/%m/%y", "%y/%m/%d", "%d-%b-%Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.0", "%Hh%Mmin%Ss"]


def moments(random):
    first = datetime(random.randint(1995, 2030), 1, 1) + timedelta(days=random.randrange(365))
    step = timedelta(hours=random.choice([0.5, 6, 24, 24, 240]))
    return [first + index * step for index in range(random.randint(4, 40))]


def time_columns(random, times):
    """Names, and the cells of each time under them."""
    day, clock = random.choice(DAYS), random.choice(CLOCKS)
    origin = times[0].replace(day=1)
    if random.random() < 0.15:
        name = f"Hours since {origin.year}-{origin.month}-1"
        return [name], [[(time - origin) / timedelta(hours=1)] for time in times]
    names, spellings = random.choice(
        [
            (["Date Time, GMT-08:00"], [f"{day} {clock}"]),
            (["timestamp"], ["%Y-%m-%dT%H:%M:%SZ"]),
            (["TIMESTAMP_START"], ["%Y%m%d%H%M"]),
            (["Date", "Time"], [day, clock]),
            (["Year", "Month", "Day", "Hour", "Minute"], ["%Y", "%m", "%d", "%H", "%M"]),
            (["day", "month", "year", "time"], ["%d", "%b", "%Y", "%H:%M"]),
            (["year", "yday", "hhmm"], ["%Y.0", "%j", "%H%M"]),
        ]
    )
    return names, [[time.strftime(spelling) for spelling in spellings] for time in times]


def write_table(random, path, names, units, rows):
    """Cells that are floats are spelled in the table's own way; NaN is its mark for no value."""
    separator = random.choice(",;\t| ")
    decimal = "." if separator in ", " else random.choice(".,")
    negative = random.choice(["-{}", "-{}", "({})", "{}-", "−{}"])
    missing = random.choice(["NA", "-9999", "NAN", "#N/A"] + [""] * (separator != " "))

    def spell(cell):
        if not isinstance(cell, float):
            return cell
        text = missing if np.isnan(cell) else f"{abs(cell):.4f}".replace(".", decimal)
        return negative.format(text) if cell < 0 else text

    place = random.choice(["{} ({})", "{} [{}]", "{}, {}", "row"])
    header = [[place.format(n, u) if u else n for n, u in zip(names, units, strict=True)]]
    if place == "row":
        header = [names, [unit or "-" for unit in units]]
    titles = random.choice([[], [["Plot Title: site 4"]], [["# exported"], ["# by a logger"], []]])
    if random.random() < 0.3:
        rows = rows[::-1]
    text = io.StringIO()
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = random.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([*titles, *header, *([*map(spell, row)] for row in rows)])
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16"] + ["cp1252"] * ("−" not in negative))
    path.write_bytes(text.getvalue().encode(encoding))


def readings(random, quantity, shape):
    """Values with a gap, their unit, and the same values in that unit."""
    limits, units = QUANTITIES[quantity]
    values = np.random.default_rng(random.getrandbits(32)).uniform(*limits, shape)
    values.flat[random.randrange(values.size)] = np.nan
    unit = random.choice(list(units))
    return values, unit, values * units[unit][0] + units[unit][1]


def seconds(times, start):
    return np.array([(time - start).total_seconds() for time in times])


def loaded(load):
    try:
        return load()
    except pf.InputError as error:
        assert "and no other row tells" in error.problem, error
        return None


def assert_series(samples, times, values):
    assert samples.times.tolist() == times[~np.isnan(values)].tolist()
    np.testing.assert_allclose(samples.values, values[~np.isnan(values)], atol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_series_in_tables(tmp_path, seed):
    random, path, read = Random(seed), tmp_path / "series.csv", 0
    for _ in range(60):
        times, quantity = moments(random), random.choice(list(QUANTITIES))
        values, unit, written = readings(random, quantity, len(times))
        names, cells = time_columns(random, times)
        rows = [[*row, 12.5, value] for row, value in zip(cells, written.tolist(), strict=True)]
        write_table(random, path, [*names, "Batt", "x"], [""] * len(names) + ["V", unit], rows)
        series = pf.Series(file=path, column="x")
        if samples := loaded(lambda: series.load(quantity, times[0])):  # noqa: B023
            assert_series(samples, seconds(times, times[0]), values)
            read += 1
    assert read > 45


@pytest.mark.parametrize("seed", range(4))
def test_boreholes_in_tables(tmp_path, seed):
    random, path, read = Random(seed), tmp_path / "borehole.csv", 0
    for _ in range(40):
        times, depths = moments(random), sorted(random.sample([0.05, 0.25, 0.5, 1, 2, 10], 3))
        values, unit, written = readings(random, "temperature", (len(times), 3))
        names, cells = time_columns(random, times)
        units, rows = [""] * (len(names) + 1), []
        sites = random.choice([{"7": written}, {"7": written, "8": written + 1}])
        if random.random() < 0.5:
            spell = random.choice(
                [
                    lambda z: f"T_{z:g}m",
                    lambda z: f"T_{z:g}m".replace(".", "_"),
                    lambda z: f"Soil {100 * z:g} cm",
                ]
            )
            names, units = [*names, "site", *map(spell, depths)], units + [unit] * 3
            for site, table in sites.items():
                rows += [[*t, site, *row] for t, row in zip(cells, table.tolist(), strict=True)]
        else:
            length, size = random.choice([("m", 1.0), ("cm", 100.0), ("cm", -100.0)])
            names, units = [*names, "site", "depth", "temperature"], [*units, length, unit]
            for site, table in sites.items():
                for (i, j), value in np.ndenumerate(table):
                    rows.append([*cells[i], site, size * depths[j], float(value)])
        write_table(random, path, names, units, rows)
        source = pf.Observations(file=path, where={"site": 7} if len(sites) > 1 else None)
        if borehole := loaded(lambda: source.load(times[0])):  # noqa: B023
            assert borehole.times.tolist() == seconds(times, times[0]).tolist()
            assert borehole.depths.tolist() == depths
            np.testing.assert_allclose(borehole.temperature, values, atol=1e-4)
            read += 1
    assert read > 30


@pytest.mark.parametrize("seed", range(2))
def test_series_in_netcdf(tmp_path, seed):
    random, netcdf = Random(seed), import_with_own_hdf5("netCDF4")
    for number in range(25):
        calendar = random.choice(["standard", "proleptic_gregorian", "noleap", "366_day", "julian"])
        calendar = random.choice([calendar, calendar, "360_day"])
        # The 15th of a month is a date in every calendar.
        year, count = random.randint(1850, 2290), random.randint(4, 12)
        times = [datetime(year, month + 1, 15, 12) for month in range(count)]
        clock = (
            f"{random.choice(['days', 'hours', 'seconds'])} since {random.choice([1850, 1970])}-1-1"
        )
        dates = [cftime.datetime(*time.timetuple()[:4], calendar=calendar) for time in times]
        stamps = cftime.date2num(dates, clock, calendar)
        quantity = random.choice(list(QUANTITIES))
        values, unit, written = readings(random, quantity, count)
        with netcdf.Dataset(path := tmp_path / f"{number}.nc", "w") as file:
            sizes = {random.choice(["time", "valid_time"]): count, "lat": 2, "lon": 1, "two": 2}
            for name, size in sizes.items():
                file.createDimension(name, size)
            axis, *grid, _ = sizes
            time = file.createVariable(axis, "f8", axis)
            time.setncatts({"units": clock, "calendar": calendar})
            time[:] = stamps
            if random.random() < 0.5:
                time.bounds, time[:] = "edges", stamps + 5
                file.createVariable("edges", "f8", (axis, "two"))[:] = stamps[:, None] + [-5, 5]
            file.createVariable("lat", "f4", "lat")[:] = 70, 69
            file.createVariable("lon", "f4", "lon")[:] = random.choice([-150, 210])
            order, kind = random.sample([axis, *grid], 3), random.choice(["f4", "f8", "i2"])
            variable = file.createVariable(
                "x", kind, order, fill_value=random.choice([None, -32000])
            )
            variable.units = unit
            if kind == "i2":
                low, high = np.nanmin(written), np.nanmax(written)
                variable.setncatts(
                    {"scale_factor": (high - low) / 6e4, "add_offset": (high + low) / 2}
                )
            point = tuple({"lat": 1, "lon": 0}.get(name, slice(None)) for name in order)
            variable[point] = np.ma.array(np.nan_to_num(written), mask=np.isnan(written))
        series = pf.Series(file=path, column="x", location={"latitude": 69.2, "longitude": -150})
        samples = series.load(quantity, times[0].replace(tzinfo=UTC))
        assert_series(samples, seconds(times, times[0]), values)
