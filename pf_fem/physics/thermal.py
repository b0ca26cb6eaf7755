"""A material's enthalpy and conductivity as functions of its temperature and liquid fraction.

w = C_frozen u + (C_thawed − C_frozen) ∫₀ᵘ F + Λ χ,      k = mix(k_frozen, k_thawed, F(u))
"""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from pf_fem.physics import closures, curves, soils
from pf_fem.physics.brine import add_salt
from pf_fem.physics.curves import equilibrium
from pf_fem.physics.excess_ice import (
    EXCESS_ICE,
    ICE_DENSITY,
    Response,
    part_capacity,
    part_conductivity,
)
from pf_fem.physics.knots import MOST_KNOTS, interval, require_ordered
from pf_fem.support.compiled import compiled, record_type
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Celsius, Positive, Share, Table, either, table_or
from pf_fem.support.typing import Floats, Record

ARITHMETIC, GEOMETRIC, HARMONIC, SQUARE_ROOT, TABULATED = range(5)
MIXINGS = ("arithmetic", "geometric", "harmonic", "square_root")
CONDUCTIVITY = record_type(
    [
        *((name, "i8") for name in ("mixing", "follows_liquid", "count")),
        *((name, "f8") for name in ("frozen", "change")),
        *((name, "f8", MOST_KNOTS) for name in ("knots", "values")),
    ]
)
LAW = record_type(
    [
        *((name, "f8") for name in ("frozen_capacity", "capacity_change", "latent", "origin")),
        ("excess_ice", EXCESS_ICE),
        ("curve", curves.CURVE),
        ("closure", closures.CLOSURE),
        ("conductivity", CONDUCTIVITY),
    ]
)


class HeatCapacity(Table):
    """Of the ground as a whole, in J/(m³ K), with all water frozen and all thawed."""

    frozen: Positive
    thawed: Positive


class Conductivity(Table):
    """Of the ground as a whole, in W/(m K), mixed by F(u) or by the actual liquid fraction."""

    frozen: Positive
    thawed: Positive
    mixing: Literal["arithmetic", "geometric", "harmonic", "square_root"] = "geometric"
    follows: Literal["freezing_curve", "liquid_fraction"] = "freezing_curve"

    def _pack(self, conductivity: Record) -> None:
        # Each rule is linear in some function of k.
        mixing = MIXINGS.index(self.mixing)
        linear = (float, math.log, lambda k: 1 / k, math.sqrt)[mixing]
        conductivity["mixing"], conductivity["frozen"] = mixing, linear(self.frozen)
        conductivity["change"] = linear(self.thawed) - linear(self.frozen)
        conductivity["follows_liquid"] = self.follows == "liquid_fraction"


class ConductivityTable(Table):
    """W/(m K) at each `temperature` (°C): linear between the points, constant beyond."""

    temperature: Annotated[tuple[Celsius, ...], Field(min_length=2, max_length=MOST_KNOTS)]
    value: tuple[Positive, ...]

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        require_ordered(self.temperature, self.value, "temperature")
        return self

    def _pack(self, conductivity: Record) -> None:
        count = len(self.value)
        conductivity["mixing"], conductivity["count"] = TABULATED, count
        points = np.array(sorted(zip(self.temperature, self.value, strict=True)))
        conductivity["knots"][:count], conductivity["values"][:count] = points.T


def _conductivity_form(given: object) -> int:
    if isinstance(given, dict):
        return 1 if given.keys() & {"temperature", "value"} else 0
    return 0 if isinstance(given, Conductivity) else 1 if isinstance(given, Table) else 2


