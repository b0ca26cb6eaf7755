"""Ground and conditions that come and go. The references are runs that have no stages."""

import numpy as np
import pytest

import pf_fem as pf
from following import blocks
from helpers import CLOSURES, DAY, ROOT, SOIL, command, finish, make_case, rock
from pf_fem.runs.coupling import CoupledColumn

AIR = {"air_temperature": "1 + 9*sin(2*pi*t/(20*day))", "transfer_coefficient": 15.0}
FILL = SOIL | {"water_content": 0.1}


def column(depth, **changes):
    mesh = {"column": {"depth": depth, "cells": round(20 * depth)}}
    return make_case(mesh=mesh, **{"boundaries": {"top": AIR}} | changes)


def later(days):
    return {"top": AIR | {"air_temperature": f"1 + 9*sin(2*pi*(t + {days}*day)/(20*day))"}}


def by_depth(frame):
    return frame.sort_values("depth")


def continuing(frame, shift, above=np.nan):
    """The state in `frame`, as the start of a column whose surface lies `shift` m higher."""
    frame = by_depth(frame)
    depth, value = (frame.depth + shift).tolist(), frame.temperature.tolist()
    if shift > 0:
        depth, value = [shift - 1e-3, *depth], [above, *value]
    return {"temperature": {"depth": depth, "value": value}}


def test_fill_on_a_column_equals_two_runs_joined_by_hand(tmp_path):
    materials = {
        "fill": FILL | {"depth": [0.0, 0.5], "since": "10.5 d", "initial_temperature": 6.0},
        "soil": SOIL | {"depth": [0.5, 2.5]},
    }
    output = {"probes": {"high": {"depth": 0.2}, "seam": {"depth": 0.5}}}
    time = {"end": "20 d", "step": "12 h"}
    staged = pf.run(column(2.5, materials=materials, output=output, time=time), tmp_path)

    before = pf.run(
        column(2.0, time=time | {"end": "10.5 d"}, output={"probes": {"seam": {"depth": 0.0}}})
    )
    first = finish(column(2.0, time=time | {"end": "10.5 d"})).to_frame()
    materials["fill"] = FILL | {"depth": [0.0, 0.5]}
    initial, time = continuing(first, 0.5, 6.0), time | {"end": "9.5 d"}
    after = pf.run(
        column(
            2.5, materials=materials, initial=initial, boundaries=later(10.5), time=time
        ).replace(output=output)
    )

    assert staged.probes.high[:22].isna().all()
    assert np.abs(staged.probes.seam[1:22] - before.probes.seam[1:]).max() < 1e-3
    joined = after.probes[["high", "seam"]].to_numpy()[1:]
    assert np.abs(staged.probes[["high", "seam"]].to_numpy()[22:] - joined).max() < 1e-3
    assert staged.summary["energy_error"] < 1e-7
    brought = 0.5 * (2.8e6 * 6 + 0.1 * 334e6)
    assert staged.summary["energy"]["materials"] == pytest.approx(brought)
    assert staged.history.material_heat[[21, 22]].tolist() == pytest.approx([0, brought])
    thawed = before.history["thaw_depth:column"][1:] > 0
    gap = staged.history["thaw_depth:column"][1:22] - before.history["thaw_depth:column"][1:]
    assert thawed.any() and np.abs(gap[thawed] - 0.5).max() < 0.01
    assert np.allclose(staged.history.ice_volume[:22], before.history.ice_volume, atol=1e-4)


def test_the_active_layer_counts_from_the_exposed_surface():
    pad = {"pad": FILL | {"depth": [0.0, 1.0], "since": "1.1 yr"}}
    year = {
        "boundaries": {"top": {"temperature": "-5 + 9*sin(2*pi*t/year)"}},
        "time": {"end": "1.2 yr", "step": "10 d"},
    }
    with pytest.warns(pf.InputWarning, match="base"):
        staged = pf.run(column(4.0, materials=pad | {"soil": SOIL | {"depth": [1, 4]}}, **year))
        bare = pf.run(column(3.0, **year))
    found, expected = staged.annual.iloc[0], bare.annual.iloc[0]
    assert found.active_layer_thickness == pytest.approx(expected.active_layer_thickness, abs=1e-3)
    assert found.thaw_depth == pytest.approx(expected.thaw_depth + 1, abs=1e-3)


