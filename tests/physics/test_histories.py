"""A closure under a given temperature, and a cell under a given heating, against closed forms."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, SOIL, finish, make_case, rock, slope

CURVE = pf.Exponential(b=1.0)
TWO_RATES = pf.Kinetic(rate={"freezing": 1.0, "thawing": 4.0})


def test_two_rates_converge_to_the_exact_relaxation():
    errors, counts = [], (200, 400, 800)
    for count in counts:
        t = 2 * np.arange(count + 1) / count
        liquid = pf.drive_closure(CURVE, TWO_RATES, t, np.where(t <= 1, -2, 1), initial=1)
        ice = (1 - np.exp(-2)) * (1 - np.exp(-t.clip(max=1))) * np.exp(-4 * (t - 1).clip(0))
        errors.append(np.abs(1 - ice - liquid).max())
    assert errors[-1] < 2e-3
    assert slope(counts, errors) == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize(("initial", "rate"), [(0.9, 1.0), (0.1, 4.0)])
def test_two_rates_in_a_closed_body(initial, rate):
    # With F = 1 + u / 2 and u + χ constant, χ relaxes to its equilibrium at the rate 3 B / 2.
    soil = pf.Material(
        water_content=1.0,
        latent_heat=1.0,
        heat_capacity=1.0,
        conductivity=1.0,
        freezing_curve=pf.Linear(width=2.0),
        closure=TWO_RATES,
    )
    final = (1 + initial) / 3
    exact = final + (initial - final) * np.exp(-1.5 * rate * 0.5)
    t, start = np.linspace(0, 0.5, 501), {"temperature": -1.0, "liquid_fraction": initial}
    u, liquid = pf.solve_cell(soil, t, 0, initial_temperature=-1, initial_liquid_fraction=initial)
    np.testing.assert_allclose(u + liquid, initial - 1, rtol=0, atol=1e-13)
    assert liquid[-1] == pytest.approx(exact, abs=2e-4)
    time = {"end": 0.5, "step": 0.001}
    case = make_case(materials={"soil": soil}, initial=start, boundaries={}, time=time)
    np.testing.assert_allclose(finish(case).to_frame().liquid_fraction, exact, rtol=0, atol=2e-4)


def test_the_play_model_by_hand():
    closure = pf.Hysteresis(envelope=pf.Linear(width=4.0))
    path = [0, -1, -2, -1.5, -0.5, -0.8, -3]
    found = pf.drive_closure(pf.Linear(width=2.0), closure, range(7), path)
    assert found == pytest.approx([1, 0.75, 0.5, 0.5, 0.75, 0.75, 0.25])
    # The gap G − F lags by one step: 0, 0.25, 0.5, 0.375, 0.125, 0.2.
    found = pf.drive_closure(pf.Linear(width=2.0), closure.replace(lagged=True), range(7), path)
    assert found == pytest.approx([1, 0.5, 0.25, 0.25, 0.75, 0.725, 0.2])


def test_a_dry_cell_relaxes_as_backward_euler_does():
    t = np.arange(20) * DAY
    u, _ = pf.solve_cell(pf.Material(**rock(2.0)), t, 30, initial_temperature=-4, conductance=10)
    np.testing.assert_allclose(u, 3 - 7 * (1 + 10 * DAY / 2e6) ** -np.arange(20.0), atol=1e-12)


@pytest.mark.parametrize("closure", CLOSURES)
def test_a_cell_balances_its_heat_and_obeys_its_closure(closure):
    soil = pf.Material(**SOIL | {"closure": CLOSURES[closure], "heat_capacity": 2e6})
    t = DAY * np.linspace(0, 6, 100) ** 2
    source = 400 * np.sin(t / (3 * DAY))
    u, liquid = pf.solve_cell(soil, t, source, initial_temperature=-2, conductance=5)
    assert u.min() < -2 < 0 < u.max()
    gained = np.diff(2e6 * u + 0.4 * 334e6 * liquid) / np.diff(t)
    np.testing.assert_allclose(gained, (source - 5 * u)[1:], rtol=0, atol=1e-8)
    np.testing.assert_allclose(liquid, pf.drive_closure(soil.freezing_curve, soil.closure, t, u))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time": [1, 0]}, "backwards"),
        ({"time": []}, "one or more"),
        ({"time": [0, np.inf]}, "finite"),
        ({"temperature": [0, 1, 2]}, "shape"),
        ({"temperature": [0, np.nan]}, "not finite"),
        ({"initial": 1.5}, "between 0 and 1"),
        ({"curve": pf.Power(a=0.1, b=-0.5)}, "water_content"),
        ({"closure": pf.Hysteresis(envelope=pf.Exponential(b=2.0))}, "under the freezing curve"),
    ],
)
def test_a_faulty_history_is_refused(keys, words):
    sound = {"curve": CURVE, "closure": TWO_RATES, "time": [0, 1], "temperature": [0, -1]}
    with pytest.raises(pf.InputError, match=words):
        pf.drive_closure(**sound | keys)


def test_a_negative_conductance_is_refused():
    with pytest.raises(pf.InputError, match="conductance"):
        pf.solve_cell(pf.Material(**SOIL), [0, 1], 0, initial_temperature=0, conductance=-1)
