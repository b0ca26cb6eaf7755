"""Warnings of set-ups that would give a wrong answer, and silence where they would not."""

import warnings

import pytest

import pf_fem as pf
from helpers import ROOT, make_case, rock

FAULTS = ROOT / "tests/faults/setup"
SEASONS = "-6 + 15*sin(2*pi*t/year)"


def doubts(case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        pf.check(case)
    return " ".join(str(each.message) for each in caught if each.category is pf.InputWarning)


def surface(temperature, step="1 d", end="200 d"):
    time = {"end": end, "step": step}
    deep = {"column": {"depth": 500.0, "cells": 5}}
    return make_case(mesh=deep, boundaries={"top": {"temperature": temperature}}, time=time)


def test_a_daily_wave_read_once_a_day():
    file = FAULTS / "expression-aliased/case.toml"
    with pytest.warns(pf.InputWarning, match=r"top\.temperature changes faster.*time\.step"):
        pf.run(pf.Case.from_file(file))
    result = pf.run(pf.Case.from_file(file, {"time.step": "2 h", "time.end": "100 d"}))
    assert result.summary["warnings"] == []
    assert result.probes["p"].iloc[-1] == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize(
    ("temperature", "step", "aliased"),
    [
        ("10*sin(2*pi*t/day)", "12 h", True),
        ("10*sin(2*pi*t/day)", "25 h", True),
        (f"{SEASONS} + 1.5*cos(2*pi*t/day)", "5 d", True),
        (SEASONS, "1 yr", True),
        ("where(abs(t - 45*day) < day, 30, 0)", "10 d", True),
        ("10*sin(2*pi*t/day)", "3 h", False),
        ("10*sin(2*pi*t/day)", "auto", False),
        (SEASONS, "30 d", False),
        ("where(t % year < 100.5*day, 10, -10)", "10 d", False),
        ("5 + 0*t", "10 d", False),
    ],
)
def test_aliasing(temperature, step, aliased):
    assert ("aliasing" in doubts(surface(temperature, step, "3 yr"))) == aliased


def test_snow_that_outlasts_the_thaw():
    file = FAULTS / "snow-warmer-than-zero/case.toml"
    assert "top.snow lies under air above 0 °C for 240 degree" in doubts(pf.Case.from_file(file))
    melting = {"boundaries.top.snow.depth": "max(0, 0.3 - 0.08*t/day)"}
    assert not doubts(pf.Case.from_file(file, melting))


@pytest.mark.parametrize(
    ("material", "doubted"),
    [
        ({"soil": {"porosity": 0.38, "saturation": 0.0}}, True),
        ({"soil": {"porosity": 0.8, "organic": 0.5}}, True),
        ({"preset": "silt", "soil": {"saturation": 0.1}}, True),
        ({"soil": {"porosity": 0.38, "saturation": 0.0}, "conductivity": 0.3}, False),
        ({"soil": {"porosity": 0.38, "saturation": 0.0, "conductivity_model": "johansen"}}, False),
        ({"soil": {"porosity": 0.45, "saturation": 0.9}}, False),
        ({"preset": "sand", "soil": {"saturation": 0.0}}, False),
        *(({"preset": name}, False) for name in ("peat", "silt", "clay", "gravel", "bedrock")),
    ],
)
def test_the_cosenza_rule_outside_its_range(material, doubted):
    material = {"freezing_curve": {"type": "exponential", "b": 2.0}} | material
    assert ("Cosenza" in doubts(make_case(materials={"a": material}))) == doubted


def warming(depth, trend=0.08):
    return make_case(
        mesh={"column": {"depth": depth, "top_cell": 0.25, "growth": 1.1}},
        materials={"rock": rock(2.5)},
        initial={"temperature": "steady"},
        boundaries={"top": {"temperature": f"-9 + {trend}*t/year"}, "bottom": {"heat_flux": 0.06}},
        time={"end": "80 yr", "step": "1 yr"},
        output={"probes": {"p": {"depth": 15.0}}},
    )


def test_a_base_that_matters_is_told_and_the_advised_depth_is_enough():
    with pytest.warns(pf.InputWarning, match="base of the mesh.*40 m, is too near") as caught:
        shallow = pf.run(warming(40.0))
    advised = float(str(caught[0].message).rpartition("about ")[2].split()[0])
    enough, deep = pf.run(warming(advised)), pf.run(warming(1000.0))
    assert enough.summary["warnings"] == []
    shallow, enough, deep = (run.probes["p"].iloc[-1] for run in (shallow, enough, deep))
    assert shallow - deep > 0.5
    assert enough == pytest.approx(deep, abs=0.01)
    assert not doubts(warming(40.0, trend=0))


def test_a_base_within_reach_of_the_seasons_unless_it_is_measured():
    case = surface(SEASONS, end="2 yr").replace(mesh={"column": {"depth": 4.0, "cells": 8}})
    assert "too near" in doubts(case)
    measured = {"bottom": {"temperature": "-6 + 4*sin(2*pi*t/year - 1.3)"}}
    assert not doubts(case.replace(boundaries=case.boundaries | measured))


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_side_near_a_warm_strip_but_not_the_one_that_halves_it(side, solid):
    def strip(width, **sides):
        heated = "x < 8" if side == "right" else f"x > {width - 8}"
        size, cells = ([width, 40.0, 300.0], [20, 8, 3]) if solid else ([width, 300.0], [20, 3])
        return make_case(
            mesh={"box": {"size": size, "cells": cells}},
            initial={"temperature": -4.0},
            boundaries={"top": {"temperature": f"where({heated}, 15, -4)"}} | sides,
            time={"end": "30 yr", "step": "1 yr"},
        )

    found = doubts(strip(14.0))
    assert f"the {side} side of the mesh is too near" in found
    assert found.count("too near") == 1
    assert not doubts(strip(80.0))
    assert not doubts(strip(14.0, **{side: {"heat_flux": 0.0}}))


@pytest.mark.parametrize("demo", ["column", "embankment", "building", "ice_wedges", "pond"])
def test_the_demos_are_sound_at_their_full_length(demo):
    assert not doubts(pf.Case.from_file(ROOT / "demos" / demo / "case.toml"))


def test_the_column_template_is_deep_enough_for_the_century():
    changes = {"time.end": "2100-01-01", "boundaries.top.air_temperature.trend": "0.08 / yr"}
    changes |= {f"boundaries.top.{key}.repeat": True for key in ("air_temperature", "snow.depth")}
    file = ROOT / "demos/column/case.toml"
    assert "too near" not in doubts(pf.Case.from_file(file, changes))
    assert "too near" in doubts(pf.Case.from_file(file, changes | {"mesh.column.depth": 40.0}))


def test_the_reference_cases_are_sound(shared, shared_data):
    for file in shared.glob("cases/*.toml"):
        assert not doubts(pf.Case.from_file(file)), file.name
