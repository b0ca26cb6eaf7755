"""A script's curves, closures and terms, against the built-in laws and exact solutions."""

import math
import runpy

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, ROOT, SOIL, command, finish, make_case, rock, start, wait

TRIANGLES = {"box": {"size": [1.0, 1.0], "cells": [3, 8], "cell": "triangle"}}
TIGHT = {"tolerance": 1e-8}


def relaxing(u, share, previous, step):
    return share + (previous - share) / (1 + step * 0.5 / 86400)


def play(u, share, previous, step, memory):
    memory[1] = min(max(memory[1], share), share**0.25)
    return memory[1]


def assert_same(ours, built_in, **tables):
    first, second = (
        finish(make_case(materials={"a": SOIL | law}, solver=TIGHT, **tables))
        for law in (ours, built_in)
    )
    for name in ("temperature", "liquid_fraction"):
        np.testing.assert_allclose(first.to_frame()[name], second.to_frame()[name], atol=1e-6)
    assert first.energy_error < 1e-6


@pytest.mark.parametrize(
    ("function", "built_in"),
    [
        (lambda d: math.exp(-2 * d), pf.Exponential(b=2.0)),
        (lambda d: max(0, 1 - d / 0.37), pf.Linear(width=0.37)),
        (lambda d: max(0, 1 - d / 1e-4), pf.Linear(width=1e-4)),
        (lambda d: min(1, 0.05 * d**-0.4 / 0.4), pf.Power(a=0.05, b=-0.4)),
    ],
)
def test_a_custom_curve_gives_what_the_same_built_in_one_does(function, built_in):
    assert_same({"freezing_curve": pf.CustomCurve(function)}, {"freezing_curve": built_in})


def test_a_custom_curve_takes_the_keys_of_any_curve_and_serves_as_an_envelope():
    curve = pf.CustomCurve(lambda d: 1 / (1 + d * d), freezing_point=-0.5, residual=0.1)
    d = np.geomspace(1e-6, 100, 500)
    np.testing.assert_allclose(curve(-0.5 - d), 0.1 + 0.9 / (1 + d * d), rtol=0, atol=1e-8)
    envelope = pf.CustomCurve(lambda d: math.exp(-0.5 * d))
    assert_same({"closure": pf.Hysteresis(envelope=envelope)}, {"closure": CLOSURES["hysteresis"]})


def test_a_subclass_that_is_called_differently_is_honoured():
    class Wider(pf.Exponential):
        def __call__(self, temperature, water_content=None):
            return super().__call__(np.asarray(temperature) / 4)

    assert_same({"freezing_curve": Wider(b=2.0)}, {"freezing_curve": pf.Exponential(b=0.5)})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda d: abs(math.cos(d)), "is not monotone: it rises"),
        (lambda d: math.exp(2 * d), "a share lies between 0 and 1"),
        (lambda d: 0.4 * math.exp(-d), "must start from 1"),
        (lambda d: math.sqrt(1 - d), "fails at d = 1"),
        (lambda d: math.nan, "gives nan"),
    ],
)
def test_bad_curves_are_refused(function, message):
    with pytest.raises(pf.InputError, match=message):
        pf.CustomCurve(function)


@pytest.mark.parametrize("tables", [{}, {"mesh": TRIANGLES}, {"spinup": {"period": "20 d"}}])
def test_custom_closures_give_what_the_same_built_in_ones_do(tables):
    assert_same({"closure": pf.CustomClosure(relaxing)}, {"closure": CLOSURES["kinetic"]}, **tables)
    if "spinup" not in tables:  # A spin-up shifts χ, and knows nothing of the memory's meaning.
        remembering = {"closure": pf.CustomClosure(play, memory=2)}
        assert_same(remembering, {"closure": CLOSURES["hysteresis"]}, **tables)


