"""The snow, the skin temperature and the energy balance of each surface that has them."""

from collections.abc import Iterator

import numpy as np

from pf_fem.pictures import charts
from pf_fem.pictures.clock import over_spans
from pf_fem.pictures.page import Item, cell, filled
from pf_fem.pictures.run import Run
from pf_fem.support.units import YEAR

STATES = {
    "snow_depth": "Snow depth (m)",
    "snow_water": "Water in the snow (kg/m²)",
    "skin_temperature": "Skin temperature (°C)",
}
FLUXES = {
    "net_shortwave": "Net shortwave, down",
    "net_longwave": "Net longwave, down",
    "sensible_flux": "Sensible heat, up",
    "latent_flux": "Latent heat, up",
    "melt_flux": "Melting snow",
    "ground_flux": "Into the ground",
}


def series(run: Run, prefix: str) -> charts.Curves:
    """The history's columns `prefix`:NAME, by boundary."""
    return {name: (run.time, values) for name, values in run.columns(prefix).items()}


def surface(run: Run) -> Iterator[Item]:
    """Snow that is a mere resistance is not shown here: it is part of the forcing."""
    if not (names := list(run.columns("skin_temperature"))):
        return
    fluxes = {key: f"{label} (W/m²)" for key, label in FLUXES.items()}
    for titles, caption in (
        (STATES, "The skin is the top of the snow, or else of the ground."),
        (fluxes, "The fluxes at the surface. Each title says which way is positive."),
    ):
        rows = {title: found for key, title in titles.items() if (found := series(run, key))}
        if rows:
            figure, remark = charts.stacked(rows, run.clock, 1.3, order=run.layout["boundaries"])
            yield Item(f"{caption} Each is taken over its whole boundary.{remark}", figure)

    span, table = min(YEAR, run.seconds), []
    for name in names:
        row = [name]
        for key in ("snow_depth", "skin_temperature", *FLUXES):
            values = run.columns(key).get(name, run.time * np.nan)
            _, mean, most = over_spans(run.time, np.asarray(values), run.time[-1:], span)[:, 0]
            row.append(cell(most, 2) if key == "snow_depth" else cell(mean, 1))
        table.append(row)
    header = ["Boundary", "Deepest snow (m)", "Skin (°C)", *fluxes.values()]
    yield Item(
        f"Means over {'the last year' if span == YEAR else 'the run'}.", rows=filled(header, table)
    )
