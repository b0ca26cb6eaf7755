"""Envelopes: the branch G ≥ F that the liquid share follows on freezing, under hysteresis."""

import math
from typing import Literal

import numpy as np

from pf_fem.physics import curves
from pf_fem.physics.curves import CURVE, equilibrium
from pf_fem.support.compiled import compiled, record_type
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Celsius, Positive, Table
from pf_fem.support.typing import Floats, Record

TANGENT, SHIFTED = -1, -2
ENVELOPE = record_type(
    [
        ("curve", CURVE),
        *((name, "f8") for name in ("b", "merge", "top", "value", "slope", "weight")),
    ]
)


class _Merging(Table):
    """An exponential with rate `b` (1/K) that leaves F smoothly at `merge_temperature` (°C)."""

    b: Positive
    merge_temperature: Celsius

    def _merge(self, envelope: Record, curve: Record) -> float:
        """Match F and its slope at the merge; return the distance to the freezing point."""
        span = curve["freezing_point"] - self.merge_temperature
        if span <= 0:
            raise InputError("must lie below the freezing point.", key="merge_temperature")
        if self.b * span > 500:
            raise InputError(f"is too steep: keep it under {500 / span:g} per K.", key="b")
        envelope["b"], envelope["merge"] = self.b, self.merge_temperature
        envelope["top"] = curve["freezing_point"]
        envelope["value"], envelope["slope"], _ = equilibrium(curve, self.merge_temperature)
        return span


class Tangent(_Merging):
    """G = a exp(b T) + D T + C, which rejoins F at the freezing point: the paper's (i) and (ii)."""

    type: Literal["tangent"] = "tangent"

    def _pack(self, envelope: Record, curve: Record) -> None:
        span = self._merge(envelope, curve)
        gap = equilibrium(curve, envelope["top"])[0] - envelope["value"] - envelope["slope"] * span
        envelope["curve"]["kind"], envelope["weight"] = TANGENT, gap / _bend(self.b * span)


class Shifted(_Merging):
    """G = min(1, a exp(b T) + C), which stays liquid below the freezing point: case (iii)."""

    type: Literal["shifted"] = "shifted"

    def _pack(self, envelope: Record, curve: Record) -> None:
        self._merge(envelope, curve)
        envelope["curve"]["kind"], envelope["weight"] = SHIFTED, envelope["slope"] / self.b


AnyEnvelope = Tangent | Shifted | curves.AnyCurve


def pack_envelope(
    choice: AnyEnvelope,
    envelope: Record,
    curve: Record,
    water_content: float,
) -> None:
    """Fill the record `envelope` for the thawing `curve`, and refuse one that dips under it."""
    if isinstance(choice, curves.FreezingCurve):
        curves.pack_curve(choice, envelope["curve"], water_content)
    else:
        choice._pack(envelope, curve)
    offsets = np.geomspace(1e-9, 100, 2000)
    anchors = (curve["freezing_point"], envelope["curve"]["freezing_point"], envelope["merge"])
    temperature = np.concatenate([at + sign * offsets for at in anchors for sign in (-1, 1)])
    gap = _gaps(envelope, curve, temperature)
    if gap[worst := gap.argmin()] < -1e-9:
        raise InputError(
            f"lies under the freezing curve, by {-gap[worst]:.2g} at {temperature[worst]:.4g} °C. "
            "It is the freezing branch, so it must hold at least as much liquid."
        )


@compiled
def freezing_branch(
    envelope: Record, temperature: float, share: float, slope: float
) -> tuple[float, float]:
    """G(T) and dG/dT, given F(T) and dF/dT."""
    kind = envelope.curve.kind
    if kind >= 0:
        upper, upper_slope, _ = equilibrium(envelope.curve, temperature)
        return upper, upper_slope
    rise = temperature - envelope.merge
    if rise <= 0 or (kind == TANGENT and temperature >= envelope.top):
        return share, slope
    x = min(envelope.b * rise, 600.0)
    upper = envelope.value + envelope.slope * rise + envelope.weight * _bend(x)
    if upper >= 1:
        return 1.0, 0.0
    return upper, envelope.slope + envelope.weight * envelope.b * (_bend(x) + x)


@compiled
def _bend(x: float) -> float:
    """exp(x) − 1 − x, without the cancellation that spoils the paper's a, D and C for small b."""
    if x < 1e-3:
        return x * x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
    return math.expm1(x) - x


@compiled
def _gaps(envelope: Record, curve: Record, temperature: Floats) -> Floats:
    gap = np.empty(temperature.size)
    for i in range(temperature.size):
        share, slope, _ = equilibrium(curve, temperature[i])
        gap[i] = freezing_branch(envelope, temperature[i], share, slope)[0] - share
    return gap