class ThermalProperties(Table):
    """What the heat equation needs to know of a material.

    `water_content` is in m³/m³, liquid and ice together; `latent_heat` in J per m³ of water.
    `excess_ice` is a share of the frozen ground's volume: the frozen properties include it, and the
    others do not. `salinity` is in g/kg of the thawed pore water.
    """

    water_content: Share
    excess_ice: Annotated[Share, Field(le=0.99)] | None = None
    salinity: Annotated[float, Field(strict=True, ge=0, le=250)] | None = None
    latent_heat: Annotated[float, Field(strict=True, ge=0)] = 334e6
    heat_capacity: Annotated[HeatCapacity | float, table_or(HeatCapacity, Positive)]
    conductivity: Annotated[
        Conductivity | ConductivityTable | float,
        either(_conductivity_form, Conductivity, ConductivityTable, Positive),
    ]
    freezing_curve: Annotated[curves.AnyCurve, Field(discriminator="type")] | None = None
    closure: Annotated[closures.AnyClosure, Field(discriminator="type")] = Field(
        default_factory=closures.Equilibrium
    )

    @model_validator(mode="before")
    @classmethod
    def _closure_by_name(cls, data: object) -> object:
        if isinstance(data, dict) and isinstance(data.get("closure"), str):
            return data | {"closure": {"type": data["closure"]}}
        return data

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        changes = any(
            isinstance(pair, HeatCapacity | Conductivity) and pair.frozen != pair.thawed
            for pair in (self.heat_capacity, self.conductivity)
        )
        if self.freezing_curve is None and (self.water_content > 0 or changes):
            raise InputError(
                "is missing. A material that holds water, or changes on freezing, needs one, such "
                'as { type = "exponential", b = 2.0 }.',
                key="freezing_curve",
            )
        for key in ("excess_ice", "salinity"):
            if getattr(self, key) and not self._freezes:
                problem = "needs ground that freezes. Give it a water_content and a freezing_curve."
                raise InputError(problem, key=key)
        if self.closure.type in ("hysteresis", "custom"):
            if self.freezing_curve is None:
                raise InputError(f"{self.closure.type} needs a freezing_curve.", key="closure")
            pack(self)
        return self

    @property
    def _freezes(self) -> bool:
        curve = self.freezing_curve
        return curve is not None and bool(self.water_content or curve.type != "power")

    def liquid_fraction(self, temperature: ArrayLike) -> Floats:
        """The liquid share of the pore water in equilibrium at `temperature` (°C), salt and all."""
        return curves.shares_at(pack(self)[0]["curve"], temperature)


def pack(*materials: ThermalProperties) -> Record:
    """The materials as an array of records, for compiled code.

    The properties in a record are those of the soil between any excess ice.
    """
    laws = np.zeros(len(materials), LAW)
    for law, material in zip(laws, materials, strict=True):
        capacity, conductivity = material.heat_capacity, material.conductivity
        if not isinstance(capacity, HeatCapacity):
            capacity = HeatCapacity(frozen=capacity, thawed=capacity)
        if not isinstance(conductivity, Table):
            conductivity = Conductivity(
                frozen=conductivity, thawed=conductivity, mixing="arithmetic"
            )
        if material.excess_ice:
            capacity, conductivity = _part_from_ice(material, capacity, conductivity, law)
        conductivity._pack(law["conductivity"])
        law["frozen_capacity"] = capacity.frozen
        law["capacity_change"] = capacity.thawed - capacity.frozen
        law["latent"] = material.latent_heat * material.water_content
        if (curve := material.freezing_curve) and material._freezes:
            curves.pack_curve(curve, law["curve"], material.water_content)
            try:
                closures.pack_closure(
                    material.closure, law["closure"], law["curve"], material.water_content
                )
            except InputError as error:
                raise error.within(key="closure") from None
            if material.salinity:
                add_salt(law["curve"], law["closure"], material.salinity)
            if law["curve"]["freezing_point"]:
                law["origin"] = equilibrium(law["curve"], 0.0)[2]
    return laws


