"""Calibration: known truths, honest intervals, what stays open, and the ranking of closures."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy import stats
from scipy.signal import lfilter

import pf_fem as pf
from helpers import DAY, ROOT, SOIL, command, make_case, rock, write_case
from pf_fem.studies.calibration import report
from pf_fem.studies.calibration.alternatives import rivals
from pf_fem.studies.calibration.problem import Problem
from pf_fem.studies.calibration.uncertainty import assess, draw

BOREHOLES = runpy.run_path(str(ROOT / "benchmarks/intervals.py"))
DEPTHS, DAYS = np.array([0.0, 0.25, 0.75]), np.arange(31)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(report, "write_report", lambda *arguments: None)


def slab(folder, later=0.0, **parameters):
    """Steady rock under a sensor at −2 °C. Its borehole shows that flux / k = 2 K/m."""
    table = pd.DataFrame(np.tile(-2 + 2 * DEPTHS, (DAYS.size, 1)), DAYS, DEPTHS)
    table.iloc[:, 1:] += np.random.default_rng(0).normal(0, 0.02, (DAYS.size, 2))
    table.iloc[21:, 1:] += later
    table.to_csv(file := folder / "ground.csv", index_label="day")
    return {
        "parameters": {"k": {"value": 1.0, "range": [0.5, 4]}, "flux": 3.0} | parameters,
        "mesh": {"column": {"depth": 1.0, "cells": 4}},
        "materials": {"rock": rock("k")},
        "initial": {"temperature": "steady"},
        "boundaries": {
            "top": {"temperature": {"file": str(file), "column": 2}},
            "bottom": {"heat_flux": "flux"},
        },
        "time": {"end": "30 d", "step": "1 d"},
        "observations": {"file": str(file)},
        "calibration": {"until": "20 d", "starts": 1, "samples": 5},
    }


def test_later_days_are_scored_and_never_fitted(tmp_path, no_report):
    first = pf.calibrate(make_case(**slab(tmp_path)), tmp_path / "first").summary
    result = pf.calibrate(make_case(**slab(tmp_path, later=1.0)), tmp_path / "second")
    summary, k = result.summary, result.summary["parameters"]["k"]
    assert summary["parameters"] == first["parameters"]
    assert 1.48 < k["low"] < 1.5 < k["high"] < 1.52
    assert (k["determined"], k["at_bound"], summary["warnings"]) == (True, None, [])
    # The sensor that drives the model would flatter both.
    assert summary["rmse"] == pytest.approx({"fitted": 0.02, "held_out": 1.0}, abs=0.005)
    assert summary["driving_depths"] == [0]

    pairs = pf.run(result.case).comparison.query("depth > 0")
    np.testing.assert_allclose(pairs["modelled"], result.comparison["modelled"], atol=1e-12)
    assert result.comparison["fitted"].equals(result.comparison["time"] <= 20 * DAY)


@pytest.mark.filterwarnings("ignore::pf_fem.InputWarning")
def test_it_tells_what_the_data_leave_open(tmp_path):
    free = {name: {"value": 2.0, "range": [1, 6], "log": True} for name in ("k", "flux")}
    tables = slab(tmp_path, **free, capacity={"value": 2e6, "range": [1e6, 3e6]})
    tables["materials"]["rock"]["heat_capacity"] = "capacity"
    result = pf.calibrate(make_case(**tables), tmp_path / "open")
    assert not result.summary["parameters"]["capacity"]["determined"]
    assert [one["parameters"] for one in result.summary["trade_offs"]] == [["k", "flux"]]
    samples = result.samples
    np.testing.assert_allclose(samples["parameters.flux"] / samples["parameters.k"], 2, atol=0.04)
    assert "trades off with flux" in (result.folder / "report.html").read_text()


def test_a_bound_and_a_prior_hold_the_fit(tmp_path, no_report):
    case = make_case(**slab(tmp_path, k={"value": 1.0, "range": [0.5, 1.2]}))
    k = pf.calibrate(case, tmp_path / "bound").summary["parameters"]["k"]
    assert (k["at_bound"], k["high"]) == ("high", pytest.approx(1.2, abs=0.005))
    free = {"k": {"value": 1.0, "range": [0.5, 4], "sd": 0.01}}
    case = make_case(**slab(tmp_path, **free, flux={"value": 4.0, "range": [0, 5]}))
    found = pf.calibrate(case, tmp_path / "prior").case.parameters
    assert (found["k"].value, found["flux"].value) == pytest.approx((1, 2), abs=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.k": 1.0}, "none is free"),
        ({"observations": None}, "observations: is missing"),
        ({"calibration.until": "12 h"}, "calibration.until: leaves no observations"),
        ({"calibration.until": "2024-01-01"}, "calibration.until: is a date"),
        ({"observations.since": "25 d"}, "leaves no observations"),
        ({"time.end": "1 h"}, "none lies within the run"),
        ({"observations.columns": {"0.0": 0.0}}, "drives the model"),
        ({"calibration.alternatives": {"a": {}}}, "two or more"),
        ({"calibration.alternatives": {"a": {}, "b": {"time.stop": 1}}}, "unknown key"),
    ],
)
def test_bad_input_is_refused_before_the_fit(tmp_path, changes, message):
    with pytest.raises(pf.InputError, match=message):
        pf.calibrate(make_case(**slab(tmp_path)).replace(changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_two_ranks_find_the_same_and_the_samples_feed_a_sweep(tmp_path, no_report):
    file = write_case(tmp_path, **slab(tmp_path, flux={"value": 3.0, "range": [2, 4], "sd": 0.1}))
    assert "K held out" in command("calibrate", file, "-n", 2, cwd=tmp_path).stdout
    alone = pf.calibrate(pf.Case.from_file(file), tmp_path / "alone")
    shared = json.loads((tmp_path / "input.fit/calibration.json").read_text())
    assert shared["parameters"] == alone.summary["parameters"]
    swept = pf.sweep(alone.case, tmp_path / "band", table=tmp_path / "input.fit/samples.csv")
    assert swept.members["rmse"].between(0.01, 0.04).all()


def test_a_thickness_has_its_slope_where_the_number_of_cells_jumps(tmp_path):
    case, _ = BOREHOLES["borehole"](0, tmp_path)
    case = case.replace({"time.end": "60 d", "parameters.water": 0.3, "parameters.snow": 0.3})
    jump = 0.15 * (1.2**4.5 - 1)  # Where the peat goes from four cells to five.
    problem = Problem(case, 60 * DAY, set(), MPI.COMM_SELF)
    near, apart = (np.array([(jump - gap - 0.05) / 0.4]) for gap in (0.001, 0.008))
    (across,) = np.diff(problem.residuals([near, near + 0.01]), axis=0) / 0.01
    slope, expected = problem.jacobian(near)[:, 0], problem.jacobian(apart)[:, 0]
    assert np.linalg.norm(slope - expected) < 0.2 * np.linalg.norm(across - expected)


# Errors without memory get wider intervals than they need, since only a few slow cosines are asked.
@pytest.mark.parametrize(
    ("memory", "shared", "most"), [(0.0, 0.0, 0.99), (0.95, 0.0, 0.96), (0.95, 0.9, 0.96)]
)
def test_intervals_of_a_linear_fit_hold_the_truth(memory, shared, most):
    random, rows = np.random.default_rng(1), np.arange(3 * 365)
    step, depth = rows % 365, rows // 365
    season = 2 * np.pi * step / 365
    kept = (depth < 2) | (step < 100) | (step > 160)
    jacobian = np.c_[np.sin(season - depth), np.cos(3 * season) / (1 + depth), depth][kept]
    hits = []
    for _ in range(150):
        slow = lfilter([1], [1, -memory], random.normal(size=(4, 565)))[:, 200:]
        errors = (shared**0.5 * slow[0] + (1 - shared) ** 0.5 * slow[1:]).ravel()[kept]
        miss = np.linalg.lstsq(jacobian, errors)[0]
        found = assess(errors - jacobian @ miss, jacobian, step[kept], depth[kept], np.ones(3), 0)
        hits.append(abs(miss) < 1.645 * np.sqrt(np.diag(found.covariance)))
    assert 0.83 < np.mean(hits) < most


def test_draws_follow_the_cut_off_normal():
    covariance = np.array([[0.01, 0.0099, 0], [0.0099, 0.01, 0], [0, 0, 0.25]])
    points = draw(np.array([0.5, 0.5, 1.0]), covariance, 20_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(points[:, :2].T), covariance[:2, :2], rtol=0.06)
    assert stats.kstest(points[:, 2], stats.truncnorm(-2, 0, 1, 0.5).cdf).pvalue > 0.01


def test_a_thickness_is_found_beyond_a_sensor(tmp_path, no_report):
    case, truth = BOREHOLES["borehole"](5, tmp_path)
    found = pf.calibrate(case.replace({"calibration.starts": 1}), tmp_path / "fit").case.parameters
    assert case.parameters["peat"].value < 0.3 < truth["peat"]
    assert found["peat"].value == pytest.approx(truth["peat"], abs=0.02)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:a second fit")
def test_some_made_up_boreholes_are_recovered(tmp_path, no_report):
    hits = [hit for seed in range(3) for hit in BOREHOLES["held"](seed, tmp_path).values()]
    assert sum(hits) >= 6  # Independent 90 % intervals fail this 8 times in 1000.


@pytest.mark.long
@pytest.mark.parametrize("closure", ["equilibrium", "hysteresis"])
def test_a_borehole_is_ranked_as_it_was_made(tmp_path, closure, no_report):
    case, truth = BOREHOLES["borehole"](0, tmp_path, closure)
    known = {f"parameters.{name}": truth[name] for name in ("peat", "snow")}
    case = case.replace(known | {"calibration.starts": 1})
    summary = pf.calibrate(case, tmp_path / "fit", closures=True).summary
    assert summary["ranking"][0]["name"] == closure
    assert ("hysteresis_ratio" in summary["parameters"]) == (closure == "hysteresis")


@pytest.mark.parametrize(
    "curve",
    [
        {"type": "exponential", "b": "1 + p"},
        {"type": "power", "a": "p / 10", "b": -0.5, "freezing_point": -0.3},
        {"type": "linear", "width": 0.5, "residual": 0.1},
        {"type": "gaussian", "width": "p"},
        {"type": "van_genuchten", "alpha": 1.0, "n": 1.5},
        {"type": "table", "temperature": [-3, "-p"], "value": [0.1, 0.5]},
    ],
    ids=lambda curve: curve["type"],
)
def test_the_standard_envelope_is_the_curve_shifted_and_widened(curve):
    case = make_case(
        parameters={"p": 1.0}, materials={"wet soil": SOIL | {"freezing_curve": curve}}
    )
    values = {"p": 0.5, "hysteresis_shift": 0.4, "hysteresis_ratio": 3.0}
    case = rivals(case, True)["hysteresis"].replace(
        {f"parameters.{k}": v for k, v in values.items()}
    )
    soil, cold = case.materials["wet soil"], np.geomspace(0.01, 5, 20)
    thawing, point = soil.freezing_curve, soil.freezing_curve.freezing_point
    freezing = soil.closure.envelope(point - 0.4 - 3 * cold, 0.4)
    np.testing.assert_allclose(freezing, thawing(point - cold, 0.4), atol=1e-12)