def test_a_closure_with_memory_can_be_driven_by_itself():
    time, curve = np.arange(200.0), pf.Exponential(b=2.0)
    u = -2 + 3 * np.cos(time / 10) * np.exp(-time / 100)
    ours = pf.drive_closure(curve, pf.CustomClosure(play, memory=2), time, u)
    expected = pf.drive_closure(curve, pf.Hysteresis(envelope=pf.Exponential(b=0.5)), time, u)
    np.testing.assert_allclose(ours, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("closure", "message"),
    [
        (pf.CustomClosure(lambda u, share, previous, step: 1 - share), "is not monotone"),
        (pf.CustomClosure(lambda u, share, previous, step: share + previous), "between 0 and 1"),
        (pf.CustomClosure(lambda u, share: share), r"take the arguments \(u, share, previous"),
        (pf.CustomClosure(lambda u, share, previous, step: rock(u)), "cannot be compiled"),
        (pf.CustomClosure(lambda u, share, previous, step, kept: kept[5], memory=2), "fails at"),
    ],
)
def test_bad_closures_are_refused(closure, message):
    with pytest.raises(pf.InputError, match=f"closure: .*{message}"):
        make_case(materials={"a": SOIL | {"closure": closure}})


def test_a_closure_that_goes_wrong_only_in_the_run_stops_it():
    def sly(u, share, previous, step):
        return 1 - share if 0.015 < previous < 0.02 else share

    with pytest.raises(pf.RunError, match=r"in material a.*custom closure is not monotone"):
        finish(make_case(materials={"a": SOIL | {"closure": pf.CustomClosure(sly)}}))


