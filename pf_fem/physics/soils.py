"""Thermal properties from a soil's make-up, and typical values for when little is known."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from pf_fem.support.errors import InputError
from pf_fem.support.schema import Positive, Share, Table

HEAT_CAPACITY = {"mineral": 2.0e6, "organic": 2.5e6, "water": 4.18e6, "ice": 1.93e6, "air": 1.25e3}
"""J/(m³ K)."""
CONDUCTIVITY = {"mineral": 3.0, "organic": 0.25, "water": 0.57, "ice": 2.2, "air": 0.025}
"""W/(m K)."""
DRY_PEAT_CONDUCTIVITY = 0.05
COSENZA_RANGE = (0.1, 0.4)
"""The water contents (m³/m³) for which that rule was made."""
KAPPA = {
    "water": {"coarse": 4.6, "fine": 1.9, "peat": 0.6},
    "ice": {"coarse": 1.7, "fine": 0.85, "peat": 0.25},
}
"""Côté and Konrad (2005): how early in its wetting a soil gains its conductivity."""


class Soil(Table):
    """A soil by its make-up. Water keeps its volume on freezing, as everywhere in the model.

    `saturation` is the share of the pores that holds water or ice. `mineral` and `organic` are
    shares of the solids, or else of the whole volume; one given alone is a share of the solids.
    `coarse` selects the Kersten number of sand and gravel, in the two rules that have one.
    """

    porosity: Annotated[Share, Field(lt=1)]
    saturation: Share = 1.0
    mineral: Share | None = None
    organic: Share | None = None
    conductivity_model: Literal["geometric", "cosenza", "johansen", "cote_konrad"] = "cosenza"
    mineral_conductivity: Positive = CONDUCTIVITY["mineral"]
    coarse: StrictBool = False

    @model_validator(mode="after")
    def _shares_add_up(self) -> Self:
        if self.mineral is not None and self.organic is not None:
            total = self.mineral + self.organic
            if not total or min(abs(total - 1), abs(total + self.porosity - 1)) > 0.011:
                raise InputError(
                    f"mineral and organic add up to {total:g}. Make that 1 (shares of the solids) "
                    f"or {1 - self.porosity:g} (shares of the volume)."
                )
        return self

    def properties(self) -> dict[str, Any]:
        """A material's `water_content`, `heat_capacity` and `conductivity`."""
        states = {"frozen": "ice", "thawed": "water"}
        capacity = {
            state: sum(share * HEAT_CAPACITY[part] for part, share in self._parts(phase).items())
            for state, phase in states.items()
        }
        conductivity = {state: self._conductivity(phase) for state, phase in states.items()}
        mixing = "square_root" if self.conductivity_model == "cosenza" else "geometric"
        return {
            "water_content": self.porosity * self.saturation,
            "heat_capacity": capacity,
            "conductivity": {**conductivity, "mixing": mixing},
        }

    @property
    def _organic_share(self) -> float:
        if self.organic is None:
            return 0.0 if self.mineral is None else 1 - self.mineral
        return self.organic / (1 if self.mineral is None else self.mineral + self.organic)

    def _parts(self, phase: str, saturation: float | None = None) -> dict[str, float]:
        wet = self.porosity * (self.saturation if saturation is None else saturation)
        organic = (1 - self.porosity) * self._organic_share
        mineral = 1 - self.porosity - organic
        return {"mineral": mineral, "organic": organic, phase: wet, "air": self.porosity - wet}

    def _conductivity(self, phase: str) -> float:
        k = CONDUCTIVITY | {"mineral": self.mineral_conductivity}

        def geometric(parts: dict[str, float]) -> float:
            return math.prod(k[part] ** share for part, share in parts.items())

        if self.conductivity_model == "geometric":
            return geometric(self._parts(phase))
        if self.conductivity_model == "cosenza":
            return sum(share * math.sqrt(k[p]) for p, share in self._parts(phase).items()) ** 2
        # Johansen (1975) interpolates between dry and saturated soil by the Kersten number.
        density = 2700 * (1 - self.porosity)
        dry = (0.135 * density + 64.7) / (2700 - 0.947 * density)
        dry += self._organic_share * (DRY_PEAT_CONDUCTIVITY - dry)
        return dry + self._kersten(phase) * (geometric(self._parts(phase, saturation=1)) - dry)

    def _kersten(self, phase: str) -> float:
        if self.conductivity_model == "cote_konrad":
            kappa = KAPPA[phase]["coarse" if self.coarse else "fine"]
            kappa += self._organic_share * (KAPPA[phase]["peat"] - kappa)
            return kappa * self.saturation / (1 + (kappa - 1) * self.saturation)
        if phase == "water" and self.saturation > 0:
            return max(1 + (0.7 if self.coarse else 1) * math.log10(self.saturation), 0)
        return self.saturation


def _van_genuchten(alpha: float, n: float, residual: float = 0.0) -> dict[str, Any]:
    return {"type": "van_genuchten", "alpha": alpha, "n": n, "residual": residual}


GRANULAR = {"conductivity_model": "cote_konrad", "coarse": True}
"""Sand and gravel drain, and the default rule fails in dry soil."""
PRESETS: dict[str, dict[str, Any]] = {
    "peat": {
        "soil": {"porosity": 0.85, "saturation": 0.85, "organic": 1.0},
        "freezing_curve": _van_genuchten(4.0, 1.6, 0.05),
    },
    "silt": {
        "soil": {"porosity": 0.45, "organic": 0.03, "mineral_conductivity": 2.5},
        "freezing_curve": _van_genuchten(1.6, 1.37),
    },
    "clay": {
        "soil": {"porosity": 0.45, "mineral_conductivity": 2.0},
        "freezing_curve": _van_genuchten(0.8, 1.2),
    },
    "sand": {
        "soil": {"porosity": 0.38, "saturation": 0.8, "mineral_conductivity": 4.5} | GRANULAR,
        "freezing_curve": _van_genuchten(3.5, 2.0, 0.02),
    },
    "gravel": {
        "soil": {"porosity": 0.28, "saturation": 0.35, "mineral_conductivity": 3.5} | GRANULAR,
        "freezing_curve": _van_genuchten(10.0, 2.0),
    },
    "bedrock": {
        "soil": {"porosity": 0.02},
        "freezing_curve": {"type": "exponential", "b": 2.0},
    },
    "ice": {
        "water_content": 0.917,
        "heat_capacity": {"frozen": 1.93e6, "thawed": 3.83e6},
        "conductivity": {"frozen": 2.2, "thawed": 0.57},
        "freezing_curve": {"type": "linear", "width": 0.01},
    },
    "insulation": {"water_content": 0.0, "heat_capacity": 5.0e4, "conductivity": 0.035},
}
"""Typical values, not measurements: real soils of each name differ by tens of per cent."""
