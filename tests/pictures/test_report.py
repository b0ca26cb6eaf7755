"""The report shows what a run has, keeps names as text, and stands alone."""

import json
import re
import shutil
from html import escape

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, SOIL, make_case, unit_mesh
from pf_fem.pictures import charts, clock, profiles

NAME = "_<script>$x^$&"


def page_of(folder):
    return pf.report(folder).read_text()


def headings(page):
    return re.findall(r"<h2[^>]*>(.*?)</h2>", page)


def seasons(mean, **changes):
    return make_case(
        mesh={"column": {"depth": 10.0, "top_cell": 0.1, "growth": 1.3}},
        materials={NAME: SOIL | {"closure": CLOSURES["hysteresis"]}},
        initial={"temperature": mean},
        boundaries={"top": {"temperature": f"{mean} + 12*sin(2*pi*t/year)"}},
        time={"start": "2020-01-01", "end": "2022-03-01", "step": "10 d"},
        **changes,
    )


@pytest.fixture(scope="module")
def column(tmp_path_factory):
    home = tmp_path_factory.mktemp("column")
    (home / "hole.csv").write_text("date,0.5,1.0\n2020-06-01,1,-1\n2020-07-01,2,-1\n2021-06-01,0,0")
    case = seasons(
        -4.0,
        title=f"{NAME}</style>",
        output={"probes": {NAME: {"depth": 0.5}}, "lines": {NAME: {}}},
        observations={"file": str(home / "hole.csv")},
    )
    return pf.run(case, home / "out")


def test_a_full_report(column):
    before = set(column.folder.rglob("*"))
    page = page_of(column.folder)
    assert set(column.folder.rglob("*")) - before == {column.folder / "report.html"}
    parts = ["Model against measurement", "Probes", "Energy balance", "Solver effort"]
    assert headings(page) == ["Key results", "Materials", "Forcing", f"Line {escape(NAME)}", *parts]
    assert f"<h1>{escape(NAME)}&lt;/style&gt;</h1>" in page
    assert page.count("</style>") == 1
    assert "<script" not in page
    links = re.findall(r'(?:src|href)="([^"]{0,22})', page)
    assert [link for link in links if link[0] != "#"] == 11 * ["data:image/png;base64,"]
    assert f"{column.summary['observations']['rmse']:.2f} K" in page
    assert f"<td>2021</td><td>365</td><td>{column.annual['active_layer_thickness'][1]:.2f}<" in page


def test_a_run_before_its_first_checkpoint(column, tmp_path):
    late = shutil.ignore_patterns("summary.json", "annual*", "comparison.csv")
    folder = shutil.copytree(column.folder, tmp_path / "out", ignore=late)
    for name in ("history.csv", "probes.csv", "profiles.bin"):
        content = (folder / name).read_bytes()
        (folder / name).write_bytes(content[: len(content) // 3])
    page = page_of(folder)
    assert "still going" in page and "by depth and time" in page
    assert "Model against measurement" not in headings(page)
    (folder / "history.csv").write_bytes((folder / "history.csv").read_bytes().split()[0] + b"\n")
    assert headings(page_of(folder)) == []


def test_a_stopped_section_of_one_step(tmp_path):
    case = make_case(mesh=unit_mesh("triangle", 3, tmp_path), time={"end": "1 h", "step": "1 h"})
    result = pf.run(case, tmp_path / "out")
    summary = result.summary | {"status": "stopped"}
    (result.folder / "summary.json").write_text(json.dumps(summary))
    page = page_of(result)
    assert headings(page) == [
        *("The ground", "Materials", "Forcing", "Fields", "Deepest thaw"),
        *("Energy balance", "Solver effort"),
    ]
    assert "The run stopped after 1 h" in page


def test_seasonal_frost_is_not_drawn_as_an_active_layer():
    annual = pf.run(seasons(5.0)).annual
    axes = profiles.active_layer(annual).axes[0]
    assert [text.get_text()[:14] for text in axes.get_legend().get_texts()] == ["seasonal frost"]
    assert [bar.get_height() for bar in axes.patches] == list(annual["frost_depth"][:2])


def test_names_stay_text_in_legends(column):
    figure = charts.probes(column.probes, [NAME], clock.Clock(None, 1e8))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [r"_<script>\$x^\$&"]


def test_decimation_keeps_the_ends_and_every_spike():
    values = np.sin(np.arange(1_000_003) / 1e4)
    values[[1234, 777_777]] = 5, -5
    kept = clock.decimate(values)
    assert len(kept) <= clock.MOST_POINTS + 2
    assert {0, 1234, 777_777, 1_000_002} <= set(kept)


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(pf.InputError, match="not a result folder"):
        pf.report(tmp_path)