@pytest.mark.parametrize(
    "mesh", [{}, {"mesh": TRIANGLES}, {"mesh": TRIANGLES | {"axisymmetric": True}}]
)
def test_a_term_relaxes_the_ground_and_is_in_the_account(mesh):
    case = make_case(**mesh, materials={"rock": rock(2.0)}, boundaries={})
    result = pf.run(case, terms=lambda u, v, dx: 0.5 * (u + 3) * v * dx)
    expected = -3 + (1 + 0.5 * DAY / 2e6) ** -20
    np.testing.assert_allclose(result.fields()["temperature"], expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(result.fields()["term_heat"], -0.5 * (expected + 3), atol=1e-6)
    volume = pf.Simulation(case).to_frame().volume.sum()
    assert result.summary["energy"]["sources"] == pytest.approx(2e6 * volume * (expected + 2))
    assert result.summary["energy_error"] < 1e-6


def test_terms_see_the_place_the_time_and_the_materials():
    def terms(u, v, dx, t):
        import ufl

        x = ufl.SpatialCoordinate(dx.ufl_domain())
        return -20 * (1 + x[0]) * ufl.sin(t / (5 * DAY)) * v * dx("upper")

    layers = {"upper": SOIL | {"depth": [0, 0.5]}, "lower": SOIL | {"depth": [0.5, 9]}}
    heated = {"upper": layers["upper"] | {"heat_source": "20 * (1 + x) * sin(t/(5*day))"}}
    ours = pf.run(make_case(mesh=TRIANGLES, materials=layers), terms=terms)
    expected = pf.run(make_case(mesh=TRIANGLES, materials=layers | heated))
    np.testing.assert_allclose(
        ours.fields()["temperature"], expected.fields()["temperature"], atol=1e-6
    )
    assert ours.summary["energy"]["sources"] == pytest.approx(expected.summary["energy"]["sources"])


def test_a_term_makes_the_steady_state_of_a_fin():
    case = make_case(
        mesh={"column": {"depth": 2.0, "cells": 400}},
        materials={"rock": rock(2.0)},
        initial={"temperature": "steady"},
        boundaries={"top": {"temperature": 10.0}},
    )
    cells = pf.Simulation(case, terms=lambda u, v, dx: 8 * u * v * dx).to_frame()
    np.testing.assert_allclose(
        cells.temperature, 10 * np.cosh(4 - 2 * cells.depth) / np.cosh(4), atol=2e-4
    )


def test_bad_terms_are_refused():
    case = make_case()
    pf.Simulation(case)
    import ufl

    for terms, message in [
        (lambda u, v, dx: -1e3 * u * v * dx, "are not monotone"),
        (lambda u, v, dx: u * v, "must give an integral"),
        (lambda u, v, dx: u * dx, "must give an integral"),
        (lambda u, v, dx: (u * v + 1) * dx, "linear in v"),
        (lambda u, v, dx: v * v * dx, "linear in v"),
        (lambda u, v, dx: u * v * ufl.ds, "over dx only"),
        (lambda u, v, dx: u.dx(0) * v * dx, "holds a gradient"),
        (lambda u, v, dx: u * v * dx("peat"), "names no material"),
        (lambda u, v, dx: u * v * ufl.dx(7), "names no material"),
        (lambda u, v: u * v, "should be a function"),
    ]:
        with pytest.raises(pf.InputError, match=f"terms: .*{message}"):
            pf.run(case, terms=terms)


SCRIPT = f"""
import math, sys
sys.path.insert(0, {str(ROOT / "tests")!r})
import pf_fem as pf
from helpers import SOIL, make_case

def plays(u, share, previous, step, memory):
    for i in range(3):
        memory[i] = min(max(memory[i], share), share ** (1 / (2 + i)))
    return memory.mean()

curve = pf.CustomCurve(lambda d: 1 / (1 + d * d))
laws = dict(freezing_curve=curve, closure=pf.CustomClosure(plays, memory=3))
for name, end in zip(sys.argv[1::2], sys.argv[2::2]):
    time = dict(end=end + " d", step="1 d")
    case = make_case(mesh={TRIANGLES}, materials=dict(a=SOIL | laws), time=time)
    pf.run(case, name, resume=True, terms=lambda u, v, dx: 2 * (u + 3) * v * dx)
"""


def test_all_three_work_on_two_ranks_and_across_a_resume(tmp_path):
    runs = "whole", 20, "same", 12, "same", 20, "moved", 12
    command(*runs, program=["-c", SCRIPT], cwd=tmp_path)
    command("moved", 20, program=["-c", SCRIPT], cwd=tmp_path, ranks=2)
    whole, same, moved = (pf.Result(tmp_path / name) for name in ("whole", "same", "moved"))
    for name in ("temperature", "liquid_fraction"):
        np.testing.assert_array_equal(same.fields()[name], whole.fields()[name])
        np.testing.assert_allclose(moved.fields()[name], whole.fields()[name], atol=1e-4)
    assert moved.summary["energy_error"] < 1e-6
    assert pf.report(whole.folder).exists()


def test_a_run_without_the_compiler_agrees(tmp_path):
    done = wait(
        start("plain", 2, program=["-c", SCRIPT], cwd=tmp_path, env={"NUMBA_DISABLE_JIT": 1})
    )
    assert done.returncode == 0, done.stderr
    command("compiled", 2, program=["-c", SCRIPT], cwd=tmp_path)
    plain, compiled = (pf.Result(tmp_path / name).fields() for name in ("plain", "compiled"))
    np.testing.assert_allclose(plain["temperature"], compiled["temperature"], atol=1e-6)


def test_a_resume_notices_that_the_terms_are_gone(tmp_path):
    pf.run(make_case(), tmp_path, terms=lambda u, v, dx: u * v * dx)
    with pytest.raises(pf.InputError, match="terms was <lambda> and is now absent"):
        pf.run(make_case(), tmp_path, resume=True)


def test_the_preisach_demo_moves_where_one_play_rests():
    demo = runpy.run_path(str(ROOT / "demos/preisach/run.py"))
    _, one, many = (pf.run(demo["case"](closure)) for closure in demo["CLOSURES"].values())

    def resting(probes):
        return (probes["shallow_liquid_fraction"].diff().abs() < 1e-9)[
            probes["shallow"] < -0.5
        ].mean()

    assert resting(many.probes) < resting(one.probes)
    cells = many.fields()
    share = np.exp(1.2 * cells["temperature"].clip(max=0))
    assert (share - 1e-12 <= cells["liquid_fraction"]).all()
    assert (cells["liquid_fraction"] <= share**0.2).all()
    assert (cells["liquid_fraction"] - share).max() > 0.1
