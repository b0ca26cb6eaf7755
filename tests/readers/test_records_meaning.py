"""Units, scales, sites and the dialects of loggers."""

import zipfile
from datetime import UTC, datetime

import pytest

from pf_fem.readers.records import RecordFile, read_columns
from pf_fem.support.errors import InputError

DAY = 86400


@pytest.fixture
def read(tmp_path):
    def read(text, column=2, quantity="temperature", start=None, period=None, **keys):
        (tmp_path / "logger.csv").write_text(text)
        source = RecordFile(file=tmp_path / "logger.csv", **keys)
        return read_columns(source, [(column, quantity)], start, period=period)

    return read


def headed(name):
    return f'hour,"{name}"\n0,18\n1,18\n'


def with_row(unit):
    return f"hour,x,U\nh,{unit},V\n0,18,1\n1,18,1\n"


@pytest.mark.parametrize(
    ("unit", "quantity", "expected"),
    [
        ("0.1 °C", "temperature", 1.8),
        ("tenths of degrees C", "temperature", 1.8),
        ("degrees_Fahrenheit", "temperature", -70 / 9),
        ("°C*10", "temperature", 1.8),
        ("dm", "length", 1.8),
        ("0.1 mm", "length", 0.0018),
        ("mW/m^2", "heat flux", 0.018),
        ("kW m-2", "heat flux", 18e3),
        ("W m⁻²", "heat flux", 18),
        ("Wm-2", "heat flux", 18),
        ("MJ/m2/d", "heat flux", 18e6 / DAY),
        ("kJ/m²", "heat flux", 5),
        ("Wh/m2", "heat flux", 18),
        ("BTU/(hr ft2)", "heat flux", 18 * 3.15459),
        ("µW/m³", "heat source", 18e-6),
        ("mW/mK", "conductivity", 0.018),
        ("W m**-1 K**-1", "conductivity", 18),
        ("Btu/(h ft °F)", "conductivity", 18 * 1.730735),
        ("W/m2K", "transfer coefficient", 18),
        ("kcal/(m² h °C)", "transfer coefficient", 18 * 1.16222),
        ("%", "ratio", 0.18),
        ("km/h", "other", 5),
        ("hPa", "other", 1800),
    ],
)
def test_a_unit_is_converted_wherever_it_stands(read, unit, quantity, expected):
    texts = [(headed(f"x ({unit})"), {}), (headed(f"x [{unit}]"), {}), (with_row(unit), {})]
    for text, keys in [*texts, (headed("x"), {"unit": unit})]:
        record = read(text, quantity=quantity, **keys)
        assert record.values[0, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "quantity", "expected"),
    [("Temp_F_Avg", "temperature", -70 / 9), ("G_mW_m2_avg", "heat flux", 0.018)],
)
def test_a_unit_before_the_name_of_a_statistic(read, name, quantity, expected):
    assert read(headed(name), quantity=quantity).values[0, 0] == pytest.approx(expected)


def test_a_unit_in_every_cell(read):
    assert read("day,T\n0,14°F\n1,NA\n2,32°F").values[[0, 2], 0] == pytest.approx([-10, 0])
    with pytest.raises(InputError, match="'14°F' is not a number"):
        read("day,T\n0,14°F\n1,0°C")


def test_the_notes_show_the_files_own_unit(read):
    assert "from mW/m^2 to W/m²" in read(headed("G (mW/m^2)"), quantity="heat flux").notes[0]
    assert "the file says kOhm" in read(with_row("kOhm"), unit="°C").notes[0]


@pytest.mark.parametrize(
    ("text", "quantity", "words"),
    [
        (headed("Therm (kΩ)"), "temperature", "kΩ, which is no temperature"),
        (headed("Therm_mV"), "temperature", "mV, which is no temperature"),
        (headed("Warming (°C/h)"), "temperature", "no temperature"),
        (headed("T [Rankine]"), "temperature", "'Rankine', which is not a known unit"),
        (headed("T (°R)"), "temperature", "not a known unit"),
        (with_row("bits"), "temperature", "'bits', which is not a known unit"),
        (headed("snow (mm/day)"), "length", "no length"),
        (headed("SWE_mm"), "length", "water equivalent"),
        (headed("swe (kg/m^2)"), "length", "water equivalent"),
        ("day,T [bits],U [V]\n0,1,2\n1,1,2", "temperature", "'bits', which is not a known unit"),
        (headed("Q (W)"), "heat flux", "no heat flux"),
        (headed("Q_kW"), "heat flux", "no heat flux"),
        (headed("PAR (umol/m2/s)"), "heat flux", "not a known unit"),
        (headed("G (W/m2)"), "heat source", "no heat source"),
        (headed("h (W/m/K)"), "transfer coefficient", "no transfer coefficient"),
        (headed("n (°C)"), "ratio", "no ratio"),
        ("day,G (MJ/m2)\n0,5\n31,6\n59,7", "heat flux", "MJ/m2/month"),
    ],
)
def test_a_unit_is_never_dropped(read, text, quantity, words):
    with pytest.raises(InputError, match=words):
        read(text, quantity=quantity)


