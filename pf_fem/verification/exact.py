"""Exact solutions in uniform ground whose water freezes at 0 °C.

Lengths are in m, times in s, temperatures in °C, conductivities in W/(m K) and heat capacities in
J/(m³ K). The `latent_heat` is in J per m³ of ground, where a material's is per m³ of water.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import erf, erfcx, exp1, hyperu, ndtri_exp

from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats
from pf_fem.support.units import YEAR


@dataclass(frozen=True, kw_only=True)
class _TwoPhases:
    initial_temperature: float
    frozen_conductivity: float
    thawed_conductivity: float
    frozen_heat_capacity: float
    thawed_heat_capacity: float
    latent_heat: float

    def _phase(self, thawed: bool) -> tuple[float, float]:
        """The conductivity, and the root of the diffusivity."""
        k = self.thawed_conductivity if thawed else self.frozen_conductivity
        capacity = self.thawed_heat_capacity if thawed else self.frozen_heat_capacity
        return k, math.sqrt(k / capacity)


@dataclass(frozen=True, kw_only=True)
class Neumann(_TwoPhases):
    """A half-space that thaws or freezes behind a sharp front, under a constant surface."""

    surface_temperature: float

    def __post_init__(self) -> None:
        _require_positive(self, "conductivity", "capacity", "latent_heat")
        surface = self.surface_temperature
        if not (abs(surface) > 0 and surface * self.initial_temperature <= 0):
            raise InputError("the surface and the initial temperature must lie either side of 0.")

    def front(self, time: ArrayLike) -> Floats:
        """The depth of the front."""
        return 2 * self._speed * np.sqrt(time)

    def temperature(self, depth: ArrayLike, time: ArrayLike) -> Floats:
        """The temperature, with `depth` and `time` broadcast against each other."""
        (_, near), (_, far) = self._phases
        s, front = _similarity(depth, time), self._speed
        behind = self.surface_temperature * (1 - erf(s / near) / erf(front / near))
        ahead = self.initial_temperature * (1 - _tail(s / far, front / far))
        return np.where(s < front, behind, ahead)

    @property
    def _phases(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return self._phase(self.surface_temperature > 0), self._phase(self.surface_temperature < 0)

    @cached_property
    def _speed(self) -> float:
        (k_near, near), (k_far, far) = self._phases

        def stefan(s: float) -> float:
            arriving = k_near / near * math.exp(-((s / near) ** 2)) / erf(s / near)
            leaving = k_far / far / erfcx(s / far)
            net = arriving * abs(self.surface_temperature) - leaving * abs(self.initial_temperature)
            return net - math.sqrt(math.pi) * self.latent_heat * s

        return _root(stefan, near)


@dataclass(frozen=True, kw_only=True)
class LineSink(_TwoPhases):
    """Thawed ground that freezes round a line which draws `power` (W/m): a freeze pipe."""

    power: float

    def __post_init__(self) -> None:
        _require_positive(self, "conductivity", "capacity", "latent_heat", "power")
        if not self.initial_temperature >= 0:
            raise InputError("must be 0 or above.", key="initial_temperature")

    def front(self, time: ArrayLike) -> Floats:
        """The radius of the frozen ground."""
        return 2 * self._speed * np.sqrt(time)

    def temperature(self, radius: ArrayLike, time: ArrayLike) -> Floats:
        """The temperature, with `radius` and `time` broadcast against each other."""
        (k, near), (_, far) = self._phase(thawed=False), self._phase(thawed=True)
        s, front = _similarity(radius, time), self._speed
        behind = (
            self.power / (4 * math.pi * k) * (exp1((front / near) ** 2) - exp1((s / near) ** 2))
        )
        ahead = self.initial_temperature * (1 - exp1((s / far) ** 2) / exp1((front / far) ** 2))
        return np.where(s < front, behind, ahead)

    @cached_property
    def _speed(self) -> float:
        (_, near), (k_far, far) = self._phase(thawed=False), self._phase(thawed=True)

        def stefan(s: float) -> float:
            drawn = self.power / (4 * math.pi) * math.exp(-((s / near) ** 2))
            arriving = k_far * self.initial_temperature / hyperu(1, 1, (s / far) ** 2)  # eˣ E₁(x)
            return drawn - arriving - self.latent_heat * s * s

        return _root(stefan, near)


@dataclass(frozen=True, kw_only=True)
class Lunardini:
    """A thawed half-space that freezes in three zones, each with a constant conductivity.

    The mushy zone releases the latent heat evenly between 0 and the `solidus`.
    """

    initial_temperature: float
    surface_temperature: float
    solidus: float
    frozen_conductivity: float
    mushy_conductivity: float
    thawed_conductivity: float
    heat_capacity: float
    latent_heat: float

    def __post_init__(self) -> None:
        _require_positive(self, "conductivity", "capacity", "latent_heat")
        if not self.surface_temperature < self.solidus < 0 < self.initial_temperature:
            raise InputError("needs surface_temperature < solidus < 0 < initial_temperature.")

    def fronts(self, time: ArrayLike) -> tuple[Floats, Floats]:
        """The depths of the top and the bottom of the mushy zone."""
        top, bottom = self._speeds
        return 2 * top * np.sqrt(time), 2 * bottom * np.sqrt(time)

    def temperature(self, depth: ArrayLike, time: ArrayLike) -> Floats:
        """The temperature, with `depth` and `time` broadcast against each other."""
        (frozen, mushy, thawed), (top, bottom) = self._roots, self._speeds
        s, surface = _similarity(depth, time), self.surface_temperature
        cold = surface + (self.solidus - surface) * erf(s / frozen) / erf(top / frozen)
        last = _tail(bottom / mushy, top / mushy)
        middle = self.solidus * (_tail(s / mushy, top / mushy) - last) / (1 - last)
        warm = self.initial_temperature * (1 - _tail(s / thawed, bottom / thawed))
        return np.select([s < top, s < bottom], [cold, middle], warm)

    @property
    def _roots(self) -> tuple[float, float, float]:
        """Of the diffusivity in each zone."""
        apparent = self.heat_capacity - self.latent_heat / self.solidus
        return (
            math.sqrt(self.frozen_conductivity / self.heat_capacity),
            math.sqrt(self.mushy_conductivity / apparent),
            math.sqrt(self.thawed_conductivity / self.heat_capacity),
        )

    @cached_property
    def _speeds(self) -> tuple[float, float]:
        frozen, mushy, thawed = self._roots

        def shoot(bottom: float) -> tuple[float, float]:
            """Carry the flux up from a guessed bottom: the top, and the mismatch of flux there."""
            flux = self.thawed_conductivity * self.initial_temperature / thawed
            flux, x = flux / erfcx(bottom / thawed), bottom / mushy
            rise = -self.mushy_conductivity * self.solidus / (mushy * flux)
            # erfc(y) = erfc(x) + rise · exp(−x²), in logarithms since a narrow zone has a large x.
            y = -ndtri_exp(min(math.log(erfcx(x) + rise) - x * x, 0) - math.log(2)) / math.sqrt(2)
            top, drop = y * mushy, self.solidus - self.surface_temperature
            drawn = self.frozen_conductivity * drop / frozen * math.exp(-((top / frozen) ** 2))
            return top, drawn - flux * math.exp(x * x - y * y) * erf(top / frozen)

        bottom = _root(lambda s: shoot(s)[1], frozen)
        return shoot(bottom)[0], bottom


@dataclass(frozen=True, kw_only=True)
class DampedWave:
    """Dry ground of a given `diffusivity` (m²/s), under a surface at mean + amplitude · sin(ωt)."""

    mean: float
    amplitude: float
    diffusivity: float
    period: float = YEAR

    def __post_init__(self) -> None:
        _require_positive(self, "diffusivity", "period")

    def temperature(self, depth: ArrayLike, time: ArrayLike) -> Floats:
        """The temperature, with `depth` and `time` broadcast against each other."""
        lag = np.divide(depth, math.sqrt(self.diffusivity * self.period / math.pi))
        phase = 2 * math.pi * np.divide(time, self.period)
        return self.mean + self.amplitude * np.exp(-lag) * np.sin(phase - lag)


def _similarity(distance: ArrayLike, time: ArrayLike) -> Floats:
    return np.divide(distance, 2 * np.sqrt(np.maximum(time, 1e-100)))


def _tail(x: ArrayLike, start: float) -> Floats:
    """erfc(x) / erfc(start) from `start` on, where both may underflow."""
    beyond = np.maximum(x, start)
    return erfcx(beyond) / erfcx(start) * np.exp(start**2 - beyond**2)


def _root(falling: Callable[[float], float], scale: float) -> float:
    """The one positive root of a function that starts above 0."""
    low = high = scale
    while falling(high) > 0:
        high *= 2
    while falling(low) < 0 and low > 1e-150 * scale:
        low /= 2
    return low if falling(low) <= 0 else brentq(falling, low, 2 * high, xtol=1e-15 * low)


def _require_positive(solution: object, *endings: str) -> None:
    for key, value in vars(solution).items():
        if key.endswith(endings) and not 0 < value < math.inf:
            raise InputError(f"is {value:g}, but must be finite and above 0.", key=key)
