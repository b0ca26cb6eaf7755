"""Folders of each format open whole, and resume even if they are killed while upgraded."""

import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import DAY, ROOT, make_case
from pf_fem.results import migration
from pf_fem.runs import job

pytestmark = pytest.mark.filterwarnings("ignore:.*too near")
TABLES = "history.csv", "annual.csv", "probes.csv", "annual_profiles.csv", "run.json"


# Format 1 was written with another scheme for triangles. On its 24 coarse ones the two
# differ by a tenth of a kelvin, and on rectangles not at all.
FIXTURES = [("format_1_rectangles", 1e-4), ("format_1", 0.2)]


def copy(folder, fixture="format_1"):
    return shutil.copytree(ROOT / "tests/fixtures" / fixture, folder) / "result"


def resume(folder, end="600 d"):
    case = pf.Case.from_file(folder.parent / "input.toml", {"time.end": end})
    return pf.run(case, folder, resume=True)


def test_it_opens_whole(tmp_path):
    old = pf.Result(copy(tmp_path / "old"))
    assert old.summary["format_version"] == 1
    assert len(old.probes) == len(old.history) == old.summary["steps"] + 1
    dataset = old.to_xarray()
    assert dataset["temperature"].attrs["units"] == "degC"
    assert dataset["thaw_depth"].sel(year=2020).item() == 0.45929714225076024
    assert dataset["ice_volume"].isnull().all()
    assert old.to_xarray("middle")["temperature"].shape[0] == len(old.probes)
    assert list(old.annual["year"]) == [2020, 2021]
    assert len(old.comparison) == old.summary["observations"]["count"]
    assert "Deepest thaw" in pf.report(old).read_text(encoding="utf-8")


@pytest.mark.parametrize(("fixture", "agreement"), FIXTURES)
def test_its_case_runs_again(tmp_path, fixture, agreement):
    old = pf.Result(copy(tmp_path / "old", fixture))
    anew = pf.run(pf.Case.from_file(old.folder / "case.toml"))
    assert old.times == anew.times
    np.testing.assert_allclose(
        old.fields()["temperature"], anew.fields()["temperature"], atol=agreement
    )


@pytest.mark.parametrize(("fixture", "agreement"), FIXTURES)
def test_it_resumes_with_its_past_kept_and_the_new_columns(tmp_path, fixture, agreement):
    old = pf.Result(folder := copy(tmp_path / "old", fixture))
    history, annual = old.history, old.annual
    resumed = resume(folder)
    whole = pf.run(pf.Case.from_file(folder / "case.toml"))
    assert resumed.summary["energy_error"] < 1e-6
    assert '"format_version": 2' in (folder / "run.json").read_text()
    np.testing.assert_allclose(
        resumed.fields()["temperature"], whole.fields()["temperature"], atol=agreement
    )
    np.testing.assert_allclose(
        resumed.probes["shallow"][21:], whole.probes["shallow"][21:], atol=agreement
    )

    assert list(resumed.history.columns) == list(whole.history.columns)
    past, future = resumed.history[:21], resumed.history[21:]
    pd.testing.assert_frame_equal(past[history.columns], history, check_exact=True)
    assert past[["ice_table:middle", "ice_volume", "coldest"]].isna().all(axis=None)
    assert future.notna().all(axis=None)
    assert list(resumed.history["date"]) == list(resumed.probes["date"])
    np.testing.assert_allclose(resumed.history["boundary_power:bottom"][1:], 0.06)

    # Permafrost takes two years to tell, so those columns of 2020 were still open.
    closed = [name for name in annual.columns if not name.startswith(("permafrost", "talik"))]
    pd.testing.assert_frame_equal(resumed.annual[closed][:1], annual[closed][:1])
    # The summer of 2021 came after the upgrade, so that year is as in an unbroken run.
    later = (
        r.annual.loc[1, ["days", "thaw_depth", "ice_table"]].tolist() for r in (resumed, whole)
    )
    np.testing.assert_allclose(*later, atol=max(1e-3, agreement / 10))


