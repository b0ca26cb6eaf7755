"""The tables `snow` and `energy_balance` of a boundary."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pf_fem.case import values
from pf_fem.case.series import Series
from pf_fem.case.values import FORMS, Function, Quantity, Value, form_of
from pf_fem.physics.energy_balance import TEXTURES, Texture
from pf_fem.physics.snow import CONDUCTIVITY_LAWS
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.schema import Positive, Table, either

FACTOR = Quantity("ratio", 0.0, usual=(0.0, 10.0), natural=True)
SURFACE_QUANTITIES = {
    "snow.depth": values.THICKNESS,
    "snow.conductivity": values.SNOW_CONDUCTIVITY,
    "snow.density": values.SNOW_DENSITY,
    "snow.precipitation": values.PRECIPITATION,
    "snow.snowfall": values.PRECIPITATION,
    "snow.catch": FACTOR,
    "snow.drift": FACTOR,
    "snow.albedo": values.SHARE,
    "energy_balance.shortwave": values.SHORTWAVE,
    "energy_balance.longwave": values.LONGWAVE,
    "energy_balance.wind": values.WIND,
    "energy_balance.humidity": values.HUMIDITY,
    "energy_balance.dew_point": values.DEW_POINT,
    "energy_balance.pressure": values.PRESSURE,
    "energy_balance.albedo": values.SHARE,
}


def is_a_law(given: object) -> bool:
    """Whether a conductivity is given by the name of a law."""
    return isinstance(given, str) and given.lower() in CONDUCTIVITY_LAWS


def _conductivity_form(given: object) -> int:
    return len(FORMS) if is_a_law(given) else form_of(given)


class Snow(Table):
    """Snow of a given `depth` (m), or built from `precipitation` or `snowfall` (kg/(m² s)).

    A depth with a `conductivity` (W/(m K)) alone is a resistance. With a `density` (kg/m³), or
    when it is built, the snow stores heat and stays at or below 0 °C. See docs/surface.md.
    """

    depth: Value | None = None
    conductivity: (
        Annotated[float | str | Series | Function, either(_conductivity_form, *FORMS, str)] | None
    ) = None
    density: Value | None = None
    precipitation: Value | None = None
    snowfall: Value | None = None
    catch: Value | None = None
    drift: Value | None = None
    albedo: Value | None = None
    melt_factor: Annotated[Positive, Field(ge=0.1, le=50)] | None = None
    grass: Annotated[float, Field(strict=True, ge=0, le=2)] | None = None

    @property
    def is_built(self) -> bool:
        """Whether it grows from what falls."""
        return self.precipitation is not None or self.snowfall is not None

    @property
    def is_a_pack(self) -> bool:
        """Whether it is more than a resistance."""
        return self.is_built or self.density is not None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.is_built:
            _refuse(self, "is not for snow that is built from what falls.", "depth", "grass")
            return self
        if self.depth is None:
            raise InputError("is missing. Add it, or give precipitation.", key="depth")
        _refuse(self, "goes with precipitation, not with depth.", "catch", "melt_factor")
        if self.density is None:
            _refuse(self, "needs a density beside it.", "drift", "albedo", "grass")
            if self.conductivity is None:
                raise InputError("is missing. Add it, or give a density.", key="conductivity")
            if is_a_law(self.conductivity):
                raise InputError("is missing, and a law of conductivity needs it.", key="density")
        return self


class EnergyBalance(Table):
    """The weather over a `surface`, whose typical values the next four keys override.

    Radiation is in W/m² on the level, `wind` in m/s, `humidity` in per cent and `pressure` in Pa.
    A column can stand for a `slope` with an `aspect`, in degrees. See docs/surface.md.
    """

    shortwave: Value
    longwave: Value | None = None
    wind: Value | None = None
    humidity: Value | None = None
    dew_point: Value | None = None
    pressure: Value | None = None
    surface: str = "tundra"
    albedo: Value | None = None
    emissivity: Annotated[Positive, Field(le=1)] | None = None
    roughness: Positive | None = None
    surface_resistance: Annotated[float, Field(strict=True, ge=0, allow_inf_nan=True)] | None = None
    wind_height: Positive = 10.0
    air_height: Positive = 2.0
    slope: Annotated[float, Field(strict=True, ge=0, le=90)] | None = None
    aspect: Annotated[float, Field(strict=True, ge=-360, le=360)] | None = None

    @property
    def texture(self) -> Texture:
        """The keys as given, or else as typical of the `surface`."""
        given: dict[str, Any] = {key: getattr(self, key) for key in Texture._fields}
        return TEXTURES[self.surface]._replace(**{k: v for k, v in given.items() if v is not None})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.surface not in TEXTURES:
            raise InputError(f"is unknown. {suggest(self.surface, TEXTURES)}", key="surface")
        if self.humidity is not None:
            _refuse(self, "says what humidity says. Give one of the two.", "dew_point")
        if (self.slope is None) != (self.aspect is None):
            raise InputError("give both slope and aspect, or neither.")
        least = max(5 * self.texture.roughness, 0.05)
        for key in ("wind_height", "air_height"):
            if getattr(self, key) < least:
                problem = f"must be at least {least:g} m, well above the roughness (also in m)."
                raise InputError(problem, key=key)
        return self


def _refuse(table: Table, problem: str, *keys: str) -> None:
    for key in keys:
        if getattr(table, key) is not None:
            raise InputError(problem, key=key)
