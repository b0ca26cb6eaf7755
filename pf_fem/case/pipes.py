"""Pipes, as their makers specify them: freeze pipes, heating pipes and thermosyphons."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pf_fem.case import values
from pf_fem.case.values import Value
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Positive, Table

PIPE_QUANTITIES = {
    "pipe.brine_temperature": values.Quantity("temperature", values.TEMPERATURE.least, 5000.0),
    "pipe.transfer_coefficient": values.TRANSFER_COEFFICIENT,
    "pipe.power": values.ANY,
    "thermosyphon.air_temperature": values.AIR_TEMPERATURE,
    "thermosyphon.conductance": values.TRANSFER_COEFFICIENT,
    "thermosyphon.start_difference": values.Quantity(least=0.0, most=100.0),
    "thermosyphon.wind": values.WIND,
    "thermosyphon.wind_conductance": values.TRANSFER_COEFFICIENT,
    "thermosyphon.wind_exponent": values.Quantity(least=1e-3, most=2.0),
}


class Pipe(Table):
    """A `brine_temperature` (°C) behind a `transfer_coefficient` (W/(m² K)), or a `power`.

    The power is in watts for each metre of pipe, into the ground: a freeze pipe's is negative. It
    needs the `radius` (m), unless the pipe is one of a section.
    """

    brine_temperature: Value | None = None
    transfer_coefficient: Value | None = None
    power: Value | None = None
    radius: Annotated[Positive, Field(le=1e3)] | None = None

    @model_validator(mode="after")
    def _one_way_of_cooling(self) -> Self:
        self._exactly_one("brine_temperature", "power")
        for key, partner in (("transfer_coefficient", "brine_temperature"), ("radius", "power")):
            if getattr(self, key) is not None and getattr(self, partner) is None:
                raise InputError(f"goes with {partner} only.", key=key)
        return self


class Thermosyphon(Table):
    """Removes heat while the air is colder than the ground by more than `start_difference` (K).

    Its conductance in W/(m² K) of the buried wall is `conductance` + `wind_conductance` · `wind`
    (m/s) to the power `wind_exponent`.
    """

    air_temperature: Value
    conductance: Value
    start_difference: Value | None = None
    wind: Value | None = None
    wind_conductance: Value | None = None
    wind_exponent: Value | None = None

    @model_validator(mode="after")
    def _wind_is_whole(self) -> Self:
        if any(v is not None for v in (self.wind, self.wind_conductance, self.wind_exponent)):
            for key in ("wind", "wind_conductance"):
                if getattr(self, key) is None:
                    raise InputError("is missing. Give wind and wind_conductance both.", key=key)
        return self
