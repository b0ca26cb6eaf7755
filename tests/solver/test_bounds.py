"""Steps stay within their range, the repair conserves energy, and the impossible stops a run."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, SOIL, command, finish, make_case, rock, write_case

THIN = {"box": {"size": [4.0, 1.0], "cells": [4, 8], "cell": "triangle"}}


@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.parametrize(("start", "surface"), [(-2.0, -20.0), (-2.0, 15.0), (0.5, -20.0)])
def test_many_short_steps_after_a_jump_never_leave_the_range(closure, start, surface):
    """Unrepaired, thin triangles move the wrong way by tenths of a kelvin."""
    case = make_case(
        mesh=THIN,
        materials={"soil": SOIL | {"closure": CLOSURES[closure]}},
        initial={"temperature": start},
        boundaries={"top": {"temperature": surface}},
        time={"end": "1 h", "step": "30 s"},
        output={"every": "5 min", "lines": {"a": {"x": 1.3}}},
    )
    result = pf.run(case)
    u = np.array([result.fields(time)["temperature"] for time in result.times])
    for values in (u, result.to_xarray("a").temperature):
        assert (
            min(start, surface) - 1e-6 <= values.min() < values.max() <= max(start, surface) + 1e-6
        )
    assert result.summary["repaired_heat"] > 0
    assert result.summary["energy_error"] < 1e-6
    assert 0 < result.summary["overshoot"] < 1


def test_rectangles_need_no_repair():
    summary = pf.run(make_case()).summary
    assert (summary["overshoot"], summary["repaired_heat"]) == (None, 0)


def test_sources_and_lagging_ice_may_leave_the_range_of_the_start():
    heated = finish(
        make_case(mesh=THIN, materials={"a": rock(2.0, heat_source=10.0)}, boundaries={})
    )
    np.testing.assert_allclose(heated.to_frame().temperature, -2 + 10 * 20 * 86400 / 2e6, atol=1e-6)

    supercooled = {
        "materials": {"a": SOIL | {"closure": CLOSURES["kinetic"]}},
        "initial": {"temperature": -2.0, "liquid_fraction": 0.9},
        "boundaries": {},
    }
    skew, column = (finish(make_case(**supercooled, **mesh)) for mesh in ({"mesh": THIN}, {}))
    expected = column.to_frame().temperature[0]
    assert expected > -0.5
    np.testing.assert_allclose(skew.to_frame().temperature, expected, atol=1e-5)


def test_a_given_flux_opens_one_bound_and_keeps_the_other():
    case = make_case(
        mesh=THIN,
        materials={"rock": rock(2.0)},
        boundaries={"top": {"heat_flux": 500.0}},
        time={"end": "1 h", "step": "10 min"},
    )
    cells = finish(case).to_frame()
    assert cells.temperature.min() > -2 - 1e-8
    assert (cells.temperature + 2) @ cells.volume * 2e6 == pytest.approx(500 * 4 * 3600, rel=1e-6)


@pytest.mark.parametrize("mesh", [{}, {"mesh": THIN}])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"boundaries": {"top": {"heat_flux": -600.0}}}, r"top\.heat_flux, which takes out"),
        ({"materials": {"hot": SOIL | {"heat_source": 1e5}}}, r"hot\.heat_source, which puts in"),
        (
            {
                "initial": {"temperature": "steady"},
                "boundaries": {"top": {"temperature": 0.0}, "bottom": {"heat_flux": -900.0}},
            },
            r"bottom\.heat_flux",
        ),
    ],
)
def test_impossible_temperatures_stop_the_run(mesh, changes, cause):
    with pytest.raises(pf.RunError, match=f"is impossible at .*depth .* in material .*{cause}"):
        pf.run(make_case(**mesh, **changes))


def test_such_a_run_never_says_finished_and_keeps_its_last_possible_state(tmp_path):
    path = write_case(tmp_path, boundaries={"top": {"heat_flux": -600.0}})
    done = command("run", path, "-o", tmp_path / "out", status=1)
    assert "Finished" not in done.stdout
    result = pf.Result(tmp_path / "out")
    assert result.summary["status"] == "failed"
    assert -273.15 < result.history["coldest"].min() < -200