@pytest.mark.parametrize(
    "name",
    [
        "T [Tower]",
        "T (Ch2)",
        "T (CH-1)",
        "T (S-2)",
        "T (north)",
        "T (W)",
        "T (S2)",
        "T (min)",
        "T [avg]",
        "T (2 m)",
        "T_cal",
        "T (wind)",
    ],
)
def test_a_label_is_no_unit(read, name):
    assert read(headed(name)).values[0, 0] == 18


def test_scale_and_offset_act_on_the_converted_value(read):
    assert read(headed("x (cm)"), quantity="length", scale=2, offset=-0.1).values[0, 0] == 0.26
    assert read("day,T\n0,263.15\n1,270", offset=-273.15).values[0, 0] == pytest.approx(-10)
    assert "acts as well" in read(headed("x (cm)"), quantity="length", scale=0.01).doubts[0]
    with pytest.raises(InputError, match=r'unit = "0\.1 °F"'):
        read("day,T\n0,320\n1,410", unit="°F", scale=0.1)
    assert read("day,T\n0,320\n1,410", unit="0.1 °F").values[:, 0] == pytest.approx([0, 5])


def test_a_mark_for_no_value_may_be_a_reading(read):
    text = "day,P (hPa)\n0,1001\n1,999\n2,997\n3,9999\n4,995\n"
    values = read(text, quantity="other").values[:, 0] / 100
    assert values == pytest.approx([1001, 999, 997, float("nan"), 995], nan_ok=True)


def test_faults_outside_the_run_do_not_matter(read):
    text = "day,T\n0,-140\n1,1\n2,2\n3,1..5\n"
    assert read(text, period=(DAY, 2 * DAY)).values[1:3, 0].tolist() == [1, 2]
    with pytest.raises(InputError, match="row 2: -140"):
        read(text, period=(0, 2 * DAY))


@pytest.mark.parametrize(
    ("name", "labels", "days", "mend"),
    [
        ("Station Name", "A A B B", "0 1 2 3", '"Station Name" = "A"'),
        ("site_id", "7 7 9 9", "0 1 2 3", "site_id = 7"),
        ("logger", "12 13 12 13", "0 1 2 3", "logger = 12"),
        ("latitude", "65.5 65.5 68.1 68.1", "0 1 2 3", "latitude = 65.5"),
        ("cover", "moss rock moss rock", "0 0 1 1", 'cover = "moss"'),
    ],
)
def test_sites_are_never_merged(read, name, labels, days, mend):
    labels = labels.split()
    rows = [f"{day},{i},{labels[i]}" for i, day in enumerate(days.split())]
    text = "\n".join([f"day,T,{name}", *rows])
    with pytest.raises(InputError) as caught:
        read(text)
    assert f"where = {{ {mend} }}" in str(caught.value)
    chosen = read(text, where={name: labels[-1]}).values[:, 0].tolist()
    assert chosen == [i for i, label in enumerate(labels) if label == labels[-1]]
    with pytest.raises(InputError, match=f"where: no row has 5 .*{labels[0]}"):
        read(text, where={name: 5})


def test_what_is_one_site(read):
    text = "day,T,id,logger,flag,Station\n0,1,1,a,E,0.5\n1,2,2,a,,0.7\n2,3,3,b,E,0.9\n3,4,4,b,M,1\n"
    assert len(read(text).times) == 4
    renamed = "day,T,site\n0,1,old\n1,2,new\n1,9,other"
    assert read(renamed, where={"site": ["old", "new"]}).values[:, 0].tolist() == [1, 2]


def test_a_row_for_each_variable(read):
    text = "day,variable,value,unit\n0,TA,14,degF\n0,HS,40,cm\n1,TA,32,degF\n1,HS,50,cm"
    record = read(text, "value", "length", where={"variable": "HS"})
    assert record.values[:, 0].tolist() == [0.4, 0.5]


