"""The reader, on small look-alikes of what loggers, services and spreadsheets write."""

import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pf_fem.case.observations import Observations
from pf_fem.case.series import Series
from pf_fem.readers.records import RecordFile, TableFile, read_columns, read_table
from pf_fem.support.errors import InputError

START = datetime(2021, 3, 12)
HOURS = [0, 12, 24, 36]
VALUES = [-1.5, 0.25, 2.0, -12.75]


@pytest.fixture
def read(tmp_path):
    def read(content, column=2, quantity="temperature", start=START, **keys):
        path = tmp_path / "logger.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_columns(RecordFile(file=path, **keys), [(column, quantity)], start)

    return read


def table(header="time,temp", row="{:%Y-%m-%d %H:%M},{}", values=VALUES):
    times = (START + timedelta(hours=hours) for hours in HOURS)
    return "\n".join([header, *map(row.format, times, values)]) + "\n"


def assert_standard(record):
    assert (record.times / 3600).tolist() == HOURS
    assert record.values[:, 0] == pytest.approx(VALUES, abs=1e-12)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "mac_roman"]
)
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_encodings_and_separators(read, encoding, separator):
    text = table("time,Température (°F)", values=[1.8 * value + 32 for value in VALUES])
    text = text.replace(",", separator).replace("\n", "\r\n")
    if separator != ",":
        text = text.replace(".", ",")
    assert_standard(read(text.encode(encoding), "température"))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%a %d %B %Y %H:%M",
        "%b %d, %Y %I %p",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%SZ",
    ],
)
def test_date_spellings(read, spelling):
    assert_standard(read(table(row=f'"{{:{spelling}}}",{{}}')))


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("Date,Time,temp", "{:%d.%m.%Y,%H:%M},{}", {}),
        ("time temp", "{:%Y-%m-%d %H:%M}   {}", {}),
        ("# date clock temp", "{:%Y-%m-%d %H:%M} {}", {}),
        ("YEAR,MO,DY,HR,temp", "{:%Y,%m,%d,%H},{}", {}),
        ("day,month,year,hour,minute,temp", "{:%d,%m,%Y,%H,%M},{}", {}),
        ("year,doy,hour,temp", "{:%Y,%j,%H%M},{}", {}),
        ("a,b,c,d,temp", "{:%Y,%m,%d,%H},{}", {"time": ["a", "b", "c", 4]}),
        (
            "when,temp",
            "{:%Hh%M le %d/%m/%Y},{}",
            {"time": "when", "date_format": "%Hh%M le %d/%m/%Y"},
        ),
        ("Station,Hill top\nExported,2024-01-01\nHeight,2\n\ntime,temp", "{},{}", {}),
        ('A "title\ntime,temp,,', "{},{},,", {}),
        (
            '"TOA5","a","b","c"\n"TIMESTAMP","N","temp"\n"TS","RN","Deg C"\n"","","Avg"',
            '"{}",7,{}',
            {},
        ),
        ('"Plot Title: a"\n"#","Date Time","Temp, °C (S/N: 1)","Stopped"', "1,{},{},", {}),
        ("Logger: #1 'A' - (V2, Mai 1)\nNo,Time,temp,#HK-Bat:V", "1,{:%d.%m.%Y %H:%M:%S},{}", {}),
        ("time,Temperature of air,temp", "{0},{1},{1}", {}),
    ],
)
def test_layouts(read, header, row, keys):
    assert_standard(read(table(header, row), "TEMP", **keys))


@pytest.mark.parametrize(
    ("name", "quantity", "reading", "expected"),
    [
        ("T (K)", "temperature", 263.15, -10),
        ("AirTemp_F", "temperature", 14, -10),
        ("#1:oF", "temperature", 14, -10),
        ("Temp [degF]", "temperature", 14, -10),
        ("Temp Â°F", "temperature", 14, -10),
        ("Temperature of air", "temperature", 14, 14),
        ("Snow (cm)", "length", 50, 0.5),
        ("depth in mm", "length", 50, 0.05),
        ("depth (cm above ground)", "length", 50, 0.5),
        ("snow_in", "length", 10, 0.254),
        ("snow in forest", "length", 2, 2),
        ("VWC (%)", "fraction", 35, 0.35),
    ],
)
def test_units_in_headers(read, name, quantity, reading, expected):
    record = read(table(f"time,{name}", values=[reading] * 4), quantity=quantity)
    assert record.values[0, 0] == pytest.approx(expected)


