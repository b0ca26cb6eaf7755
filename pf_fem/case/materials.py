"""The `materials` tables: thermal properties, and where in the mesh they hold."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictInt, ValidationError, model_validator

from pf_fem.case.flow import Permeable
from pf_fem.case.periods import Period
from pf_fem.case.values import Value
from pf_fem.physics.soils import GRANULAR, PRESETS, Soil
from pf_fem.physics.thermal import Conductivity, ThermalProperties
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.schema import Celsius, Number, explain

Regions = Annotated[
    tuple[str | StrictInt, ...],
    Field(min_length=1),
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
]


class Material(Period, Permeable, ThermalProperties):
    """A material, in the `region` of the mesh and the range of `depth` (m) given, or everywhere.

    Properties that are not given come from `soil`, and then from the typical values of `preset`.
    `heat_source` is in W/m³.
    """

    region: Regions | None = None
    depth: tuple[Number, Annotated[float, Field(strict=True, allow_inf_nan=True)]] | None = None
    preset: str | None = None
    soil: Soil | None = None
    heat_source: Value | None = None
    initial_temperature: Celsius | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if isinstance(preset := data.get("preset"), str):
            if preset not in PRESETS:
                raise InputError(f"is unknown. {suggest(preset, PRESETS)}", key="preset")
            typical = PRESETS[preset]
            if data.get("soil") is not None:
                derived = ("water_content", "heat_capacity", "conductivity")
                typical = {key: value for key, value in typical.items() if key not in derived}
                if isinstance(data["soil"], dict):
                    soil = typical.get("soil", {})
                    if "porosity" in data["soil"]:  # A make-up of its own, but the same grain.
                        soil = {key: soil[key] for key in GRANULAR.keys() & soil.keys()}
                    data = data | {"soil": soil | data["soil"]}
            data = typical | data
        if (soil := data.get("soil")) is not None:
            try:
                data = Soil.model_validate(soil).properties() | data
            except ValidationError as error:
                raise explain(error, soil).within(key="soil") from None
        return data

    @model_validator(mode="after")
    def _depths_increase(self) -> Self:
        if self.depth and not 0 <= self.depth[0] < self.depth[1]:
            raise InputError(
                f"is {list(self.depth)}. Give [from, to] in metres below the surface, "
                "with 0 ≤ from < to.",
                key="depth",
            )
        return self

    def _derived_from(self, keys: set[str]) -> set[str]:
        """A new `soil` or `preset` brings its own properties."""
        if not keys & {"soil", "preset"}:
            return set()
        derived = {"water_content", "heat_capacity", "conductivity"}
        return derived | {"soil", "freezing_curve"} if "preset" in keys else derived


def conductivity_is_from_soil(material: Material) -> bool:
    """Whether the conductivity is what the rule of the material's `soil` gives."""
    soil = material.soil
    return bool(soil and material.conductivity == Conductivity(**soil.properties()["conductivity"]))