SMET = """SMET 1.1 ASCII
[HEADER]
station_name = Col du Test ; a remark
nodata=-7777
tz = -3.5
fields = {} TA
units_offset = 0 273.15
units_multiplier = 1 0.1
[DATA]
{} -55 # iced up
{} -7777
"""


@pytest.mark.parametrize(
    "times", [("timestamp", "2020-01-01T00:00", "2020-01-01T12:00"), ("julian", 2458849.5, 2458850)]
)
def test_smet(read, times):
    record = read(SMET.format(*times), "TA", start=datetime(2020, 1, 1, tzinfo=UTC))
    assert (record.times / 3600).tolist() == [3.5, 15.5]
    assert record.values[:, 0] == pytest.approx([-5.5, float("nan")], nan_ok=True)


def test_factors_in_the_remarks(read):
    head = "# NEAD 1.0 UTF-8\n# fields = timestamp,HS\n# scale_factor = 1,0.01\n# units = time,m\n"
    record = read(head + "2020-01-13,40\n2020-01-14,50\n", quantity="length")
    assert record.values[:, 0].tolist() == [0.4, 0.5]


def test_hobo_with_a_german_clock_and_spaces_for_decimal_marks(read):
    rows = "1;13.01.2020 01:00:00 vorm.;-1 500\n2;13.01.2020 01:00:00 nachm.;0 250\n"
    record = read(f"#;Datum Zeit, GMT+01:00;Temp., °C\n{rows}", 3)
    assert (record.times.tolist(), record.values[:, 0].tolist()) == ([0, DAY / 2], [-1.5, 0.25])


def test_rbr_rows_without_times_must_be_complete(read):
    head = "RBR TR-1060 6.77\nLogging start 12/07/16 00:00:00\nSample period 00:30:00\n"
    text = head + "Number of channels = 1, number of samples = {}, mode: Done\n\nTemp\n1.5\n2.5\n"
    record = read(text.format(2), "Temp")
    assert (record.start, record.times.tolist()) == (datetime(2012, 7, 16), [0, 1800])
    with pytest.raises(InputError, match="its header counts 3"):
        read(text.format(3), "Temp")


@pytest.mark.parametrize(
    ("header", "rows", "first", "step"),
    [
        ("Date & Time   T", "13-Jan-2020 00:00:00.000 1|13-Jan-2020 12:00:00.000 2", (1, 13), 0.5),
        ("year,day,T", "2020,2,1|2020,3,2", (1, 2), 1),
        ("doy,year,T", "32.5,2020,1|33.0,2020,2", (2, 1, 12), 0.5),
        ("month,T", "2020-Feb,1|2020-Mar,2", (2, 1), 29),
        ("days since 1 March 2020,T", "0,1|2,2", (3, 1), 2),
        ("hours_since_2020-03-01,T", "0,1|6,2", (3, 1), 0.25),
        ("Date Time,T", "2020/02/01 01h30min00s,1|2020/02/01 13h30min00s,2", (2, 1, 1, 30), 0.5),
        ("Date,T", "2020-11-01 01:00 AKDT,1|2020-11-01 12:00 AKST,2", (11, 1, 1), 0.5),
    ],
)
def test_more_ways_to_tell_the_time(read, header, rows, first, step):
    record = read("\n".join([header, *rows.split("|")]), "T")
    assert record.start.replace(tzinfo=None) == datetime(2020, *first)
    assert record.times.tolist() == [0, step * DAY]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("days since 01/02/2020,T\n0,1\n1,2", {}, "no certain date"),
        ("y,n,T\n2020,1,1\n2020,2,2", {"time": ["y", "n"]}, "months or days"),
        ("date,T\n01/01/10,1\n01/01/11,2\n01/01/12,3", {}, "%y/%m/%d.*%d/%m/%y"),
    ],
)
def test_times_that_could_mean_two_things(read, text, keys, words):
    with pytest.raises(InputError, match=words):
        read(text, "T", **keys)


def test_a_zip_is_called_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.csv", "w") as archive:
        archive.writestr("inner.csv", "day,T")
    with pytest.raises(InputError, match=r"ZIP archive of inner\.csv"):
        read_columns(tmp_path / "data.csv", [("T", "temperature")])


def test_row_numbers_hold_through_a_long_file(read):
    rows = [f'{i},{i % 50}.5,"a\nb"' for i in range(30_000)]
    record = read("\n".join(["seconds,T,remark", *rows]))
    assert record.rows.tolist() == list(range(2, 60_002, 2))
    assert record.values[:, 0].tolist() == [i % 50 + 0.5 for i in range(30_000)]
