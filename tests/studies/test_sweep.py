"""Sweeps: their members, their files, failures, resuming, and which keys matter."""

import signal
import time

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import command, make_case, rock, start, wait, write_case
from pf_fem.studies.sweeps import report
from pf_fem.studies.sweeps import sweep as sweeping
from pf_fem.studies.sweeps.members import list_members, parse_variations
from pf_fem.studies.sweeps.sensitivity import first_order_share

PROBES = {"probes": {"middle": {"depth": 0.5}}}
SLAB = {
    # At the end it is steady, and the middle is at top + flux · 0.5 m / k.
    "parameters": {
        "top": {"value": -1.0, "range": [-4, 0]},
        "flux": {"value": 1.0, "range": [0, 4]},
        "k": 2.0,
    },
    "mesh": {"column": {"depth": 1.0, "cells": 4}},
    "materials": {"rock": rock("k")},
    "initial": {"temperature": "steady"},
    "boundaries": {"top": {"temperature": "top"}, "bottom": {"heat_flux": "flux"}},
    "time": {"end": "2 d", "step": "1 d"},
    "output": PROBES,
}


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(report._Page, "sections", lambda self: [])


def test_a_member_equals_its_own_run(tmp_path):
    case = make_case(
        mesh={"column": {"depth": 20.0, "top_cell": 0.1, "growth": 1.4}},
        boundaries={"top": {"temperature": "-3 + 10*sin(2*pi*t/year)"}},
        time={"start": "2020-01-01", "end": "2023-01-01", "step": "20 d"},
        output=PROBES,
    )
    key = "materials.soil.water_content"
    result = pf.sweep(case, tmp_path, vary={key: [0.2, 0.3], "time.step": ["20 d", "10 d"]})
    assert list(result.members.iloc[3][:4]) == [3, 0.3, "10 d", "finished"]
    data = result.to_xarray()
    for member, step in ((2, "20 d"), (3, "10 d")):
        alone = pf.run(case.replace({key: 0.3, "time.step": step})).to_xarray()
        mine = data.sel(member=member, time=alone["time"])
        for name in ("temperature", "liquid_fraction", "active_layer_thickness", "year", "date"):
            np.testing.assert_array_equal(mine[name], alone[name])
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 4
    assert pf.report(tmp_path) == tmp_path / "report.html"


def test_samples_fill_the_ranges_and_tell_what_matters(tmp_path, no_pictures):
    result = pf.sweep(make_case(**SLAB), tmp_path, samples=24)
    top, flux = result.members["parameters.top"], result.members["parameters.flux"]
    assert sorted((6 * flux).astype(int)) == list(range(24))
    middle = result.to_xarray()["temperature"].sel(probe="middle")[:, -1]
    np.testing.assert_allclose(middle, top + flux / 4, atol=1e-4)
    found = result.sensitivity.set_index("outcome").loc["Mean at middle (°C)"]
    np.testing.assert_allclose(found["share"], [16 / 17, 1 / 17], atol=0.07)


def test_shares_of_a_known_function():
    a, b = (grid.ravel() for grid in np.meshgrid([-1, 0, 1], [-1, 1]))
    outcome = 3.0 * a - b + a * b  # Variances of 6, 1 and 2/3.
    assert first_order_share(pd.Series(a), outcome) == pytest.approx((18 / 23, 1))
    assert first_order_share(pd.Series(b), outcome) == pytest.approx((3 / 23, -1))
    assert first_order_share(pd.Series(b).astype(str), outcome) == pytest.approx((3 / 23, 0))


def test_samples_that_recur_in_each_scenario_keep_their_own_shares():
    strong, idle = np.tile(np.random.default_rng(0).random((2, 200)), 2)
    outcome = strong + np.repeat([0, 12**-0.5 * 2], 200)  # The scenario has half the variance.
    assert first_order_share(pd.Series(strong), outcome)[0] == pytest.approx(0.5, abs=0.04)
    assert first_order_share(pd.Series(idle), outcome)[0] < 0.02


def test_samples_follow_a_prior_and_a_logarithm():
    free = {"top": {"value": -1, "range": [-9, 7], "sd": 0.5}}
    free["flux"] = {"value": 2, "range": [0.01, 100], "log": True}
    case = make_case(**SLAB | {"parameters": SLAB["parameters"] | free})
    top, flux = pd.DataFrame(list_members(case, None, None, 400, 0).changes).to_numpy().T
    assert (top.mean(), top.std(), np.median(flux)) == pytest.approx((-1, 0.5, 1), abs=0.03)


