"""Freezing curves: the liquid share S of the water in equilibrium at a temperature.

A curve is a class, which checks its parameters and packs them into a record, and a compiled
function of the cold d = freezing_point − T, which returns S, dS/dT and ∫₀ᵈ S.
"""

import inspect
import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from pf_fem.physics.knots import MOST_KNOTS, hermite, interval, require_ordered
from pf_fem.physics.tabulation import tabulate
from pf_fem.support.compiled import compiled, record_type
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Celsius, Positive, Share, Table
from pf_fem.support.typing import Floats, Record

CURVE = record_type(
    [
        ("kind", "i8"),
        ("count", "i8"),
        *((name, "f8") for name in ("freezing_point", "residual", "a", "b", "c", "weight")),
        *((name, "f8", MOST_KNOTS + 1) for name in ("knots", "values", "slopes", "areas")),
    ]
)
DRY, EXPONENTIAL, POWER, SIGMOID, LINEAR, GAUSSIAN, VAN_GENUCHTEN, TABULATED = range(8)
CLAPEYRON = 124.7
"""Metres of suction per kelvin below the freezing point."""

type Triple = tuple[float, float, float]


class FreezingCurve(Table):
    """The keys of every curve: S becomes `residual` + (1 − `residual`) S."""

    kind: ClassVar[int]
    freezing_point: Celsius = 0.0
    residual: Annotated[Share, Field(lt=1)] = 0.0

    def __call__(self, temperature: ArrayLike, water_content: float | None = None) -> Floats:
        """S at `temperature` (°C). Only the power curve needs the `water_content` (m³/m³)."""
        curves = np.zeros(1, CURVE)
        self._fill(curves[0], water_content)
        return shares_at(curves[0], temperature)

    def _fill(self, curve: Record, water_content: float | None) -> None:
        curve["kind"] = self.kind
        curve["freezing_point"], curve["residual"] = self.freezing_point, self.residual
        self._parameters(curve, water_content)

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        raise NotImplementedError


class Exponential(FreezingCurve):
    """S = exp(−b d), with `b` in 1/K (Michalowski 1993; the curve of Peszynska and Slugg)."""

    kind = EXPONENTIAL
    type: Literal["exponential"] = "exponential"
    b: Positive

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        curve["b"] = self.b


@compiled
def _exponential(curve: Record, d: float) -> Triple:
    share = math.exp(-curve.b * d)
    return share, curve.b * share, (1 - share) / curve.b


class Power(FreezingCurve):
    """S = min(1, a dᵇ / water_content): `a` is the liquid m³/m³ at d = 1 K, as in GIPL."""

    kind = POWER
    type: Literal["power"] = "power"
    a: Positive
    b: Annotated[float, Field(strict=True, lt=0)]

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        if not water_content:
            raise InputError("the power curve is volumetric, so it needs a water_content above 0.")
        log_onset = math.log(water_content / self.a) / self.b
        curve["a"], curve["b"], curve["c"] = log_onset, self.b, math.exp(min(log_onset, 700))


@compiled
def _power(curve: Record, d: float) -> Triple:
    log_onset, b, onset = curve.a, curve.b, curve.c
    if d <= onset:
        return 1.0, 0.0, d
    log = math.log(d) - log_onset
    share = math.exp(b * log)
    if abs(b + 1) > 1e-2:
        tail = (d * share - onset) / (b + 1)
    else:
        tail = onset * (log if b == -1 else math.expm1((b + 1) * log) / (b + 1))
    return share, -b * share / d, onset + tail


class Sigmoid(FreezingCurve):
    """S = 1 / (1 + exp(−steepness (T − centre))) for every T, as in OpenGeoSys.

    `steepness` is in 1/K; `centre` (K) counts from the freezing point.
    """

    kind = SIGMOID
    type: Literal["sigmoid"] = "sigmoid"
    steepness: Positive
    centre: Celsius = 0.0

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        curve["a"], curve["b"] = self.steepness, self.centre
        curve["c"] = np.logaddexp(0, -self.steepness * self.centre)


@compiled
def _sigmoid(curve: Record, d: float) -> Triple:
    x = -curve.a * (d + curve.b)
    small = math.exp(-abs(x))
    large = 1 / (1 + small)
    softplus = max(x, 0.0) + math.log(1 + small)
    share = large if x > 0 else small * large
    return share, curve.a * small * large * large, (curve.c - softplus) * (1 / curve.a)


class Linear(FreezingCurve):
    """S = max(0, 1 − d / width), with `width` in K. A width of 1e-4 K is a sharp front."""

    kind = LINEAR
    type: Literal["linear"] = "linear"
    width: Positive

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        curve["a"] = self.width


