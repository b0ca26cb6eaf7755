"""The ground as it was modelled: its materials, boundaries, probes and lines, and its stages."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from pf_fem.pictures import cuts
from pf_fem.pictures.canvas import COLOURS, INK, key_above, literal
from pf_fem.pictures.cuts import Cut
from pf_fem.pictures.ground import Ground
from pf_fem.pictures.page import MOST_PANELS, Item, evenly
from pf_fem.support.typing import Floats

_HALO: dict[str, Any] = {
    "fontsize": 8.5,
    "path_effects": [withStroke(linewidth=2.5, foreground="w")],
}


def section(ground: Ground) -> Iterator[Item]:
    """The ground at the end of the run, a closer view of what is built, and each stage."""
    run, cut = ground.run, ground.cut(ground.last)
    is_staged, whole = bool(run.stages), ground.whole.limits
    if run.dimension == 3:
        yield Item("The ground from above. The dotted line marks the cut.", _plan(ground))
    close = close_view(cut, whole)
    marks = [
        words
        for words, any_of in (
            ("Dots are probes.", ground.in_cut(ground.probes)),
            ("Yearly diagnostics are taken along the dashed lines.", ground.in_cut(ground.lines)),
        )
        if any_of
    ]
    caption = f"The materials{ground.where}{' at the end of the run' if is_staged else ''}."
    for limits in (whole, close) if close is not None else (whole,):
        figure, (axes,) = cuts.sheets(1, limits, ground.axes)
        _name(figure, ground, [cut], _draw(axes, ground, cut, run.seconds * (1 - 1e-9)))
        _mark(axes, ground, named=close is None or limits is close, close=close)
        yield Item(" ".join([caption, *marks]) if limits is whole else "A closer view.", figure)
    if is_staged:
        yield from _stages(ground, close)


def close_view(cut: Cut, whole: Floats) -> Floats | None:
    """Around the materials that are not layers from side to side, if the whole hides them."""
    parts = [cut.corners(number) for number in np.unique(cut.material)]
    built = [part for part in parts if np.ptp(part[:, 0]) < 0.9 * np.ptp(whole[0])]
    if not built:
        return None
    limits = cuts.around(np.concatenate(built), whole)
    return limits if np.ptp(limits[0]) < 0.6 * np.ptp(whole[0]) else None


def _draw(axes: Axes, ground: Ground, cut: Cut, time: float) -> set[str]:
    """The materials, and the boundaries that hold at `time` (s). Returns their names."""
    cut.fill_materials(axes, ground.palette)
    run, rim, drawn = ground.run, KDTree(cut.rim().mean(axis=1)), set()
    for number, (name, place) in enumerate(run.layout.get("boundary_places", {}).items()):
        if "edges" not in place or name not in run.case.boundaries:
            continue
        since, until = run.span(run.case.boundaries[name])
        edges = np.reshape(place["edges"], (-1, 2, 2))
        edges = edges[rim.query(edges.mean(axis=1))[0] < 1e-5]  # The rest is buried, or absent.
        if len(edges) and since <= time < until:
            cuts.add_lines(axes, edges, COLOURS[number % len(COLOURS)], 2.6, zorder=3)
            drawn.add(name)
    return drawn


def _name(figure: Figure, ground: Ground, drawn: list[Cut], boundaries: set[str]) -> None:
    layout, numbers = ground.run.layout, np.unique(np.concatenate([cut.material for cut in drawn]))
    handles: list[Any] = [Patch(fc=ground.palette[n], ec=INK, linewidth=0.5) for n in numbers]
    names = [layout["materials"][number] for number in numbers]
    for number, name in enumerate(layout["boundaries"]):
        if name in boundaries:
            handles.append(Line2D([], [], color=COLOURS[number % len(COLOURS)], linewidth=2.6))
            names.append(name)
    key_above(figure, handles, names)


def _mark(axes: Axes, ground: Ground, named: bool, close: Floats | None) -> None:
    """The lines and probes. Those within the `close` view get their names there, if not `named`."""
    axes.apply_aspect()
    reached = [-np.inf] * 3  # How far to the right (points) each row of names has got.
    for name, line in sorted(ground.in_cut(ground.lines).items(), key=lambda item: item[1].x):
        if not axes.get_xlim()[0] <= line.x <= axes.get_xlim()[1]:
            continue
        axes.plot([line.x] * 2, [ground.whole.ends(line.x)[0], axes.get_ylim()[1]], "k--", lw=0.7)
        middle, half = (
            axes.transData.transform((line.x, 0))[0] * 72 / axes.figure.dpi,
            3 * len(name),
        )
        row = int(np.argmax(np.less(reached, middle - half)))
        reached[row], place = middle + half, (line.x, axes.get_ylim()[1])
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 8.5}
        axes.annotate(literal(name), place, (0, 3 + 10 * row), annotation_clip=False, **style)
    taken: list[Floats] = []
    for name, point in ground.probe_points().items():
        axes.plot(*point, "o", color=INK, markersize=5, markeredgecolor="w", zorder=4)
        if named or close is None or (point != point.clip(*close.T)).any():
            _label(axes, name, point, taken)


def _label(axes: Axes, name: str, point: Floats, taken: list[Floats]) -> None:
    """Write a name beside a `point`, moved down until it is clear of those already `taken`."""
    axes.apply_aspect()
    spot, shift = axes.transData.transform(point) * 72 / axes.figure.dpi, np.array([6.0, 0.0])
    while any((np.abs(spot + shift - other) < (6 * len(name), 9)).all() for other in taken):
        shift += (0, -5)
    taken.append(spot + shift)
    is_last = axes.transLimits.transform(point)[0] > 0.85
    style: dict[str, Any] = _HALO | {
        "ha": "right" if is_last else "left",
        "va": "center",
        "zorder": 5,
    }
    if shift[1]:
        style["arrowprops"] = {"arrowstyle": "-", "linewidth": 0.5, "relpos": (is_last, 0.5)}
    offset = (1 - 2 * is_last) * (6 - 0.6 * shift[1]), shift[1]
    axes.annotate(literal(name), tuple(point), offset, textcoords="offset points", **style)


def _plan(ground: Ground) -> Figure:
    plan = Cut(ground.last, at=cuts.PLAN)
    figure, (axes,) = cuts.sheets(1, plan.limits, ("x", "y"))
    plan.fill_materials(axes, ground.palette)
    _name(figure, ground, [plan], set())
    axes.axhline(ground.at or 0.0, color=INK, linestyle=":", linewidth=1)
    taken: list[Floats] = []
    for marker, places in (("x", ground.lines), ("o", ground.probes)):
        for name, place in places.items():
            axes.plot(place.x, place.y, marker, color=INK, markersize=5)
            _label(axes, name, np.array([place.x, place.y]), taken)
    return figure


def _stages(ground: Ground, close: Floats | None) -> Iterator[Item]:
    stages = ground.stages()
    shown = [stages[index] for index in evenly(len(stages), MOST_PANELS)]
    drawn = [cut for _, cut in shown]
    views = [close_view(cut, ground.whole.limits) for cut in drawn]
    found = [limits for limits in (*views, close) if limits is not None]
    limits = cuts.joined(found) if found else ground.whole.limits
    figure, cells = cuts.sheets(len(shown), limits, ground.axes)
    boundaries: set[str] = set()
    for axes, (time, cut) in zip(cells, shown, strict=True):
        boundaries |= _draw(axes, ground, cut, time)
        title = f"From {ground.run.when(time)}" if time else "At the start"
        axes.set_title(title, loc="left", fontsize=10)
    _name(figure, ground, drawn, boundaries)
    count = len(stages)
    some = f"{len(shown)} of the {count} stages" if len(shown) < count else "each stage"
    yield Item(f"The ground{ground.where} at {some}.", figure)
