"""The balance of groundwater, and of air in rock fill."""

from collections.abc import Iterator

from pf_fem.pictures import charts
from pf_fem.pictures.page import Item, short
from pf_fem.pictures.run import Run


def balance(run: Run) -> Iterator[Item]:
    """The water through each boundary, and how well water and air are conserved."""
    unit = run.per_metre("m³")
    if through := run.columns("boundary_water"):
        title = f"Water into the ground since the start ({unit})"
        curves = {name: (run.time, values) for name, values in through.items()}
        figure, _ = charts.stacked({title: curves}, run.clock, 2.2, details=False)
        yield Item("Water through each boundary. What leaves the ground is negative.", figure)
    rows = []
    for fluid in ("water", "air"):
        if found := run.summary.get(fluid):
            for name, volume in found.get("boundaries", {}).items():
                rows.append([f"In through {name} ({unit})", short(volume, 4)])
            name = fluid.capitalize()
            rows.append([f"{name} through all boundaries ({unit})", short(found["exchanged"], 4)])
            rows.append(
                [f"{name} unaccounted for, as a share of its flow", f"{found['error']:.1e}"]
            )
    if rows:
        yield Item(
            "The balance over the whole run. The sum counts both ways.",
            rows=[["", "Amount"], *rows],
        )