@pytest.mark.parametrize(
    "text",
    [
        'name,k,time.step,materials.rock.depth\n#Ås,1.5,12 h,"[0, 1]"\n007,3,,\n',
        "\ufeff# Sites\r\nname;parameters.k;time.step;materials.rock.depth\r\n"
        "#Ås;1,5;12 h;[0, 1]\r\n\r\n007;3\r\n",
        "name\tk\ttime.step\tmaterials.rock.depth\n#Ås\t1.5\t12 h\t[0, 1]\n007\t3\t\t\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text, encoding="utf-8")
    members = list_members(make_case(**SLAB), None, tmp_path / "sites.csv", None, 0)
    first = {"parameters.k": 1.5, "time.step": "12 h", "materials.rock.depth": [0, 1]}
    assert (members.changes, members.names) == ([first, {"parameters.k": 3}], ["#Ås", "007"])


def test_a_data_frame_keeps_its_integers_and_its_gaps():
    table = pd.DataFrame({"mesh.column.cells": [4, 8], "k": [np.nan, 1.5]})
    first, second = list_members(make_case(**SLAB), None, table, None, 0).changes
    assert (repr(first), second["parameters.k"]) == ("{'mesh.column.cells': 4}", 1.5)


def test_listed_values_may_hold_commas():
    found = parse_variations(["a=1,2.5", 'b=[0, 1],{c = "x,y"},max(1, t), 6 h'])
    assert found == {"a": [1, 2.5], "b": [[0, 1], {"c": "x,y"}, "max(1, t)", "6 h"]}


def test_a_failure_is_recorded_in_three_dimensions_and_members_csv_is_a_table(tmp_path):
    box = {"box": {"size": [1.0, 1.0, 1.0], "cells": [2, 2, 3]}}
    output = {"probes": {"top": {"x": 0.5, "y": 0.5, "depth": 0.0}}}
    case = make_case(**SLAB | {"mesh": box, "output": output, "initial": {"temperature": 0.0}})
    values = ["-t / day", "sqrt(1 - t/day)", {"times": [0, 1e6], "values": [2.0, 2.0]}]
    with pytest.warns(pf.InputWarning, match="1 of 3 members failed"):
        result = pf.sweep(case, tmp_path, vary={"boundaries.top.temperature": values})
    assert list(result.members["status"]) == ["finished", "failed", "finished"]
    assert "is nan at t = 2 d" in result.members["message"][1]
    np.testing.assert_allclose(result.to_xarray()["temperature"][:, -1, 0], [-2, np.nan, 2])
    again = list_members(case, None, tmp_path / "members.csv", None, 0)
    assert [changes["boundaries.top.temperature"] for changes in again.changes] == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing is varied.* with samples=..."),
        ({"vary": {"parameters.kk": [1]}}, "kk: is not a parameter"),
        ({"vary": {"kk": [1]}}, "neither a parameter nor a key"),
        ({"vary": {"time.stepp": [1]}, "samples": 2}, "unknown key"),
        ({"vary": {"k": []}}, "one value or more"),
        ({"vary": {"k": [1, 2, -1]}}, "(?s)greater than 0.*member 2"),
        ({"vary": {"k": [1]}, "table": [{"parameters.k": 2}]}, "varied twice"),
        ({"vary": {"output.probes.middle.depth": [5, 6]}}, "outside the mesh"),
        ({"table": [{"k": 1}, {"initial": {"result": "nowhere"}}]}, "nowhere does not exist"),
        ({"table": "nowhere.csv"}, "nowhere.csv"),
        ({"table": []}, "a row for each member"),
        ({"samples": 0}, "a count from 1"),
    ],
)
def test_bad_input_is_refused_before_any_member_runs(tmp_path, options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.sweep(make_case(**SLAB), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_stopped_sweep_resumes_only_as_it_was(tmp_path, monkeypatch, no_pictures):
    seen, watch = [], sweeping.watch

    def stopping(case, *arguments, **keys):
        seen.append(case.parameters["k"].value)
        if len(seen) == 3:
            signal.raise_signal(signal.SIGTERM)
        return watch(case, *arguments, **keys)

    monkeypatch.setattr(sweeping, "watch", stopping)
    case, vary = make_case(**SLAB), {"k": [1, 2, 3, 4]}
    with pytest.raises(pf.Interrupted, match="resume=True"):
        pf.sweep(case, tmp_path, vary=vary)
    with pytest.raises(pf.InputError, match="holds a sweep already"):
        pf.sweep(case, tmp_path, vary=vary)
    with pytest.raises(pf.InputError, match="holds a study"):
        pf.run(case, tmp_path, overwrite=True)
    with pytest.raises(pf.InputError, match="the case and the members changed"):
        pf.sweep(case.replace({"time.end": "3 d"}), tmp_path, vary={"k": [1]}, resume=True)
    for _ in range(2):
        assert len(pf.sweep(case, tmp_path, vary=vary, resume=True).members) == 4
    assert seen == [1, 2, 3, 3, 4]


def test_a_killed_sweep_resumes_on_two_ranks(tmp_path):
    arguments = "sweep", write_case(tmp_path, **SLAB), "-o", tmp_path / "out", "--samples", 40
    process = start(*arguments)
    while process.poll() is None and not (tmp_path / "out/pieces/000002.npz").exists():
        time.sleep(0.005)
    process.kill()
    assert wait(process).returncode == -signal.SIGKILL
    done = command(*arguments, "--resume", "-n", 2)
    assert "on 2 ranks\nResuming with" in done.stdout
    result = pf.SweepResult(tmp_path / "out")
    exact = result.members["parameters.top"] + result.members["parameters.flux"] / 4
    np.testing.assert_allclose(result.to_xarray()["temperature"][:, -1, 0], exact, atol=1e-4)
