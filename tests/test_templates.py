"""pf-fem init."""

import shutil
import tomllib

import pytest

import pf_fem as pf
from helpers import ROOT, command
from pf_fem.case.templates import TEMPLATES


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_template_runs_from_its_own_folder(template, tmp_path):
    case = pf.init(template, tmp_path / "new" / "site")
    assert "../" not in case.read_text(encoding="utf-8")
    moved = case.parent.rename(tmp_path / "moved") / case.name
    result = pf.run(pf.Case.from_file(moved, {"time.end": "10 d", "spinup": None}))
    assert result.summary["status"] == "finished"
    assert result.summary["energy_error"] <= 1e-6


def test_what_the_wheel_ships_gives_the_same_templates(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    shipped = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    site = tmp_path / "site-packages"
    shutil.copytree(ROOT / "pf_fem", site / "pf_fem", ignore=shutil.ignore_patterns("__pycache__"))
    for source, target in shipped.items():
        (site / target).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / source, site / target)
    script = "import sys, pf_fem as pf; print(pf.__file__); [pf.init(n, n) for n in sys.argv[1:]]"
    done = command(*TEMPLATES, program=("-c", script), cwd=tmp_path, env={"PYTHONPATH": site})
    assert done.stdout.startswith(str(site))
    for template in TEMPLATES:
        expected = pf.init(template, tmp_path / "checkout" / template).parent
        assert contents(tmp_path / template) == contents(expected)


@pytest.mark.parametrize("name", ["case.toml", "logger.csv", "picture.py"])
def test_a_file_in_the_way_stops_everything(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(pf.InputError, match=f"holds a {name} already"):
        pf.init("column", tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "site").write_text("mine")
    with pytest.raises(pf.InputError, match="Choose another folder"):
        pf.init("pond", tmp_path / "site")


def test_an_unknown_template_lists_the_known(tmp_path):
    done = command("init", "ice_wedges", tmp_path / "site", status=2)
    assert "Did you mean 'ice-wedges'?" in done.stderr
    assert not (tmp_path / "site").exists()
