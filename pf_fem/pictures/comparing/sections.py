"""The sections of several runs, over the same limits and in the same colours."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pf_fem.pictures import cuts
from pf_fem.pictures.canvas import INK, Scale, key_above, literal, palette_of
from pf_fem.pictures.chapters import fields
from pf_fem.pictures.chapters.section import close_view
from pf_fem.pictures.comparing.runs import Runs
from pf_fem.pictures.cuts import Cut
from pf_fem.pictures.ground import Ground
from pf_fem.pictures.page import Item
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats


def sections(runs: Runs) -> Iterator[Item]:
    """The materials, the temperature and the envelope of deepest thaw. A block is cut."""
    grounds, last = {}, {}
    for name, run in runs.named.items():
        if run.snapshots:
            ground = Ground(run)
            try:
                last[name] = ground.cut(ground.warmest(run.snapshots[-1:])[0], "warmest")
                grounds[name] = ground
            except InputError as error:
                yield Item(f"{name} is left out, since its mesh {error.problem}")
    if not grounds:
        return
    # Meshes that lie far apart, as in two systems of coordinates, cannot share their limits.
    groups: list[dict[str, Ground]] = []
    for name, ground in grounds.items():
        near = [one for one in groups if _overlap(last[name].limits, last[next(iter(one))].limits)]
        if near:
            near[0][name] = ground
        else:
            groups.append({name: ground})
    for group in groups:
        drawn = {name: last[name] for name in group}
        yield _materials(group, drawn)
        yield _temperatures(runs, group, cuts.joined([cut.limits for cut in drawn.values()]))
        yield from _envelopes(runs, group, drawn)


def _overlap(one: Floats, other: Floats) -> bool:
    return bool((np.maximum(one[:, 0], other[:, 0]) < np.minimum(one[:, 1], other[:, 1])).all())


def _sheets(grounds: dict[str, Ground], limits: Floats) -> tuple[Figure, list[Axes]]:
    names = {ground.axes for ground in grounds.values()}
    along = names.pop() if len(names) == 1 else ("x or radius", "elevation")
    figure, cells = cuts.sheets(len(grounds), limits, along)
    for axes, (name, ground) in zip(cells, grounds.items(), strict=True):
        axes.set_title(
            literal(name + ground.where.replace(" in the cut", "")), loc="left", fontsize=10
        )
    return figure, cells


def _materials(grounds: dict[str, Ground], last: dict[str, Cut]) -> Item:
    own = [ground.run.layout["materials"] for ground in grounds.values()]
    every = list({name: None for names in own for name in names})
    palette, whole = palette_of(len(every)), cuts.joined([cut.limits for cut in last.values()])
    views = [view for cut in last.values() if (view := close_view(cut, whole)) is not None]
    figure, cells = _sheets(grounds, cuts.joined(views) if views else whole)
    shown = set()
    for axes, cut, names in zip(cells, last.values(), own, strict=True):
        cut.fill_materials(axes, palette[[every.index(name) for name in names]])
        shown |= {names[number] for number in np.unique(cut.material)}
    names = [name for name in every if name in shown]
    key_above(figure, [Patch(fc=palette[every.index(n)], ec=INK, lw=0.5) for n in names], names)
    return Item("The materials at the end of each run.", figure)


def _moments(runs: Runs, grounds: dict[str, Ground]) -> tuple[dict[str, float], str]:
    """A snapshot of each run: of the same moment, if they have one that is not the start."""
    times = {name: np.add(one.run.snapshots, runs.offset[name]) for name, one in grounds.items()}
    shared: Any = min(times.values(), key=len)
    for name, own in times.items():
        shared = shared[np.isin(shared.round(), own[own > runs.offset[name]].round())]
    if not shared.size:
        moments = {name: ground.most_thawed() for name, ground in grounds.items()}
        return moments, "in each run's most thawed late snapshot, since they have none in common"
    name, run = next(iter(grounds)), next(iter(grounds.values())).run
    late = shared[shared.size // 2 :]
    thawed = np.interp(late - runs.offset[name], run.time, run.history["thawed_volume"])
    moments = {name: late[thawed.argmax()].item() - runs.offset[name] for name in grounds}
    return moments, "at the most thawed of the later moments of which all have a snapshot"


def _temperatures(runs: Runs, grounds: dict[str, Ground], limits: Floats) -> Item:
    moments, when = _moments(runs, grounds)
    drawn = [
        ground.cut(ground.run.result.fields(moments[name]), "temperature")
        for name, ground in grounds.items()
    ]
    scale = Scale(max(np.abs(cut["temperature"]).max() for cut in drawn))
    if fronts := [front for cut in drawn if len(front := cut.level("temperature"))]:
        limits = fields.near_fronts(fronts, limits, margin=1.0)
    figure, cells = _sheets(grounds, limits)
    for axes, cut, (name, ground) in zip(cells, drawn, grounds.items(), strict=True):
        cut.fill_temperature(axes, scale)
        note = {"ha": "right", "va": "bottom", "transform": axes.transAxes, "fontsize": 9}
        axes.text(0.98, 0.04, ground.run.when(moments[name]), note)
    scale.draw(figure, ax=cells, aspect=30, pad=0.02)
    return Item(f"Temperature and the 0 °C line on one scale, {when}.", figure)


def _envelopes(runs: Runs, grounds: dict[str, Ground], last: dict[str, Cut]) -> Iterator[Item]:
    staged = [name for name, ground in grounds.items() if ground.knows_last_stage]
    every = {name: cut.level("warmest") for name, cut in last.items()}
    every |= {name: grounds[name].thaw_of_last_stage() for name in staged}
    fronts = {name: front for name, front in every.items() if len(front)}
    if not fronts:
        return
    whole, first = cuts.joined([cut.limits for cut in last.values()]), next(iter(grounds))
    figure, (axes,) = cuts.sheets(
        1, fields.near_fronts([*fronts.values()], whole), grounds[first].axes, 1 / 6
    )
    last[first].fill_materials(axes, 0.7 + 0.3 * grounds[first].palette)
    for name, front in fronts.items():
        for path in cuts.chained(front):
            axes.plot(*path.T, linewidth=1.7, **runs.style(name))
    caption = f"The envelopes of deepest thaw, over the materials of {first}."
    caption += " That of a run with stages is of its last stage alone." if staged else ""
    if coarse := [name for name in fronts if not grounds[name].knows_every_step]:
        caption += f" That of {', '.join(coarse)} rests on snapshots alone, and may be too shallow."
    yield Item(caption, runs.name_in(figure, fronts))