def test_unit_in_a_column_of_its_own(read):
    record = read(table("Date/Time,Unit,Value", "{},F,{}", [14] * 4), "value")
    assert record.values[0, 0] == pytest.approx(-10)


@pytest.mark.parametrize("mark", ["", "NA", '"NAN"', "-999", "-9999.0", "-99", "#DIV/0!", "error"])
def test_missing_values(read, mark):
    values = read(table(values=[1, mark, 3, 4])).values[:, 0]
    np.testing.assert_array_equal(values, [1, np.nan, 3, 4])


def test_untidy_rows(read):
    header, *rows = table().splitlines()
    lines = [
        header,
        rows[2],
        "(Battery changed 12.03.)",
        rows[0],
        header,
        rows[3],
        rows[1],
        rows[0],
    ]
    record = read("\n".join([*lines, "Mean,-3.0"]))
    assert_standard(record)
    assert record.rows.tolist() == [4, 7, 2, 6]
    assert "repeated rows merged: 1" in record.notes
    assert "rows skipped for want of a time: 3, first 3" in record.notes


def test_a_rare_clash_is_averaged_with_a_warning(read):
    text = "day,temp\n" + "".join(f"{day},1\n" for day in range(30)) + "3,2\n"
    record = read(text)
    assert record.values[3, 0] == 1.5
    assert "rows 5 and 32" in record.doubts[0]


