"""Where things are drawn: a plane with axes in metres, or a block seen from above one corner."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pf_fem.pictures.canvas import DPI, INK, new_figure
from pf_fem.pictures.offscreen import plotter
from pf_fem.support.typing import Floats

FRONT, SIDE = np.array([0.5, -1.0, 0.55]), np.array([1.0, -0.5, 0.55])
"""Directions to the eye. Both show the top, the least y and the greatest x."""
_OVERSAMPLING = 2


def plane(limits: Floats, axisymmetric: bool) -> tuple[Figure, Axes]:
    """Axes over (2, 2) `limits`, true to scale unless that would leave a sliver."""
    width, height = np.diff(limits).ravel()
    shape = height / width
    shown = shape if 1 / 6 <= shape <= 2 else 0.35 if shape < 1 else 1.0
    inches = min(8.0, 5.5 / shown)
    figure = new_figure(inches + 2.2, inches * shown + 1.2, layout="none")
    total_width, total_height = figure.get_size_inches()
    axes = figure.add_axes(
        (0.9 / total_width, 0.65 / total_height, inches / total_width, 1 - 1.2 / total_height)
    )
    stretch = "" if shown == shape else f", scale ×{shown / shape:.2g}"
    axes.set(xlim=limits[0], ylim=limits[1], ylabel=f"elevation (m{stretch})")
    axes.set_xlabel("radius (m)" if axisymmetric else "x (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


@contextmanager
def sheet(axes: Axes, limits: Floats) -> Iterator[pv.Plotter]:
    """A plotter that looks straight at (2, 2) `limits`. Its picture fills `axes` at the end."""
    width, height = (int(_OVERSAMPLING * pixels) for pixels in axes.bbox.size)
    with plotter(width, height) as window:
        yield window
        # In pixels, so that a stretched section needs no special camera.
        stretch = np.array([width, height]) / np.diff(limits).ravel()
        for actor in window.actors.values():
            actor.scale = (*stretch, 1.0)
        middle = limits.mean(axis=1) * stretch
        window.enable_parallel_projection()
        window.camera_position = [(*middle, height), (*middle, 0), (0, 1, 0)]
        window.camera.parallel_scale = height / 2
        window.reset_camera_clipping_range()
        extent = (*axes.get_xlim(), *axes.get_ylim())
        axes.imshow(window.screenshot(return_img=True), extent=extent, aspect="auto")


def beside(axes: Axes, bottom: float = 0.0, height: float = 1.0) -> Axes:
    """Room for a colour bar to the right of `axes`; `bottom` and `height` are shares of theirs."""
    inches = axes.bbox.width / DPI
    return axes.inset_axes((1 + 0.2 / inches, bottom, 0.17 / inches, height))


@contextmanager
def block(shape: pv.DataSet, shift: Floats, eye: Floats) -> Iterator[tuple[Axes, pv.Plotter]]:
    """A plotter aimed at `shape`, and the axes into which its picture goes at the end.

    VTK draws only the solids. The projection is parallel, so matplotlib can add the scales, which
    read `shift` more than the coordinates of `shape`.
    """
    eye = eye / np.linalg.norm(eye)
    right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
    screen = np.array([right, np.cross(eye, right)])
    limits = np.reshape(shape.bounds, (3, 2))
    box = np.stack(np.meshgrid(*limits), -1).reshape(-1, 3) @ screen.T
    middle, size = box.mean(axis=0), np.ptp(box, axis=0) + 0.01 * shape.length
    inches = size * min(7.5 / size[0], 5.5 / size[1])
    total = inches + np.array([3.0, 1.2])
    axes = new_figure(*total, layout="none").add_axes((*(1.1, 0.65) / total, *inches / total))
    extent = np.column_stack((middle - size / 2, middle + size / 2))
    with plotter(*(_OVERSAMPLING * DPI * inches).astype(int).tolist()) as window:
        yield axes, window
        window.add_light(pv.Light(position=(0.45, -0.75, 0.9), light_type="scene light"))
        window.enable_parallel_projection()
        window.camera_position = [shape.center + 2 * shape.length * eye, shape.center, (0, 0, 1)]
        window.camera.parallel_scale = size[1] / 2
        window.reset_camera_clipping_range()
        axes.imshow(window.screenshot(return_img=True), extent=tuple(extent.ravel()))
    axes.set(xlim=extent[0], ylim=extent[1], frame_on=False, xticks=[], yticks=[])
    _draw_scales(axes, limits, shift, screen)


def _draw_scales(axes: Axes, limits: Floats, shift: Floats, screen: Floats) -> None:
    """Ticks along the two nearest bottom edges of the box, and up its left edge."""
    low, high = limits.T
    starts = low, np.array([high[0], *low[1:]]), low
    for axis, (start, outward) in enumerate(
        zip(starts, ((-0.2, -1), (0.8, -0.6), (-1, 0)), strict=True)
    ):
        ends = limits[axis] + shift[axis]
        line = start @ screen.T + np.outer(ends - ends[0], screen[:, axis])
        inches = np.linalg.norm(np.diff(axes.transData.transform(line), axis=0)) / DPI
        count = np.clip(inches / (0.55 if axis == 2 else 0.9), 2, 6)
        ticks = MaxNLocator(int(count), steps=[1, 2, 5, 10]).tick_values(*ends)
        ticks = ticks[np.abs(ticks - ends.mean()) <= np.ptp(ends) * 0.5001]
        if axis == 1:  # The corner is taken by the last label of x.
            ticks = ticks[ticks > ends[0] + 0.05 * np.ptp(ends)]
        places = line[0] + np.outer(ticks - ends[0], screen[:, axis])
        axes.plot(*line.T, color=INK, linewidth=0.7, clip_on=False)
        axes.plot(*places.T, "o", color=INK, markersize=2, clip_on=False)
        labels = [f"{round(tick, 9) + 0:.10g}".replace("-", "−") for tick in ticks]
        style: dict[str, Any] = {"textcoords": "offset points", "annotation_clip": False}
        style |= {"ha": ("center", "left", "right")[axis], "va": ("top", "top", "center")[axis]}
        for label, place in zip(labels, places, strict=True):
            axes.annotate(label, place, 5 * np.array(outward), fontsize=9, **style)
        gap = 22 if axis == 0 else 14 + 6 * max(map(len, labels), default=0)
        axes.annotate(f"{'xyz'[axis]} (m)", line.mean(axis=0), gap * np.array(outward), **style)
