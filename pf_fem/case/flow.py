"""The keys of groundwater and of air in rock fill."""

from typing import Annotated, Any

from pydantic import Field, StrictBool

from pf_fem.case import values
from pf_fem.case.values import Value
from pf_fem.support.schema import Positive, Table

FLOW_QUANTITIES = {"head": values.Quantity("length"), "water_flux": values.ANY}


class Permeable(Table):
    """What a material lets through."""

    hydraulic_conductivity: Positive | None = None
    impedance: Annotated[float, Field(strict=True, ge=0)] | None = None
    air_permeability: Positive | None = None


class Opening(Table):
    """What a boundary lets through."""

    head: Value | None = None
    water_flux: Value | None = None
    open_to_air: StrictBool | None = None

    @property
    def is_open(self) -> bool:
        """Whether it says anything of water or air."""
        return any(getattr(self, key) is not None for key in Opening.model_fields)


def has_flow(case: Any) -> bool:
    """Whether anything in the case may flow."""
    permeable = (m.hydraulic_conductivity or m.air_permeability for m in case.materials.values())
    return any(permeable) or any(boundary.is_open for boundary in case.boundaries.values())
