"""Pictures of the temperature in 2D and 3D, on a colour scale centred on 0 °C."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from PIL import Image

from pf_fem.pictures import grids, views
from pf_fem.pictures.canvas import DPI, Scale, Target, encode, literal, save, write
from pf_fem.pictures.clock import describe_time
from pf_fem.pictures.materials import draw_materials
from pf_fem.results.folder import read_manifest
from pf_fem.results.result import Result
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.units import parse_duration

__all__ = ["animate", "draw_materials", "plot_isosurface", "plot_section", "plot_slice"]

MOST_FRAMES = 120
_DIMENSIONS = {"section": 2, "slice": 3, "isosurface": 3}


def plot_section(
    result: Result | Target,
    path: Target,
    *,
    time: float | str | None = None,
    bounds: Sequence[float] | None = None,
    title: str | None = None,
    limit: float | None = None,
) -> Path:
    """Draw a 2D result with its 0 °C line, the outlines of its materials, and any streamlines.

    `result` may be its folder. The picture goes to `path`, which is returned, and which a notebook
    displays as the picture. The other pictures take these keywords too:

    - `time`: seconds, or text such as "200 d"; the nearest snapshot is drawn, by default the last.
    - `bounds`: the part to show (m), as (x_min, x_max, y_min, y_max) and, in 3D, z_min and z_max.
    - `title`: text above the picture, beside the time.
    - `limit`: the colours span ±`limit` °C, by default as far as the temperatures shown.
    """
    return save(Film(result, "section", bounds, title, limit).still(time), path)


def plot_slice(
    result: Result | Target,
    path: Target,
    *,
    normal: views.Direction = "y",
    origin: Sequence[float] | None = None,
    time: float | str | None = None,
    bounds: Sequence[float] | None = None,
    title: str | None = None,
    limit: float | None = None,
) -> Path:
    """Draw a 3D result as a block, cut open along a plane.

    The plane has the `normal` "x", "y", "z" or a vector, and passes through `origin` (m), by
    default the middle. The other arguments are those of `plot_section`.
    """
    film = Film(result, "slice", bounds, title, limit, normal=normal, origin=origin)
    return save(film.still(time), path)


def plot_isosurface(
    result: Result | Target,
    path: Target,
    *,
    time: float | str | None = None,
    bounds: Sequence[float] | None = None,
    title: str | None = None,
    limit: float | None = None,
) -> Path:
    """Draw the 0 °C surface of a 3D result, coloured by its depth. See `plot_section`."""
    return save(Film(result, "isosurface", bounds, title, limit).still(time), path)


def animate(
    result: Result | Target,
    path: Target,
    *,
    view: Literal["section", "slice", "isosurface"] | None = None,
    times: Sequence[float | str] | None = None,
    frames_per_second: float = 5.0,
    normal: views.Direction = "y",
    origin: Sequence[float] | None = None,
    bounds: Sequence[float] | None = None,
    title: str | None = None,
    limit: float | None = None,
) -> Path:
    """Write a GIF of the snapshots nearest to `times`, by default of up to 120 over the run.

    The `view` is by default a section in 2D and a slice in 3D, which takes `normal` and `origin`.
    """
    if Path(path).suffix.lower() != ".gif":
        raise InputError("should end in .gif.", path)
    if not 0.01 <= frames_per_second <= 50:
        raise InputError("should lie between 0.01 and 50.", key="frames_per_second")
    film = Film(result, view, bounds, title, limit, normal=normal, origin=origin)
    every = film.result.times
    chosen = every[:: -(-len(every) // MOST_FRAMES)] if times is None else times
    if not (moments := [parse_duration(time) for time in chosen]):
        raise InputError("is empty.", key="times")
    scale, frames, frame = film.scale(moments), [], None
    for moment in moments:
        figure = film.draw(moment, scale)
        frame = frame or figure.get_tightbbox().padded(0.2)
        image = Image.open(io.BytesIO(encode(figure, frame=frame, dpi=0.8 * DPI)))
        frames.append(image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE))
    buffer, pause = io.BytesIO(), 1000 / frames_per_second
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=pause, loop=0)
    return write(Path(path), buffer.getvalue())


class Film:
    """One view of a result, which can be drawn at any time."""

    def __init__(
        self,
        result: Result | Target,
        view: str | None = None,
        bounds: Sequence[float] | None = None,
        title: str | None = None,
        limit: float | None = None,
        **plane: Any,
    ) -> None:
        self.result = result if isinstance(result, Result) else Result(result)
        layout = read_manifest(self.result.folder)
        dimension, self._start = layout["dimension"], layout["start"]
        view = view or ("slice" if dimension == 3 else "section")
        if view not in _DIMENSIONS:
            raise InputError(f"{view!r} is unknown. {suggest(view, _DIMENSIONS)}", key="view")
        if _DIMENSIONS[view] != dimension:
            use = ("report", "plot_section", "plot_slice or plot_isosurface")[dimension - 1]
            problem = f"is {dimension}D, and the {view} is for {_DIMENSIONS[view]}D. Use {use}."
            raise InputError(problem, self.result.folder)
        if limit is not None and not 0 < limit < np.inf:
            raise InputError("should be a positive number of kelvin.", key="limit")
        self._title, self._limit = title, limit
        self._limits = grids.window(self.result.fields(), bounds, dimension)
        painters: dict[str, Callable[..., Axes]] = {
            "section": partial(views.section, axisymmetric=layout["axisymmetric"]),
            "slice": partial(views.cut_away, **plane),
            "isosurface": views.isosurface,
        }
        self._view, self._paint = view, painters[view]

    def scale(self, times: Sequence[float | None]) -> Scale:
        """Colours that serve for all of `times`."""
        if self._view == "isosurface" and len(times) > 1:
            deepest = max(_deepest_front(self.result.fields(time)) for time in times)
            self._paint = partial(views.isosurface, deepest=deepest)
        return Scale(self._limit or max(self._extreme(self.result.fields(time)) for time in times))

    def _extreme(self, grid: pv.UnstructuredGrid) -> float:
        low, high = self._limits.T
        points = grid.points[grids.corners(grid), : low.size]
        shown = ((points.max(axis=1) >= low) & (points.min(axis=1) <= high)).all(axis=1)
        return np.nanmax(np.abs(grid["temperature"][shown]), initial=0)

    def still(self, time: float | str | None) -> Any:
        """The figure at `time`, with colours of its own."""
        seconds = None if time is None else parse_duration(time)
        return self.draw(seconds, self.scale([seconds]))

    def draw(self, time: float | None, scale: Scale) -> Any:
        """The figure of the snapshot nearest to `time` (s)."""
        grid = self.result.fields(time)
        axes = self._paint(grid, self._limits, scale)
        moment = describe_time(grid.field_data["time"][0], self._start)
        axes.set_title(literal(self._title or ""), loc="left", fontweight="bold", fontsize=11)
        axes.set_title(moment, loc="right", fontsize=11, color=views.OUTLINE)
        return axes.figure


def _deepest_front(grid: pv.UnstructuredGrid) -> float:
    grids.move_to_nodes(grid := grids.present(grid), "temperature", "depth")
    front = grid.contour([0.0], scalars="temperature")
    return front["depth"].max() if front.n_cells else 0.0
