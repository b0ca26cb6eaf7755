"""A self-contained page of facts, notices, pictures and tables, as every report is."""

import base64
import math
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from pf_fem import __version__
from pf_fem.pictures.canvas import DPI, PAGE_WIDTH, encode
from pf_fem.pictures.inline import Drawn
from pf_fem.results.files import replace_file
from pf_fem.support.errors import InputError, RunError

MOST_PANELS = 12
_NUMBER = re.compile(r"[-+−]?[\d.,]+(e[-+−]?\d+)?( \S+| \(.*\)| to \S+)?|–|all|")


@dataclass(frozen=True)
class Item:
    """A caption under a picture, over a table whose first row is its header, or by itself."""

    caption: str
    figure: Figure | None = None
    rows: Sequence[Sequence[str]] = ()

    @property
    def image(self) -> tuple[str, int]:
        """The picture as a data URL, and its share (%) of a page's width, at one size of type."""
        png = encode(self.figure) if self.figure else b""
        inches = int.from_bytes(png[16:20]) / DPI
        url = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        return url, min(round(100 * inches / PAGE_WIDTH), 100)

    @property
    def worded(self) -> list[bool]:
        """For each column of the table: whether it holds words, which are set flush left."""
        columns = zip_longest(*self.rows, fillvalue="")
        return [not all(map(_NUMBER.fullmatch, column[1:])) for column in columns]


type Facts = Iterable[tuple[str, str]]
type Chapters = Iterable[tuple[str, Iterable[Item]]]


def write_page(
    home: Path,
    facts: Facts,
    notices: Iterable[str],
    chapters: Chapters,
    versions: Mapping[str, str] | None = None,
    case: str = "case.toml",
) -> Path:
    """Write `report.html` into the folder `home`, under the title of its file `case`."""
    text = (home / case).read_text(encoding="utf-8") if (home / case).exists() else ""
    title, name = None, home.resolve().name
    with suppress(tomllib.TOMLDecodeError):
        title = tomllib.loads(text).get("title")
    origin = f"From the folder {name}" if title else ""
    content = render(title or name, origin, facts, notices, chapters, versions, text)
    return publish(home / "report.html", content)


def render(
    title: str,
    subtitle: str,
    facts: Facts,
    notices: Iterable[str],
    chapters: Chapters,
    versions: Mapping[str, str] | None = None,
    case: str = "",
) -> bytes:
    """The page, without the chapters that are empty. The text of the `case` is its appendix."""
    text = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    options: dict[str, Any] = {"trim_blocks": True, "undefined": jinja2.StrictUndefined}
    environment = jinja2.Environment(autoescape=True, **options)
    environment.filters["with_whole_unit"] = partial(
        re.sub, r"(?<=[²³mK]) (?=[A-Za-z]\)+$)", "\xa0"
    )
    html = environment.from_string(text).render(
        title=title,
        subtitle=subtitle,
        # Escaped by code point, since CSS would take the entities of HTML as they stand.
        running_title="".join(f"\\{ord(letter):06x}" for letter in title[:90]),
        facts=dict(facts),
        notices=list(notices),
        chapters=[(heading, items) for heading, parts in chapters if (items := list(parts))],
        case=re.sub(r"\[\n(?:[^\[\]\"{]|\"[^\"\s]*(?: [^\"\s]+)*\")*\]", _on_one_line, case),
        versions=versions or {"pf-fem": __version__},
    )
    return html.encode(errors="replace")


def _on_one_line(numbers: re.Match[str]) -> str:
    return f"[{' '.join(numbers[0][1:-1].split()).rstrip(',')}]"


def publish(page: Path, content: bytes) -> Path:
    """Write a page whole, or say why not."""
    try:
        replace_file(page, content)
    except RunError:
        problem = f"cannot take {page.name}. Make room, or mend the permissions."
        raise InputError(problem, page.parent) from None
    return Drawn(page, content)


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spread indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def cell(value: float | None, decimals: int) -> str:
    """A number for a table, or a dash."""
    missing = value is None or math.isnan(value)
    return "–" if missing else f"{value:z.{decimals}f}".replace("-", "−")


def short(value: float | None, digits: int = 3) -> str:
    """The same with so many significant `digits`, for numbers of any size."""
    if value is None or math.isnan(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:z.{max(digits, 6)}g}".replace("-", "−").replace("e−0", "e−")


def filled(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """A table without the columns in which no row has anything."""
    columns = zip(header, *rows, strict=True)
    kept = (column for column in columns if set(column[1:]) - {"", "–"})
    return [list(row) for row in zip(*kept, strict=True)]
