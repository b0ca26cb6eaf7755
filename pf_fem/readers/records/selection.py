"""Tables that hold several records: choosing one with `where`, and never merging them."""

import json
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.keys import TableFile, choices_of
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.spelling import NO_VALUE, NUMBER, stem
from pf_fem.support.errors import InputError, suggest

_TAG = r"[.-]?(?:id|name|code|no\.?|nr\.?|num|number|label|#)?"
_SITE = re.compile(
    r"(?:bore(?:hole)?|bh|hole|well|site|station|stn|sta|plot|location|locality|profile|transect"
    r"|rep(?:licate)?|treatment|scenario|member|variable|parameter|element"
    rf"|standort|bohrloch|stations|forage){_TAG}|climateid"
)
"""Columns in which a second value means a second record."""
_DEVICE = re.compile(rf"(?:sensor|logger|probe|device|channel|serial|string|cable|id|name){_TAG}")
"""These may change once for all, as when a logger is replaced, but not back and forth."""
_PLACE = re.compile(r"lat(?:itude)?|lon(?:g|gitude)?")


def matches(cell: str, choices: Iterable[float | str]) -> bool:
    """Whether `cell` is one of the `choices`: text in any case, a number in any spelling."""
    number = _as_number(cell)
    return any(
        cell.casefold() == choice.strip().casefold()
        if isinstance(choice, str)
        else number == choice
        for choice in choices
    )


def _as_number(cell: str) -> float | None:
    try:
        return int(cell) if cell.isdecimal() else float(cell.replace(",", "."))
    except ValueError:
        return None


def select(layout: Layout, source: TableFile) -> Layout:
    """The table with only the rows that match `source.where`."""
    body = layout.body
    for name, choices in choices_of(source).items():
        index = layout.find_key(name, "where")
        cells, codes = body.column(index).distinct()
        keep = np.array([matches(cell, choices) for cell in cells])[codes]
        wanted = " or ".join(map(str, choices))
        if not keep.any():
            hint = suggest(wanted, filter(None, cells))
            raise InputError(f"no row has {wanted} in {layout.label(index)}. {hint}", key="where")
        layout.notes.append(f"rows with {wanted} in {layout.label(index)}: {keep.sum()}")
        # A repeated header stays, since it may announce other columns.
        body = body.take(
            keep | np.array([cell == layout.names[index] != "" for cell in cells])[codes]
        )
    return replace(layout, body=body)


def refuse_several_records(
    layout: Layout, source: TableFile, use: NDArray, read: Collection[int], depth: int | None
) -> None:
    """Stop if a column that is not `read` tells sites apart among the rows in `use`."""
    if any(len(choices) > 1 for choices in choices_of(source).values()):
        return  # The user has put them together.
    body = layout.body.take(use)
    # Sites first, as they name the records better than their loggers or places do.
    for kind in (_SITE, _DEVICE, _PLACE):
        for index, name in enumerate(layout.names):
            if index in read or not kind.fullmatch(stem(name)):
                continue
            labels, codes = _labels(layout, index, use)
            if len(labels) < 2 or (kind is not _SITE and 2 * len(labels) > len(body)):
                continue
            if kind is _PLACE:
                places = [place for label in labels if (place := _as_number(label)) is not None]
                several = bool(places) and max(places) - min(places) > 0.05
            elif not all(map(_is_label, labels)):
                several = False
            elif kind is _DEVICE:
                levels = _labels(layout, depth, use)[1] if depth is not None else 0 * codes
                several = _alternates(codes, levels)
            else:
                several = True
            if several:
                raise several_records(layout, index, labels)


def _labels(layout: Layout, index: int, use: NDArray) -> tuple[list[str], NDArray]:
    """The distinct values of a column, and which of them each row has; -1 for none."""
    cells, codes = layout.body.take(use).column(index).distinct()
    known = np.array([cell.casefold() not in NO_VALUE for cell in cells])
    return list(compress(cells, known)), np.where(known, np.cumsum(known) - 1, -1)[codes]


def _is_label(cell: str) -> bool:
    """Readings have fractions or signs; names and serial numbers do not."""
    return not NUMBER.fullmatch(cell) or bool(re.fullmatch(r"\d+(?:[.,]0)?", cell))


def _alternates(codes: NDArray, levels: NDArray) -> bool:
    """Whether at some level a code comes back after another."""
    pairs = (levels * (codes.max() + 1) + codes)[codes >= 0]
    pairs = pairs[np.argsort(levels[codes >= 0], kind="stable")]
    return bool(np.count_nonzero(np.diff(pairs)) >= len(np.unique(pairs)))


def refuse_by_difference(layout: Layout, rows: NDArray, read: Collection[int]) -> None:
    """Name the column that tells apart two `rows` of one time, if one of few values does."""
    pair = layout.body.take(np.searchsorted(layout.rows, rows))
    everywhere = np.ones(len(layout.body), bool)
    found = []
    for index in set(range(len(layout.names))).difference(read):
        if len(set(pair.column(index))) == 2:
            labels = _labels(layout, index, everywhere)[0]
            is_key = all(map(_is_label, labels)) or "depth" in stem(layout.names[index])
            if is_key and 1 < len(labels) <= len(layout.body) / 2:
                found.append((len(labels), index, labels))
    if found and not re.search("hour|time|min|hr", layout.names[min(found)[1]], re.I):
        raise several_records(layout, *min(found)[1:])


def several_records(layout: Layout, index: int, labels: list[str]) -> InputError:
    """The refusal to merge the records that a column tells apart."""
    name = layout.names[index] or str(index + 1)
    listed = ", ".join(labels[:8]) + (f" and {len(labels) - 8} more" if len(labels) > 8 else "")
    return InputError(
        f"holds several records, which {layout.label(index)} tells apart: {listed}. "
        f"Choose one, as in {example(name, labels[0])}.",
        key="where",
    )


def example(name: str, value: str) -> str:
    """The key `where` as a case file spells it."""
    name = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
    is_number = re.fullmatch(r"-?(?:0|[1-9]\d*)(?:\.\d+)?", value)
    return f"where = {{ {name} = {value if is_number else json.dumps(value, ensure_ascii=False)} }}"
