"""Other people's measurements, meshes and terrain. The figures are those of docs/validation.md."""

import re
import runpy

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import DAY, ROOT, SOIL, command, write_case

PAGE = (ROOT / "docs/validation.md").read_text(encoding="utf-8")
SITES = runpy.run_path(str(ROOT / "demos/validation/validate.py"))
WEATHER = runpy.run_path(str(ROOT / "demos/validation/weather.py"))
GRADING = {"depth": 33.0, "top_cell": 0.04, "growth": 1.3}


def assert_documented(label, figures):
    """The page has one table row that starts with `label`, and it holds `figures`."""
    (row,) = re.findall(rf"^\| {re.escape(label)} \|(.*)\|$", PAGE, re.MULTILINE)
    written = [float(cell) for cell in row.split("|")]
    assert written == pytest.approx(list(figures), abs=0.006), label


def rmse(pairs):
    return np.sqrt(np.mean((pairs["modelled"] - pairs["measured"]) ** 2))


def test_gipl_site(shared, shared_data):
    measured = shared_data / "gipl_site/measured.csv"
    overrides = {"observations": {"file": str(measured)}}
    result = pf.run(pf.Case.from_file(shared / "cases/gipl_site.toml", overrides))
    assert rmse(result.comparison) <= 1.45
    assert_documented(
        "RMSE (K)", [*result.comparison.groupby("depth").apply(rmse), rmse(result.comparison)]
    )
    thaws = result.annual["thaw_depth"][:2]
    np.testing.assert_allclose(thaws, [0.62, 0.41], rtol=0, atol=0.03)
    assert_documented("Modelled", thaws)
    sensors = pd.read_csv(measured, index_col="day")
    years = sensors.loc[1:365], sensors.loc[366:730]
    depths = sensors.columns.astype(float)
    assert_documented("Measured", [pf.diagnostics.thaw_depth(depths, year) for year in years])


def documented_errors(label):
    (row,) = re.findall(rf"^\| {label}[^|]*\| ([\d.]+) \| ([\d.]+) \|", PAGE, re.MULTILINE)
    return list(map(float, row))


@pytest.mark.long
def test_the_gipl_site_calibrated_from_its_surface_sensor(shared_data, tmp_path):
    _, case = next(SITES["gipl"](shared_data))
    summary = pf.calibrate(case.replace({"calibration.starts": 1}), tmp_path).summary
    assert summary["rmse_before"]["held_out"] == pytest.approx(0.69, abs=0.01)
    errors = list(summary["rmse"].values())
    assert errors == pytest.approx(documented_errors("GIPL, surface"), abs=0.015)


@pytest.mark.parametrize(
    ("site", "label", "days"), [("site9", "Site 9, air", 365), ("murtel", "Murtèl, 4", 3653)]
)
def test_the_fitted_values_give_the_documented_errors(shared_data, site, label, days):
    _, case = next(SITES[site](shared_data))
    values = dict(re.findall(r"^\| `(\w+)`[^|]*\| ([\d.]+) \|", PAGE, re.MULTILINE))
    result = pf.run(case.replace({f"parameters.{k}": float(values[k]) for k in case.parameters}))
    assert result.summary["energy_error"] <= 1e-6
    fitted = (pairs := result.comparison)["time"] <= days * DAY
    errors = [rmse(pairs[fitted]), rmse(pairs[~fitted])]
    assert errors == pytest.approx(documented_errors(label), abs=0.006)


def assert_as_written(label, figures):
    """The same, to the last digit that the page gives."""
    (row,) = re.findall(rf"^\| {re.escape(label)} \|(.*)\|$", PAGE, re.MULTILINE)
    for cell, figure in zip(row.split("|")[-len(figures) :], figures, strict=True):
        digits = len(cell.strip().partition(".")[2])
        assert figure == pytest.approx(float(cell), abs=0.7 * 10**-digits), label


