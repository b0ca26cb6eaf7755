"""Closures: how the liquid fraction χ follows the temperature u over one implicit step.

Each is a monotone map u → χ, given the state at the start of the step. A closure is a class that
packs its parameters into a record, and a branch of `liquid_fraction`. A script adds its own as a
`CustomClosure`.
"""

from collections.abc import Callable
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from pf_fem.physics import custom
from pf_fem.physics.curves import equilibrium
from pf_fem.physics.custom import custom_fraction
from pf_fem.physics.envelopes import ENVELOPE, AnyEnvelope, freezing_branch, pack_envelope
from pf_fem.support.compiled import compiled, record_type
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Rate, Table, table_or
from pf_fem.support.typing import Floats, Record
from pf_fem.support.units import DAY, HOUR, YEAR, format_duration

EQUILIBRIUM, KINETIC, HYSTERESIS, LAGGED_HYSTERESIS, CUSTOM = range(5)
CLOSURE = record_type(
    [
        *((name, "i8") for name in ("kind", "address", "memory")),
        *((name, "f8") for name in ("freezing_rate", "thawing_rate", "stretch")),
        ("envelope", ENVELOPE),
    ]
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


class CustomClosure(Table):
    """χ = `function`(u, share, previous, step), which Numba compiles.

    It gets the temperature (°C) at the end of a step, F of that, the χ before, and the step (s). χ
    must lie in [0, 1], and never fall as u rises. With `memory` = n it also gets an array of n
    numbers for each cell, which start at the first χ. What it leaves in them at the end of one
    step it finds there in the next.
    """

    type: Literal["custom"] = "custom"
    function: Callable[..., float]
    memory: Annotated[int, Field(strict=True, ge=0, le=1000)] = 0

    def __init__(self, function: Callable[..., float] | None = None, **keys: Any) -> None:
        super().__init__(**keys if function is None else keys | {"function": function})

    def _pack(self, closure: Record, curve: Record, water_content: float) -> None:
        closure["kind"], closure["memory"] = CUSTOM, self.memory
        closure["address"] = custom.address_of(custom.compile_closure(self.function, self.memory))
        offsets = np.geomspace(1e-6, 100, 400)
        u = curve["freezing_point"] + np.concatenate((-offsets[::-1], [0], offsets))
        for previous, step in product((0.0, 0.1, 0.5, 0.9, 1.0), (1.0, HOUR, DAY, YEAR)):
            liquid = _trial(closure, curve, u, previous, step, np.full(self.memory, previous))
            when = f"after χ = {previous:g} and a step of {format_duration(step)}"
            for i in np.flatnonzero(~((liquid >= -1e-12) & (liquid <= 1 + 1e-12)))[:1]:
                found = f"gives {liquid[i]:.6g}" if np.isfinite(liquid[i]) else "fails"
                raise InputError(f"{found} at {u[i]:.4g} °C {when}, but χ lies between 0 and 1.")
            if np.diff(liquid)[i := np.diff(liquid).argmin()] < -1e-12:
                raise InputError(
                    f"is not monotone: {when}, it falls from {liquid[i]:.6g} at {u[i]:.4g} °C to "
                    f"{liquid[i + 1]:.6g} at {u[i + 1]:.4g} °C. Warmer ground cannot hold more ice."
                )


@compiled
def _trial(
    closure: Record, curve: Record, u: Floats, previous: float, step: float, memory: Floats
) -> Floats:
    liquid, at = np.empty(u.size), custom.whereabouts(memory)
    for i in range(u.size):
        share = equilibrium(curve, u[i])[0]
        liquid[i] = custom.call(closure.address, u[i], share, previous, step, at, 0)
    return liquid


AnyClosure = Equilibrium | Kinetic | Hysteresis | CustomClosure


def pack_closure(choice: AnyClosure, closure: Record, curve: Record, water_content: float) -> None:
    """Fill the record `closure`, for the record of its freezing `curve`."""
    choice._pack(closure, curve, water_content)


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
    kept: int,
) -> tuple[float, float]:
    """χ and dχ/du after `step` seconds, from F(u), dF/du, the `previous` χ and the `memory`.

    `kept` is the address of what a custom closure keeps.
    """
    if closure.kind == EQUILIBRIUM:
        return share, slope
    if closure.kind == CUSTOM:
        # A second-order step is solved as a shorter one, but a custom closure sees its true length.
        step *= 1 + closure.stretch
        return custom_fraction(closure.address, temperature, share, slope, previous, step, kept)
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
