"""Closures: how the liquid fraction χ follows the temperature u over one implicit step.

Each is a monotone map u → χ, given the state at the start of the step. A closure is a class that
packs its parameters into a record, and a branch of `liquid_fraction`.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from pf_fem.physics.curves import equilibrium
from pf_fem.physics.envelopes import ENVELOPE, AnyEnvelope, freezing_branch, pack_envelope
from pf_fem.support.compiled import compiled
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Rate, Table, table_or
from pf_fem.support.typing import Record

EQUILIBRIUM, KINETIC, HYSTERESIS, LAGGED_HYSTERESIS = range(4)
CLOSURE = np.dtype(
    [("kind", "i8"), ("freezing_rate", "f8"), ("thawing_rate", "f8"), ("envelope", ENVELOPE)]
)


class Equilibrium(Table):
    """χ = F(u): the ice follows the temperature at once."""

    type: Literal["equilibrium"] = "equilibrium"

    def _pack(self, closure: Record, curve: Record, water_content: float) -> None:
        closure["kind"] = EQUILIBRIUM


class Rates(Table):
    """Separate rates (1/s) for χ falling and rising."""

    freezing: Rate
    thawing: Rate


class Kinetic(Table):
    """∂χ/∂t = B (F(u) − χ): the ice relaxes to equilibrium at the `rate` B (1/s)."""

    type: Literal["kinetic"] = "kinetic"
    rate: Annotated[Rates | float, table_or(Rates, Rate)]

    def _pack(self, closure: Record, curve: Record, water_content: float) -> None:
        rate = self.rate
        rates = (rate.freezing, rate.thawing) if isinstance(rate, Rates) else (rate, rate)
        closure["kind"] = KINETIC
        closure["freezing_rate"], closure["thawing_rate"] = rates


class Hysteresis(Table):
    """F(u) ≤ χ ≤ G(u), and χ moves only when a bound pushes it: the generalised play model.

    G is the `envelope`. With `lagged`, the gap G − F is that of the step before, as in the paper;
    χ can then leave the envelope by O(τ).
    """

    type: Literal["hysteresis"] = "hysteresis"
    envelope: Annotated[AnyEnvelope, Field(discriminator="type")]
    lagged: StrictBool = False

    def _pack(self, closure: Record, curve: Record, water_content: float) -> None:
        closure["kind"] = LAGGED_HYSTERESIS if self.lagged else HYSTERESIS
        try:
            pack_envelope(self.envelope, closure["envelope"], curve, water_content)
        except InputError as error:
            raise error.within(key="envelope") from None


AnyClosure = Equilibrium | Kinetic | Hysteresis


@compiled
def remember(closure: Record, curve: Record, temperature: float) -> float:
    """What the closure keeps of the temperature at the start of a step."""
    if closure.kind != LAGGED_HYSTERESIS:
        return 0.0
    share, slope, _ = equilibrium(curve, temperature)
    return max(freezing_branch(closure.envelope, temperature, share, slope)[0] - share, 0.0)


@compiled
def liquid_fraction(
    closure: Record,
    temperature: float,
    share: float,
    slope: float,
    previous: float,
    memory: float,
    step: float,
) -> tuple[float, float]:
    """χ and dχ/du after `step` seconds, from F(u), dF/du, the `previous` χ and the `memory`."""
    if closure.kind == EQUILIBRIUM:
        return share, slope
    if closure.kind == KINETIC:
        rate = closure.thawing_rate if share > previous else closure.freezing_rate
        kept = 1 / (1 + step * rate)
        return share + kept * (previous - share), (1 - kept) * slope
    if share >= previous:
        return share, slope
    if closure.kind == LAGGED_HYSTERESIS:
        upper, upper_slope = share + memory, slope
    else:
        upper, upper_slope = freezing_branch(closure.envelope, temperature, share, slope)
    return (max(upper, share), upper_slope) if upper <= previous else (previous, 0.0)
