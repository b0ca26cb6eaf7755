"""A column's compiled loop gives what SNES gives, in every table that a run writes."""

import os
import signal

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, SOIL, finish, make_case, rock
from pf_fem.solver.column import Column

pytestmark = pytest.mark.filterwarnings("ignore::pf_fem.InputWarning")
BY_SNES = {"petsc_options": {"ksp_type": "preonly"}}
AIR = "-3 + 14*sin(2*pi*t/(90*day))"
SURFACES = {
    "temperature": {"temperature": AIR},
    "flux": {"heat_flux": "25*sin(2*pi*t/(90*day))"},
    "thermosyphon": {"thermosyphon": {"air_temperature": AIR, "conductance": 3.0}},
    "function": {"temperature": lambda x, t: -3 + 14 * np.sin(t / (15 * DAY)) + x[0]},
    "snow": {
        "air_temperature": AIR,
        "n_factors": {"freezing": 0.8, "thawing": 1.3},
        "snow": {"depth": "max(0, -0.3*sin(2*pi*t/(90*day)))", "conductivity": 0.25},
        "transfer_coefficient": 12.0,
    },
}


def tables(closure="equilibrium", surface="temperature", **changes):
    return {
        "mesh": {"column": {"depth": 6.0, "top_cell": 0.05, "growth": 1.15}},
        "materials": {
            "soil": SOIL | {"depth": [0, 1.5], "closure": CLOSURES[closure]},
            "rock": rock(2.5, depth=[1.5, 6], heat_source="0.2 * depth * (1 + sin(t/(9*day)))"),
        },
        "boundaries": {"top": SURFACES[surface], "bottom": {"heat_flux": 0.06}},
        "time": {"start": "2021-11-03", "end": "130 d", "step": "2 d"},
        "output": {"every": "45 d", "probes": {"top": {"depth": 0.0}, "p": {"depth": 0.33}}},
    } | changes


def assert_equal_to_snes(solver=None, **keys):
    solver = {"tolerance": 1e-8} | (solver or {})
    cases = [make_case(**keys, solver=solver | way) for way in ({}, BY_SNES)]
    kinds = [isinstance(pf.Simulation(case)._course.stepper.solver, Column) for case in cases]
    assert kinds == [True, False]
    ours, theirs = map(pf.run, cases)
    assert ours.times == theirs.times
    for name in ("probes", "history", "annual"):
        pair = (
            getattr(run, name).drop(columns="iterations", errors="ignore") for run in (ours, theirs)
        )
        pd.testing.assert_frame_equal(*pair, rtol=1e-6, atol=1e-6)
    assert ours.summary["energy_error"] < 1e-6
    assert ours.summary["cut_steps"] == theirs.summary["cut_steps"]
    return ours.summary


@pytest.mark.parametrize("closure", CLOSURES)
def test_every_closure(closure):
    assert_equal_to_snes(**tables(closure))


@pytest.mark.parametrize("surface", SURFACES)
def test_every_boundary(surface):
    assert_equal_to_snes(**tables("hysteresis", surface))


def test_hourly_series_with_n_factors(tmp_path):
    hours = np.arange(131 * 24)
    air = -3 + 14 * np.sin(hours / 340) + 6 * np.sin(2 * np.pi * hours / 24)
    np.savetxt(
        tmp_path / "air.csv", np.c_[hours, air], delimiter=",", header="hour,air", comments=""
    )
    series = {"file": tmp_path / "air.csv", "column": "air", "time": "hour", "time_unit": "h"}
    assert_equal_to_snes(
        **tables(boundaries={"top": SURFACES["snow"] | {"air_temperature": series}})
    )


def test_a_steady_start_and_a_spin_up():
    keys = tables("kinetic", "snow", initial={"temperature": "steady"}, spinup={"period": "90 d"})
    assert assert_equal_to_snes(**keys)["spinup"]["converged"]


def test_steps_that_are_cut():
    assert assert_equal_to_snes({"max_iterations": 3}, **tables("hysteresis"))["cut_steps"] > 0


def test_automatic_steps():
    assert_equal_to_snes(**tables(time={"end": "30 d", "step": "auto", "tolerance": 0.1}))


@pytest.mark.parametrize("cells", [1, 2, 3, 4])
def test_the_shortest_columns(cells):
    assert_equal_to_snes(mesh={"column": {"depth": 1.0, "cells": cells}})


def test_how_the_steps_are_grouped_changes_no_bit(monkeypatch):
    case = make_case(**tables("hysteresis", "snow"))
    whole, singly = pf.run(case), finish(case)
    monkeypatch.setattr("pf_fem.solver.column.ROOM", 200)
    in_pieces = pf.run(case)
    np.testing.assert_array_equal(whole.fields()["temperature"], singly.to_frame().temperature)
    for name in ("probes.csv", "history.csv", "annual.csv", "annual_profiles.csv", "profiles.bin"):
        assert (whole.folder / name).read_bytes() == (in_pieces.folder / name).read_bytes(), name


def test_an_impossible_value_stops_the_run_at_its_own_step(tmp_path):
    top = {"air_temperature": -5.0, "snow": {"depth": "0.125 - 0.01*t/day", "conductivity": 0.3}}
    with pytest.raises(pf.InputError, match=r"snow\.depth: is -0.005 at t = 13 d"):
        pf.run(make_case(boundaries={"top": top}), tmp_path)
    assert pf.Result(tmp_path).probes["time"].iloc[-1] == 12 * DAY


def test_a_signal_stops_it_between_marches_and_it_resumes_exactly(tmp_path):
    unsent = [signal.SIGTERM]

    def top(x, t):
        if t == 50 * DAY and unsent:
            os.kill(os.getpid(), unsent.pop())
        return -3 + 14 * np.sin(t / (15 * DAY))

    case = make_case(**tables(boundaries={"top": {"temperature": top}}))
    with pytest.raises(pf.Interrupted, match="SIGTERM at t = 90 d"):
        pf.run(case, tmp_path)
    pd.testing.assert_frame_equal(
        pf.run(case, tmp_path, resume=True).history, pf.run(case).history, check_exact=True
    )
