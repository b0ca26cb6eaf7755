"""The `boundaries`, `initial` and `spinup` tables."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from pf_fem.case import values
from pf_fem.case.flow import FLOW_QUANTITIES, Opening
from pf_fem.case.periods import Period
from pf_fem.case.pipes import PIPE_QUANTITIES, Pipe, Thermosyphon
from pf_fem.case.series import Series
from pf_fem.case.surface import SURFACE_QUANTITIES, EnergyBalance, Snow, is_a_law
from pf_fem.case.values import FORMS, Function, Quantity, Value, form_of
from pf_fem.physics.knots import require_ordered
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Celsius, Count, Duration, File, Number, Positive, Table, either
from pf_fem.support.units import YEAR


class NFactors(Table):
    """The surface temperature over the air temperature, when the air is below and above 0 °C."""

    freezing: Value
    thawing: Value


BOUNDARY_QUANTITIES = {
    "temperature": values.TEMPERATURE,
    "heat_flux": values.HEAT_FLUX,
    "air_temperature": values.AIR_TEMPERATURE,
    "n_factors.freezing": values.N_FACTOR,
    "n_factors.thawing": values.N_FACTOR,
    **SURFACE_QUANTITIES,
    "transfer_coefficient": values.TRANSFER_COEFFICIENT,
    **PIPE_QUANTITIES,
    **FLOW_QUANTITIES,
}


class Boundary(Opening, Period):
    """One of `temperature`, `heat_flux` (W/m², inwards), `air_temperature`, `thermosyphon`, `pipe`.

    The air acts through any of `n_factors`, `snow` and a `transfer_coefficient` (W/(m² K)), or
    through an `energy_balance` and `snow`.
    """

    temperature: Value | None = None
    heat_flux: Value | None = None
    air_temperature: Value | None = None
    n_factors: NFactors | None = None
    snow: Snow | None = None
    transfer_coefficient: Value | None = None
    energy_balance: EnergyBalance | None = None
    thermosyphon: Thermosyphon | None = None
    pipe: Pipe | None = None
    on: str | None = None
    """The boundary of the mesh that it lies on, where that is not its own name."""

    @property
    def has_a_surface(self) -> bool:
        """Whether snow or an energy balance, with a state of their own, lie over the ground."""
        return bool(self.energy_balance or (self.snow and self.snow.is_a_pack))

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        kinds = "temperature", "heat_flux", "air_temperature", "thermosyphon", "pipe"
        if not self.is_open or any(getattr(self, kind) is not None for kind in kinds):
            self._exactly_one(*kinds)
        for key in ("n_factors", "snow", "transfer_coefficient", "energy_balance"):
            if getattr(self, key) is not None and self.air_temperature is None:
                raise InputError("goes with air_temperature only.", key=key)
        for key, value, quantity in boundary_values(self):
            quantity.check(value, key)
        return self

    @model_validator(mode="after")
    def _one_way_to_the_air(self) -> Self:
        snow = self.snow
        if not self.energy_balance:
            if snow and snow.albedo is not None:
                raise InputError("goes with energy_balance only.", key="snow.albedo")
            return self
        for key in ("n_factors", "transfer_coefficient"):
            if getattr(self, key) is not None:
                raise InputError("stands in for an energy_balance. Give one of the two.", key=key)
        if snow and not snow.is_a_pack:
            problem = "is missing, and snow under an energy_balance needs it. 250 is typical."
            raise InputError(problem, key="snow.density")
        if snow and snow.melt_factor:
            problem = "is for snow without an energy_balance, which melts it here. Remove it."
            raise InputError(problem, key="snow.melt_factor")
        return self


def boundary_values(boundary: Boundary) -> Iterator[tuple[str, Value, Quantity]]:
    """Each value that the boundary gives: its dotted key, itself, and what it stands for."""
    for key, quantity in BOUNDARY_QUANTITIES.items():
        outer, _, inner = key.partition(".")
        value = getattr(boundary, outer)
        value = getattr(value, inner, None) if inner else value
        if value is not None and not is_a_law(value):
            yield key, value, quantity


class Profile(Table):
    """A `value` (°C) at each `depth` (m): linear between them, constant beyond the ends."""

    depth: Annotated[tuple[Number, ...], Field(min_length=1)]
    value: tuple[Celsius, ...]

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        require_ordered(self.depth, self.value, "depth")
        if max(self.depth) <= 0 and min(self.depth) < 0:
            raise InputError("counts downwards from the surface: drop the signs.", key="depth")
        return self


def _initial_form(given: object) -> int:
    is_table = isinstance(given, dict) and not given.keys() & {"file", "times"}
    if isinstance(given, Profile) or is_table:
        return len(FORMS)
    return len(FORMS) + 1 if isinstance(given, str) and given == "steady" else form_of(given)


class Initial(Table):
    """A `temperature`, or the final state in the `result` folder of another run.

    "steady" is the steady state under the mean forcing of the first year. The `liquid_fraction`
    is in equilibrium unless given.
    """

    temperature: (
        Annotated[
            float | str | Series | Function | Profile,
            either(_initial_form, *FORMS, Profile, Literal["steady"]),
        ]
        | None
    ) = None
    liquid_fraction: Value | None = None
    result: File | None = None

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        self._exactly_one("temperature", "result")
        if self.result and self.liquid_fraction is not None:
            raise InputError("comes from the result: remove it.", key="liquid_fraction")
        values.TEMPERATURE.check(self.temperature, "temperature")
        values.SHARE.check(self.liquid_fraction, "liquid_fraction")
        return self


class Spinup(Table):
    """Repeat the first `period` until its mean temperature settles to `tolerance` (K)."""

    period: Duration = YEAR
    tolerance: Positive = 0.01
    max_cycles: Count = 100
    accelerate: StrictBool = True