@compiled
def _linear(curve: Record, d: float) -> Triple:
    if d >= curve.a:
        return 0.0, 0.0, curve.a / 2
    share = 1 - d / curve.a
    return share, 1 / curve.a, d * (1 + share) / 2


class Gaussian(FreezingCurve):
    """S = exp(−(d / width)²), with `width` in K (McKenzie et al. 2007; SUTRA, InterFrost)."""

    kind = GAUSSIAN
    type: Literal["gaussian"] = "gaussian"
    width: Positive

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        curve["a"] = self.width


@compiled
def _gaussian(curve: Record, d: float) -> Triple:
    x = d / curve.a
    share = math.exp(-x * x)
    return share, 2 * x * share / curve.a, curve.a * math.sqrt(math.pi) / 2 * math.erf(x)


class VanGenuchten(FreezingCurve):
    """S = (1 + (alpha · beta · 124.7 d)ⁿ)^(1/n − 1), with `alpha` in 1/m.

    That is the curve of saturated soil; Painter and Karra (2014) have `beta` = 2.2. With a
    `saturation` it is min(1, S / saturation), as in Dall'Amico et al. (2011): the water sits in the
    finest pores, and stays liquid until the cold matches the suction that holds it there.
    """

    kind = VAN_GENUCHTEN
    type: Literal["van_genuchten"] = "van_genuchten"
    alpha: Positive
    n: Annotated[float, Field(strict=True, gt=1, le=30)]
    beta: Positive = 1.0
    saturation: Annotated[Share, Field(gt=0)] | None = None

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        scale, n = self.alpha * self.beta * CLAPEYRON, self.n
        # The record counts the cold from the onset of freezing.
        drained = min(-math.log(self.saturation or 1) * n / (n - 1), 30 * n, 500)
        onset = math.expm1(drained) ** (1 / n) / scale
        curve["a"], curve["b"], curve["c"], curve["weight"] = scale, n, onset, math.exp(-drained)
        curve["freezing_point"] -= onset

        def share(d: Floats) -> Floats:
            log = np.logaddexp(0, n * np.log(scale * (d + onset))) - drained
            return np.exp((1 / n - 1) * log)

        # ∫S is hypergeometric, so it is tabulated by Gauss quadrature, densest at the knee.
        spread = np.sinh(np.linspace(-np.arcsinh(12 * n), np.arcsinh(20 * n), MOST_KNOTS)) / n
        knots = np.append(0, np.exp(spread) / scale)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        widths = np.diff(knots)
        pieces = share(knots[:-1, None] + widths[:, None] * (nodes + 1) / 2) @ weights * widths / 2
        store(curve, knots=knots, values=np.append(1, share(knots[1:])))
        curve["areas"][1:] = np.cumsum(pieces)


@compiled
def _van_genuchten(curve: Record, d: float) -> Triple:
    n = curve.b
    x = math.exp(min(n * math.log(curve.a * (d + curve.c)), 690.0))
    share = math.exp((1 / n - 1) * math.log(curve.weight * (1 + x)))
    i = interval(curve.knots, curve.count, d)
    area = hermite(curve.knots, curve.areas, curve.values, i, min(d, curve.knots[i + 1]))[0]
    return share, (n - 1) * share * x / (1 + x) / (d + curve.c), area


class Tabulated(FreezingCurve):
    """The monotone cubic through measured liquid shares, constant below the coldest point.

    `temperature` is in °C. S = 1 at the freezing point is implied.
    """

    kind = TABULATED
    type: Literal["table"] = "table"
    temperature: Annotated[tuple[Celsius, ...], Field(min_length=1, max_length=MOST_KNOTS)]
    value: tuple[Share, ...]

    @model_validator(mode="after")
    def _is_monotone(self) -> Self:
        require_ordered(self.temperature, self.value, "temperature")
        points = sorted(zip(self.temperature, self.value, strict=True))
        for (_, colder), (temperature, value) in zip([points[0], *points], points, strict=False):
            if value < colder:
                raise InputError(
                    f"is not monotone: it falls from {colder:g} to {value:g} on warming to "
                    f"{temperature:g} °C. Smooth the points, or fit a curve with pf-fem fit-curve.",
                    key="value",
                )
            if temperature >= self.freezing_point and value < 1:
                raise InputError(
                    f"is {value:g} at {temperature:g} °C, but all water is liquid from the "
                    "freezing point up. Give shares of water_content, not volumes.",
                    key="value",
                )
        if points[0][0] >= self.freezing_point:
            raise InputError("needs a point below the freezing point.", key="temperature")
        return self

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        from scipy.interpolate import PchipInterpolator

        pairs = zip(self.temperature, self.value, strict=True)
        cold = sorted((self.freezing_point - t, s) for t, s in pairs if t < self.freezing_point)
        knots, values = np.array([(0.0, 1.0), *cold]).T
        cubic = PchipInterpolator(knots, values)
        areas = cubic.antiderivative()(knots)
        store(curve, knots=knots, values=values, slopes=cubic(knots, 1), areas=areas)


