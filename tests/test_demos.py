"""Each demo, shortened and with its picture; then a little of each under mpirun."""

import runpy
import sys
from unittest import mock

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.image import imread

import pf_fem as pf
from helpers import ROOT, about_the_case, command
from pf_fem.case.toml import parse_setting

DEMOS = ROOT / "demos"


def run(demo, folder, *settings):
    case = pf.Case.from_file(DEMOS / demo / "case.toml", dict(map(parse_setting, settings)))
    result = pf.run(case, folder)
    assert result.summary["energy_error"] <= 1e-6
    assert not about_the_case(result)
    return result


def run_and_draw(demo, folder, picture, *settings):
    result = run(demo, folder, *settings)
    if demo != "column":  # Its cells are not skew.
        assert result.summary["overshoot"] < 0.1
    assert result.summary["cut_steps"] == 0
    with mock.patch.object(sys, "argv", ["picture.py", str(folder)]), rc_context():
        runpy.run_path(str(DEMOS / demo / "picture.py"), run_name="__main__")
    colour = imread(folder / picture)[..., :3]
    assert np.mean(np.ptp(colour, axis=2) > 0.1) > 0.02
    assert (DEMOS / demo / picture).stat().st_size < 250_000
    return result


def test_embankment_shields_the_ground_and_its_drift_holds_back_the_frost(tmp_path):
    result = run_and_draw("embankment", tmp_path, "thaw.png", "time.end=2026-03-01")
    thaw = result.annual.query("year == 2025").set_index("line")["thaw_depth"]
    assert 0.3 < thaw["tundra"] < 0.8
    # The road is 2 m high and its board lies 1 m down: the thaw passes that, and ends in the fill.
    assert 1.1 < thaw["centre"] < 2.0
    ground = result.fields().cell_centers()
    x, y, _ = ground.points.T
    windward, lee = (ground["temperature"][np.hypot(x - at, y + 0.5) < 0.5] for at in (-8.5, 8.5))
    assert lee.min() > windward.max()


def test_thermosyphons_only_remove_heat_and_leave_colder_ground(tmp_path):
    winter = "time.end=2026-02-01"
    cooled = run_and_draw("building", tmp_path / "with", "thaw.png", winter)
    off = "boundaries.evaporators.thermosyphon.conductance=0"
    plain = run("building", tmp_path / "without", winter, off)
    assert plain.summary["overshoot"] < 0.1
    heat = cooled.history["boundary_heat:evaporators"].diff()[1:]
    summer = cooled.probes["date"].dt.month[1:].isin([6, 7])
    assert (heat <= 0).all()
    assert (heat[summer] == 0).all()
    assert heat.iloc[-1] < 0
    assert (plain.history["boundary_heat:evaporators"] == 0).all()
    assert cooled.probes["pad"].iloc[-1] < 0 < plain.probes["pad"].iloc[-1]
    assert cooled.probes["subgrade"].iloc[-1] < plain.probes["subgrade"].iloc[-1]


def test_troughs_are_warmer_than_polygon_tops(tmp_path):
    lines = "output.lines={trough = {x = 12.0, y = 17.0}, top = {x = 19.0, y = 12.0}}"
    result = run_and_draw("ice_wedges", tmp_path, "troughs.png", "time.end=2026-02-01", lines)
    ground = result.fields().cell_centers()
    top = ground["depth"] < 0.05
    elevation, temperature = ground.points[top, 2], ground["temperature"][top]
    assert temperature[elevation < -0.4].min() > temperature[elevation > -0.05].max()
    assert result.annual.query("year == 2025")["thaw_depth"].between(0.2, 0.8).sum() == 2


def test_ice_wedges_take_a_grid_from_anywhere(tmp_path):
    grid = tmp_path / "mine.asc"
    header = "ncols 4\nnrows 3\nxllcorner 435000\nyllcorner 7700000\ncellsize 2"
    np.savetxt(grid, [[212.0, 211.6, 212.0, 212.1]] * 3, header=header, comments="")
    overrides = {"mesh.terrain.file": str(grid), "time.end": "30 d"}
    result = pf.run(pf.Case.from_file(DEMOS / "ice_wedges/case.toml", overrides))
    assert result.fields().bounds[5] == pytest.approx(212.1)
    assert result.summary["energy_error"] <= 1e-6


def test_a_talik_grows_under_the_pond_alone(tmp_path):
    result = run_and_draw("pond", tmp_path, "talik.png", "time.end=2028-01-01")
    talik = result.annual.query("2026 <= year <= 2027").groupby("line")["talik_thickness"]
    first, second = talik.get_group("centre")
    assert 0.5 < first < second
    assert (talik.get_group("tundra") == 0).all()


def test_column_spins_up_and_follows_its_logger(tmp_path):
    result = run_and_draw("column", tmp_path, "borehole.png", "time.end=2022-01-01")
    assert result.summary["spinup"]["converged"]
    assert len(result.summary["observations"]["by_depth"]) == 5
    assert result.summary["observations"]["rmse"] < 1.0
    assert 0.3 < result.annual["active_layer_thickness"][0] < 0.6


SCRIPT = """
import sys, pf_fem as pf
from pf_fem.case.toml import parse_setting
for name in sys.argv[3:]:
    settings = dict(map(parse_setting, sys.argv[2].split(";")))
    pf.run(pf.Case.from_file(f"{sys.argv[1]}/{name}/case.toml", settings), name)
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("ranks", "demos"), [(2, ["embankment", "building", "ice_wedges", "pond"]), (3, ["embankment"])]
)
def test_several_ranks_agree_with_one(ranks, demos, tmp_path):
    # Few and long steps, which reach well into the thaw: three ranks crawl on two cores.
    settings = "time.end=60 d", "time.step=30 d"
    command(DEMOS, ";".join(settings), *demos, program=["-c", SCRIPT], ranks=ranks, cwd=tmp_path)
    for demo in demos:
        serial, other = run(demo, None, *settings), pf.Result(tmp_path / demo)
        assert other.summary["ranks"] == ranks
        assert other.summary["energy_error"] <= 1e-6
        expected = serial.fields()["temperature"]
        assert expected.min() < 0 < expected.max()
        tolerance = pf.Solver().tolerance
        np.testing.assert_allclose(other.fields()["temperature"], expected, rtol=0, atol=tolerance)
        ours, theirs = (result.probes.drop(columns="date") for result in (other, serial))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