def _part_from_ice(
    material: ThermalProperties,
    capacity: HeatCapacity,
    conductivity: Conductivity | ConductivityTable,
    law: Record,
) -> tuple[HeatCapacity, Conductivity | ConductivityTable]:
    """Put the excess ice into the `law`, and give the properties of the soil alone.

    What comes from a soil's make-up has no excess ice in it to begin with.
    """
    share, soil = material.excess_ice or 0.0, getattr(material, "soil", None)
    made_up = soil.properties() if soil else {}
    ice_capacity, ice_conductivity = soils.HEAT_CAPACITY["ice"], soils.CONDUCTIVITY["ice"]
    if not soil or capacity != HeatCapacity(**made_up["heat_capacity"]):
        frozen, ice_capacity = part_capacity(share, capacity.frozen, capacity.thawed)
        capacity = capacity.model_copy(update={"frozen": frozen})
    if isinstance(conductivity, ConductivityTable):
        points = list(zip(conductivity.temperature, conductivity.value, strict=True))
        frozen, ice_conductivity = part_conductivity(share, min(points)[1], max(points)[1])
        values = [k * frozen / min(points)[1] if t < 0 else k for t, k in points]
        conductivity = conductivity.model_copy(update={"value": tuple(values)})
    elif not soil or conductivity != Conductivity(**made_up["conductivity"]):
        frozen, ice_conductivity = part_conductivity(
            share, conductivity.frozen, conductivity.thawed
        )
        conductivity = conductivity.model_copy(update={"frozen": frozen})
    latent = ICE_DENSITY * material.latent_heat
    law["excess_ice"] = share, latent, ice_capacity, math.log(ice_conductivity)
    return capacity, conductivity


@compiled
def respond(
    law: Record, u: float, previous: float, memory: float, step: float, kept: int
) -> Response:
    """The state at temperature `u` at the end of a step that began with χ = `previous`."""
    share, slope, integral = equilibrium(law.curve, u)
    liquid, liquid_slope = closures.liquid_fraction(
        law.closure, u, share, slope, previous, memory, step, kept
    )
    return _bulk(law, u, share, slope, integral, liquid, liquid_slope)


@compiled
def at_rest(law: Record, u: float, liquid: float) -> Response:
    """The state with χ given, or in equilibrium where `liquid` is NaN."""
    share, slope, integral = equilibrium(law.curve, u)
    if math.isnan(liquid) or law.curve.kind == curves.DRY:
        return _bulk(law, u, share, slope, integral, share, slope)
    return _bulk(law, u, share, slope, integral, liquid, 0.0)


@compiled
def _bulk(
    law: Record,
    u: float,
    share: float,
    slope: float,
    integral: float,
    liquid: float,
    liquid_slope: float,
) -> Response:
    sensible = law.frozen_capacity * u + law.capacity_change * (integral - law.origin)
    capacity = law.frozen_capacity + law.capacity_change * share + law.latent * liquid_slope
    if law.conductivity.follows_liquid:
        share, slope = liquid, liquid_slope
    k, k_slope = _conductivity(law.conductivity, u, share, slope)
    return liquid, sensible + law.latent * liquid, capacity, k, k_slope


@compiled
def _conductivity(rule: Record, u: float, share: float, slope: float) -> tuple[float, float]:
    mixed, rise = rule.frozen + rule.change * share, rule.change * slope
    if rule.mixing == ARITHMETIC:
        return mixed, rise
    if rule.mixing == GEOMETRIC:
        k = math.exp(mixed)
        return k, k * rise
    if rule.mixing == HARMONIC:
        return 1 / mixed, -rise / (mixed * mixed)
    if rule.mixing == SQUARE_ROOT:
        return mixed * mixed, 2 * mixed * rise
    i = interval(rule.knots, rule.count, u)
    chord = (rule.values[i + 1] - rule.values[i]) / (rule.knots[i + 1] - rule.knots[i])
    inside = min(max(u, rule.knots[i]), rule.knots[i + 1])
    return rule.values[i] + chord * (inside - rule.knots[i]), chord if inside == u else 0.0
