"""n-factors scale the degree-days of daily means, at any step."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import DAY, ROOT, make_case, rock

FACTORS = {"freezing": 0.5, "thawing": 1.5}


def mean_surface(air, step, days):
    case = make_case(
        mesh={"column": {"depth": 1.0, "cells": 2}},
        materials={"rock": rock(2.0)},
        boundaries={"top": {"air_temperature": air, "n_factors": FACTORS}},
        time={"end": f"{days} d", "step": step},
        output={"probes": {"surface": {"depth": 0.0}}},
    )
    return pf.run(case).probes["surface"][1:].mean()


def from_daily_means(means):
    return np.where(means > 0, 1.5 * means, 0.5 * means).mean()


@pytest.mark.parametrize("step", ["1 h", "1 d", "5 d"])
def test_a_daily_wave_about_zero_has_no_degree_days(step):
    file = ROOT / "tests/faults/setup/n-factor-on-step-mean/case.toml"
    result = pf.run(pf.Case.from_file(file, {"time.step": step, "time.end": "100 d"}))
    # The start of the wave leaves 0.002 K at this time; the sign of each reading gave 3 K.
    assert result.probes["p"].iloc[-1] == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("a_day", [1, 8])
@pytest.mark.parametrize("step", ["3 h", "1 d", "4 d", "20 d"])
def test_weather_gives_the_same_surface_at_any_step(tmp_path, a_day, step):
    hours = np.arange(20 * a_day) * 24 / a_day
    air = np.random.default_rng(3).normal(0, 6, hours.size) + 8 * np.sin(2 * np.pi * hours / 24)
    np.savetxt(tmp_path / "a.csv", np.c_[hours, air], "%.17g", ",", header="hour,air", comments="")
    series = {"file": tmp_path / "a.csv", "column": "air", "time_unit": "h", "repeat": "20 d"}
    expected = from_daily_means(air.reshape(20, a_day).mean(axis=1))
    assert mean_surface(series, step, 20) == pytest.approx(expected, abs=1e-9)


def test_a_trend_turns_freezing_days_into_thawing_ones(tmp_path):
    (tmp_path / "a.csv").write_text("day,air\n0,-9\n1,-1\n")
    series = {"file": tmp_path / "a.csv", "column": "air", "repeat": "2 d", "trend": "0.004 / d"}
    days = np.arange(3000)
    expected = from_daily_means(np.where(days % 2, -1, -9) + 0.004 * days)
    assert mean_surface(series, "100 d", 3000) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    "air",
    [
        "where(t <= 2*day, -2, 3) + 10*sin(2*pi*t/day)",
        lambda x, t: (-2 if t <= 2 * DAY else 3) + 10 * np.sin(2 * np.pi * t / DAY),
    ],
)
def test_an_expression_goes_by_its_daily_mean_too(air):
    assert mean_surface(air, "2 h", 4) == pytest.approx(from_daily_means(np.array([-2, 3])))
