"""A comparison tells what differs between runs, and sets like beside like."""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import DAY, ROOT, make_case, rock
from pf_fem.pictures.comparing import differences, overlays
from pf_fem.pictures.comparing.page import compare
from pf_fem.pictures.comparing.runs import Runs
from pf_fem.pictures.comparing.sections import sections
from pf_fem.pictures.run import Run


def slab(folder, top=4.0, **changes):
    """Steady rock, 2 m deep, between `top` and −4 °C."""
    keys = {
        "materials": {"rock": rock(2.0)},
        "initial": {"temperature": "steady"},
        "boundaries": {"top": {"temperature": top}, "bottom": {"temperature": -4.0}},
        "time": {"end": "4 d", "step": "1 d"},
        "output": {"probes": {"middle": {"depth": 1.0}}},
    }
    return pf.run(make_case(**keys | changes), folder)


def together(*results):
    return Runs({name: Run(result) for name, result in zip("abc", results, strict=False)})


def rows(items):
    return [row for item in items for row in item.rows[1:]]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return slab(tmp_path_factory.mktemp("plain") / "out")


def test_only_what_differs_is_listed(plain, tmp_path):
    # A formula that gives the same number is no difference, and a small change is one.
    other = slab(tmp_path, 4.00001, parameters={"k": 1.0}, materials={"rock": rock("2 * k")})
    assert rows(differences.differences(together(plain, other))) == [
        ["parameters", "–", "k = 1"],
        ["boundaries.top.temperature", "4", "4.00001"],
    ]


def test_series_differ_by_their_data(tmp_path):
    tops = (pf.Series(times=[0, 4 * DAY], values=[4, last]) for last in (4, 4, 5))
    runs = together(*(slab(tmp_path / str(n), top) for n, top in enumerate(tops)))
    assert rows(differences.differences(runs)) == [
        ["the data of boundaries.top.temperature", "version 1", "version 1", "version 2"]
    ]
    (item,) = overlays.forcing(runs)
    assert [line.get_ydata()[-1] for line in item.figure.axes[0].lines] == [4, 4, 5]


def test_key_results_give_the_change_from_the_first(plain, tmp_path):
    found = rows(differences.key_results(together(plain, slab(tmp_path, 12.0))))
    assert found == [
        ["Line column", "Deepest thaw (m)", "1.00", "1.50 (+0.50)"],
        ["Probe middle", "At the end (°C)", "0.00", "4.00 (+4.00)"],
    ]


def test_runs_of_other_dates_meet_on_the_calendar(tmp_path):
    def dated(start, days, ramp):
        time = {"start": start, "end": f"{days} d", "step": "1 d"}
        output = {"probes": {"top": {"depth": 0.0}}}
        return slab(tmp_path / start, ramp, time=time, output=output, initial={"temperature": 0.0})

    runs = together(dated("2020-01-03", 8, "2 + t/day"), dated("2020-01-01", 5, "t/day"))
    like, own = (item.rows[-1][2:] for item in differences.key_results(runs))
    assert (like, own) == (["5.00", "5.00 (0.00)"], ["10.00", "5.00 (−5.00)"])
    (item,) = overlays.probes(runs)
    ends = [pd.Timestamp(line.get_xdata()[-1]).day for line in item.figure.axes[0].lines]
    assert ends == [11, 6]
    assert not list(overlays.forcing(runs))  # On the days that they share, it is the same.


def test_sections_of_other_meshes_share_their_scales(tmp_path):
    def box(name, top, size):
        mesh = {"box": {"size": size, "cells": [2] * (len(size) - 1) + [8]}}
        return slab(tmp_path / name, top, mesh=mesh, output={})

    runs = together(box("flat", 4.0, [3.0, 2.0]), box("block", 12.0, [5.0, 1.0, 2.0]))
    _, temperatures, envelopes = (item.figure for item in sections(runs))
    one, other, _ = temperatures.axes
    assert one.get_xlim() == other.get_xlim() == pytest.approx((0, 5), abs=0.05)
    np.testing.assert_array_equal(one.collections[0].levels, other.collections[0].levels)
    for line, depth in zip(envelopes.axes[0].lines, (1.0, 1.5), strict=True):
        assert line.get_ydata() == pytest.approx(-depth, abs=1e-4)


def test_a_page_of_a_column_and_a_section_of_format_1(plain, tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures/format_1", tmp_path / "old") / "result"
    page = compare({"<b>new</b>": plain, "old": old}, tmp_path / "both.html").read_text()
    assert html.escape("<b>new</b> · old") in page and "<b>new" not in page
    assert "Only some of the runs have dates" in page and "rests on snapshots alone" in page
    assert {"What differs", "Along the lines", "Sections"} <= set(
        re.findall(r">([^<]*)</h2>", page)
    )


def test_bad_folders_and_pages_are_refused(plain, tmp_path):
    going = shutil.copytree(plain.folder, tmp_path / "going")
    (going / "summary.json").unlink()
    (tmp_path / "study").mkdir()
    (tmp_path / "study/study.json").touch()
    for others, name, message in (
        ([], "a.html", "two result folders or more"),
        ([plain.folder / "."], "a.html", "given twice"),
        ([tmp_path / "lost"], "a.html", "lost: does not exist"),
        ([plain.folder / "case.toml"], "a.html", "case.toml: is a file"),
        ([tmp_path], "a.html", "not a result folder"),
        ([tmp_path / "study"], "a.html", "study: holds a study"),
        ([going], "a.html", "going: holds a run that is still going"),
        ([going] * 12, "a.html", "too many"),
        ([going], "a.pdf", "ends in .html"),
        ([going], "lost/a.html", "no folder"),
    ):
        with pytest.raises(pf.InputError, match=message):
            compare([plain, *others], tmp_path / name)
    assert not list(tmp_path.glob("a.*"))
