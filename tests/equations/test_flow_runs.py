"""Flow together with starts, stages, resumes, sweeps and ranks."""

import os
import signal

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, SOIL, command, finish, make_case, rock, tables, write_case
from pf_fem.verification import flow

SAND = SOIL | {"hydraulic_conductivity": 1e-4}
ARRAYS = "temperature", "head", "darcy_flux", "air_flux"


def bank(cell, **changes):
    """Rock fill over freezing sand with hysteresis, tight rock, and a sealed lens."""
    return {
        "mesh": {"box": {"size": [4.0, 2.0], "cells": [16, 8], "cell": cell}},
        "materials": {
            "fill": rock(0.5, air_permeability=3e-7, depth=[0, 0.75]),
            "sand": SAND | {"closure": CLOSURES["hysteresis"], "depth": [0.75, 1.5]},
            "rock": rock(2.0, depth=[1.5, 1.75]),
            "lens": SAND | {"depth": [1.75, 2]},
        },
        "initial": {"temperature": "depth / 2 + x / 20 - 0.5"},
        "boundaries": {
            "top": {"temperature": "-8 - x", "open_to_air": True},
            "left": {"temperature": 1.0, "head": "0.2 + t / (50*day)"},
            "right": {"water_flux": "where(depth < 1.5, -1e-9, 0)"},
        },
        "time": {"end": "6 d", "step": "1 d"},
        "output": {"every": "2 d", "probes": {"p": {"x": 2.0, "depth": 0.8}}},
    } | changes


@pytest.mark.parametrize(("cell", "order"), [("quadrilateral", 1), ("triangle", 2)])
def test_a_resume_is_exact(cell, order, tmp_path):
    def top(x, t):
        if armed and t > 3.2 * DAY:
            armed.clear()
            os.kill(os.getpid(), signal.SIGTERM)
        return -8 - x[0]

    armed = [True]
    changes = {"boundaries.top.temperature": top, "time.order": order}
    case = make_case(**bank(cell)).replace(changes)
    with pytest.raises(pf.Interrupted):
        pf.run(case, tmp_path)
    resumed, whole = pf.run(case, tmp_path, resume=True), pf.run(case)
    for name in "probes.csv", "history.csv":
        assert (resumed.folder / name).read_bytes() == (whole.folder / name).read_bytes()
    for name in ARRAYS:
        np.testing.assert_array_equal(resumed.fields()[name], whole.fields()[name])
    for key in "water", "air":
        assert resumed.summary[key] == whole.summary[key]
        assert whole.summary[key]["exchanged"] > 0


@pytest.mark.long
def test_one_two_and_three_ranks_agree(tmp_path):
    cases = {
        cell: bank(cell, time={"end": "2 d", "step": "1 d"})
        for cell in ("quadrilateral", "triangle")
    }
    cases["triangle"] |= {"initial": {"temperature": "steady"}}
    alone = {}
    for name, case in cases.items():
        case["boundaries"] = case["boundaries"] | {"right": {"head": 0.0}}
        path = write_case(tmp_path, f"{name}.toml", **case, solver={"tolerance": 1e-7})
        alone[name] = pf.run(pf.Case.from_file(path))
    for ranks in 2, 3:
        script = f"for n in {list(cases)}: pf.run(pf.Case.from_file(n + '.toml'), n + '{ranks}')"
        command(
            program=["-m", "mpi4py", "-c", f"import pf_fem as pf\n{script}"],
            ranks=ranks,
            cwd=tmp_path,
        )
        for name, one in alone.items():
            many = pf.Result(tmp_path / f"{name}{ranks}")
            for array in ARRAYS:
                expected = one.fields()[array]
                atol = 1e-5 * np.nanmax(abs(expected))
                np.testing.assert_allclose(many.fields()[array], expected, rtol=0, atol=atol)
            assert many.summary["water"]["boundaries"] == pytest.approx(
                one.summary["water"]["boundaries"], rel=1e-5
            )
            assert max(many.summary["energy_error"], many.summary["water"]["error"]) < 1e-6


def leaking(top, **changes):
    """10 m of rock, down which water seeps at a Péclet number of 2 over the year."""
    flux = f"{2 * 2.0 / 4.182e6 / 10} * (1 + sin(2*pi*t/year))"
    return make_case(
        mesh={"column": {"depth": 10.0, "cells": 50}},
        materials={"rock": rock(2.0, hydraulic_conductivity=1e-6, impedance=0)},
        boundaries={
            "top": {"temperature": top, "water_flux": flux},
            "bottom": {"temperature": 9.0, "head": 0.0},
        },
        **{"time": {"end": "1 yr", "step": "5 d"}} | changes,
    )


