"""What a notebook shows, asked of the formatter that Jupyter's kernel uses."""

import base64
import gc
import html
import pickle
import re
from pathlib import Path

import pytest
from IPython.core.formatters import DisplayFormatter

import pf_fem as pf
from helpers import make_case


def shown(thing):
    return DisplayFormatter().format(thing)[0]


@pytest.fixture(scope="module")
def section():
    box = {"box": {"size": [2.0, 1.0], "cells": [4, 4]}}
    return pf.run(make_case(mesh=box, time={"end": "2 d", "step": "1 d"}))


@pytest.mark.parametrize(("suffix", "kind"), [("PNG", "image/png"), ("jpg", "image/jpeg")])
def test_a_picture_shows_as_an_image(section, tmp_path, suffix, kind):
    path = pf.plot_section(section, tmp_path / f"a.{suffix}")
    assert shown(path).keys() == {"text/plain", kind}
    assert shown(path)[kind] in (path.read_bytes(), base64.b64encode(path.read_bytes()).decode())


def test_an_animation_is_embedded_whole(section, tmp_path):
    path = pf.animate(section, tmp_path / "a.gif")
    (data,) = re.findall(r'<img src="data:image/gif;base64,([^"]*)"', shown(path)["text/html"])
    assert base64.b64decode(data) == path.read_bytes()


def test_a_picture_is_still_a_path(section, tmp_path):
    plain = tmp_path / "a.pdf"
    path = pf.plot_section(section, plain)
    assert isinstance(path, Path)
    assert (path, hash(path), repr(path)) == (plain, hash(plain), repr(plain))
    assert shown(path).keys() == {"text/plain"}
    for derived in (path.with_suffix(".png"), path.parent, pickle.loads(pickle.dumps(path))):
        assert type(derived) is type(plain)


def test_a_report_shows_in_a_frame_even_when_its_temporary_folder_is_gone():
    path = pf.report(pf.run(make_case(time={"end": "2 d", "step": "1 d"})))
    gc.collect()
    assert not path.exists()
    (page,) = re.findall(r'^<iframe sandbox srcdoc="([^"<]*)"', shown(path)["text/html"])
    assert "<h2" in html.unescape(page)
    assert 'src="data:image/png' in html.unescape(page)


def test_a_result_shows_its_outcome_warnings_and_years(section, tmp_path):
    with pytest.warns(pf.InputWarning):
        result = pf.run(make_case(time={"end": "2 d", "step": "3 d"}), tmp_path / "<b>")
    page = shown(result)["text/html"]
    for part in ("&lt;b&gt;: finished after 2 d, on 40 cells", "Warning: time.step", "thaw_depth"):
        assert part in page
    assert "on 16 cells" in shown(section)["text/html"]
    (result.folder / "summary.json").unlink()
    assert "has not ended" in shown(result)["text/html"]
