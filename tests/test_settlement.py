"""Excess ice through whole runs: starts, resumes, studies, and sums on any mesh."""

import copy

import numpy as np
import pytest
import xarray as xr

import pf_fem as pf
from helpers import CLOSURES, DAY, SOIL, command, make_case, unit_mesh, write_case
from pf_fem.mesh.verticals import beneath, crossings, solids_of
from pf_fem.runs.course import Course
from pf_fem.verification import ground
from pf_fem.verification.ground import thawing

ICY = SOIL | {"excess_ice": 0.3}
SEASONS = {
    "mesh": {"column": {"depth": 12.0, "top_cell": 0.04, "growth": 1.06}},
    "materials": {"soil": ICY},
    "boundaries": {"top": {"temperature": "-4 - 12*cos(2*pi*t/year)"}},
    "time": {"end": "3 yr", "step": 365.25 * DAY / 120},
}


def icy_case(**changes):
    return make_case(**{"materials": {"soil": ICY}} | changes)


@pytest.mark.parametrize(("share", "settlement"), [(0.2, 0.3531), (0.4, 0.7533), (0.6, 1.2944)])
def test_the_exact_solution_has_its_independent_values(share, settlement):
    assert share * thawing(share).front(365 * DAY) == pytest.approx(settlement, abs=5e-5)


@pytest.mark.parametrize("closure", CLOSURES)
def test_ice_does_not_return_and_heat_is_conserved(closure):
    result = pf.run(icy_case(materials={"soil": ICY | {"closure": CLOSURES[closure]}}))
    sunk, cells = result.history["settlement:column"], result.fields()
    assert cells["temperature"].max() < 0 and sunk.iloc[-1] > 0.03
    assert sunk[0] == 0 and (np.diff(sunk) >= 0).all()
    assert sunk.iloc[-1] == pytest.approx(0.05 * (0.3 - cells["excess_ice"]).sum())
    assert result.summary["energy_error"] < 1e-7
    assert result.summary["settlement"] == {"lines": {"column": sunk.iloc[-1]}}
    assert result.annual.settlement.item() == sunk.iloc[-1] == result.to_xarray().settlement.item()
    ice = 0.917 * cells["excess_ice"] + 0.7 * 0.4 * (1 - cells["liquid_fraction"])
    assert result.history.ice_volume.iloc[-1] == pytest.approx(0.05 * ice.sum())


def test_a_column_with_excess_ice_marches():
    course = Course(icy_case())
    course.prepare()
    assert course.advance(pause=np.inf).time.size == 20


@pytest.mark.parametrize(
    "keys",
    [
        {"time": {"end": "60 d", "step": "1 d", "order": 2}},
        {"time": {"end": "60 d", "step": "auto"}},
        {"time": {"end": "60 d", "step": "2 d"}, "solver": {"max_iterations": 4}},
    ],
)
def test_steps_that_are_cut_or_extrapolated_melt_no_more(keys):
    column = {"column": {"depth": 8.0, "top_cell": 0.02, "growth": 1.05}}
    soil = {"soil": ground.SOIL | {"excess_ice": 0.4}}
    result = pf.run(pf.Case(mesh=column, materials=soil, **ground.THAW | keys))
    summary, exact = result.summary, 0.4 * thawing(0.4).front(60 * DAY)
    assert summary["cut_steps"] or "solver" not in keys
    assert summary["settlement"]["lines"]["column"] == pytest.approx(exact, rel=0.02)
    assert summary["energy_error"] < 1e-7


def test_a_case_without_excess_ice_says_nothing_of_it():
    result = pf.run(make_case())
    names = [*result.history, *result.annual, *result.summary, *result.fields().cell_data]
    assert not [name for name in names if "settlement" in name or "excess" in name]
    with pytest.raises(pf.InputError, match="needs excess_ice"):
        _ = result.settlement


def test_ground_that_starts_thawed_holds_none():
    result = pf.run(icy_case(initial={"temperature": 1.0}))
    assert not result.history["settlement:column"].any()
    assert not result.fields()["excess_ice"].any()


@pytest.mark.parametrize("start", [-15.0, 4.0, "steady"])
def test_a_spin_up_ends_periodic_from_any_start(start):
    result = pf.run(icy_case(**SEASONS, initial={"temperature": start}, spinup={}))
    assert result.summary["spinup"]["converged"]
    assert result.history["settlement:column"].iloc[-1] < 1e-3
    cells, thaw = result.fields(0), result.annual.thaw_depth.max()
    assert not cells["excess_ice"][cells["depth"] < thaw - 0.1].any()
    assert (cells["excess_ice"][cells["depth"] > thaw + 0.15] == 0.3).all()


