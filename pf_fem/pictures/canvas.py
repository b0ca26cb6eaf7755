"""What all pictures share: figures without a display, the colour scale, and saving."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgba_array
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from pf_fem.pictures.inline import Drawn
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.typing import Floats

type Target = str | os.PathLike[str]

INK, COLD, WARM = "#1c2733", "#3b82bd", "#d6503c"
COLOURS = (COLD, WARM, "#3d9970", "#8e5ea2", "#e0a030", "#17a2b8", "#8c564b", INK)
DPI = 130
PAGE_WIDTH = 9.5
"""Inches."""
_EARTHS = ["#d9b779", "#8fb3d1", "#a6c48a", "#d79a8b", "#b7a3cc", "#b9b9b9", "#86c5bd", "#e6d88a"]
_STAMP = "pf-fem"


def new_figure(width: float, height: float, *, layout: Any = "constrained") -> Figure:
    """A figure of so many inches, which pyplot and the user's backend never see."""
    return Figure((width, height), dpi=DPI, layout=layout, facecolor="white")


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a page, and its axes row by row."""
    figure = new_figure(PAGE_WIDTH, height)
    cells = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for axes in cells:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e3e7eb", linewidth=0.6)
        axes.tick_params(labelsize=9)
        axes.set_axisbelow(True)
    return figure, cells


def literal(text: str) -> str:
    """`text`, kept from being read as a formula."""
    return text.replace("$", r"\$")


def legend(owner: Any, handles: list[Any], names: list[str], **options: Any) -> None:
    """A legend that shows `names` as they are, even those with a leading underscore."""
    box = owner.legend(handles, ["name"] * len(names), frameon=False, fontsize=9, **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(literal(name))


def palette_of(count: int) -> Floats:
    """The colours of so many materials, as rows of red, green and blue."""
    if count <= len(_EARTHS):
        return to_rgba_array(_EARTHS[:count])[:, :3]
    # Golden-ratio steps keep neighbours apart, however many there are.
    return 0.35 + 0.6 * colormaps["turbo"](np.arange(count) * 0.618 % 1)[:, :3]


def line_style(number: int) -> dict[str, Any]:
    """Of one among several lines. Dashes tell them apart on grey paper too."""
    dashes = "-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.2, 1.2, 1.2)), (0, (9, 2))
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": dashes[number % len(dashes)]}


def key_above(figure: Figure, handles: list[Any], names: list[str]) -> None:
    """A legend over all panels, in as many columns as fit."""
    columns = max(115 // (max(map(len, names)) + 9), 1)
    legend(figure, handles, names, loc="outside upper left", ncols=columns, handlelength=2.6)


class Scale(ScalarMappable):
    """Bands of blue below 0 °C and of red above, out to ±`limit` (K) or a little more."""

    def __init__(self, limit: float) -> None:
        warm = np.array(MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(0, max(limit, 1e-3)))
        self.levels: Floats = np.concatenate((-warm[:0:-1], warm))
        # The palest shades are left out, so that frozen and thawed differ right up to 0 °C.
        half = np.linspace(0.06, 0.45, warm.size - 1)
        self.colours = ListedColormap(colormaps["RdBu_r"](np.append(0.5 - half[::-1], 0.5 + half)))
        super().__init__(BoundaryNorm(self.levels, self.colours.N), self.colours)

    def fill(self, contour: Any, *arguments: Any) -> None:
        """Paint with `contour`, which is an axes' contourf or tricontourf."""
        *where, temperature = arguments
        inside = np.clip(temperature, *self.levels[[0, -1]] * (1 - 1e-9))
        contour(*where, inside, levels=self.levels, cmap=self.colours, norm=self.norm)

    def draw(self, figure: FigureBase, **where: Any) -> None:
        """Add the colour bar, with the 0 °C line on it."""
        middle = self.levels.size // 2
        stride = 5 if middle == 10 else 3 if middle % 3 == 0 else 2
        ticks = self.levels[middle % stride :: stride]
        bar = figure.colorbar(self, label="temperature (°C)", ticks=ticks, **where)
        bar.minorticks_off()
        bar.ax.axhline(0, color=INK, linewidth=1.5)


def save(figure: Figure, path: Target) -> Path:
    """Write `figure` in the format that the suffix of `path` names."""
    path = Path(path)
    kind, kinds = path.suffix[1:].lower(), ("png", "jpg", "jpeg", "webp", "pdf", "svg")
    if kind not in kinds:
        raise InputError(f"needs the suffix of a picture. {suggest(kind, kinds)}", path)
    return write(path, encode(figure, kind))


def encode(figure: Figure, kind: str = "png", frame: Any = "tight", dpi: float = DPI) -> bytes:
    """The bytes of the picture within `frame`."""
    buffer, stamp = io.BytesIO(), {"Software": _STAMP} if kind == "png" else None
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi, bbox_inches=frame, metadata=stamp)
    return buffer.getvalue()


def write(path: Path, content: bytes) -> Path:
    """Write a picture, or say why not."""
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", path) from None
    return Drawn(path, content)


def refuse_foreign(path: Path) -> None:
    """For pictures with a default name: keep a PNG file that pf-fem did not draw."""
    if path.suffix == ".png" and path.is_file():
        with path.open("rb") as file:
            if f"Software\0{_STAMP}".encode() not in file.read(512):
                problem = "was not drawn by pf-fem. Remove it, or name another with --picture."
                raise InputError(problem, path)