@pytest.mark.filterwarnings("ignore:.*longwave is estimated")
def test_yakou_beats_ats(shared_data):
    case = WEATHER["yakou_case"](shared_data)
    values = dict(re.findall(r"^\| `(\w+)`[^|]*\| ([\d.]+) \|", PAGE, re.MULTILINE))
    result = pf.run(case.replace({f"parameters.{k}": float(values[k]) for k in case.parameters}))
    ((ours, peer),) = WEATHER["yakou_scores"](shared_data, result).values()
    assert ours < 1.5 < peer
    assert_as_written("pf-fem (K)", [ours])
    assert_as_written("ATS (K)", [peer])


def test_col_de_porte_beats_fsm(shared_data):
    result = pf.run(WEATHER["case_of"]("col_de_porte", shared_data))
    ours, peer = np.transpose(list(WEATHER["col_de_porte_scores"](shared_data, result).values()))
    assert (ours < peer).all()
    assert_as_written("pf-fem, on 10 m of soil", ours)
    assert_as_written("FSM", peer)


def test_the_skin_at_chersky(shared_data, tmp_path):
    ours, peer = np.transpose(list(WEATHER["chersky"](shared_data, tmp_path).values()))
    assert ours[0] < 1.3
    assert_as_written("pf-fem, from the weather", ours)
    assert_as_written("The air temperature, or the mean flux", peer)


def test_twenty_stations_have_enough_data(shared_data, tmp_path):
    assert len(list(SITES["stations"](shared_data, tmp_path))) == 20


def test_every_foreign_mesh_runs_on_two_ranks(shared_data, tmp_path):
    meshes = sorted((shared_data / "meshes").glob("*.msh"))
    assert len(meshes) >= 6
    tables = {
        "materials": {"soil": SOIL},
        "boundaries": {"top": {"temperature": 5.0}},
        "time": {"end": "2 h", "step": "1 h"},
    }
    cases = [
        write_case(tmp_path, f"{mesh.stem}.toml", mesh={"file": str(mesh)}, **tables)
        for mesh in meshes
    ]
    script = (
        "import sys, pf_fem as pf\nfor f in sys.argv[1:]: pf.run(pf.Case.from_file(f), f + '.out')"
    )
    command(*cases, program=("-c", script), ranks=2)
    for case in cases:
        summary = pf.Result(f"{case}.out").summary
        assert (summary["status"], summary["ranks"]) == ("finished", 2), case.name
        assert summary["energy"]["boundaries"]["top"] > 0, case.name
        assert summary["energy_error"] <= 1e-6, case.name


def test_measured_terrain_runs_on_two_ranks(shared, shared_data, tmp_path):
    terrain = {"file": str(shared_data / "ice_wedges/terrain.asc"), **GRADING}
    keys = ", ".join(f"{key} = {value!r}" for key, value in terrain.items())
    settings = f"mesh={{terrain = {{{keys}}}}}", "output={}", "time.end=10 d"
    options = [f"--set={setting}" for setting in settings]
    command("run", shared / "cases/gipl_site.toml", "-o", tmp_path, *options, ranks=2)
    result = pf.Result(tmp_path)
    assert (result.summary["steps"], result.summary["ranks"]) == (10, 2)
    assert result.summary["energy_error"] <= 1e-6
    # It is summer, and the thaw must follow the ground over its 1.2 m of relief.
    ground = result.fields()
    assert ground["temperature"][ground["depth"] < 0.3].min() > 0
    assert ground["temperature"][ground["depth"] > 0.8].max() < 0


def test_flat_terrain_gives_the_columns_answer(shared, tmp_path):
    grid = tmp_path / "flat.asc"
    header = "ncols 4\nnrows 4\nxllcenter 0\nyllcenter 0\ncellsize 1"
    np.savetxt(grid, np.full((4, 4), 148.0), header=header, comments="")
    case = pf.Case.from_file(shared / "cases/gipl_site.toml", {"time.end": "365 d"})
    probes = {
        name: {"x": 1.2, "y": 2.1, "depth": p.depth} for name, p in case.output.probes.items()
    }
    terrain = {"terrain": {"file": str(grid), **GRADING}}
    solid = pf.run(case.replace(mesh=terrain, output={"every": "30 d", "probes": probes}))
    column = pf.run(case.replace(mesh={"column": GRADING}))
    assert solid.summary["cells"] == 9 * column.summary["cells"]
    np.testing.assert_allclose(solid.probes, column.probes, rtol=0, atol=1e-4)