@pytest.mark.parametrize(
    ("text", "key", "words", "settled"),
    [
        (
            "d,T\n01/02/2021,1\n02/02/2021,2",
            "date_format",
            "row 2.*01 February.*02 January",
            "%d/%m/%Y",
        ),
        ("d,T\n01/02/2021 10:00,1\n01/02/2021 11:00,2", "date_format", "%m/%d/%Y", "%m/%d/%Y"),
        ("d,T\n21-03-12,1\n21-03-13,2", "date_format", "%y-%m-%d", "%y-%m-%d"),
        ("day,T\n0,263.1\n1,270", "unit", "row 2.*kelvin", "K"),
        ("day,TA_F\n0,3\n1,4", "unit", "Fahrenheit", "°C"),
        ("All in deg F\nday,T\n0,3\n1,4", "unit", "Fahrenheit", "°F"),
        ("day,T (%)\n0,3\n1,4", "unit", "no temperature", "°C"),
        ("day,T\n0,1\n1,2\n2,-555", "missing", "row 4: -555", -555),
        ("day,T\n0,1\n1,<2\n2,3", "missing", "row 3.*'<2'", "<2"),
        ("day;T\n0;1,250\n1;2,125", "decimal", "row 2", ","),
        ("time,T\n0,1\n1,2", "time_unit", "unknown unit", "h"),
        ("a,T,b\n2021-01-01,1,2021-01-02\n2021-01-02,2,2021-01-03", "time", "several", "b"),
    ],
)
def test_a_doubt_names_the_key_that_settles_it(read, text, key, words, settled):
    with pytest.raises(InputError, match=words) as caught:
        read(text)
    assert (caught.value.key, caught.value.file.name) == (key, "logger.csv")
    assert len(read(text, **{key: settled}).times) >= 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no table"),
        ("date,T\n2021-02-28,1\n2021-02-30,2\n2021-03-01,2", "row 3: '2021-02-30'"),
        ("date,T\n2021-0x-27,1\n2021-02-28,2\n2021-03-01,2", "row 2: '2021-0x-27'"),
        ("date,T\n2021-02-27,1\n,2\n2021-03-01,2", "row 3 has a value but no time"),
        ("date,T\n31/12/68,1\n31/12/69,2\n31/12/70,2", "row 2.*no century"),
        ("day,T\n0,1,5\n1,2,5", "row 2 has more values"),
        ("day;T\n0;1,5\n1;2.5", "row 3.*one mark"),
        ("day T U\n0 1 2\n1 3\n2 4 5", "row 3 has 2 cells"),
        ("day,T\n0,1\n0,2\n1,3\n1,4", "rows 2 and 3 give different values"),
        ("day,T,U\n0,1,2\n1,1,2\nday,U,T\n2,2,1\n3,2,1", "row 4 starts a table"),
        (b"\xd0\xcf\x11\xe0", "save it as"),
        (b"PK\x03\x04", "xlsx"),
        (b"\x89HDF", "NetCDF"),
    ],
)
def test_faults_are_placed(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_column_names(read):
    text = "day,Soil Temp (°C),probe,probe\n0,1,2,3\n1,1,2,3"
    assert read(text, "soil_temp").values[0, 0] == 1
    for column, words in [("probe", "3 or 4"), ("Soil Tmp (°C)", "Did you mean"), (9, "last is 4")]:
        with pytest.raises(InputError, match=words):
            read(text, column)


def test_zones_convert_only_when_both_sides_have_one(read):
    aware = START.replace(tzinfo=UTC)
    zoned = table('"Time, GMT-08:00",temp')
    assert read(zoned, start=aware).times[0] == 8 * 3600
    assert read(table(row="{}+01:00,{}"), start=aware).times[0] == -3600
    assert read(table(), start=aware, time_zone="Asia/Tokyo").times[0] == -9 * 3600
    assert_standard(read(zoned))
    assert_standard(read(table(), start=aware))


def test_summer_time_keeps_elapsed_time(read):
    autumn = "time,T\n" + "".join(f"2021-10-31 {hour}:30,{hour}\n" for hour in (1, 2, 2, 3))
    assert np.diff(read(autumn, time_zone="Europe/Oslo").times).tolist() == [3600] * 3
    spring = "time,T\n2021-03-28T01:00+01:00,1\n2021-03-28T03:00+02:00,2"
    assert np.diff(read(spring).times).tolist() == [3600]
    with pytest.raises(InputError, match=r"time_zone: row 3"):
        read("time,T\n2021-03-28 01:30,1\n2021-03-28 02:30,2", time_zone="Europe/Oslo")


def test_counted_dates(read):
    text = "time,T\n" + "".join(
        f"{44267 + h / 24},{v}\n" for h, v in zip(HOURS, VALUES, strict=True)
    )
    assert_standard(read(text, time_unit="d since 1899-12-30"))


def test_workbook(tmp_path):
    from openpyxl import Workbook

    book, path = Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on the site"])
    for title in ("upper", "lower"):
        sheet = book.create_sheet(title)
        sheet.append(["When", "Temp"])
        for hours, value in zip(HOURS, VALUES, strict=True):
            sheet.append([START + timedelta(hours=hours), value if title == "upper" else 0])
        book.save(path)
        source = RecordFile(file=path, sheet=None if title == "upper" else "Upper")
        assert_standard(read_columns(source, [("temp", "temperature")], START))
    with pytest.raises(InputError, match="sheet: 2 sheets"):
        read_columns(path, [("temp", "temperature")])


def test_several_columns_share_a_time_axis(tmp_path):
    path = tmp_path / "pairs.csv"
    path.write_text("date,T,water\n2021-03-13,14,NA\n2021-03-12,32,0.3\n")
    record = read_columns(RecordFile(file=path, unit="F"), [("T", "temperature"), (3, "fraction")])
    assert (record.start, record.times.tolist()) == (START, [0, 86400])
    np.testing.assert_allclose(record.values, [[0, 0.3], [-10, np.nan]])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("x;z\n0;999\n2,5;-1\n", ["x", "z"]),
        ("# a profile of the road\n0 999\n2.5   -1\n", ["", ""]),
    ],
)
def test_plain_table(tmp_path, text, names):
    path = tmp_path / "profile.txt"
    path.write_text(text)
    found, values = read_table(path)
    assert (found, values.tolist()) == (names, [[0, 999], [2.5, -1]])
    with pytest.raises(InputError, match=r"row 3: .* is empty"):
        read_table(TableFile(file=path, missing=-1))


