from datetime import date, datetime

import numpy as np
import pytest

from pf_fem.case.observations import Borehole, Observations, misfit, paired
from pf_fem.case.series import Samples
from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY, HOUR

START = datetime(2021, 3, 12)
WIDE = "\n2021-03-12,3,1\n2021-03-13,-999,2\n2021-03-14,5,4\n"
LONG = (
    "\n2021-03-12,{1},3\n2021-03-13,{0},2\n2021-03-12,{0},1\n2021-03-14,{1},5\n2021-03-14,{0},4\n"
)


@pytest.fixture
def load(tmp_path):
    def load(text, **keys):
        (tmp_path / "hole.csv").write_text(text)
        return Observations(file=tmp_path / "hole.csv", **keys).load(START)

    return load


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Date/Depth,1.5,0.1" + WIDE, {}),
        ("Date/Depth (cm),150,10" + WIDE, {}),
        (",-1.5,-1.0E-01" + WIDE, {}),
        ("date,150 (cm),10 (cm)" + WIDE, {}),
        ("date,T_150cm,T_10cm" + WIDE, {}),
        ("date,1.5 m (°C),0.1 m (°C)" + WIDE, {}),
        ("date,T_1p5m,T_0p1m" + WIDE, {}),
        ("date,TS_2_150cm,TS_1_10cm" + WIDE, {}),
        ("date,150,10" + WIDE, {"depth_unit": "cm"}),
        ("date,deep,shallow" + WIDE, {"columns": {"Deep": 1.5, "3": 0.1}}),
        ("date,depth,temperature" + LONG.format(0.1, 1.5), {}),
        ("date,Depth (cm),value" + LONG.format(10, 150), {}),
        ("date,depth,temperature" + LONG.format("10 cm", "150 cm"), {}),
        ("date,level,T" + LONG.format(-0.1, -1.5), {"depth": "level", "column": 3}),
    ],
)
def test_wide_and_long_files_agree(load, text, keys):
    borehole = load(text, **keys)
    assert borehole.times.tolist() == [0, DAY, 2 * DAY]
    assert borehole.depths.tolist() == [0.1, 1.5]
    np.testing.assert_array_equal(borehole.temperature, [[1, 3], [2, np.nan], [4, 5]])
    assert "depths: 0.1, 1.5 m" in borehole.describe()


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("date,Soil1,Soil2", "no name gives a depth"),
        ("date,Rock_2m,Soil_1m", "differ in kind"),
        ("date,T_1_5m,T_2_10m", "more than one depth"),
        ("date,T_05m,T_1m", "more than one depth"),
        ("date,T_0-10cm,T_10-40cm", "more than one depth"),
        ("date,T_0_10cm,T_10_40cm", "more than one depth"),
        ("date,soil_0_to_7cm,soil_7_to_28cm", "more than one depth"),
        ("date,0.5,0.50", "both lie at 0.5 m"),
        ("date,0.5,c. 0.7", "no readable depth"),
    ],
)
def test_doubtful_depths_ask_for_columns(load, header, words):
    with pytest.raises(InputError, match=f"columns: .*{words}"):
        load(header + WIDE)


@pytest.mark.parametrize(
    ("names", "depths"),
    [
        ("T_0_1m,T_0_2m,T_0_5m", [0.1, 0.2, 0.5]),
        ("T0_5m,T1_0m,T1_5m", [0.5, 1, 1.5]),
        ("T_1m,T_1_5m,T_2m", [1, 1.5, 2]),
        ("T_2_5cm,T_5cm,T_10cm", [0.025, 0.05, 0.1]),
        ("BH_1_2m,BH_1_5m,BH_1_10m", [2, 5, 10]),
        ("T1_2m,T2_5m,T3_10m", [2, 5, 10]),
        ("T_1_0.5m,T_2_1.5m,T_3_2.5m", [0.5, 1.5, 2.5]),
        ("T_02m,T_05m,T_10m", [2, 5, 10]),
        ("Air_2m,T_1m,T_2m", [1, 2]),
    ],
)
def test_depths_in_names(load, names, depths):
    assert load(f"date,{names}\n2021-03-12,1,2,3\n2021-03-13,1,2,3").depths.tolist() == depths


def test_sensors_of_one_string_are_one_record(load):
    rows = [f"2021-03-1{day},S{z},{z},{day}" for day in (2, 3, 4) for z in (1, 2)]
    assert load("\n".join(["date,sensor_id,depth,temp", *rows])).temperature.shape == (3, 2)


def test_period(load):
    text = "date,1.5,0.1" + WIDE
    assert load(text, since=date(2021, 3, 13)).times.tolist() == [DAY, 2 * DAY]
    assert load(text, since="12 h", until="2021-03-13").times.tolist() == [DAY]
    with pytest.raises(InputError, match="since: no temperature"):
        load(text, since="1 yr")


@pytest.mark.parametrize("mode", ["python", "json"])
def test_keys_round_trip(mode):
    keys = Observations(file="a.csv", columns={"a": 1}, since=date(2021, 3, 1), until="9 d", x=2)
    assert Observations.model_validate(keys.model_dump(mode=mode, exclude_none=True)) == keys


def test_sparse_measurements_meet_the_interpolated_model():
    measured = np.array([[50, np.nan], [4, np.nan], [28, np.nan], [50, np.nan]])
    borehole = Borehole(np.array([0, 0.5, 2.5, 9]), np.array([1.0, 2.0]), measured)
    model = np.outer([0, 10, 20, 30], [1, 1])
    assert misfit(borehole, np.arange(4), model) == [
        {"depth": 1, "count": 2, "rmse": pytest.approx(5**0.5), "bias": pytest.approx(-1)},
        {"depth": 2, "count": 0, "rmse": None, "bias": None},
    ]


def test_a_sensor_that_drives_the_surface_has_no_misfit():
    times = np.arange(73) * HOUR
    values = np.random.default_rng(2).normal(size=73)
    forcing, edges = Samples(times, values), np.arange(4) * DAY
    model = [[forcing.over_step(max(end - DAY, 0), end)] for end in edges]
    (result,) = misfit(Borehole(times, np.zeros(1), values[:, None]), edges, np.array(model))
    assert result["count"] == 3
    assert result["rmse"] < 1e-12


def test_a_long_gap_is_not_measurement():
    times = np.array([1.0, 2, 3, 4, 38, 39])
    borehole = Borehole(times, np.zeros(1), np.array([[1.0], [1], [1], [1], [9], [9]]))
    (pairs,) = paired(borehole, np.arange(0, 50, 10), np.zeros((5, 1)))
    assert (pairs.times.tolist(), pairs.measured.tolist()) == ([10, 40], [1, 9])
