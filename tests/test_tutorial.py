"""docs/tutorial.md, block by block: its commands run, and print what it shows."""

import os
import re
import subprocess
import sys
import sysconfig

import pf_fem as pf
from helpers import ROOT

PROGRAMS = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}


def test_the_tutorial_runs_as_written(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    path = os.pathsep.join((sysconfig.get_path("scripts"), os.environ["PATH"]))
    printed = []
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if language == "text":
            for line in block.splitlines():
                assert line.split() in [other.split() for other in printed], "\n".join(printed)
            continue
        done = subprocess.run(
            [*PROGRAMS[language], block],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            encoding="utf-8",
            timeout=120,
        )
        assert (done.returncode, done.stderr) == (0, ""), block
        printed = done.stdout.splitlines()

    assert "data:image/png" in (tmp_path / "present/report.html").read_text(encoding="utf-8")
    first, present, warming = (pf.Result(tmp_path / n) for n in ("first", "present", "warming"))
    assert present.summary["observations"]["rmse"] < first.summary["observations"]["rmse"]
    assert warming.probes["permafrost"].iloc[0] == present.probes["permafrost"].iloc[-1]
    same_weather = warming.annual["active_layer_thickness"][3::4]
    assert (same_weather.diff()[1:] > 0).sum() == 2