@pytest.mark.parametrize("header", ["", "x,z\n", "x,z\nm,m\n"])
@pytest.mark.parametrize("mark", ["NaN", "n/a", "#REF!", "about 0"])
def test_a_first_row_without_its_first_value_is_no_header(tmp_path, header, mark):
    path = tmp_path / "profile.csv"
    path.write_text(f"{header}{mark},7.5\n1,2\n3,4\n")
    with pytest.raises(InputError, match=r"the row with '7\.5' is neither a header nor"):
        read_table(path)


def test_a_spreadsheet_error_is_no_remark(tmp_path):
    path = tmp_path / "profile.csv"
    path.write_text("x,z\n1,2\n# a remark\n#REF!,3\n5,6\n")
    with pytest.raises(InputError, match="row 4: column 'x' is empty"):
        read_table(path)


def test_heavy_libraries_wait_for_a_file():
    script = "import sys, pf_fem.case.observations; print({'pandas', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


SCRAPS = """day|date|time|year|month|hour|doy|depth|temp|T (K)|unit|F|Time (UTC+77)|d since 2021-13
0.5|10 cm|0|1|2|12|2021|-999|1,5|1.234|1e999|NA||"|#|²|٣
2021-03-12|2021-03-13 24:00|13/03/21|9999-12-31|0001-01-01|20210312|12:30|3 PM
2021-03-12T10:00+99|2021-03-12T10:00Z"""
CELLS = st.sampled_from(re.split("[|\n]", SCRAPS)) | st.text(max_size=4)


@st.composite
def files(draw):
    """Sound tables with some cells replaced, which reach further than random bytes do."""
    text = draw(
        st.sampled_from(
            [
                table("time,0.5"),
                "day,depth,temp\n0,1,2\n0,2,3\n1,1,4\n1,2,5",
                table("date,hour,10 cm", "{:%d/%m/%y,%H},{}"),
                table("year,doy,hour,0.5", "{:%Y,%j,%H},{}"),
            ]
        )
    )
    rows = [line.split(",") for line in text.splitlines()]
    for row, column, cell in draw(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3), CELLS))):
        rows[row][column : column + 1] = [cell]
    separator = draw(st.sampled_from(",;\t "))
    encoding = draw(st.sampled_from(["utf-8", "utf-16", "cp1252"]))
    return "\n".join(map(separator.join, rows)).encode(encoding, "replace")


KEYS = st.sampled_from(
    [{}] * 6
    + [{"time": time} for time in (1, [1, 2], [2, 1], [1, 2, 3], [1, 1, 1, 1, 1, 1, 1])]
    + [{"date_format": text} for text in ("%d/%m/%y", "%Y %Q", "%Y%Y", "%Y-%m-%dT%H:%M%z", "")]
    + [{"time_unit": text} for text in ("yr", "yr since 0001-01-01", "s since 1970-01-01T00:00Z")]
    + [{"encoding": text} for text in ("ascii", "hex", "\0", "idna")]
    + [{"time_zone": "Europe/Oslo"}, {"unit": "K"}, {"decimal": ","}, {"separator": "\\"}]
)
STARTS = st.sampled_from([START, START.replace(tzinfo=UTC), None, datetime(1, 1, 1)])


@pytest.mark.long
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(files() | st.binary(max_size=60), st.integers(2, 4), KEYS, STARTS, st.booleans())
def test_any_file_gives_values_or_our_own_error(tmp_path, content, column, keys, start, repeat):
    path = tmp_path / "any.csv"
    path.write_bytes(content)

    def series():
        samples = Series(file=path, column=column, repeat=repeat, **keys).load("temperature", start)
        assert (np.diff(samples.times) > 0).all() and samples.describe()
        assert np.isfinite(samples.over_step(0, 1e5))
        samples.require(0, 1e5)

    def borehole():
        loaded = Observations(file=path, **keys).load(start)
        assert loaded.temperature.shape == (len(loaded.times), len(loaded.depths))
        assert (np.diff(loaded.depths) > 0).all() and loaded.describe()

    def plain():
        assert np.isfinite(read_table(path)[1]).all()

    for reader in (series, borehole, plain):
        try:
            reader()
        except InputError as error:
            assert error.file == path
