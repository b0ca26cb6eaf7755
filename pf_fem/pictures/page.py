"""A self-contained page of facts, notices, pictures and tables, as every report is."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from pf_fem import __version__
from pf_fem.pictures.canvas import encode
from pf_fem.pictures.inline import Drawn
from pf_fem.results.files import replace_file
from pf_fem.support.errors import InputError, RunError


@dataclass(frozen=True)
class Item:
    """A caption under a picture, under a table whose first row is its header, or by itself."""

    caption: str
    figure: Figure | None = None
    rows: Sequence[Sequence[str]] = ()

    @property
    def image(self) -> str:
        """The picture as a data URL."""
        png = encode(self.figure) if self.figure else b""
        return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def write_page(
    home: Path,
    facts: Iterable[tuple[str, str]],
    notices: Iterable[str],
    sections: Iterable[tuple[str, Iterable[Item]]],
    versions: Mapping[str, str] | None = None,
    case: str = "case.toml",
) -> Path:
    """Write `report.html` into the folder `home`, with its file `case`. Empty sections go."""
    text = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    options: dict[str, Any] = {"trim_blocks": True, "undefined": jinja2.StrictUndefined}
    template = jinja2.Environment(autoescape=True, **options).from_string(text)
    html = template.render(
        name=home.resolve().name,
        facts=dict(facts),
        notices=list(notices),
        sections=[(title, items) for title, parts in sections if (items := list(parts))],
        case=(home / case).read_text(encoding="utf-8") if (home / case).exists() else "",
        versions=versions or {"pf-fem": __version__},
    )
    page, content = home / "report.html", html.encode(errors="replace")
    try:
        replace_file(page, content)
    except RunError:
        raise InputError(
            "cannot take report.html. Make room, or mend the permissions.", home
        ) from None
    return Drawn(page, content)


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spread indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def cell(value: float | None, decimals: int) -> str:
    """A number for a table, or a dash."""
    missing = value is None or math.isnan(value)
    return "–" if missing else f"{value:z.{decimals}f}".replace("-", "−")