@pytest.mark.parametrize("files_written", range(4))
@pytest.mark.parametrize("damaged", [False, True])
@pytest.mark.filterwarnings("ignore:.*is damaged")
def test_a_kill_during_the_upgrade_loses_nothing(tmp_path, monkeypatch, files_written, damaged):
    killed, unbroken = copy(tmp_path / "killed"), copy(tmp_path / "unbroken")
    replace_file, left = migration.replace_file, iter(range(files_written, -1, -1))

    def until_killed(path, content):
        if not next(left):
            path.with_name(path.name + ".partial").write_text("half")
            raise SystemExit
        replace_file(path, content)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(migration, "replace_file", until_killed)
        patch.setattr("pf_fem.runs.job.write_checkpoint", lambda *_: sys.exit())
        resume(killed)
    assert pf.Result(killed).to_xarray()["time"][20] == 400 * DAY
    for folder in (killed, unbroken):
        if damaged:
            (folder / "checkpoints/000001.ckpt").write_bytes(b"lost")
        resume(folder)
    for name in TABLES:
        assert (killed / name).read_bytes() == (unbroken / name).read_bytes(), name


def test_a_table_that_lost_rows_is_refused_and_left_alone(tmp_path):
    folder = copy(tmp_path / "old")
    short = (folder / "history.csv").read_bytes()[:-200]
    (folder / "history.csv").write_bytes(short)
    with pytest.raises(pf.InputError, match="shorter than the checkpoint"):
        resume(folder)
    assert (folder / "history.csv").read_bytes() == short


@pytest.mark.parametrize("given", [{}, {"soil": {"porosity": 0.3}}, {"conductivity": 2.0}])
def test_a_run_keeps_the_preset_that_it_began_with(tmp_path, given):
    def case(days, **former):
        soil = given.get("soil", {}) | former
        material = {"preset": "gravel"} | given | ({"soil": soil} if soil else {})
        return make_case(materials={"fill": material}, time={"end": f"{days} d", "step": "1 d"})

    former = {"conductivity_model": "cosenza", "coarse": False}
    pf.run(case(3, **former), tmp_path)
    for days in (6, 9):
        result = pf.run(case(days), tmp_path, resume=True)
    told = any("keeps the conductivity" in doubt for doubt in result.summary["warnings"])
    assert told == ("conductivity" not in given)
    pd.testing.assert_frame_equal(result.history, pf.run(case(9, **former)).history)


def test_a_top_that_was_drawn_otherwise_bars_only_later_formats(tmp_path, monkeypatch):
    old, new = copy(tmp_path / "old"), copy(tmp_path / "new")
    resume(new, "420 d")
    identity = job.identity
    monkeypatch.setattr(job, "identity", lambda model: identity(model) | {job.FACETS: "#other"})
    with pytest.warns(pf.InputWarning, match="hold other facets"):
        assert resume(old).summary["status"] == "finished"
    with pytest.raises(pf.InputError, match="the facets of the boundaries changed"):
        resume(new)


def test_format_2_opens_whole_and_resumes(tmp_path):
    old = pf.Result(folder := copy(tmp_path / "old", "format_2"))
    assert old.summary["format_version"] == 2
    assert old.to_xarray()["ice_volume"].notnull().all()
    assert len(old.comparison) == old.summary["observations"]["count"]
    assert old.fields().n_cells == 24
    resumed = resume(folder)
    whole = pf.run(pf.Case.from_file(folder / "case.toml"))
    pd.testing.assert_frame_equal(resumed.probes, whole.probes, rtol=0, atol=1e-4)
    pd.testing.assert_frame_equal(resumed.annual, whole.annual, rtol=0, atol=1e-3)


def test_format_2_keeps_the_state_of_every_process(tmp_path):
    old = pf.Result(folder := copy(tmp_path / "old", "format_2_processes"))
    assert {"head", "settlement", "warmest", "material"} <= set(old.fields().array_names)
    assert old.history["snow_depth:top"].max() > 0 and old.history["settlement:edge"].max() > 0
    case = pf.Case.from_file(folder.parent / "input.toml", {"time.end": "40 d"})
    resumed, whole = pf.run(case, folder, resume=True), pf.run(case)
    pd.testing.assert_frame_equal(resumed.probes, whole.probes, rtol=0, atol=1e-4)
    for column in ("snow_depth:top", "settlement:edge", "boundary_water:left", "material_heat"):
        pd.testing.assert_series_equal(resumed.history[column], whole.history[column], rtol=1e-3)