def test_the_steady_start_has_the_profile_of_the_mean_flux():
    cells = pf.Simulation(leaking(4.0, initial={"temperature": "steady"})).to_frame()
    expected = 4 + 5 * np.expm1(cells.depth / 5) / np.expm1(2)
    np.testing.assert_allclose(cells.temperature, expected, atol=2e-3)


def test_the_steady_start_convects():
    case = flow.square({"box": {"size": [1.0, 1.0], "cells": [24, 24]}}, 100, "left", 1)
    result = pf.run(case.replace({"initial.temperature": "steady"}))
    assert flow.nusselt(result, "left") == pytest.approx(3.111, rel=0.02)


@pytest.mark.filterwarnings("ignore:the base of the mesh")
def test_a_spin_up_ends_where_many_years_do():
    top, step = "4 + 3*sin(2*pi*t/year)", {"step": 365.25 * DAY / 24}
    spun = pf.run(leaking(top, spinup={"tolerance": 1e-3}, time=step | {"end": "1 yr"}))
    long = finish(leaking(top, time=step | {"end": "12 yr"})).to_frame()
    assert spun.summary["spinup"]["converged"]
    np.testing.assert_allclose(spun.fields()["temperature"], long.temperature, atol=5e-3)
    entered = spun.history["boundary_water:top"].iloc[[0, -1]]
    np.testing.assert_allclose(entered, [0, 0.4 / 4.182e6 * 365.25 * DAY], rtol=1e-9)


def test_stages_open_and_close_the_way():
    """A tight cover is dug off, the top is given a head, and then gravel covers it."""
    result = pf.run(
        make_case(
            mesh={"box": {"size": [1.0, 2.0], "cells": [2, 8]}},
            materials={
                "cover": rock(1.0, depth=[0, 1], until="1 d"),
                "gravel": SOIL | {"hydraulic_conductivity": 3e-6, "depth": [0, 1], "since": "3 d"},
                "sand": SOIL | {"hydraulic_conductivity": 1e-6, "depth": [1, 2]},
            },
            initial={"temperature": 2.0},
            boundaries={
                "top": {"temperature": 6.0, "head": 4.0, "since": "2 d"},
                "bottom": {"head": 0.0},
            },
            time={"end": "4 d", "step": "1 d"},
        )
    )
    flux = result.history["boundary_water:top"].diff()[1:] / DAY
    np.testing.assert_allclose(flux, [0, 0, 4e-6, 3e-6], atol=1e-15)
    assert result.summary["energy_error"] < 1e-6
    assert result.fields()["temperature"].min() >= 2 and result.fields()["temperature"].max() <= 6


def test_a_sweep_varies_the_flow(tmp_path):
    case = tables(
        materials={"sand": SOIL | {"hydraulic_conductivity": 1e-6, "impedance": 0}},
        boundaries={"top": {"temperature": 5.0, "head": "head"}, "bottom": {"head": 0.0}},
        parameters={"head": 0.0},
        output={"probes": {"p": {"depth": 0.3}}},
    )
    swept = pf.sweep(pf.Case(**case), tmp_path, vary={"parameters.head": [0.0, 2.0]}).to_xarray()
    alone = pf.run(pf.Case(**case | {"parameters": {"head": 2.0}})).probes["p"].iloc[-1]
    still, flowing = swept["temperature"].isel(time=-1).values.ravel()
    assert flowing == pytest.approx(alone, abs=1e-5)
    assert flowing > still + 1


def test_flow_passes_ground_that_settles():
    icy = SAND | {"excess_ice": 0.3, "hydraulic_conductivity": 1e-6, "impedance": 0}
    still, flowing = (
        pf.run(
            make_case(
                mesh={"box": {"size": [1.0, 1.0], "cells": [2, 10]}},
                materials={"icy": icy},
                boundaries={"top": {"temperature": 8.0, "head": head}, "bottom": {"head": 0.0}},
                time={"end": "10 d", "step": "auto"},
            )
        )
        for head in (0.0, 1.0)
    )
    assert flowing.fields()["settlement"].max() > 1.2 * still.fields()["settlement"].max() > 0
    assert flowing.summary["energy_error"] < 1e-6


def test_air_moves_once_its_fill_is_placed():
    case = bank("quadrilateral", time={"end": "4 d", "step": "1 d"})
    case["materials"]["fill"] |= {"since": "2.5 d", "initial_temperature": 5.0}
    result = pf.run(make_case(**case))
    assert not np.nan_to_num(result.fields("2 d")["air_flux"]).any()
    assert abs(result.fields()["air_flux"]).max() > 1e-4
    assert max(result.summary["energy_error"], result.summary["air"]["error"]) < 1e-6
