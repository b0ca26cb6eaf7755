import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pf_fem.case.series import Samples, Series
from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY, HOUR, YEAR


@pytest.fixture
def load(tmp_path):
    def load(times, values=None, clock="day", **keys):
        values = times if values is None else values
        rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
        (tmp_path / "air.csv").write_text(f"{clock},air\n{rows}")
        return Series(file=tmp_path / "air.csv", column="air", **keys).load("other", None)

    return load


def test_a_short_step_reads_its_end_and_a_long_one_the_mean(load):
    samples = load([0, 1, 2, 3], [0, 4, 0, 8])
    assert samples.over_step(0, 0) == 0
    assert samples.over_step(0, DAY) == 4
    assert samples.over_step(0.5 * DAY, 1.25 * DAY) == pytest.approx(3)
    assert samples.over_step(0, 2 * DAY) == pytest.approx(2)
    assert samples.over_step(0.5 * DAY, 2.5 * DAY) == pytest.approx((1.5 + 2 + 1) / 2)


def test_daily_steps_keep_the_mean_of_hourly_forcing(load):
    hours = np.arange(241)
    values = 10 * np.cos(2 * np.pi * hours / 24) + np.random.default_rng(1).normal(size=241)
    samples = load(hours, values, "hour")
    daily = [samples.over_step(day * DAY, (day + 1) * DAY) for day in range(10)]
    assert np.mean(daily) == pytest.approx(np.trapezoid(values) / 240, abs=1e-12)


@pytest.mark.parametrize("repeat", [False, True])
def test_round_off_does_not_turn_a_sample_into_a_mean(load, repeat):
    values = [0, 5, -3, 8, 1, 2, 9, -4, 6, 7]
    samples = load([index / 10 for index in range(10)], values, "seconds", repeat=repeat)
    edges = np.cumsum([0] + [0.1] * (999 if repeat else 9)).tolist()
    found = [samples.over_step(*step) for step in pairwise(edges)]
    assert found == pytest.approx([values[i % 10] for i in range(1, len(edges))], abs=1e-8)
    assert all(len(samples.sample_times(*step)) == 1 for step in pairwise(edges))


@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(-30, 30)), min_size=2, max_size=8),
    st.integers(-200, 200),
    st.integers(0, 200),
    st.booleans(),
)
def test_steps_agree_with_a_sum_over_the_unrolled_record(points, begin, length, repeats):
    times = np.cumsum([width for width, _ in points], dtype=float)
    values = np.array([value for _, value in points], dtype=float)
    all_times, all_values, period = times, values, None
    if repeats:
        period, values[-1] = times[-1] - times[0], values[0]
        all_times = np.concatenate([times[:-1] + turn * period for turn in range(-250, 250)])
        all_values = np.tile(values[:-1], 500)
    samples = Samples(times, values, period=period, trend=0.01)
    grid = np.arange(begin, begin + length + 1) / 2
    exact = np.interp(grid, all_times, all_values) + 0.01 * grid
    inside = all_times[(all_times > grid[0]) & (all_times <= grid[-1])]
    expected = np.trapezoid(exact) / length if len(inside) > 1 else exact[-1]
    assert samples.over_step(grid[0], grid[-1]) == pytest.approx(expected, abs=1e-9)
    assert samples.at(grid) == pytest.approx(exact, abs=1e-9)
    assert samples.sample_times(grid[0], grid[-1]).tolist() == inside.tolist()


@pytest.mark.parametrize(
    ("count", "clock", "days"),
    [(365, "day", 365), (366, "day", 365), (10, "day", 10), (24, "hour", 1), (25, "hour", 1)],
)
def test_the_whole_record_as_the_period(load, count, clock, days):
    assert load(range(count), clock=clock, repeat=True).period == days * DAY


def test_a_period_starts_at_time_zero_and_the_trend_adds_on(load):
    samples = load(range(-5, 20), repeat="10 d", trend="-0.04 / yr")
    assert samples.bounds() == (0, 9)
    assert samples.over_step(1003 * DAY, 1003 * DAY) == pytest.approx(3 - 0.04 * 1003 * DAY / YEAR)
    samples.require(0, 100 * YEAR)


def test_the_run_must_be_covered(load):
    samples = load([0, 1, 2])
    samples.require(0, 2 * DAY + 1e-6)
    for begin, end in [(-HOUR, DAY), (0, 2 * DAY + HOUR)]:
        with pytest.raises(InputError, match=r"air\.csv.*row 2.*row 4.*repeat"):
            samples.require(begin, end)


def test_only_gaps_within_the_run_matter(load):
    days = [0, 1, 2, 3, 13, 14, 15]
    load(days).require(0, 3 * DAY)
    load(days).require(13 * DAY, 15 * DAY)
    load(days, max_gap="10 d").require(0, 15 * DAY)
    load(days, repeat=True).require(13 * DAY, 19 * DAY)
    for samples, begin in [(load(days), 4), (load(days, repeat=True), 20)]:
        with pytest.raises(InputError, match=r'max_gap: .*row 5.*row 6.*max_gap = "10 d"'):
            samples.require(begin * DAY, (begin + 1) * DAY)
    with pytest.raises(InputError, match="until the record repeats"):
        load([0, 1, 2], repeat="1 yr").require(0, YEAR)


def test_dates_need_a_start(load):
    with pytest.raises(InputError, match=r"time\.start.*2021-03-12"):
        load(["2021-03-13", "2021-03-12"], [1, 2], "date")


def test_description(load):
    text = load(range(6), [1, 2, "NA", 4, 5, 6]).describe()
    for fact in (
        "5 samples from 0 s to 5 d",
        "every 1 d, from 1 to 6",
        "row 4",
        "lines: 1, up to 2 d",
    ):
        assert fact in text


def test_fingerprint_follows_the_data_and_survives_a_pickle(load):
    changes = [{}, {"values": [0, 1, 3]}, {"clock": "hour"}, {"repeat": True}, {"trend": 1e-9}]
    loaded = [load([0, 1, 2], **change) for change in changes]
    assert len({samples.fingerprint() for samples in loaded}) == len(changes)
    assert pickle.loads(pickle.dumps(loaded[0])).fingerprint() == loaded[0].fingerprint()


@pytest.mark.parametrize("mode", ["python", "json"])
@pytest.mark.parametrize("repeat", [True, "1 s", "1 yr"])
def test_keys_round_trip(mode, repeat):
    series = Series(
        file="a.csv",
        column=2,
        time=["date", 2],
        repeat=repeat,
        trend="-1 / yr",
        missing=[-5, "x"],
        location={"latitude": 60, "longitude": 5.5},
    )
    again = Series.model_validate(series.model_dump(mode=mode, exclude_none=True))
    assert again == series
    assert (again.repeat is True) == (repeat is True)


@pytest.mark.parametrize(
    ("key", "value"),
    [("column", 0), ("column", 0.5), ("unit", "R"), ("time_zone", "../x"), ("repeat", -1)],
)
def test_bad_keys(key, value):
    with pytest.raises(InputError, match=key):
        Series(**{"file": "a.csv", "column": 2, key: value})
