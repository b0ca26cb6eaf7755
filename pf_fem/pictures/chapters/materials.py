"""The materials of a run: their properties, and their curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import hsv_to_rgb, rgb_to_hsv
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pf_fem.case.materials import Material
from pf_fem.physics.cells import Cells, follow, start_from
from pf_fem.physics.closures import Hysteresis
from pf_fem.physics.thermal import pack
from pf_fem.pictures.canvas import INK, key_above, palette_of, panels
from pf_fem.pictures.page import MOST_PANELS, Item, filled, short
from pf_fem.pictures.run import Run
from pf_fem.pictures.words import inline
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY

EXTRAS = {
    "excess_ice": "Excess ice",
    "salinity": "Salinity (g/kg)",
    "hydraulic_conductivity": "Hydraulic conductivity (m/s)",
    "air_permeability": "Air permeability (m²)",
}
_TEMPERATURES = np.r_[-np.geomspace(30, 1e-4, 1200), 0.0, np.linspace(1e-4, 2, 60)]


def materials(run: Run) -> Iterator[Item]:
    """Two tables and a figure."""
    if not (found := run.case.materials):
        return
    header = ["Material", "Water (m³/m³)"]
    header += [f"Conductivity, {state} (W/(m K))" for state in ("frozen", "thawed")]
    header += [f"Heat capacity, {state} (MJ/(m³ K))" for state in ("frozen", "thawed")]
    rows = [[name, *map(short, _numbers(material))] for name, material in found.items()]
    caption = "The properties with all water frozen, and with all of it liquid."
    if any(material.excess_ice for material in found.values()):
        caption += " Excess ice counts in the frozen properties, and not in the water or its heat."
    yield Item(caption, rows=filled([*header, "Latent heat (MJ/m³)", *EXTRAS.values()], rows))

    rows = [[name, *_words(run, name)] for name in found]
    header = ["Material", "Where", "When", "Based on", "Freezing curve", "Closure"]
    yield Item("Where each material lies, and how it freezes.", rows=filled(header, rows))

    drawn = {
        name: material
        for name, material in found.items()
        if material.water_content and not run.case.is_scripted(name, "freezing_curve")
    }
    if drawn:
        shown = dict(list(drawn.items())[:MOST_PANELS])
        some = f"the first {len(shown)} materials" if shown != drawn else "the materials"
        caption = f"The curves of {some} that hold water, in equilibrium."
        if any(isinstance(material.closure, Hysteresis) for material in shown.values()):
            caption += (
                " With hysteresis, ground thaws along its curve and freezes along the dashes."
            )
        yield Item(caption, _curves(shown, run.layout["materials"]))


def _numbers(material: Material) -> list[float | None]:
    def pair(given: Any) -> tuple[float, float]:
        if hasattr(given, "temperature"):
            points = sorted(zip(given.temperature, given.value, strict=True))
            return points[0][1], points[-1][1]
        return getattr(given, "frozen", given), getattr(given, "thawed", given)

    heats = *pair(material.heat_capacity), material.latent_heat * material.water_content
    extras = (getattr(material, key, None) for key in EXTRAS)
    return [material.water_content, *pair(material.conductivity), *np.divide(heats, 1e6), *extras]


def _words(run: Run, name: str) -> list[str]:
    material, table = run.case.materials[name], run.case.tables["materials"][name]
    where = [", ".join(map(str, material.region))] if material.region else []
    if material.depth:
        top, base = material.depth
        where.append(f"{top:g} to {base:g} m deep" if np.isfinite(base) else f"below {top:g} m")
    origin = f"the preset {material.preset}" if material.preset else ""
    origin = origin or ("its soil's make-up" if material.soil else "")
    laws = [table.get(key, "") for key in ("freezing_curve", "closure")]
    words = [inline(law) if material.water_content else "" for law in laws]
    return ["; ".join(where), run.period(material), origin, *words]


def branches(material: Material, temperature: Floats) -> tuple[Floats, Floats, Floats]:
    """χ in equilibrium, χ on cooling from the thawed state, and the conductivity (W/(m K)).

    They come from the laws that the run itself used. Kinetic ice is taken to have had its time.
    """
    closure: Any = "equilibrium"
    if isinstance(material.closure, Hysteresis):
        closure = material.closure.replace(lagged=False)
    laws, unknown = pack(material.replace(closure=closure)), np.full(temperature.size, np.nan)
    cells = Cells.allocate(laws, np.zeros(temperature.size, np.int32))
    cells.excess_ice[:] = (material.excess_ice or 0.0) * (temperature <= 0)
    start_from(cells, temperature, unknown)
    resting, conductivity = cells.liquid_fraction.copy(), cells.conductivity.copy()
    cells.excess_ice[:] = 0
    start_from(cells, np.full(temperature.size, 50.0), unknown)
    follow(cells, temperature, DAY, 0, True)
    return resting, cells.liquid_fraction, conductivity


def _curves(materials: dict[str, Material], every: list[str]) -> Figure:
    figure, (left, right) = panels(1, 2, 3.0, sharex=True)
    # The hues of the section, strong enough for a line.
    hue, saturation, _ = rgb_to_hsv(palette_of(len(every))).T
    colours = hsv_to_rgb(np.transpose([hue, (2.3 * saturation).clip(max=0.9), 0 * hue + 0.72]))
    coldest = -0.5
    # Later lines are thinner, so that materials with the same curve all show.
    widths = np.linspace(min(1 + 0.5 * len(materials), 3), 1.2, len(materials))
    for (name, material), width in zip(materials.items(), widths, strict=True):
        resting, cooling, conductivity = branches(material, _TEMPERATURES)
        style: dict[str, Any] = {"color": colours[every.index(name)], "linewidth": width}
        left.plot(_TEMPERATURES, material.water_content * resting, **style)
        right.plot(_TEMPERATURES, conductivity, **style)
        if not np.allclose(cooling, resting):
            left.plot(_TEMPERATURES, material.water_content * cooling, "--", **style)
        # As far down as nineteen twentieths of the freezing take.
        changing = _TEMPERATURES[cooling - cooling[0] > 0.05 * np.ptp(cooling)]
        coldest = min(coldest, max(1.5 * changing.min(initial=0), -12))
    handles = [Line2D([], [], color=line.get_color(), linewidth=3) for line in right.lines]
    key_above(figure, handles, list(materials))
    for axes, label in ((left, "liquid water (m³/m³)"), (right, "conductivity (W/(m K))")):
        axes.axvline(0, color=INK, linewidth=0.6)
        axes.set(xlim=(coldest, min(-0.12 * coldest, 2)), ylim=(0, None))
        axes.set(xlabel="temperature (°C)", ylabel=label)
    return figure