def test_a_spin_up_that_is_interrupted_resumes_exactly():
    def course():
        made = Course(icy_case(**SEASONS, initial={"temperature": 4.0}, spinup={}))
        made.start(made.initial_state())
        return made

    whole, resumed = course(), course()
    for _ in range(2):
        whole.cycle(lambda: None)
    resumed.stepper.restore(*copy.deepcopy(whole.stepper.save()))
    resumed.spinup.record, resumed.spinup.mean = copy.copy(whole.spinup.record), whole.spinup.mean
    for each in (whole, resumed):
        while each.spinning:
            each.cycle(lambda: None)
    arrays = whole.stepper.save()[1]
    assert arrays["excess_ice"].any()
    for name, array in resumed.stepper.save()[1].items():
        assert np.array_equal(array, arrays[name]), name


def test_a_steady_start_conducts_with_the_ice_where_it_is_frozen():
    soil = ICY | {"freezing_curve": {"type": "linear", "width": 0.01}}
    ends = {"top": {"temperature": 7.0}, "bottom": {"temperature": -7.0 * 1.4 / 2.2}}
    case = icy_case(materials={"soil": soil}, initial={"temperature": "steady"}, boundaries=ends)
    result = pf.run(case)
    cells = result.fields()
    assert np.array_equal(cells["excess_ice"] > 0, cells["depth"] > 1)
    assert result.history["boundary_power:top"].iloc[-1] == pytest.approx(7 * 1.4, rel=1e-4)


@pytest.mark.filterwarnings("ignore:the base of the mesh")
def test_a_second_run_goes_on_with_the_ice_of_the_first(tmp_path):
    seasons = SEASONS | {"initial": {"temperature": -4.0}}
    whole = pf.run(icy_case(**seasons))
    step = seasons["time"]["step"]
    first = pf.run(icy_case(**seasons | {"time": {"end": "1 yr", "step": step}}), tmp_path / "1")
    rest = seasons | {"time": {"end": "2 yr", "step": step}, "initial": {"result": first.folder}}
    before, total = (r.history["settlement:column"].iloc[-1] for r in (first, whole))
    finer = {"column": {"depth": 12.0, "top_cell": 0.02, "growth": 1.03}}
    for mesh, tolerance in ((seasons["mesh"], 1e-6), (finer, 0.02)):
        later = pf.run(icy_case(**rest | {"mesh": mesh})).history["settlement:column"]
        assert later[0] == 0
        assert before + later.iloc[-1] == pytest.approx(total, abs=tolerance)


@pytest.mark.parametrize("kind", ["gmsh triangle", "tetrahedron", "sloping hexahedron"])
def test_vertical_sums_are_exact_on_any_mesh(kind, tmp_path):
    """Once all the ice has gone, a point has sunk by its share of the ground beneath."""
    place = {"x": 0.5} | ({"y": 0.0} if "hedron" in kind else {})
    result = pf.run(
        icy_case(
            mesh=unit_mesh(kind, 4, tmp_path),
            boundaries={"top": {"temperature": 20.0}},
            time={"end": "200 d", "step": "20 d"},
            output={"lines": {"middle": place}},
        )
    )
    cells, profile = result.fields(), result.settlement
    assert cells["settlement"] == pytest.approx(
        0.3 * (1 - cells["depth"]), abs=1e-6 + 0.002 * ("slop" in kind)
    )
    assert list(profile) == ["time", *place, "settlement"]
    assert profile.settlement.to_numpy() == pytest.approx(0.3 * (profile.time > 0))
    assert result.history["settlement:middle"].iloc[-1] == pytest.approx(0.3)
    assert result.summary["energy_error"] < 1e-7


def test_the_jagged_edge_of_triangles_is_averaged_out(tmp_path):
    domain = Course(icy_case(mesh=unit_mesh("gmsh triangle", 10, tmp_path))).model.domain
    cells = np.flatnonzero(domain.geometry.centre[:, 1] > -0.72)
    places = np.outer(np.linspace(0, 1, 101), [1, 0, 0])
    (single,) = crossings(domain, places, solids_of(domain, cells))
    rough, smooth = (
        np.bincount(c.line, c.length) for c in (single, beneath(domain, places, cells))
    )
    assert smooth.mean() == pytest.approx(domain.geometry.volume[cells].sum(), rel=0.005)
    assert np.abs(np.diff(smooth)).sum() < np.abs(np.diff(rough)).sum() / 3


