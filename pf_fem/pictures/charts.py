"""The report's charts of series: probes, loops, measurements, energy and effort."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pf_fem.pictures.canvas import COLD, INK, WARM, legend, literal, panels
from pf_fem.support.typing import Floats
from pf_fem.support.units import SECONDS_IN, YEAR, format_duration

MOST_POINTS = 4000
LOOP_STEPS = 20_000
OUTSIDE = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}


def decimate(values: Floats) -> np.ndarray:
    """The indices of about `MOST_POINTS` of `values`, with the extremes of every stretch."""
    if values.size <= MOST_POINTS:
        return np.arange(values.size)
    length = -(-2 * values.size // MOST_POINTS)
    stretches = np.pad(values, (0, -values.size % length), "edge").reshape(-1, length)
    first = length * np.arange(len(stretches))
    picks = [0, values.size - 1], first + stretches.argmin(1), first + stretches.argmax(1)
    return np.unique(np.concatenate(picks))


class Clock:
    """The time axis of a run that has lasted `seconds`: dates from a `start`, or else a unit."""

    def __init__(self, start: str | None, seconds: float) -> None:
        self._start = np.datetime64(start[:19], "ms") if start and seconds < 1000 * YEAR else None
        self._unit, self._seconds = format_duration(seconds).split()[1], seconds

    def __call__(self, seconds: Any) -> np.ndarray:
        if self._start is None:
            return np.asarray(seconds) / SECONDS_IN[self._unit]
        return self._start + (1e3 * np.asarray(seconds)).astype("m8[ms]")

    def plot(self, axes: Axes, time: Any, values: Any, **style: Any) -> None:
        """Draw one series, decimated."""
        time, values = np.asarray(time, float), np.asarray(values, float)
        kept = decimate(values)
        style.setdefault("linewidth", 1.2)
        axes.plot(self(time[kept]), values[kept], **style)

    def label(self, axes: Axes, ticks: int = 9) -> None:
        """Make the horizontal axis of `axes` the time."""
        axes.set_xlim(*self([0, self._seconds]))
        if self._start is None:
            axes.set_xlabel(f"time ({self._unit})")
        else:
            locator = AutoDateLocator(minticks=3, maxticks=ticks)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def probes(table: pd.DataFrame, names: list[str], clock: Clock) -> Figure:
    """Temperature and liquid fraction against time."""
    figure, (upper, lower) = panels(2, 1, 5.0, sharex=True, height_ratios=(3, 2))
    palette = colormaps["tab10" if len(names) <= 10 else "tab20"]
    for number, name in enumerate(names):
        clock.plot(upper, table["time"], table[name], color=palette(number))
        clock.plot(lower, table["time"], table[f"{name}_liquid_fraction"], color=palette(number))
    legend(figure, list(upper.lines), names, loc="outside right upper")
    upper.axhline(0, color=INK, linewidth=0.6)
    upper.set_ylabel("temperature (°C)")
    lower.set(ylabel="liquid fraction χ", ylim=(-0.03, 1.03))
    clock.label(lower)
    return figure


def loops(table: pd.DataFrame, names: list[str]) -> Figure:
    """Liquid fraction against temperature over the last `LOOP_STEPS`, cooling and warming."""
    figure, cells = small_multiples(len(names), 4, 2.3 if len(names) > 2 else 3.4, sharey=True)
    for axes, name in zip(cells, names, strict=True):
        path = table[[name, f"{name}_liquid_fraction"]].to_numpy(float)[-LOOP_STEPS:]
        steps = np.stack((path[:-1], path[1:], np.nan * path[1:]), axis=1)
        cooling = np.diff(path[:, 0]) < 0
        axes.plot(*steps[cooling].reshape(-1, 2).T, color=COLD, linewidth=2.4)
        axes.plot(*steps[~cooling].reshape(-1, 2).T, color=WARM, linewidth=1.1)
        # Thawed ground says nothing here, and would take most of the width.
        changing = path[path[:, 1] < 0.999, 0]
        if changing.size and np.ptp(changing):
            axes.set_xlim(
                right=min(axes.get_xlim()[1], max(changing.max(), 0) + 0.25 * np.ptp(changing))
            )
        axes.set_title(literal(name), loc="left", fontsize=10)
        axes.set_ylim(-0.03, 1.03)
    figure.supxlabel("temperature (°C)", fontsize=10)
    figure.supylabel("liquid fraction χ", fontsize=10)
    _key(figure, cells[0], "cooling", "warming")
    return figure


def comparison(pairs: pd.DataFrame, depths: list[float], clock: Clock) -> Figure:
    """Measured and modelled temperature at each of `depths` (m)."""
    figure, cells = small_multiples(len(depths), 3, 2.0, sharex=True)
    for axes, depth in zip(cells, depths, strict=True):
        rows = pairs[pairs["depth"] == depth]
        dots = {"marker": ".", "markersize": 2.5 if len(rows) > 100 else 6, "linewidth": 0}
        clock.plot(axes, rows["time"], rows["measured"], color=INK, **dots)
        # No line is drawn across a gap in the measurements.
        time, modelled = rows["time"].to_numpy(float), rows["modelled"].to_numpy(float)
        gaps = np.flatnonzero(np.diff(time) > 5 * np.ptp(time) / time.size) + 1
        broken = np.insert(time, gaps, time[gaps]), np.insert(modelled, gaps, np.nan)
        clock.plot(axes, *broken, color=WARM)
        axes.set_title(f"{depth:g} m", loc="left", fontsize=10)
        clock.label(axes, ticks=6)
    for axes in cells[:-3]:
        axes.set_xlabel("")
    figure.supylabel("temperature (°C)", fontsize=10)
    _key(figure, cells[0], "measured", "modelled")
    return figure


def energy(history: pd.DataFrame, boundaries: list[str], unit: str, clock: Clock) -> Figure:
    """The heat supplied and stored since the start, and what the two differ by."""
    figure, (upper, lower) = panels(2, 1, 4.6, sharex=True, height_ratios=(2, 1))
    supplies = [(f"through {name}", history[f"boundary_heat:{name}"]) for name in boundaries]
    sources, time, stored = history["source_heat"], history["time"], history["stored_heat"]
    supplies += [("from sources", sources)] if sources.any() else []
    largest = max(stored.abs().max(), *(heat.abs().max() for _, heat in supplies), 1)
    power = min(int(np.log10(largest) // 3), 5)
    for _, heat in supplies:
        clock.plot(upper, time, heat / 1e3**power, linewidth=2)
    clock.plot(upper, time, stored / 1e3**power, color=INK, linestyle="--")
    legend(upper, list(upper.lines), [*(name for name, _ in supplies), "stored"], **OUTSIDE)
    clock.plot(lower, time, stored - sum(heat for _, heat in supplies), color=INK)
    upper.set_ylabel(f"heat ({' kMGTP'[power].strip()}{unit})")
    lower.set_ylabel(f"stored − supplied\n({unit})")
    clock.label(lower)
    return figure


def effort(history: pd.DataFrame, clock: Clock) -> Figure:
    """The iterations and the length of each step."""
    time, steps = history["time"][1:], np.diff(history["time"])
    varies = np.ptp(steps) > 1e-6 * steps.max()
    figure, rows = panels(1 + varies, 1, 3.8 if varies else 2.4, sharex=True)
    clock.plot(rows[0], time, history["iterations"][1:], color=COLD, drawstyle="steps-pre")
    rows[0].set(ylabel="iterations a step", ylim=(0, history["iterations"].max() + 1))
    rows[0].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if varies:
        unit = format_duration(np.median(steps)).split()[1]
        clock.plot(rows[1], time, steps / SECONDS_IN[unit], color=COLD, drawstyle="steps-pre")
        rows[1].set(ylabel=f"step ({unit})", ylim=(0, None))
    clock.label(rows[-1])
    return figure


def small_multiples(count: int, most: int, height: float, **shared: bool) -> tuple[Figure, Any]:
    """A figure with `count` panels of `height` inches, at `most` so many in a row."""
    columns = min(count, most)
    rows = -(-count // columns)
    figure, cells = panels(rows, columns, rows * height + 0.7, **shared)
    for spare in range(count, len(cells)):
        cells[spare].remove()
        cells[spare - columns].tick_params(labelbottom=True)
    return figure, cells[:count]


def _key(figure: Figure, axes: Axes, *names: str) -> None:
    legend(figure, list(axes.lines), list(names), loc="outside upper right", ncols=2, markerscale=2)
