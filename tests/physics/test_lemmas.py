"""The paper's lemmas as properties of every curve and closure, in scaled units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pf_fem as pf
from helpers import finish
from pf_fem.physics.closures import remember
from pf_fem.physics.thermal import MIXINGS, pack, respond

WATER, LEAST_CAPACITY = 0.5, 0.2
CURVES = {
    "exponential": (lambda s: pf.Exponential(b=s), lambda s: s),
    "power": (lambda s: pf.Power(a=WATER / s**0.5, b=-0.5), lambda s: s / 2),
    "sigmoid": (lambda s: pf.Sigmoid(steepness=s, centre=-1.0), lambda s: s / 4),
    "linear": (lambda s: pf.Linear(width=1 / s), lambda s: s),
    "gaussian": (lambda s: pf.Gaussian(width=1 / s), lambda s: s * (2 / np.e) ** 0.5),
    "van genuchten": (lambda s: pf.VanGenuchten(alpha=s / 124.7, n=2.0), lambda s: 2 * s / 27**0.5),
    "table": (
        lambda s: pf.Tabulated(temperature=[-3 / s, -1 / s], value=[0.1, 0.5]),
        lambda s: 3 * s / 2,  # A monotone cubic is at most three times as steep as its chord.
    ),
}
"""Each curve by its steepness s, and its Lipschitz constant."""
CLOSURES = ("equilibrium", "kinetic", "two rates", "hysteresis", "lagged")

each_curve = pytest.mark.parametrize("curve", CURVES)
each_closure = pytest.mark.parametrize("closure", CLOSURES)
few = settings(max_examples=12)
steepness, steps = st.floats(-0.5, 2).map(lambda x: 10**x), st.floats(-3, 1).map(lambda x: 10**x)
temperatures, shares = st.floats(-8, 2), st.floats(0, 1)
paths = st.lists(temperatures, min_size=3, max_size=20)


def soil(curve, closure, s, **keys):
    """Under hysteresis G is F moved 0.7 to the cold side, so both have one Lipschitz constant."""
    thawing = CURVES[curve][0](s)
    moved = {"temperature": [t - 0.7 for t in thawing.temperature]} if curve == "table" else {}
    envelope = thawing.replace(freezing_point=-0.7, **moved)
    closures = {
        "equilibrium": pf.Equilibrium(),
        "kinetic": pf.Kinetic(rate=2.0),
        "two rates": pf.Kinetic(rate={"freezing": 0.5, "thawing": 8.0}),
        "hysteresis": pf.Hysteresis(envelope=envelope),
        "lagged": pf.Hysteresis(envelope=envelope, lagged=True),
    }
    return pf.Material(
        water_content=WATER,
        latent_heat=1.0,
        heat_capacity={"frozen": LEAST_CAPACITY, "thawed": 0.3},
        freezing_curve=thawing,
        **{"closure": closures[closure], "conductivity": {"frozen": 0.2, "thawed": 0.1}} | keys,
    )


def step_map(material, u, previous, before, step):
    """χ, w, dw/du, k and dk/du at each u, after a step from χ = previous at u = before."""
    law = pack(material)[0]
    memory = remember(law["closure"], law["curve"], before)
    return np.transpose([respond(law, point, previous, memory, step, 0) for point in u])


def drive(material, path, time=None, **keys):
    time = np.arange(len(path)) if time is None else time
    curve, closure = material.freezing_curve, material.closure
    return pf.drive_closure(curve, closure, time, path, water_content=WATER, **keys)


def grid(s):
    return np.sort(np.append(np.linspace(-8, 2, 40), np.linspace(-4, 0, 20) / s))


@each_curve
@each_closure
@few
@given(steepness, shares, temperatures, steps)
def test_a_step_is_monotone_and_lipschitz(curve, closure, s, previous, before, step):
    u = grid(s)
    liquid, enthalpy, *_ = step_map(soil(curve, closure, s), u, previous, before, step)
    assert (np.diff(liquid) >= -1e-14).all()
    assert (np.diff(liquid) <= CURVES[curve][1](s) * np.diff(u) + 1e-14).all()
    assert (np.diff(enthalpy) >= LEAST_CAPACITY * np.diff(u) - 1e-12).all()
    assert 0 <= liquid.min() <= liquid.max() <= 1


@each_curve
@each_closure
@few
@given(steepness, paths, shares, shares)
def test_the_closure_never_drives_two_states_apart(curve, closure, s, path, one, other):
    material = soil(curve, closure, s)
    gap = drive(material, path, initial=one) - drive(material, path, initial=other)
    assert (np.diff(np.abs(gap)) <= 1e-14).all()
    assert (gap * gap[0] >= -1e-14).all()


@each_curve
@each_closure
@few
@given(steepness, temperatures, shares, steps, st.lists(st.floats(-2, 2), min_size=2, max_size=5))
def test_the_resolvent_is_non_expansive(curve, closure, s, before, previous, step, heats):
    material, heats = soil(curve, closure, s), np.sort(heats)
    start = {"initial_temperature": before, "initial_liquid_fraction": previous}
    u = [pf.solve_cell(material, [0, step], heat / step, **start)[0][1] for heat in heats]
    assert (np.diff(u) >= -1e-12).all()
    assert (LEAST_CAPACITY * np.diff(u) <= np.diff(heats) + 1e-12).all()


@each_curve
@few
@given(steepness, paths, shares)
def test_implicit_hysteresis_stays_between_its_bounds(curve, s, path, initial):
    material = soil(curve, "hysteresis", s)
    liquid = drive(material, path, initial=initial)[1:]
    assert (material.freezing_curve(path[1:], WATER) <= liquid).all()
    assert (liquid <= material.closure.envelope(path[1:], WATER) + 1e-15).all()


@each_curve
@few
@given(steepness, paths, st.floats(-1, 9))
def test_kinetics_tends_to_equilibrium(curve, s, path, exponent):
    rate = 10**exponent
    material = soil(curve, "kinetic", s).replace(closure=pf.Kinetic(rate=rate))
    lag = drive(material, path) - material.freezing_curve(path, WATER)
    assert np.abs(lag).max() <= 1 / (1 + rate) + 1e-15


@each_curve
@few
@given(steepness, paths, steps)
def test_hysteresis_does_not_depend_on_the_rate(curve, s, path, pace):
    time = np.arange(len(path))
    for closure in ("lagged", "hysteresis"):
        material = soil(curve, closure, s)
        np.testing.assert_array_equal(drive(material, path, pace * time**2), drive(material, path))
    # The implicit form does not even mind how finely the path is sampled.
    finer = np.interp(np.arange(4 * len(path) - 3) / 4, time, path)
    np.testing.assert_allclose(drive(material, finer)[::4], drive(material, path), atol=1e-14)


def assert_slopes_match(material, u, *past, h=1e-7):
    """At a kink the slope may be that of either side."""
    left, at, right = (step_map(material, u + shift, *past) for shift in (-h, 0, h))
    for value in (1, 3):
        sides = np.array([at[value] - left[value], right[value] - at[value]]) / h
        assert (np.abs(sides - at[value + 1]) <= 1e-5 + 1e-3 * np.abs(sides)).any(axis=0).all()


@each_curve
@each_closure
@few
@given(steepness, shares, temperatures, steps, st.sampled_from(MIXINGS), st.booleans())
def test_slopes_match_differences(curve, closure, s, previous, before, step, mixing, follows):
    k = {"frozen": 0.2, "thawed": 0.1, "mixing": mixing}
    k["follows"] = "liquid_fraction" if follows else "freezing_curve"
    material = soil(curve, closure, s, conductivity=k)
    assert_slopes_match(material, grid(s)[::2] + 1e-3, previous, before, step)


@pytest.mark.parametrize("envelope", [pf.Tangent, pf.Shifted])
@pytest.mark.parametrize("lagged", [False, True])
@few
@given(st.floats(0.7, 3), st.floats(0.01, 0.9), shares, temperatures)
def test_the_papers_envelopes_keep_the_lemmas(envelope, lagged, b, ratio, previous, before):
    bar = b * ratio if envelope is pf.Tangent else b * (1 + ratio)
    closure = pf.Hysteresis(envelope=envelope(b=bar, merge_temperature=-5.0), lagged=lagged)
    material, u = soil("exponential", "lagged", b).replace(closure=closure), grid(b) + 1e-3
    liquid = step_map(material, u, previous, before, 1.0)[0]
    assert (np.diff(liquid) >= -1e-14).all()
    assert (np.diff(liquid) <= max(b, bar) * np.diff(u) + 1e-14).all()
    assert (material.freezing_curve(u) <= liquid).all()
    assert liquid.max() <= 1
    assert_slopes_match(material, u, previous, before, 1.0)


@each_closure
@settings(max_examples=10)
@given(st.sampled_from(list(CURVES)), steepness, steps, st.integers(1, 3), paths)
def test_the_maximum_principle_on_orthogonal_grids(closure, curve, s, step, dimension, path):
    def surface(x, t):
        return np.where(x[0] < 0.5, np.interp(t / step, range(len(path)), path), path[0])

    box = {"size": [1.0, 2.0, 0.5][:dimension], "cells": [5, 4, 3][:dimension]}
    case = pf.Case(
        mesh={"box": box} if dimension > 1 else {"column": {"depth": 1.0, "cells": 20}},
        materials={"soil": soil(curve, closure, s)},
        initial={"temperature": path[0]},
        boundaries={"top": {"temperature": surface}},
        time={"end": (len(path) - 1) * step, "step": step},
        solver={"tolerance": 1e-9},
    )

    for state in pf.Simulation(case):
        seen, u = path[: int(np.ceil(state.time / step - 1e-9)) + 1], state.temperature.x.array
        assert min(seen) - 1e-8 <= u.min() <= u.max() <= max(seen) + 1e-8


def test_conductivity_follows_the_ice_that_hysteresis_holds():
    # Between F and G, χ stays as it began, so the steady profile is that of two fixed layers.
    k = {"frozen": 0.3, "thawed": 0.1, "mixing": "arithmetic", "follows": "liquid_fraction"}
    material = soil("linear", "hysteresis", 10.0, conductivity=k)
    case = pf.Case(
        mesh={"column": {"depth": 1.0, "cells": 10}},
        materials={"soil": material},
        initial={"temperature": -0.4, "liquid_fraction": "where(depth < 0.5, 1, 0)"},
        boundaries={"top": {"temperature": -0.2}, "bottom": {"temperature": -0.6}},
        time={"end": 1000.0, "step": 100.0},
    )
    cells = finish(case).to_frame()
    exact = np.interp(cells.depth, [0, 0.5, 1], [-0.2, -0.5, -0.6])
    np.testing.assert_allclose(cells.temperature, exact, rtol=0, atol=1e-9)
