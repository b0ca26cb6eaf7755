"""Every block of the manual runs or says why not, and its links lead somewhere."""

import re
import shutil
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from following import Reader, blocks
from helpers import DAY, ROOT, layered_gmsh
from pf_fem.runs.course import Course

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("demos/*/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
WHOLE_PAGES = {"validation.md": "not run: needs measurements that the reader downloads"}
"""A mark for all the blocks of a page that have none of their own."""


def logger(path):
    days = pd.date_range("2023-08-01", periods=800)
    wave = np.cos(np.arange(days.size) / 58).round(3)
    columns = {"Date": days, "AirT_Avg": 15 * wave - 6, "T_50cm": 4 * wave - 5}
    pd.DataFrame(columns).to_csv(path, index=False)


def pit(path):
    day = np.arange(200.0)
    temperature = -2 + 4 * np.cos(2 * np.pi * day / 65) + 1.2 * np.sin(2 * np.pi * day / 9)
    loop = pf.Hysteresis(envelope=pf.Exponential(b=0.6, residual=0.15, freezing_point=-0.3))
    share = pf.drive_closure(pf.Exponential(b=2.0, residual=0.15), loop, day * DAY, temperature)
    liquid = 0.38 * share + np.random.default_rng(1).normal(0, 0.004, day.size)
    columns = {"day": day, "temperature": temperature, "water_content": liquid}
    pd.DataFrame(columns).round(4).to_csv(path, index=False)


def grid(path):
    header = "ncols 5\nnrows 5\nxllcenter 0\nyllcenter 0\ncellsize 6"
    np.savetxt(path, 148 + 0.3 * np.eye(5), header=header, comments="")


def tile(path):
    import rasterio

    place = {"crs": "EPSG:32606", "transform": rasterio.Affine(2, 0, 437380, 0, -2, 7712020)}
    with rasterio.open(path, "w", "GTiff", 20, 20, 1, dtype="float32", **place) as file:
        file.write(148 + 0.1 * np.eye(20), 1)


READERS_FILES = {
    "station.dat": logger,
    "borehole.csv": logger,
    "pit.csv": pit,
    "ground.asc": grid,
    "mine.asc": grid,
    "tile.tif": tile,
    "site.msh": lambda path: layered_gmsh(path, 2, 0.3),
}
"""What the pages take the reader to have."""


def shorten_runs(monkeypatch):
    """A column ends after a good year of daily steps, and any other mesh after two steps."""
    finished = Course.finished.fget

    def has_done_enough(course):
        most = 400 if course.model.domain.dimension == 1 else 2
        return finished(course) or course.stepper.effort.steps >= most

    monkeypatch.setattr(Course, "finished", property(has_done_enough))


@pytest.fixture(autouse=True)
def own_folder_and_style(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with matplotlib.rc_context():
        yield


@each_page
def test_every_block_runs_or_says_why_not(page, monkeypatch):
    found = blocks(page.read_text(encoding="utf-8"))
    shown = "".join(block.text for block in found)
    if "demos/" in shown or "make demo" in shown:
        for folder in ("demos", "meshes"):
            shutil.copytree(ROOT / folder, folder)
    for name, make in READERS_FILES.items():
        if re.search(rf"(?<![\w-]){re.escape(name)}", shown):
            make(Path(name))
    if not any(block.language in ("text", "console") for block in found):
        shorten_runs(monkeypatch)
    warnings.simplefilter("error", pf.InputWarning)
    reader = Reader()
    for block in found:
        try:
            reader.follow(block._replace(mark=block.mark or WHOLE_PAGES.get(page.name, "")))
        except Exception as error:
            error.add_note(f"In the block at {page.relative_to(ROOT)}:{block.line}")
            raise


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```\npf-fem info\n```", "Name a language"),
        ("1. First\n\n   ~~~sh\n   docker ps\n   ~~~", "cannot be run here"),
        ("<!-- not run: too slow -->\n```sh\ndocker ps\n```", "Say what it needs"),
        ("<!-- run by: tests/absent.py -->\n```sh\ndocker ps\n```", "There is no"),
        ("```sh\npf-fem run case.toml --quickly\n```", "No such option"),
        ("```python\nprint(1)\n```\n\n```text\n2\n```", "'2' is not in"),
        ("```toml\ntime.stop = 1\n```", "time.stop"),
    ],
)
def test_a_faulty_block_is_caught(page, complaint):
    reader = Reader()
    with pytest.raises(Exception, match=complaint):
        for block in blocks(page):
            reader.follow(block)


@each_page
def test_links_and_named_files_exist(page):
    text = page.read_text(encoding="utf-8")
    assert len(re.findall(r"(?m)^[ >]*(```|~~~)", text)) == 2 * len(blocks(text))
    for name in re.findall(r"(?<![\w/])(?:benchmarks|scripts|tests|pf_fem)/[\w/-]+\.py", text):
        assert (ROOT / name).exists(), name
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