@compiled
def _tabulated(curve: Record, d: float) -> Triple:
    i = interval(curve.knots, curve.count, d)
    beyond = d - curve.knots[i + 1]
    if beyond >= 0:
        return curve.values[i + 1], 0.0, curve.areas[i + 1] + curve.values[i + 1] * beyond
    share, slope = hermite(curve.knots, curve.values, curve.slopes, i, d)
    h = d - curve.knots[i]
    piece = h * (curve.values[i] + share) / 2 + h * h * (curve.slopes[i] - slope) / 12
    return min(max(share, 0.0), 1.0), max(-slope, 0.0), curve.areas[i] + piece


class CustomCurve(FreezingCurve):
    """S = `function`(d), for any Python function of the undercooling d ≥ 0 (K).

    S must be 1 at d = 0, and never rise with d. It is tabulated once, densest where it bends.
    """

    kind = TABULATED
    type: Literal["custom"] = "custom"
    function: Callable[[float], float]

    def __init__(self, function: Callable[[float], float] | None = None, **keys: Any) -> None:
        super().__init__(**keys if function is None else keys | {"function": function})

    @model_validator(mode="after")
    def _is_monotone(self) -> Self:
        _ = self._table
        return self

    @cached_property
    def _table(self) -> dict[str, list[float]]:
        return tabulate(self.function)

    def _parameters(self, curve: Record, water_content: float | None) -> None:
        store(curve, **{name: np.array(column) for name, column in self._table.items()})


def pack_curve(choice: FreezingCurve, curve: Record, water_content: float | None) -> None:
    """Fill the record `curve`. A subclass that is called differently is taken at its word."""
    if type(choice).__call__ is not FreezingCurve.__call__:
        own, top = choice, choice.freezing_point
        extra = (water_content,) if len(inspect.signature(own).parameters) > 1 else ()
        choice = CustomCurve(
            lambda d: np.ravel(own(np.array([top - d]), *extra))[0], freezing_point=top
        )
    choice._fill(curve, water_content)


AnyCurve = (
    Exponential | Power | Sigmoid | Linear | Gaussian | VanGenuchten | Tabulated | CustomCurve
)


@compiled
def equilibrium(curve: Record, temperature: float) -> Triple:
    """F(T), dF/dT (1/K), and the integral of F from the freezing point to T (K)."""
    d = curve.freezing_point - temperature
    if curve.kind == DRY:
        share, slope, area = 0.0, 0.0, 0.0
    elif curve.kind == SIGMOID:
        share, slope, area = _sigmoid(curve, d)
    elif d <= curve.knots[0]:  # That is 0, but for a table of saline water.
        return 1.0, 0.0, -d
    elif curve.kind == EXPONENTIAL:
        share, slope, area = _exponential(curve, d)
    elif curve.kind == POWER:
        share, slope, area = _power(curve, d)
    elif curve.kind == LINEAR:
        share, slope, area = _linear(curve, d)
    elif curve.kind == GAUSSIAN:
        share, slope, area = _gaussian(curve, d)
    elif curve.kind == VAN_GENUCHTEN:
        share, slope, area = _van_genuchten(curve, d)
    else:
        share, slope, area = _tabulated(curve, d)
    mobile = 1 - curve.residual
    return curve.residual + mobile * share, mobile * slope, -curve.residual * d - mobile * area


def shares_at(curve: Record, temperature: ArrayLike) -> Floats:
    """F of the record `curve` at each `temperature` (°C)."""
    points = np.array(temperature, dtype=float)
    return _sample(curve, points.ravel()).reshape(points.shape)


@compiled
def _sample(curve: Record, temperature: Floats) -> Floats:
    shares = np.empty(temperature.size)
    for i in range(temperature.size):
        shares[i] = equilibrium(curve, temperature[i])[0]
    return shares


def store(curve: Record, **columns: Floats) -> None:
    """Write the `columns` of a table into the record `curve`."""
    for name, column in columns.items():
        curve["count"] = column.size
        curve[name][: column.size] = column
