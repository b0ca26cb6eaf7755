"""The tables of a comparison: the runs, what differs in their cases, and their key results."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.case import toml
from pf_fem.pictures.chapters import outcomes
from pf_fem.pictures.comparing.runs import Runs
from pf_fem.pictures.page import Item, cell, filled
from pf_fem.pictures.run import Run
from pf_fem.pictures.words import inline
from pf_fem.support.units import format_duration

MOST_ROWS, MOST_COLUMNS = 80, 5


def overview(runs: Runs) -> Iterator[Item]:
    """A row for each run."""
    facts = {name: dict(run.facts()) for name, run in runs.named.items()}
    labels = list({label: None for found in facts.values() for label in found})
    rows = []
    for name, run in runs.named.items():
        names = ("" if text in (name, None) else text for text in (run.case.title, str(run.folder)))
        rows.append([name, *names, *(facts[name].get(label, "–") for label in labels)])
    header = ["Run", "Title", "Folder", *labels]
    yield Item("Each has a report of its own, from pf-fem report.", rows=filled(header, rows))


def _comparable(run: Run) -> dict[str, Any]:
    """The run's case, with each file known by where it is, and each series by what it held."""
    digests = run.summary.get("series", {})

    def convert(value: Any, path: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            table = {key: convert(item, (*path, key)) for key, item in value.items()}
            return _Series(table, digests[key]) if (key := ".".join(path)) in digests else table
        if path[-1] not in ("file", "result") or not isinstance(value, str):
            return value
        # A run's own copies, of a mesh or of arrays, lie within its folder.
        is_own = not value.startswith("..") and not Path(value).is_absolute()
        return value if is_own else os.path.relpath(os.path.normpath(run.folder.resolve() / value))

    return {key: convert(item, (key,)) for key, item in run.case.tables.items() if key != "title"}


class _Series(dict[str, Any]):
    """The table of a series, with the `digest` of the values that its run read."""

    def __init__(self, table: dict[str, Any], digest: str) -> None:
        super().__init__(table)
        self.digest = digest


def _differing(values: list[Any], path: list[str], alike: bool) -> Iterator[list[str]]:
    """A row for each key under `path` whose `values` differ. None stands for a missing one.

    A series' digest counts only if the runs are `alike` in their times, since it covers just those.
    """
    given = [value for value in values if value is not None]
    if len(given) > 1 and all(isinstance(value, dict) for value in given):
        lacking = len(given) < len(values)
        rows: list[list[str]] = []
        for key in {key: None for table in given for key in table}:
            if not lacking or any(table.get(key) != given[0].get(key) for table in given):
                inner = [None if table is None else table.get(key) for table in values]
                rows += _differing(inner, [*path, key], alike)
        if lacking:
            yield [toml.join_key(path), *("–" if table is None else "given" for table in values)]
        yield from rows
        digests = [getattr(table, "digest", None) for table in values]
        if alike and not rows and all(digests) and len(kinds := list(dict.fromkeys(digests))) > 1:
            versions = (f"version {kinds.index(digest) + 1}" for digest in digests)
            yield [f"the data of {toml.join_key(path)}", *versions]
    elif len(given) == 1 and isinstance(given[0], dict) and not 0 < len(inline(given[0])) < 70:
        yield [toml.join_key(path), *("–" if table is None else "given" for table in values)]
    elif any(value != values[0] for value in values):
        yield [toml.join_key(path), *_told_apart(values, path[-1])]


def _told_apart(values: list[Any], key: str) -> list[str]:
    """In as few digits as show every difference. Of long lists, the first entry that differs."""
    distinct = len(set(map(repr, values)))
    for digits in (4, 8, 17):
        texts = ["–" if value is None else inline(value, key, digits) for value in values]
        if len(set(texts)) >= distinct:
            return [text if len(text) < 240 else f"{text[:240]}…" for text in texts]
    if all(isinstance(value, list) for value in values):
        for n, items in enumerate(zip(*values, strict=False)):
            if any(item != items[0] for item in items):
                return [f"entry {n + 1}: {text}" for text in _told_apart(list(items), "")]
    return texts


def differences(runs: Runs) -> Iterator[Item]:
    """The keys in which the cases differ."""
    if lost := [name for name, run in runs.named.items() if not run.case.tables]:
        yield Item(f"The cases cannot be compared: case.toml is gone from {', '.join(lost)}.")
        return
    cases = [_comparable(run) for run in runs.named.values()]
    alike = len({(run.layout["start"], run.summary["time"]) for run in runs.named.values()}) == 1
    rows = sorted(_differing(cases, [], alike), key=lambda row: not row[0].startswith("parameters"))
    if not rows:
        yield Item("The cases are the same, in all that their files tell.")
        return
    caption = "The keys that differ, with formulas and presets worked out. A dash means not given."
    if len(rows) > MOST_ROWS:
        caption += f" These are the first {MOST_ROWS} of {len(rows)}."
    yield from _in_parts(caption, [["Key", *runs.named], *rows[:MOST_ROWS]], 1)


def _in_parts(caption: str, rows: list[list[str]], labels: int) -> Iterator[Item]:
    """A table with a column for each run after so many `labels`, in parts that fit a page."""
    count = len(rows[0]) - labels
    for number, part in enumerate(np.array_split(np.arange(count), -(-count // MOST_COLUMNS))):
        table = [row[:labels] + [row[labels + run] for run in part] for row in rows]
        yield Item("The same for further runs." if number else caption, rows=table)


def key_results(runs: Runs) -> Iterator[Item]:
    """Each figure of each run, and how far it lies from the first run's."""
    named, notes = runs.named, "In brackets is the change from the first. " + outcomes.LINES
    notes += outcomes.datum(*named.values())
    if not runs.end_together and (ends := runs.shared_ends()):
        first = next(iter(named))
        moment = named[first].when(ends[first]) if runs.are_dated else format_duration(ends[first])
        caption = f"Like for like: each run as if it had ended with the shortest, at {moment}."
        yield from _figures(
            runs, {name: run.until(ends[name]) for name, run in named.items()}, f"{caption} {notes}"
        )
        notes = ""
    yield from _figures(
        runs, named, f"Each run to its own end. {notes}" if not runs.end_together else notes
    )


def _figures(runs: Runs, named: dict[str, Run], caption: str) -> Iterator[Item]:
    on_lines = {name: outcomes.along_lines(run) for name, run in named.items()}
    at_probes = {name: outcomes.at_probes(run) for name, run in named.items()}
    places = {"The whole mesh": {name: outcomes.overall(run) for name, run in named.items()}}
    for title, lines in runs.lines().items():
        places[f"Line {title}"] = {name: on_lines[name][line] for name, line in lines.items()}
    for probe, owners in runs.probes().items():
        places[f"Probe {probe}"] = {name: at_probes[name][probe] for name in owners}
    rows = []
    for place, figures in places.items():
        for label in {label: None for found in figures.values() for label in found}:
            values = [figures.get(name, {}).get(label, np.nan) for name in named]
            if not np.isnan(values).all():
                rows.append([place, label, *_against_the_first(values, outcomes.decimals(label))])
                place = ""
    if rows:
        yield from _in_parts(caption, [["Where", "What", *named], *rows], 2)


def _against_the_first(values: list[float], decimals: int) -> list[str]:
    cells = [cell(value, decimals) for value in values]
    for number, change in enumerate(np.subtract(values, values[0]).tolist()):
        if number and np.isfinite(change):
            cells[number] += f" ({'+' * (round(change, decimals) > 0)}{cell(change, decimals)})"
    return cells
