"""Pipes in a section, against the exact heat loss of a cylinder under a held surface."""

import re
import runpy

import numpy as np
import pytest

import pf_fem as pf
from helpers import ROOT, make_case, rock

K, RADIUS, DEPTH = 2.0, 0.05, 1.5
GROUND = np.arccosh(DEPTH / RADIUS) / (2 * np.pi * K)
"""m K/W from the pipe to the surface."""
AROUND = 2 * np.pi * RADIUS


def steady(pipe, left=-60.0):
    """The power into the ground (W/m), and the temperature of the pipe's wall."""
    section = {
        "regions": {"rock": {"polygon": [[left, 0], [60, 0], [60, -60], [left, -60]]}},
        "pipes": {"pipe": {"centre": [0, -DEPTH], "radius": RADIUS}},
    }
    case = make_case(
        mesh={"section": section},
        materials={"rock": rock(K)},
        initial={"temperature": "steady"},
        boundaries={"top": {"temperature": 0.0}, "pipe": pipe},
        time={"end": "1 d", "step": "1 d"},
        output={"probes": {"wall": {"x": RADIUS * 1.01, "depth": DEPTH}}},
    )
    result = pf.run(case)
    return result.history["boundary_power:pipe"].iloc[-1], result.probes.wall.iloc[-1]


def test_brine_behind_a_film():
    power, _ = steady({"pipe": {"brine_temperature": -25.0, "transfer_coefficient": 20.0}})
    assert power == pytest.approx(-25 / (GROUND + 1 / (20 * AROUND)), rel=0.02)


def test_half_a_pipe_takes_half_the_power():
    power, wall = steady({"pipe": {"power": -80.0}}, left=0.0)
    assert power == pytest.approx(-40) and wall == pytest.approx(-80 * GROUND, rel=0.02)


@pytest.mark.parametrize(("air", "drive"), [(-20.0, -17.0), (-2.0, 0.0)])
def test_a_thermosyphon_needs_its_start_up_difference_and_feels_the_wind(air, drive):
    siphon = {"air_temperature": air, "conductance": 4.0, "start_difference": 3.0}
    siphon |= {"wind": 4.0, "wind_conductance": 3.0, "wind_exponent": 0.5}
    power, _ = steady({"thermosyphon": siphon})
    assert power == pytest.approx(drive / (GROUND + 1 / (10 * AROUND)), rel=0.02)


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ({"pipe": {"power": -5.0}}, r"pipe\.radius.*is missing"),
        ({"pipe": {"power": -5.0, "transfer_coefficient": 5.0}}, "goes with brine_temperature"),
        ({"thermosyphon": {"air_temperature": 0.0, "conductance": 1.0, "wind": 2.0}}, "both"),
    ],
)
def test_half_specified_pipes_are_refused(top, message):
    with pytest.raises(pf.InputError, match=message):
        pf.run(make_case(boundaries={"top": top}))


def test_the_frozen_wall_closes_about_when_sanger_and_sayles_say(tmp_path, monkeypatch, capsys):
    """Their estimate is for pipes with no film, and is a check of magnitude."""
    demo, changes = ROOT / "demos/frozen_wall", {"time.end": "16 d", "time.step": "12 h"}
    changes |= {"boundaries.pipe.pipe.transfer_coefficient": 1e9, "mesh.section.refine": 0.6}
    pf.run(pf.Case.from_file(demo / "case.toml", changes), tmp_path)
    monkeypatch.setattr("sys.argv", ["picture.py", str(tmp_path)])
    runpy.run_path(str(demo / "picture.py"))
    days = float(re.search(r"At 0 °C the wall closes after (\S+)", capsys.readouterr().out)[1])
    latent = 0.35 * 334e6 + 8 * 2.8e6 * 10 / (2 * np.log(3))
    estimate = 0.5**2 * latent / (4 * 3.0 * 25) * (2 * np.log(10) - 1 + 2e6 * 25 / latent)
    assert 0.55 < days * 86400 / estimate < 1.0
