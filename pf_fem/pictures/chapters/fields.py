"""The temperature and the head of a 2D or 3D run, and the envelope of its deepest thaw."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pf_fem.pictures import cuts, grids, streamlines, views
from pf_fem.pictures.canvas import INK, WARM, Scale, key_above
from pf_fem.pictures.cuts import Cut
from pf_fem.pictures.fields import Film
from pf_fem.pictures.ground import Ground
from pf_fem.pictures.page import Item
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.typing import Floats

VIEWS = {
    2: {"section": "Temperature and the 0 °C line"},
    3: {"slice": "The ground cut open, with the 0 °C line", "isosurface": "The 0 °C surface"},
}
_BLUES = LinearSegmentedColormap.from_list("head", ["#fffbe6", "#bfe3e0", "#7fa9db"])
_AGES = "#e0a030", "#e2703a", "#b2182b", "#4d0a14"


def fields(ground: Ground) -> Iterator[Item]:
    """The most thawed snapshot, and the last."""
    run = ground.run
    moments = {ground.most_thawed(): "the most thawed snapshot of the run's second half"}
    moments[run.snapshots[-1]] = "the last snapshot"
    try:
        for view, what in VIEWS[run.dimension].items():
            film = Film(run.result, view)
            for time, when in moments.items():
                flow = flow_remark(run.result.fields(time)) if view != "isosurface" else ""
                yield Item(f"{what}, in {when}.{flow}", film.still(time))
    except RunError as error:
        yield Item(f"The field views are left out. {error}")
    except InputError:  # The middle of the box lies beside the mesh.
        yield Item("The mesh has no cut through its middle. Draw it with plot_slice.")


def flow_remark(grid: object) -> str:
    """A sentence on the streamlines of a snapshot, if it has any."""
    fluids = [streamlines.FLUIDS[name][0] for name in streamlines.flowing(grid)]
    return f" The lines with arrows follow the {' and the '.join(fluids)}." if fluids else ""


def head(ground: Ground) -> Iterator[Item]:
    """The head, with the streamlines and the 0 °C line, in the last snapshot."""
    if "head" not in ground.last.cell_data:
        return
    cut = ground.cut(ground.last, "head", "temperature")
    if not (known := np.isfinite(values := cut["head"])).any() or np.ptp(values[known]) < 1e-9:
        return
    figure, (axes,) = cuts.sheets(1, cut.limits, ground.axes)
    cut.fill_materials(axes, np.full_like(ground.palette, 0.88))
    levels = MaxNLocator(14).tick_values(values[known].min(), values[known].max())
    if bands := cut.contours(axes.tricontourf, values, levels=levels, cmap=_BLUES):
        figure.colorbar(bands, label="head (m)")
    cut.add_streamlines(axes)
    cuts.add_lines(axes, cut.level("temperature"), INK, 1.4)
    tight = "" if known.all() else " Grey ground is tight."
    caption = f"The hydraulic head{ground.where} in the last snapshot, with the 0 °C line in black."
    yield Item(f"{caption}{flow_remark(ground.last)}{tight}", figure)


def basis(ground: Ground) -> str:
    """What the envelope rests on."""
    if ground.knows_every_step:
        return "Every step counts."
    return (
        f"This result has only its {len(ground.run.snapshots)} snapshots to go by, so the thaw may "
        "have gone deeper between them."
    )


def near_fronts(fronts: list[Floats], whole: Floats, margin: float = 0.4) -> Floats:
    """Limits from the top of `whole` down past the `fronts`, by a `margin` of their depth."""
    heights, (base, top) = np.concatenate(fronts)[..., 1].ravel(), whole[1]
    upper = heights[heights > (base + top) / 2]  # The base of the permafrost is a front too.
    reach = (1 + margin) * (top - (upper if upper.size else heights).min())
    return np.array([whole[0], [max(top - reach, base) if reach else base, top]])


def shade_thawed(axes: Axes, cut: Cut) -> None:
    """Tint the ground that has been above 0 °C."""
    if (warmest := cut["warmest"]).max() > 0:
        style = {"levels": [0, warmest.max() + 1], "colors": [WARM], "alpha": 0.35}
        cut.contours(axes.tricontourf, warmest, **style)


def envelope(ground: Ground) -> Iterator[Item]:
    """The ground that has been above 0 °C at any time, as it grew through the run."""
    run, times = ground.run, ground.milestones()
    snapshots = ground.warmest(times)
    drawn = [ground.cut(grid, "warmest") for grid in snapshots]
    fronts = [cut.level("warmest") for cut in drawn]
    if not len(fronts[-1]):
        amount = "All" if drawn[-1]["warmest"].min() >= 0 else "None"
        yield Item(f"{amount} of the ground{ground.where} has been above 0 °C. {basis(ground)}")
        return
    figure, (axes,) = cuts.sheets(1, near_fronts(fronts, ground.whole.limits), ground.axes, 1 / 6)
    drawn[-1].fill_materials(axes, 0.6 + 0.4 * ground.palette)
    shade_thawed(axes, drawn[-1])
    colours = _AGES[-len(times) :]
    for front, colour in zip(fronts, colours, strict=True):
        cuts.add_lines(axes, front, colour, 1.8 if colour == colours[-1] else 1.2)
    handles = [Line2D([], [], color=colour) for colour in colours]
    names = [f"up to {run.when(time)}" for time in times]
    caption = f"The envelope of deepest thaw{ground.where}: the tinted ground has been above 0 °C."
    if ground.knows_last_stage:
        # Fill raises the permafrost table, and the envelope of all time would hide that.
        since = run.when(run.stages[-1]["time"])
        caption += " The dashes are the envelope of the last stage alone."
        for path in cuts.chained(ground.thaw_of_last_stage()):
            axes.plot(*path.T, "--", color=INK, linewidth=1.4)
        handles.append(Line2D([], [], color=INK, linestyle="--"))
        names.append(f"since {since}")
    key_above(figure, handles, names)
    yield Item(f"{caption} {basis(ground)}", figure)
    if run.dimension == 3:
        grid = snapshots[-1]
        grid.cell_data["temperature"] = grid["warmest"]
        scale = Scale(np.nanmax(np.abs(grids.present(grid)["warmest"])))
        try:
            axes = views.isosurface(grid, grids.window(grid, None, 3), scale)
        except RunError:  # The chapter on the fields has said why.
            return
        caption = "The whole envelope, by its depth. The walls show the warmest temperature."
        yield Item(caption, axes.figure)  # type: ignore[arg-type]