def test_a_section_settles_under_its_warm_part_and_resumes(tmp_path):
    def case(end):
        return icy_case(
            mesh={"box": {"size": [4.0, 1.0], "cells": [8, 10], "cell": "triangle"}},
            boundaries={"top": {"temperature": "where(x < 1, 10, -3)"}},
            time={"end": end, "step": "2 d"},
            output={"every": "10 d"},
        )

    whole = pf.run(case("20 d"))
    pf.run(case("10 d"), tmp_path)
    resumed = pf.run(case("20 d"), tmp_path, resume=True)
    assert resumed.settlement.equals(whole.settlement) and resumed.history.equals(whole.history)
    last, summary = whole.settlement.query("time == time.max()"), whole.summary["settlement"]
    assert whole.settlement.time.unique().tolist() == whole.times
    assert summary["differential"] == last.settlement.max() > 0.05
    assert summary["least"] == 0 and summary["greatest_at"][0] < 1


def test_a_sweep_has_settlement_if_any_member_has(tmp_path):
    pf.sweep(icy_case(), tmp_path, vary={"materials.soil.excess_ice": [0.0, 0.3]})
    alone = pf.run(icy_case()).history["settlement:column"].to_numpy()
    with xr.open_dataset(tmp_path / "sweep.nc") as found:
        assert found.settlement.values.ravel() == pytest.approx([0, alone[-1]])
        assert found.current_settlement.values[:, :, 0] == pytest.approx(np.outer([0, 1], alone))


def test_stages_neither_forget_settlement_nor_count_it_twice():
    """The thaw of the first 10 days refreezes, and comes again after the material is replaced."""
    longer = {"time": {"end": "40 d", "step": "1 d"}}
    plain = pf.run(icy_case(**longer)).history["settlement:column"]
    twins = {"old": ICY | {"until": "20 d"}, "new": ICY | {"since": "20 d"}}
    result = pf.run(icy_case(materials=twins, **longer))
    assert result.history["settlement:column"].to_numpy() == pytest.approx(plain, abs=1e-6)

    result = pf.run(icy_case(materials=twins | {"new": SOIL | {"since": "20 d"}}, **longer))
    assert result.history["settlement:column"][20:].to_numpy() == pytest.approx(plain[20])
    assert result.summary["energy_error"] < 1e-7


def test_saline_ground_has_a_deep_ice_table_and_warns_at_the_eutectic():
    sand = SOIL | {"freezing_curve": {"type": "linear", "width": 0.01}, "salinity": 35.0}
    keys = {"materials": {"sand": sand}, "initial": {"temperature": "-1 - depth"}}
    with pytest.warns(pf.InputWarning, match="materials.sand is saline.*-21"):
        result = pf.run(make_case(**keys, boundaries={"top": {"temperature": "-1 - 2*t/day"}}))
    assert result.history["ice_table:column"][0] == pytest.approx(0.922, abs=0.02)
    assert result.history["thaw_depth:column"][0] == 0


def test_ranks_agree_on_what_lies_beneath(tmp_path):
    """The mesh is tall, so the ranks share each vertical line."""
    file = write_case(
        tmp_path,
        mesh={"box": {"size": [0.4, 1.2], "cells": [3, 12], "cell": "triangle"}},
        materials={"soil": ICY},
        boundaries={"top": {"temperature": "5 + 40*x"}, "bottom": {"temperature": 5.0}},
        time={"end": "10 d", "step": "2 d"},
        output={"lines": {"edge": {"x": 0.4}}},
        solver={"tolerance": 1e-8},
    )
    command("run", file, "-o", tmp_path / "two", ranks=2)
    one, two = pf.run(pf.Case.from_file(file)), pf.Result(tmp_path / "two")
    assert one.summary["settlement"]["differential"] > 0.005
    assert two.settlement.to_numpy() == pytest.approx(one.settlement.to_numpy(), abs=1e-6)
    assert two.fields()["settlement"] == pytest.approx(one.fields()["settlement"], abs=1e-6)
    for name in ("settlement:edge", "ice_volume"):
        assert two.history[name].to_numpy() == pytest.approx(one.history[name], abs=1e-6)
