"""Curves and envelopes against their formulas, written out afresh."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import PchipInterpolator

import pf_fem as pf
from pf_fem.physics.curves import equilibrium
from pf_fem.physics.thermal import pack

WATER = 0.4
CUBIC = PchipInterpolator([0, 0.5, 2, 6], [1, 0.6, 0.2, 0.1])
FORMULAS = {
    "exponential": (pf.Exponential(b=1.5), lambda d: np.exp(-1.5 * d)),
    "power": (pf.Power(a=0.1, b=-0.6), lambda d: min(1, 0.1 * d**-0.6 / WATER)),
    "power −1": (pf.Power(a=0.1, b=-1.0), lambda d: min(1, 0.1 / d / WATER)),
    "power near −1": (pf.Power(a=0.1, b=-1.001), lambda d: min(1, 0.1 * d**-1.001 / WATER)),
    "sigmoid": (pf.Sigmoid(steepness=3.0, centre=-1.0), lambda d: 1 / (1 + np.exp(3 * (d - 1)))),
    "linear": (pf.Linear(width=2.5), lambda d: max(0, 1 - d / 2.5)),
    "gaussian": (pf.Gaussian(width=0.5), lambda d: np.exp(-4 * d * d)),
    "van genuchten": (
        pf.VanGenuchten(alpha=0.1, n=1.6, beta=2.2),
        lambda d: (1 + (0.1 * 2.2 * 124.7 * d) ** 1.6) ** (1 / 1.6 - 1),
    ),
    "table": (
        pf.Tabulated(temperature=[-6, -2, -0.5], value=[0.1, 0.2, 0.6]),
        lambda d: float(CUBIC(min(d, 6))),
    ),
}


def material(curve, **keys):
    return pf.Material(
        water_content=WATER, heat_capacity=2e6, conductivity=2.0, freezing_curve=curve, **keys
    )


@pytest.mark.parametrize(("point", "residual"), [(0.0, 0.0), (-0.3, 0.2)])
@pytest.mark.parametrize("name", FORMULAS)
def test_value_slope_and_integral(name, point, residual):
    curve, formula = FORMULAS[name]
    moved = {"temperature": [t + point for t in curve.temperature]} if name == "table" else {}
    curve = curve.replace(freezing_point=point, residual=residual, **moved)
    record = pack(material(curve))[0]["curve"]

    def share(d):
        return residual + (1 - residual) * (formula(d) if d > 0 or name == "sigmoid" else 1)

    for d in (-2.0, 0.003, 0.07, 0.4, 1.1, 3.0, 20.0):
        value, slope, integral = equilibrium(record, point - d)
        assert value == pytest.approx(share(d), abs=1e-12)
        assert curve(point - d, WATER) == value
        assert slope == pytest.approx((share(d - 1e-7) - share(d + 1e-7)) / 2e-7, 1e-6, 1e-8)
        pieces = np.append(0, d * np.geomspace(1e-4, 1, 40))
        area = sum(quad(share, *pieces[i : i + 2], epsabs=1e-12)[0] for i in range(40))
        assert integral == pytest.approx(-area, rel=1e-6)


def cooled(curve, envelope, falling):
    """G, as the path of water that starts liquid."""
    closure = pf.Hysteresis(envelope=envelope)
    return pf.drive_closure(curve, closure, range(len(falling) + 1), [50, *falling])[1:]


@pytest.mark.parametrize(("b", "bar"), [(0.7, 0.1), (1.0, 0.01), (2.0, 0.5)])
def test_tangent_envelope_is_the_papers_formula(b, bar):
    u, merge = np.linspace(1, -7, 81), -5.0
    a = (np.exp(b * merge) * (1 - b * merge) - 1) / (np.exp(bar * merge) * (1 - bar * merge) - 1)
    d = b * np.exp(b * merge) - a * bar * np.exp(bar * merge)
    expected = np.select(
        [u > 0, u < merge], [1, np.exp(b * u)], a * np.exp(bar * u) + d * u + 1 - a
    )
    found = cooled(pf.Exponential(b=b), pf.Tangent(b=bar, merge_temperature=merge), u)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_tangent_envelope_tends_to_a_parabola_where_the_papers_formula_cancels():
    u = np.linspace(0, -5, 21)
    parabola = np.exp(-5) * (u + 6) + (1 - 6 * np.exp(-5)) * (1 + u / 5) ** 2
    found = cooled(pf.Exponential(b=1.0), pf.Tangent(b=1e-12, merge_temperature=-5.0), u)
    np.testing.assert_allclose(found, parabola, rtol=0, atol=1e-11)


def test_shifted_envelope_is_the_papers_formula_capped_at_one():
    u, a, c = np.linspace(1, -7, 81), np.exp(1.25) / 1.5, np.exp(-2.5) / 3
    expected = np.where(u < -5, np.exp(u / 2), np.minimum(1, a * np.exp(0.75 * u) + c))
    found = cooled(pf.Exponential(b=0.5), pf.Shifted(b=0.75, merge_temperature=-5.0), u)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


def hysteretic(envelope):
    return material(pf.Exponential(b=1.0), closure=pf.Hysteresis(envelope=envelope))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: pf.Exponential(b=0.0), r"\bb\b"),
        (lambda: pf.Exponential(b=np.nan), r"\bb\b"),
        (lambda: pf.Exponential(b=1.0, residual=1.0), "residual"),
        (lambda: pf.Exponential(b=1.0, freezing_point=-300.0), "freezing_point"),
        (lambda: pf.Power(a=0.1, b=0.5), r"\bb\b"),
        (lambda: pf.Power(a=0.1, b=-0.5)(-1.0), "water_content"),
        (lambda: pf.Sigmoid(steepness=-1.0), "steepness"),
        (lambda: pf.Linear(width=0.0), "width"),
        (lambda: pf.Gaussian(width=-1.0), "width"),
        (lambda: pf.VanGenuchten(alpha=1.0, n=1.0), r"\bn\b"),
        (lambda: pf.Tabulated(temperature=[-2, -1], value=[0.5, 0.4]), "not monotone"),
        (lambda: pf.Tabulated(temperature=[-2, -2], value=[0.4, 0.5]), "not monotone"),
        (lambda: pf.Tabulated(temperature=[-2, -1], value=[0.5]), "entries"),
        (lambda: pf.Tabulated(temperature=[-2, 1], value=[0.1, 0.4]), "not volumes"),
        (lambda: pf.Kinetic(rate=0.0), "rate"),
        (lambda: pf.Kinetic(rate={"freezing": 1.0}), "thawing"),
        (lambda: hysteretic(pf.Exponential(b=2.0)), "under the freezing curve"),
        (lambda: hysteretic(pf.Tangent(b=3.0, merge_temperature=-5.0)), "under the freezing"),
        (lambda: hysteretic(pf.Tangent(b=0.1, merge_temperature=1.0)), "below the freezing point"),
        (lambda: hysteretic(pf.Shifted(b=200.0, merge_temperature=-5.0)), "too steep"),
        (lambda: material(None), "freezing_curve"),
    ],
)
def test_impossible_parameters_are_refused(build, words):
    with pytest.raises(pf.InputError, match=words):
        build()