def test_a_cut_through_a_section_takes_its_heat_and_bares_the_ground():
    materials = {
        "top": SOIL | {"depth": [0.0, 0.5], "until": "8 d"},
        "soil": SOIL | {"depth": [0.5, 2]},
    }
    mesh = {"box": {"size": [0.2, 2.0], "cells": [2, 40]}}
    staged = finish(make_case(mesh=mesh, materials=materials, boundaries={"top": AIR}))
    first = finish(column(2.0, time={"end": "8 d", "step": "1 d"})).to_frame()
    initial, time = continuing(first[first.depth > 0.5], -0.5), {"end": "12 d", "step": "1 d"}
    second = by_depth(
        finish(column(1.5, initial=initial, boundaries=later(8), time=time)).to_frame()
    )
    found = by_depth(staged.to_frame())
    assert found.temperature[found.depth < 0.5].isna().all()
    assert np.abs(found.temperature.dropna().to_numpy()[::2] - second.temperature).max() < 1e-3
    assert staged.energy_error < 1e-7


@pytest.mark.filterwarnings("ignore:the base")
@pytest.mark.parametrize("step", ["10 yr", "auto"])
def test_a_material_and_a_condition_are_replaced_at_their_dates(step):
    """Long after, the steady state is that of the new layers."""
    materials = {
        "rock": rock(2.0),
        "board": rock(0.1, depth=[0.0, 0.1], since="2031-03-05", heat_source=0.0),
    }
    boundaries = {
        "top": {"temperature": -5.0},
        "floor": {"on": "top", "temperature": 15.0, "since": "2040-01-01"},
        "bottom": {"temperature": 0.0},
    }
    time = {"start": "2020-01-01", "end": "200 yr", "step": step}
    output = {"probes": {"under": {"depth": 0.1}}}
    result = pf.run(make_case(materials=materials, boundaries=boundaries, time=time, output=output))
    under = result.probes.set_index("date").under
    assert under["2031-03-05":].iloc[0] == pytest.approx(-5 * 1.9 / 2, abs=0.01)
    assert under["2040-01-01":].iloc[0] == pytest.approx(-5 * 0.95 / 1.95, abs=0.01)
    assert under.iloc[-1] == pytest.approx(15 * 0.95 / 1.95, abs=0.01)
    assert result.history["boundary_power:top"].iloc[-1] == 0
    changes = [stage["changes"] for stage in result.summary["stages"]]
    assert changes == [["board replaces rock"], ["floor begins"]]


def built(**changes):
    materials = {
        "fill": FILL | {"depth": [0.0, 0.3], "since": "4 d", "until": "15 d", "heat_source": 5.0},
        "soil": SOIL | {"depth": [0.3, 2.0], "closure": CLOSURES["hysteresis"]},
    }
    output = {"probes": {"deep": {"depth": 0.4}}, "every": "5 d"}
    return column(2.0, materials=materials, output=output, **changes)


@pytest.mark.filterwarnings("ignore:.*since lies at or beyond")
@pytest.mark.parametrize("day", [4, 9, 16])
def test_stages_survive_a_resume(tmp_path, day):
    whole = pf.run(built())
    pf.run(built(time={"end": f"{day} d", "step": "1 d"}), tmp_path)
    resumed = pf.run(built(), tmp_path, resume=True)
    assert resumed.history.equals(whole.history) and resumed.probes.equals(whole.probes)
    assert whole.summary["energy"]["sources"] == pytest.approx(5 * 0.3 * 11 * DAY)


def test_a_spin_up_runs_on_the_ground_as_it_is_at_the_start():
    spinup = {"period": "20 d", "tolerance": 1e-4}
    found = by_depth(pf.Simulation(built(spinup=spinup)).to_frame()).dropna()
    soil = {"soil": SOIL | {"closure": CLOSURES["hysteresis"]}}
    bare = by_depth(pf.Simulation(column(1.7, materials=soil, spinup=spinup)).to_frame())
    assert np.abs(found.temperature.to_numpy() - bare.temperature).max() < 0.01


