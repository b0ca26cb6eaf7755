"""What the report's chapters say is what the run was given, and what it found."""

import shutil

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, ROOT, SOIL, make_case, rock
from pf_fem.pictures import clock, residuals
from pf_fem.pictures.chapters import fields, forcing, lines, materials, outcomes, section
from pf_fem.pictures.fields import Film
from pf_fem.pictures.ground import Ground
from pf_fem.pictures.run import Run

YEAR = 365.25 * DAY
DAMPING = (2.0 / 2e6 * 4 * DAY / np.pi) ** 0.5
BOX = {"box": {"size": [2.0, 2.0], "cells": [2, 40]}}


def table(items, first):
    """The rows, as dicts, of the table that has the column `first`."""
    header, *rows = next(item.rows for item in items if item.rows and first in item.rows[0])
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_a_year_of_any_steps_has_its_true_mean_and_range():
    time = np.cumsum(np.r_[0, np.random.default_rng(0).uniform(0.2, 2, 7000)]) * DAY
    middle, (least, mean, greatest) = clock.averaged(
        time, time / YEAR + np.sin(2 * np.pi * time / YEAR)
    )
    assert middle[-1] == time[-1] - YEAR / 2
    np.testing.assert_allclose(mean, middle / YEAR, atol=1e-4)
    # Where the slope of t + sin(2πt) vanishes.
    turn = np.arccos(-1 / (2 * np.pi)) / (2 * np.pi)
    swing = turn + np.sin(2 * np.pi * turn)
    np.testing.assert_allclose(greatest[:-1] - np.arange(mean.size - 1), swing, atol=1e-3)
    np.testing.assert_allclose(least[:-1] - np.arange(mean.size - 1), 1 - swing, atol=1e-3)


def test_a_long_run_is_drawn_by_year_with_its_climate_s_indices():
    case = make_case(
        mesh={"column": {"depth": 10.0, "top_cell": 0.2, "growth": 1.5}},
        boundaries={"top": {"temperature": "10*sin(2*pi*t/year)"}},
        time={"end": "60 yr", "step": "5 d"},
    )
    run = Run(pf.run(case))
    items = list(forcing.forcing(run))
    whole, _ = next(item.figure for item in items if item.figure).axes
    assert whole.lines[0].get_ydata() == pytest.approx(np.zeros(60), abs=1e-3)
    band = whole.collections[0].get_paths()[0].vertices[:, 1]
    assert np.abs(band) == pytest.approx(10, abs=0.01)
    for row in table(items, "Freezing (K d)"):  # Half a sine wave holds 10 K × 365.25 d / π.
        assert int(row["Freezing (K d)"]) == pytest.approx(1162.6, abs=1.5)
        assert int(row["Thawing (K d)"]) == pytest.approx(1162.6, abs=1.5)
    by_year, *_, years = lines.line(run, "column")
    assert "by depth and year" in by_year.caption
    assert [row[0] for row in years.rows[1:4]] == ["1", "5", "10"] and years.rows[-1][0] == "60"


def test_curves_are_those_of_the_laws():
    cold = np.array([-3.0, -0.5, 1.0])
    material = pf.Material(**SOIL, closure=CLOSURES["lagged"])
    resting, cooling, conductivity = materials.branches(material, cold)
    np.testing.assert_allclose(resting, np.exp(2 * cold).clip(max=1))
    np.testing.assert_allclose(cooling, np.exp(0.5 * cold).clip(max=1))
    np.testing.assert_allclose(conductivity, 2.2 ** (1 - resting) * 1.4**resting)


def test_formulas_and_a_script_s_own_parts_are_reported():
    def warm(x, t):
        return 3.0

    own = SOIL | {"freezing_curve": pf.CustomCurve(lambda d: 1 / (1 + d)), "depth": [1, 2]}
    case = make_case(
        parameters={"k": 0.7},
        materials={"slab": rock("2 * k", depth=[0, 1]), "own": own},
        boundaries={"top": {"temperature": warm}, "bottom": {"heat_flux": "k * t / day"}},
    )
    run = Run(pf.run(case))
    items = list(materials.materials(run))
    assert table(items, "Water (m³/m³)")[0]["Conductivity, thawed (W/(m K))"] == "1.4"
    assert "the script's <lambda>" in table(items, "Freezing curve")[1]["Freezing curve"]
    assert not any(item.figure for item in items)  # The stand-in's curve is not drawn.
    top, bottom = table(forcing.forcing(run), "Given as")
    assert (top["Given as"], bottom["Greatest"]) == ("the script's warm", "14")


