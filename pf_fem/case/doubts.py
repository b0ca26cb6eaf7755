"""Input that is possible but unlikely: a slip of units, or a rule outside its range."""

from collections.abc import Iterator

from pf_fem.case.case import Case, values_in
from pf_fem.case.materials import Material, conductivity_is_from_soil
from pf_fem.physics.soils import COSENZA_RANGE
from pf_fem.support.typing import Floats


def about_case(case: Case) -> Iterator[str]:
    """A sentence for each doubtful number. A latent heat of 1 marks scaled units, and has none."""
    if is_scaled(case):
        return
    for name, material in case.materials.items():
        usual = {
            "heat_capacity": (1e4, 1e7, "J/(m³ K), about 2e6 for soil; not MJ, kJ or per kg"),
            "conductivity": (0.005, 500, "W/(m K), about 2 for soil"),
            "latent_heat": (1e7, 1e10, "J per m³ of water, 334e6; not MJ or per kg"),
        }
        for key, (least, most, unit) in usual.items():
            given = getattr(material, key)
            pair = (given.frozen, given.thawed) if hasattr(given, "frozen") else (given,)
            for number in getattr(given, "value", pair):
                if number and not least <= number <= most:
                    yield f"materials.{name}.{key} is {number:g}. The unit is {unit}."
                    break
        yield from _about_soil(name, material)
        if getattr(material.closure, "lagged", False) and case.time.step == "auto":
            yield (
                f"materials.{name}.closure.lagged can oscillate when steps are short, and "
                "automatic steps then shorten further. Leave it out, unless you study that scheme."
            )
        if material.freezing_curve and abs(point := material.freezing_curve.freezing_point) > 60:
            yield f"materials.{name}.freezing_curve.freezing_point is {point:g}. The unit is °C."
    for table, key, value, quantity in values_in(case):
        if isinstance(value, float) and quantity.kind == "length" and value > 10:
            yield f"{table}.{key} is {value:g}. The unit is metres."
    if isinstance(step := case.time.step, float) and step > case.time.duration:
        yield "time.step is longer than the run, which will be one step. A bare number is seconds."


def _about_soil(name: str, material: Material) -> Iterator[str]:
    soil, (least, most) = material.soil, COSENZA_RANGE
    if not soil or soil.conductivity_model != "cosenza" or not conductivity_is_from_soil(material):
        return
    water, thawed = soil.porosity * soil.saturation, soil.properties()["conductivity"]["thawed"]
    other = soil.replace(conductivity_model="cote_konrad").properties()["conductivity"]["thawed"]
    # The rule fails at once in dry soil, though not in rock. In wet soil it drifts off slowly, and
    # the presets lie within that.
    if (water < least and thawed > 1.2 * other) or (water > most + 0.1 and not material.preset):
        yield (
            f"materials.{name}.soil has a water content of {water:.2g}, but the Cosenza rule for "
            f"its conductivity was made for {least} to {most}. It gives {thawed:.2g} W/(m K) "
            f'thawed, where soil.conductivity_model = "cote_konrad" gives {other:.2g}. Choose that '
            'or "johansen", or give a measured conductivity.'
        )


def about_extent(case: Case, extent: Floats) -> Iterator[str]:
    """Likewise for the mesh, whose `extent` is the least and greatest of each coordinate."""
    height = extent[-1, 1] - extent[-1, 0]
    if height >= 2000 and not is_scaled(case):
        yield f"the mesh is {height:g} m high. Was it drawn in millimetres? The unit is metres."


def about_temperature(key: str, least: float) -> Iterator[str]:
    """Likewise for a temperature whose `least` value at the start is known."""
    if 150 < least < float("inf"):
        yield f"{key} is {least:g} or more. The unit is °C, not kelvin."


def is_scaled(case: Case) -> bool:
    """Whether the case is in scaled units, as the paper's are."""
    return any(material.latent_heat == 1 for material in case.materials.values())
