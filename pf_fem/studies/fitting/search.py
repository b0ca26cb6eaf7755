"""The least-squares search for one type of curve, under each closure.

Every curve is written with a `width` (K) and, for some, an `exponent`. The envelope is the same
curve made wider and moved colder, so that it lies above the curve wherever the search goes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from pf_fem.physics import curves
from pf_fem.physics.closures import AnyClosure, Equilibrium, Hysteresis, Kinetic
from pf_fem.physics.histories import drive_closure
from pf_fem.studies.fitting.measurements import Measurements
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY

type Guess = dict[str, float]

# The class, and its own keys from the width, the exponent and the water content.
FAMILIES: dict[str, tuple[Any, Callable[[float, float, float], Guess]]] = {
    "exponential": (curves.Exponential, lambda width, *_: {"b": 1 / width}),
    "power": (curves.Power, lambda width, p, water: {"a": water * width**p, "b": -p}),
    "van_genuchten": (
        curves.VanGenuchten,
        lambda width, p, _: {"alpha": 1 / (curves.CLAPEYRON * width), "n": 1 + p},
    ),
    "gaussian": (curves.Gaussian, lambda width, *_: {"width": width}),
    "linear": (curves.Linear, lambda width, *_: {"width": width}),
    "sigmoid": (curves.Sigmoid, lambda width, *_: {"steepness": 1 / width}),
}
_RANGES = {
    "water_content": (1e-3, 1.0),
    "residual": (0.0, 0.99),
    "freezing_point": (-20.0, 0.0),
    "log_width": (math.log(1e-5), math.log(100)),
    "log_exponent": (math.log(0.02), math.log(8)),
    "log_stretch": (0.0, math.log(1e3)),
    "supercooling": (0.0, 10.0),
    "log_rate": (math.log(1e-10), math.log(1e2)),
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A curve and a closure, and how they follow the measurements."""

    water_content: float
    curve: curves.AnyCurve
    closure: AnyClosure
    liquid: Floats
    """The modelled m³/m³ at each row."""
    misfit: float
    """The root mean square over the rows that count, in m³/m³."""


class Search:
    """Fits the type of curve `family` to the `counted` rows, and the water content unless given."""

    def __init__(
        self, data: Measurements, counted: np.ndarray, family: str, water_content: float | None
    ) -> None:
        self._data, self._counted, self._family = data, counted, family
        self._given = {"water_content": water_content} if water_content else {}
        self._time = np.arange(counted.size, dtype=float) if data.time is None else data.time

    def run(self) -> dict[str, Candidate]:
        """The best under each closure. Those with a memory start from the best in equilibrium."""
        dry, wet = np.percentile(self._data.liquid[self._counted], [2, 98])
        shape = {"freezing_point": -0.02} | ({} if self._given else {"water_content": wet})
        if self._family != "power":  # Its tail does the work of a residual.
            shape["residual"] = 0.8 * dry / wet
        if self._family in ("power", "van_genuchten"):
            shape["log_exponent"] = math.log(0.5)
        best = self._best([shape | {"log_width": math.log(width)} for width in (0.05, 0.5, 3)])
        found = {"equilibrium": best}
        if self._data.time is not None:
            lags = np.median(np.diff(self._time)) * np.array([0.3, 10])
            found["kinetic"] = self._best([best | {"log_rate": -math.log(lag)} for lag in lags])
        # The equilibrium fit runs through the middle of a loop, or along its better sampled side.
        starts = [
            best | {"log_width": best["log_width"] - x / 2, "log_stretch": x, "supercooling": 0.02}
            for x in (0.2, 1.5)
        ]
        if self._family == "sigmoid":  # A wider sigmoid would cross the narrow one.
            starts = [best | {"supercooling": cold} for cold in (0.05, 0.5)]
        else:
            starts.append(starts[1] | {"freezing_point": -0.02, "supercooling": 0.3})
        found["hysteresis"] = self._best(starts)
        return {name: self._evaluate(guess, _rounded) for name, guess in found.items()}

    def _best(self, starts: list[Guess]) -> Guess:
        names = list(starts[0])
        low, high = np.array([_RANGES[name] for name in names]).T

        def errors(values: Floats) -> Floats:
            modelled = self._evaluate(dict(zip(names, values.tolist(), strict=True)), float).liquid
            return (modelled - self._data.liquid)[self._counted]

        firsts = [np.clip([start[name] for name in names], low, high) for start in starts]
        options = {"bounds": (low, high), "ftol": 1e-6, "gtol": 1e-12, "max_nfev": 60}
        fits = [least_squares(errors, first, **options) for first in firsts]
        return dict(zip(names, min(fits, key=lambda fit: fit.cost).x.tolist(), strict=True))

    def _evaluate(self, guess: Guess, tidy: Callable[[float], float]) -> Candidate:
        """Run the closure along the record, from the first measured water content."""
        data, water = self._data, self._given.get("water_content") or tidy(guess["water_content"])
        kind, own_keys = FAMILIES[self._family]
        exponent = tidy(math.exp(guess.get("log_exponent", 0)))

        def branch(log_stretch: float = 0, supercooling: float = 0) -> curves.AnyCurve:
            keys = own_keys(math.exp(guess["log_width"] + log_stretch), exponent, water)
            keys["freezing_point"] = guess["freezing_point"] - supercooling
            keys["residual"] = guess.get("residual", 0.0)
            if tidy is _rounded:
                keys |= {key: round(keys[key], 4) + 0 for key in ("freezing_point", "residual")}
            return kind(**{key: tidy(value) for key, value in keys.items() if value})

        closure: AnyClosure = Equilibrium()
        if "log_rate" in guess:
            closure = Kinetic(rate=tidy(math.exp(guess["log_rate"]) * DAY) / DAY)
        elif "supercooling" in guess:
            envelope = branch(guess.get("log_stretch", 0), guess["supercooling"])
            closure = Hysteresis(envelope=envelope)
        curve, first = branch(), min(max(data.liquid[0] / water, 0), 1)
        liquid = water * drive_closure(
            curve, closure, self._time, data.temperature, initial=first, water_content=water
        )
        misfit = math.sqrt(np.mean((liquid - data.liquid)[self._counted] ** 2))
        return Candidate(water, curve, closure, liquid, misfit)


def _rounded(value: float) -> float:
    """Four digits. Rounding keeps order, so the envelope stays above the curve."""
    return float(f"{value:.4g}")
