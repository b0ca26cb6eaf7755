"""The keys of groundwater and of air in rock fill."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from pf_fem.case import values
from pf_fem.case.values import Value
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Positive, Table

FLOW_QUANTITIES = {"head": values.HEAD, "water_flux": values.WATER_FLUX}
MOST_CONDUCTIVE, MOST_PERMEABLE = 100.0, 1e-3
"""m/s and m²: beyond boulders."""


class Permeable(Table):
    """What a material lets through: water by `hydraulic_conductivity` (m/s), or air (m²)."""

    hydraulic_conductivity: Positive | None = None
    impedance: Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)] | None = None
    air_permeability: Positive | None = None

    @model_validator(mode="after")
    def _one_fluid(self) -> Self:
        water, air = self.hydraulic_conductivity, self.air_permeability
        if self.impedance is not None and not water:
            raise InputError("goes with hydraulic_conductivity only.", key="impedance")
        if water and air:
            raise InputError(
                "is for dry fill, and hydraulic_conductivity for saturated ground. Give one of "
                "them, or divide the material in two at the water table.",
                key="air_permeability",
            )
        if water and water > MOST_CONDUCTIVE:
            problem = f"is {water:g} m/s, and clean gravel has about 0.01. Check its unit."
            raise InputError(problem, key="hydraulic_conductivity")
        if air and air > MOST_PERMEABLE:
            problem = f"is {air:g} m², and crushed rock has about 1e-6. Check its unit."
            raise InputError(problem, key="air_permeability")
        return self


class Opening(Table):
    """What a boundary lets through: water at a `head` (m) or a `water_flux` (m/s), and air."""

    head: Value | None = None
    water_flux: Value | None = None
    open_to_air: StrictBool | None = None

    @property
    def is_open(self) -> bool:
        """Whether it says anything of water or air."""
        return any(getattr(self, key) is not None for key in Opening.model_fields)

    @property
    def water_key(self) -> str | None:
        """Which of `head` and `water_flux` it gives, if any."""
        return next((key for key in FLOW_QUANTITIES if getattr(self, key) is not None), None)

    @model_validator(mode="after")
    def _one_law_for_water(self) -> Self:
        if self.water_key:
            self._exactly_one(*FLOW_QUANTITIES)
        return self


def has_flow(case: Any) -> bool:
    """Whether anything in the case may flow, or is told to."""
    permeable = (m.hydraulic_conductivity or m.air_permeability for m in case.materials.values())
    return any(permeable) or any(b.water_key or b.open_to_air for b in case.boundaries.values())
