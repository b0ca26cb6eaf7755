"""Known parameters come back from noisy records, and what is printed works in a case."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import pf_fem as pf
from helpers import DAY, SOIL, command, make_case

WATER, NOISE = 0.38, 0.004
CURVE = pf.Exponential(b=2.0, residual=0.15)
LOOP = pf.Hysteresis(envelope=pf.Exponential(b=0.6, residual=0.15, freezing_point=-0.3))
CURVES = [
    pf.Exponential(b=1.5, residual=0.2, freezing_point=-0.4),
    pf.Power(a=0.12, b=-0.55),
    pf.VanGenuchten(alpha=0.02, n=1.9, residual=0.1),
    pf.Gaussian(width=1.2, residual=0.1),
    pf.Linear(width=2.0, residual=0.25),
    pf.Sigmoid(steepness=3.0, freezing_point=-1.0, residual=0.1),
]


def record(curve=CURVE, closure=None, rows=800):
    day = np.linspace(0, 200, rows, endpoint=False)
    temperature = -2 + 4 * np.cos(2 * np.pi * day / 65) + 1.2 * np.sin(2 * np.pi * day / 9)
    closure = closure or pf.Equilibrium()
    share = pf.drive_closure(curve, closure, day * DAY, temperature, water_content=WATER)
    liquid = WATER * share + np.random.default_rng(1).normal(0, NOISE, rows)
    return pd.DataFrame({"day": day, "temperature": temperature, "water_content": liquid}).round(4)


@pytest.fixture
def fit(tmp_path):
    def run(table, **options):
        table.to_csv(tmp_path / "data.csv", index=False)
        return pf.fit_curve(tmp_path / "data.csv", **{"curve": "exponential"} | options)

    return run


def assert_same_curve(found, known):
    assert found.type == known.type
    for key, value in known:
        if value is None:
            assert getattr(found, key) is None
        elif key != "type":
            tolerance = {"abs": 0.03} if key in ("freezing_point", "residual") else {"rel": 0.1}
            assert getattr(found, key) == pytest.approx(value, **tolerance), key


def assert_pastes(found):
    case = make_case(materials={"soil": SOIL | tomllib.loads(found.to_toml())})
    soil = case.materials["soil"]
    assert (soil.water_content, soil.freezing_curve) == (found.water_content, found.freezing_curve)
    assert soil.closure == found.closure


@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: curve.type)
def test_each_curve_is_recovered_and_no_closure_is_invented(fit, curve):
    found = fit(record(curve), curve=curve.type, warmest=5)
    assert_same_curve(found.freezing_curve, curve)
    assert found.water_content == pytest.approx(WATER, abs=0.002)
    assert found.closure.type == "equilibrium"
    assert found.misfit["equilibrium"] == pytest.approx(NOISE, rel=0.1)
    assert_pastes(found)


def test_the_type_of_curve_is_recognised(fit):
    assert_same_curve(fit(record(CURVES[1]), curve=None).freezing_curve, CURVES[1])


def test_a_kinetic_rate_is_recovered(fit):
    found = fit(record(closure=pf.Kinetic(rate="0.4 / d")))
    assert found.closure.rate * DAY == pytest.approx(0.4, rel=0.03)
    assert_same_curve(found.freezing_curve, CURVE)
    assert found.misfit["kinetic"] < 1.1 * NOISE < found.misfit["hysteresis"] / 2
    assert_pastes(found)


@pytest.mark.parametrize(
    ("curve", "loop"),
    [(CURVE, LOOP), (CURVES[1], pf.Hysteresis(envelope=pf.Power(a=0.22, b=-0.55)))],
)
def test_an_envelope_is_recovered_despite_missing_values(fit, curve, loop):
    table = record(curve, loop)
    table.loc[::7, "water_content"] = np.nan
    found = fit(table, curve=curve.type)
    assert_same_curve(found.freezing_curve, curve)
    assert_same_curve(found.closure.envelope, loop.envelope)
    assert found.misfit["hysteresis"] < 1.1 * NOISE < found.misfit["kinetic"] / 2
    assert_pastes(found)


def test_a_laboratory_table_without_times_in_other_units(fit):
    table = record(closure=LOOP)
    kelvin, percent = table["temperature"] + 273.15, 100 * table["water_content"]
    found = fit(pd.DataFrame({"Unfrozen water (%)": percent, "T (K)": kelvin, "by": "Ann"}))
    assert list(found.misfit) == ["equilibrium", "hysteresis"]
    assert_same_curve(found.closure.envelope, LOOP.envelope)


def test_a_closure_and_a_water_content_can_be_imposed(fit):
    found = fit(record(closure=LOOP), closure="kinetic", water_content=0.4)
    assert (found.closure.type, found.water_content) == ("kinetic", 0.4)


def test_one_freeze_is_said_not_to_settle_the_closure(fit):
    assert "mostly one way" in str(fit(record()[:110]))
    assert "Note" not in str(fit(record()))


def test_ice_above_zero_is_pointed_out(fit):
    table = record()
    assert "one is offset" in str(fit(table.assign(temperature=table["temperature"] + 1.5)))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(water_content=100 * t.water_content), {}, 'row 2: .* unit = "%"'),
        (lambda t: t.assign(temperature=t.temperature + 20), {}, "0 usable rows below"),
        (lambda t: t.assign(water_content=0.3), {}, "no loss of liquid"),
        (lambda t: t[t.temperature < -0.5], {}, "water_content="),
        (lambda t: t.assign(air_temperature=1.0), {}, "--temperature one of.*air_temperature"),
        (lambda t: t.drop(columns="day"), {"closure": "kinetic"}, "no column of times"),
        (lambda t: t, {"liquid": "2"}, "cannot be both"),
        (lambda t: t, {"curve": "powr"}, "Did you mean 'power'"),
        (lambda t: t, {"water_content": 38}, "at most 1"),
        (lambda t: t, {"reading": {"units": "K"}}, "^units: unknown key"),
    ],
)
def test_bad_input(fit, change, options, message):
    with pytest.raises(pf.InputError, match=message):
        fit(change(record()), **options)


def test_the_command_prints_a_block_that_runs_and_draws(tmp_path):
    table = record(closure=LOOP)
    table.insert(0, "Date", pd.Timestamp("2021-09-13") + pd.to_timedelta(table.pop("day"), "D"))
    table["water_content"] *= 100
    table.to_csv(tmp_path / "pit.csv", index=False, sep=";", decimal=",")
    done = command("fit-curve", "pit.csv", "--curve=exponential", "--set", "unit=%", cwd=tmp_path)
    assert all(f"\n{name} " in done.stdout for name in ("equilibrium", "kinetic", "hysteresis"))
    block = done.stdout[done.stdout.index("# Paste") : done.stdout.index("Picture")]
    case = make_case(materials={"soil": SOIL | tomllib.loads(block)})
    assert case.materials["soil"].closure.type == "hysteresis"
    assert pf.run(case).summary["energy_error"] < 1e-6
    assert Image.open(tmp_path / "pit.fit.png").width > 1000


def test_a_default_picture_keeps_a_file_of_the_users(fit, tmp_path):
    found, path = fit(record(rows=200)), tmp_path / "data.fit.png"
    Image.new("RGB", (3, 3)).save(path)
    with pytest.raises(pf.InputError, match="not drawn by pf-fem"):
        found.plot(path, overwrite=False)
    assert Image.open(path).size == (3, 3)


def test_a_field_record_is_followed_better_with_a_memory(shared_data):
    found = pf.fit_curve(shared_data / "water_content/depth_19cm.csv", curve="exponential")
    assert max(found.misfit["kinetic"], found.misfit["hysteresis"]) < found.misfit["equilibrium"]
    assert_pastes(found)
