"""Values: a number, an expression, a series or a Python function, and how each is evaluated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from pf_fem.case import weather
from pf_fem.case.arrays import is_pandas
from pf_fem.case.expressions import Expression
from pf_fem.case.samples import Samples
from pf_fem.case.series import Series
from pf_fem.physics.surface import Spread
from pf_fem.readers import records
from pf_fem.readers.records.quantities import SYMBOLS
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Number, either
from pf_fem.support.typing import Floats, Mask
from pf_fem.support.units import ABSOLUTE_ZERO, format_duration

Function = Callable[[Floats, float], Any]
"""f(x, t), with x of shape (3, points) as in DOLFINx, and t in seconds."""

ExpressionText = Annotated[str, AfterValidator(lambda text: Expression(text).text)]
FORMS = (Number, ExpressionText, Series, Function)


def form_of(given: object) -> int:
    """Which of FORMS the user meant."""
    if isinstance(given, dict | Series) or is_pandas(given):
        return 2
    return 1 if isinstance(given, str) else 3 if callable(given) else 0


Value = Annotated[float | str | Series | Function, either(form_of, *FORMS)]


@dataclass(frozen=True)
class Quantity:
    """What a value stands for: how a series of it is converted, and its possible range."""

    kind: records.Quantity = "other"
    least: float = -math.inf
    most: float = math.inf
    usual: tuple[float, float] = (-math.inf, math.inf)
    """A series that leaves this range is more likely in another unit."""
    natural: bool = False
    """Whether nature sets that range, so that it holds even where the unit is stated."""
    noise: float = 0.0
    """How far beyond `least` or `most` a sensor may read and still mean that."""

    def check(self, value: object, key: str) -> None:
        """Refuse a plain number outside the range."""
        if isinstance(value, float) and not self.least <= value <= self.most:
            raise InputError(f"is {value:g}, but must be {self}.{self.mend(value)}", key=key)

    def mend(self, value: float, in_series: bool = False) -> str:
        """What to do about an impossible `value`, after a space, where there is a usual cause."""
        advice = weather.advice(self.kind, value, in_series)
        return f" {advice}" if advice else ""

    def doubt(self, values: Floats, has_unit: bool) -> str | None:
        """A sentence on measured `values` that leave the usual range."""
        low, high = np.nanmin(values), np.nanmax(values)
        if (self.usual[0] <= low and high <= self.usual[1]) or (has_unit and not self.natural):
            return None
        symbol = SYMBOLS.get(self.kind, "").strip("1")
        found = f"{high if high > self.usual[1] else low:g} {symbol}".strip()
        mend = _MENDS.get(self.kind, "Set unit or scale to say what the file holds")
        return f"reaches {found}, which is unlikely. {mend}; list a mark for no value in missing."

    def __str__(self) -> str:
        if self.most < math.inf:
            unit = f" {SYMBOLS[self.kind]}" if self.kind in weather.KINDS else ""
            return f"between {self.least:g} and {self.most:g}{unit}"
        if self.least == -math.inf:
            return "a finite number"
        return "above 0" if 0 < self.least < 1e-100 else f"at least {self.least:g}"


_MENDS = {
    "temperature": 'State the unit, such as unit = "°F", or set scale = 0.1 for tenths of a degree',
    "length": 'State the unit, such as unit = "cm" or "mm", or set scale',
}

ANY = Quantity()
TEMPERATURE = Quantity("temperature", ABSOLUTE_ZERO, 5000.0, usual=(-90.0, 50.0))
AIR_TEMPERATURE = replace(TEMPERATURE, natural=True)
THICKNESS = Quantity("length", 0.0, usual=(0.0, 10.0), natural=True, noise=0.1)
HEAT_FLUX = Quantity("heat flux", usual=(-2000.0, 2000.0))
HEAT_SOURCE = Quantity("heat source")
SNOW_CONDUCTIVITY = Quantity("conductivity", 1e-300, usual=(0.01, 3.0))
TRANSFER_COEFFICIENT = Quantity("transfer coefficient", 0.0)
N_FACTOR = Quantity("ratio", 0.0, usual=(0.0, 5.0), natural=True)
SHARE = Quantity("fraction", 0.0, 1.0)
HEAD = Quantity("head")
WATER_FLUX = Quantity("water flux", usual=(-1e-3, 1e-3))
SHORTWAVE = Quantity("shortwave", 0.0, 2500.0, noise=30.0)
LONGWAVE = Quantity("longwave", 30.0, 1000.0)
WIND = Quantity("wind speed", 0.0, 120.0, noise=0.1)
HUMIDITY = Quantity("relative humidity", 0.0, 100.0, noise=10.0)
DEW_POINT = Quantity("dew point", -120.0, 50.0)
PRESSURE = Quantity("pressure", 25e3, 120e3)
PRECIPITATION = Quantity("precipitation", 0.0, 0.7, noise=3e-6)
SNOW_DENSITY = Quantity("density", 10.0, 917.0)


@dataclass(frozen=True)
class Places:
    """Points at which values are wanted: `x` is (points, 3), and `depth` is found on demand."""

    x: Floats
    dimension: int
    depth: Callable[[], Floats]


class Forcing:
    """A value bound to its places. Calling it gives the value for the step (begin, end]."""

    def __init__(
        self, value: float | str | Samples | Function, quantity: Quantity, places: Places, key: str
    ) -> None:
        self.key, self.quantity, self._places = key, quantity, places
        self.samples = value if isinstance(value, Samples) else None
        self.varies = not isinstance(value, float)
        self.is_function = callable(value)
        self.width = len(places.x) if self.is_function else 1
        """How many numbers an evaluation gives."""
        self.centred = False
        """Whether the mean of a series is to stand for the end of a step, as order 2 needs."""
        self._evaluate: Callable[[float, float], Any]
        if isinstance(value, float):
            self._evaluate = lambda begin, end: value
        elif isinstance(value, Samples):
            self._evaluate = lambda begin, end: value.over_step(*self.window(begin, end))
        elif isinstance(value, str):
            expression = Expression(value)
            self.varies = "t" in expression.variables
            # A coordinate that the mesh lacks stands for the last one, which points up.
            space = {
                name: places.x[:, min(axis, places.dimension - 1)].copy()
                for axis, name in enumerate("xyz")
                if name in expression.variables
            }
            if "depth" in expression.variables:
                space["depth"] = places.depth()
            self._evaluate = lambda begin, end: expression({"t": end, **space})
            self.width = len(places.x) if space else 1
        else:
            self._evaluate = lambda begin, end: self._call(value, end)

    def __call__(self, begin: float, end: float) -> Spread:
        value = self._evaluate(begin, end)
        least, most = self.quantity.least, self.quantity.most
        if isinstance(value, float) and least <= value <= most and math.isfinite(value):
            return value
        good = self.allows(value)
        if not good.all():
            bad = int(np.argmin(good))
            place = self._places.x[bad, : self._places.dimension] if np.ndim(value) else ()
            where = f" at ({', '.join(f'{x:.7g}' for x in place)})" if len(place) else ""
            raise InputError(
                f"is {np.ravel(value)[bad]:g}{where} at t = {format_duration(end)}, "
                f"but must be {self.quantity}.{self.quantity.mend(np.ravel(value)[bad])}",
                key=self.key,
            )
        return value if np.ndim(value) else float(value)

    def window(self, begin: float, end: float) -> tuple[float, float]:
        """The times over which a series is read for a step."""
        if self.centred and self.samples and end - begin > 1.5 * self.samples.spacing:
            return (begin + end) / 2, end + (end - begin) / 2
        return begin, end

    def over_steps(self, times: Floats) -> Floats:
        """The unchecked value for each step between the `times`, as (steps, width)."""
        values: Any
        if self.samples and self.centred and np.diff(times).max() > 1.5 * self.samples.spacing:
            edges = times.tolist()
            values = np.array(list(map(self._evaluate, edges, edges[1:])))[:, None]
        elif self.samples:
            values = self.samples.over_steps(times)[:, None]
        elif self.is_function:
            edges = times.tolist()
            rows = [np.resize(row, self.width) for row in map(self._evaluate, edges, edges[1:])]
            values = np.reshape(rows, (-1, self.width))
        else:
            values = self._evaluate(0.0, times[1:, None])  # type: ignore[arg-type]
        return np.broadcast_to(values, (times.size - 1, self.width))

    def allows(self, values: Floats) -> Mask:
        """Which of the `values` are possible."""
        return (
            np.isfinite(values) & (values >= self.quantity.least) & (values <= self.quantity.most)
        )

    def trace(self, times: Floats) -> Floats:
        """The unchecked value at each of `times`, as (times, width)."""
        if self.samples:
            return self.samples.at(times)[:, None]
        if self.is_function:
            return np.array([np.broadcast_to(self._evaluate(t, t), self.width) for t in times])
        return self._evaluate(0.0, times[:, None])  # type: ignore[arg-type]

    def _call(self, function: Function, time: float) -> Floats:
        points = len(self._places.x)
        value = np.asarray(function(self._places.x.T, time) if points else (), dtype=float)
        if value.shape not in ((), (points,)):
            problem = f"the function returned shape {value.shape} for {points} points."
            raise InputError(problem, key=self.key)
        return value