def test_a_staged_result_starts_another_run_where_it_had_ground(tmp_path):
    ended = pf.run(built(), tmp_path).probes.deep.iloc[-1]
    again = column(2.0, initial={"result": tmp_path})
    with pytest.raises(pf.InputError, match="no ground where soil now lies"):
        pf.run(again)
    assert pf.run(built(initial={"result": tmp_path})).probes.deep[0] == pytest.approx(
        ended, abs=0.02
    )


@pytest.mark.parametrize(
    ("materials", "message"),
    [
        ({"a": SOIL | {"since": "2030-01-01"}}, r"materials\.a\.since.*needs time\.start"),
        ({"a": SOIL | {"since": "5 d", "until": "2 d"}}, "must come after since"),
        ({"a": SOIL | {"until": "5 d"}}, "no ground at all at t = 5 d"),
        ({"a": SOIL | {"until": "5 d"}, "b": SOIL | {"since": "4 d"}}, "two materials at t = 4 d"),
    ],
)
def test_impossible_stages_are_refused(materials, message):
    with pytest.raises(pf.InputError, match=message):
        pf.run(make_case(materials=materials))


def road(folder):
    page = ROOT / "docs/insulation.md"
    text = next(block.text for block in blocks(page.read_text()) if block.language == "toml")
    assert text.count("\n") < 60
    (folder / "road.toml").write_text(text)
    return folder / "road.toml"


COARSE = {"mesh.section.refine": 0.4, "time.end": "2027-01-01", "spinup.tolerance": 0.3}


def test_the_sweep_of_the_tutorial_shows_what_the_board_does(tmp_path):
    case = pf.Case.from_file(road(tmp_path), COARSE | {"boundaries.pavement.n_factors.thawing": 3})
    found = pf.sweep(case, tmp_path / "road", vary={"board": [0.0, 0.1]}).to_xarray()
    thaw, settlement = (found[key].sel(line="centre") for key in ("thaw_depth", "settlement"))
    assert thaw[0, -1] > thaw[1, -1] + 0.5 and settlement[0, -1] > 0.01 > settlement[1, -1]


def test_a_staged_road_resumes_on_other_ranks(tmp_path):
    """With a spin-up, excess ice and second order, and a pavement that is dug up again."""
    settings = COARSE | {"materials.fill.until": "2026-09-01", "solver.tolerance": 1e-7}
    settings |= {"output.probes.deep.x": 3.0, "output.probes.deep.y": -0.3}
    case = pf.Case.from_file(road(tmp_path), settings)
    options = [f"--set={key}={value}" for key, value in (settings | {"time.end": "500 d"}).items()]
    command("run", tmp_path / "road.toml", "-o", tmp_path / "run", *options, ranks=2)
    resumed, whole = pf.run(case, tmp_path / "run", resume=True), pf.run(case)
    assert np.abs(resumed.probes.deep - whole.probes.deep).max() < 1e-4
    assert np.allclose(resumed.history.material_heat, whole.history.material_heat, rtol=1e-5)
    assert max(resumed.summary["energy_error"], whole.summary["energy_error"]) < 1e-6


def test_a_coupled_column_has_stages_too():
    boundaries = {"top": {"temperature": -2.0}, "lid": {"on": "top", "temperature": 7.0}}
    boundaries["lid"]["since"] = "2.5 d"
    column = CoupledColumn(make_case(boundaries=boundaries))
    column.advance_to(3 * DAY)
    assert column.outputs["soil_surface__temperature"] == pytest.approx(7)


def test_a_buried_part_with_nothing_in_its_place_is_warned_of():
    materials = {"cover": SOIL | {"depth": [0, 0.5]}, "soil": SOIL | {"depth": [0.6, 2]}}
    materials["board"] = rock(0.03, depth=[0.5, 0.6], since="5 d")
    with pytest.warns(pf.InputWarning, match="over a hollow at t = 0 s, near depth 0.5 m"):
        pf.Simulation(make_case(materials=materials))
