"""The demos of flow, in their quick forms."""

import re
import runpy

import pytest
from matplotlib import rc_context

from helpers import ROOT


@pytest.fixture
def quick(tmp_path, monkeypatch, capsys):
    def run(script, picture):
        path = ROOT / "demos" / script
        monkeypatch.setattr("sys.argv", [str(path), str(tmp_path), "--quick"])
        with rc_context():
            runpy.run_path(str(path))
        assert (tmp_path / picture).stat().st_size > 10_000
        return capsys.readouterr().out

    return run


@pytest.mark.filterwarnings("error::pf_fem.InputWarning")
def test_seepage_delays_the_wall_and_hysteresis_hastens_it(quick):
    printed = quick("seepage/closure.py", "closure.png")
    slow, fast, *with_hysteresis = map(float, re.findall(r"closes after ([\d.]+)", printed))
    assert slow == pytest.approx(5.7, rel=0.15)  # When the frozen wall closes in still water.
    assert fast > 1.3 * slow
    assert with_hysteresis[0] < slow
    assert with_hysteresis[1] < fast


@pytest.mark.filterwarnings("error::pf_fem.InputWarning")
def test_moving_air_cools_the_ground_under_the_embankment(quick):
    printed = quick("air_cooling/compare.py", "subgrade.png")
    plain, cooled = map(float, re.findall(r"mean is (-?[\d.]+)", printed))
    assert cooled < plain - 0.3
