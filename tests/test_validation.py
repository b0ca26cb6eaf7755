"""Other people's measurements, meshes and terrain. The figures are those of docs/validation.md."""

import re

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import DAY, ROOT, SOIL, command, write_case

PAGE = (ROOT / "docs/validation.md").read_text(encoding="utf-8")
GRADING = {"depth": 33.0, "top_cell": 0.04, "growth": 1.3}


def assert_documented(label, figures):
    """The page has one table row that starts with `label`, and it holds `figures`."""
    (row,) = re.findall(rf"^\| {re.escape(label)} \|(.*)\|$", PAGE, re.MULTILINE)
    written = [float(cell) for cell in row.split("|")]
    assert written == pytest.approx(list(figures), abs=0.006), label


def rmse(pairs):
    return np.sqrt(np.mean((pairs["modelled"] - pairs["measured"]) ** 2))


def misfits(pairs):
    """The RMSE at each depth and over all, and the bias."""
    by_depth = [rmse(rows) for _, rows in pairs.groupby("depth")]
    return [*by_depth, rmse(pairs), np.mean(pairs["modelled"] - pairs["measured"])]


def test_gipl_site(shared, shared_data):
    measured = shared_data / "gipl_site/measured.csv"
    overrides = {"observations": {"file": str(measured)}}
    result = pf.run(pf.Case.from_file(shared / "cases/gipl_site.toml", overrides))
    assert rmse(result.comparison) <= 1.45
    assert_documented("RMSE (K)", misfits(result.comparison)[:-1])
    thaws = result.annual["thaw_depth"][:2]
    np.testing.assert_allclose(thaws, [0.62, 0.41], rtol=0, atol=0.03)
    assert_documented("Modelled", thaws)
    sensors = pd.read_csv(measured, index_col="day")
    years = sensors.loc[1:365], sensors.loc[366:730]
    depths = sensors.columns.astype(float)
    assert_documented("Measured", [pf.diagnostics.thaw_depth(depths, year) for year in years])


@pytest.mark.parametrize("driver", ["Air", "Surface"])
def test_alaska_cold_site_9_from_its_raw_file(shared_data, driver):
    file = str(shared_data / "alaska_cold/site9.csv")
    overrides = {"observations.file": file, "boundaries.top.air_temperature.file": file}
    fitted = {"peat": 0.18, "saturation": 0.96, "porosity": 0.74, "n_thawing": 0.89, "snow": 0.24}
    overrides |= {f"parameters.{name}": value for name, value in fitted.items()}
    if driver == "Surface":
        overrides["boundaries.top"] = {"temperature": {"file": file, "column": "Soil1Temp_C"}}
    result = pf.run(pf.Case.from_file(ROOT / "demos/validation/site9.toml", overrides))
    assert result.summary["spinup"]["converged"]
    assert result.summary["energy_error"] <= 1e-6
    pairs = result.comparison
    if driver == "Surface":
        pairs = pairs[pairs["depth"] > 0]
    fitted = pairs["time"] <= 365 * DAY
    assert_documented(f"{driver}, first year", misfits(pairs[fitted]))
    assert_documented(f"{driver}, second year", misfits(pairs[~fitted]))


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