def test_a_file_that_has_changed_or_gone_is_not_drawn(tmp_path):
    def write(*values):
        days = pd.date_range("2020-01-01", periods=len(values), freq="10D")
        pd.DataFrame({"date": days, "air": values}).to_csv(tmp_path / "air.csv", index=False)

    def seen():
        (trace,) = forcing.traces(Run(result))
        return trace.remark or (trace.least, trace.greatest)

    write(-4, 6, 1)
    top = {"temperature": {"file": str(tmp_path / "air.csv"), "column": "air"}}
    time = {"start": "2020-01-01", "end": "20 d", "step": "4 d"}
    result = pf.run(make_case(boundaries={"top": top}, time=time), tmp_path / "out")
    write(-4, 6, 1, 30)
    assert seen() == (-4, 6)
    write(-4, 7, 1)
    assert "changed since the run" in seen()
    (tmp_path / "air.csv").unlink()
    assert "no longer there" in seen()


def test_residuals_keep_their_sign_depth_and_time():
    pairs = pd.DataFrame(
        {"depth": [1, 1, 1, 2], "time": [0, 1, 8, 9], "measured": 1, "modelled": [2, 4, 0, 1.5]}
    )
    found = residuals.binned(pairs, np.array([0, 3, 6, 9]))
    np.testing.assert_array_equal(found, [[2, np.nan, -1], [np.nan, np.nan, 0.5]])


@pytest.fixture(scope="module")
def staged(tmp_path_factory):
    """A settled wave of 4 days in dry rock, which 0.5 m of fill covers from day 4."""
    phase = f"((depth - 0.5) / {DAMPING})"
    case = make_case(
        mesh=BOX,
        materials={
            "fill": rock(2.0, depth=[0, 0.5], since="4 d", initial_temperature=-2.0),
            "rock": rock(2.0, depth=[0.5, 2]),
        },
        boundaries={"top": {"temperature": "-2 + 10*sin(2*pi*t/(4*day))"}},
        initial={"temperature": f"-2 - 10*exp(-{phase})*sin({phase})"},
        time={"end": "8 d", "step": "2 h", "order": 2},
        output={
            "every": "2 d",
            "probes": {"high": {"x": 0.5, "depth": 0.2}, "low": {"x": 1.5, "y": -1.0}},
            "lines": {"middle": {"x": 0.5}},
        },
    )
    return pf.run(case, tmp_path_factory.mktemp("staged"))


def test_the_envelope_is_the_deepest_thaw_of_every_step(staged):
    ground = Ground(Run(staged))
    (axes,) = next(fields.envelope(ground)).figure.axes
    ever = np.concatenate(axes.collections[-1].get_segments())[:, 1]
    # The wave falls to 2 K at ln 5 damping depths, at a moment that no snapshot catches.
    assert -ever == pytest.approx(0.5 + np.log(5) * DAMPING, abs=0.01)
    line = staged.to_xarray("middle")["temperature"].sel(time=slice(4 * DAY + 1, None))
    depth, warmest = line["depth"][::-1], line.max("time")[::-1]
    front = np.interp(0, warmest[depth < 0.9], depth[depth < 0.9])
    assert -ground.thaw_of_last_stage()[..., 1] == pytest.approx(front, abs=0.01)


def test_an_older_result_has_the_envelope_of_its_snapshots(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format_1", tmp_path / "old")
    result = pf.Result(tmp_path / "old/result")
    ground = Ground(Run(result))
    (grid,) = ground.warmest(result.times[-1:])
    every = [result.fields(time)["temperature"] for time in result.times]
    np.testing.assert_array_equal(grid["warmest"], np.max(every, axis=0))
    assert "only its 3 snapshots" in next(fields.envelope(ground)).caption


def test_stages_and_probes_are_drawn_where_they_are(staged):
    ground = Ground(Run(staged))
    (_, before), (begin, after) = ground.stages()
    assert (before.limits[1, 1], begin, after.limits[1, 1]) == pytest.approx((-0.5, 4 * DAY, 0))
    points = ground.probe_points()
    np.testing.assert_allclose([points["high"], points["low"]], [[0.5, -0.2], [1.5, -1]])
    _, stages = section.section(ground)
    for axes, height in zip(stages.figure.axes, (-0.5, 0), strict=True):
        assert np.array(axes.collections[-1].get_segments())[..., 1] == pytest.approx(height)


def test_absent_ground_is_left_blank(staged):
    pixels = np.asarray(Film(staged).still("2 d").axes[0].images[0].get_array())
    assert (pixels[..., :3] == 255).all(axis=2).mean() == pytest.approx(0.25, abs=0.01)
    found = outcomes.along_lines(Run(staged))["middle"]
    assert found["Deepest thaw (m)"] > found["Deepest since the last stage (m)"] + 0.4
