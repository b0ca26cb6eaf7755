"""The members of a sweep: listed values, rows of a table and samples, in every combination."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.case import toml
from pf_fem.case.case import Case, blame
from pf_fem.case.parameters import (
    free_parameters,
    prior_share,
    sd_as_share,
    share_of_range,
    value_at,
)
from pf_fem.readers.records import TableFile
from pf_fem.readers.records.cells import read_rows
from pf_fem.readers.records.record import blaming
from pf_fem.support.errors import InputError, suggest

MOST_MEMBERS = 1_000_000
LABEL = "name"
"""A column that only labels its rows."""
OUTCOME_COLUMNS = ("member", "status", "rmse", "message")
"""What `members.csv` adds to the keys. It is passed over, so that the file can be a table again."""

type Changes = dict[str, Any]


@dataclass(frozen=True)
class Members:
    """The `changes` of each member, by dotted key, and its label if the table gave `names`."""

    changes: list[Changes]
    names: list[str]
    keys: list[str]
    scenario_keys: list[str]
    """Of the keys, those that were listed or tabled beside a larger set, and so make groups."""
    sampled: bool


def list_members(
    case: Case, vary: Mapping[str, Iterable[Any]] | None, table: Any, samples: int | None, seed: int
) -> Members:
    """Each row of `table`, with each combination of `vary`, with each of so many `samples`."""
    factors = [_listed(case, key, values) for key, values in (vary or {}).items()]
    factors += [] if table is None else [_tabled(case, table)]
    keys = [key for rows in factors for key in _keys_of(rows)]
    for key in {key for key in keys if keys.count(key) > 1}:
        raise InputError("is varied twice. Keep one of them.", key=key)
    if samples is not None:
        factors.append(_sampled(case, samples, seed, keys))
    if not factors:
        raise InputError(
            "nothing is varied. Choose members with --vary, with --table or with --samples."
        )
    if (count := math.prod(map(len, factors))) > MOST_MEMBERS:
        raise InputError(f"that makes {count:,} members; the limit is {MOST_MEMBERS:,}.")
    changes = [
        {key: value for row in rows for key, value in row.items()}
        for rows in itertools.product(*factors)
    ]
    names = [str(member.pop(LABEL, "")) for member in changes]
    is_ensemble = samples is not None or table is not None
    groups = [key for rows in factors[:-1] for key in _keys_of(rows)] if is_ensemble else []
    keys = [key for rows in factors for key in _keys_of(rows)]
    return Members(changes, names if any(names) else [], keys, groups, samples is not None)


def _keys_of(rows: list[Changes]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row if key != LABEL))


def _full_key(case: Case, key: str) -> str:
    """A parameter may go by its bare name."""
    key, parameters = key.strip(), case.parameters or {}
    if toml.split_key(key)[0] in Case.model_fields:
        return key
    if key not in parameters:
        hint = suggest(key, [*parameters, *Case.model_fields])
        raise InputError(f"is neither a parameter nor a key of the case. {hint}", key=key)
    return f"parameters.{key}"


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _listed(case: Case, key: str, values: Iterable[Any]) -> list[Changes]:
    key = _full_key(case, key)
    is_list = isinstance(values, Iterable) and not isinstance(values, str | dict)
    if not (rows := [{key: _plain(value)} for value in values] if is_list else []):
        raise InputError("needs a list of one value or more to be varied.", key=key)
    return rows


def parse_variations(options: Iterable[str]) -> dict[str, list[Any]]:
    """The keys and values of each KEY=A,B,C."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not (key and equals and all(part.strip() for part in _split(text))):
            raise InputError(f"--vary {option}: write KEY=A,B,C, as in parameters.peat=0.1,0.2.")
        if key in vary:
            raise InputError("is varied twice. List all its values in one --vary.", key=key)
        vary[key] = [toml.parse_value(part) for part in _split(text)]
    return vary


def _split(text: str) -> Iterator[str]:
    """At the commas that lie outside brackets and quotes."""
    depth = begin = 0
    for mark in re.finditer(r""""(?:\\.|[^"\\])*"|'[^']*'|[][(){},]""", text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if mark[0] == "," and depth == 0:
            yield text[begin : mark.start()]
            begin = mark.end()
    yield text[begin:]


def _tabled(case: Case, table: Any) -> list[Changes]:
    """From a file, a DataFrame or a list of dicts. An empty cell leaves its key as it is."""
    file = Path(table) if isinstance(table, str | os.PathLike) else None
    if file:
        rows = _read_table(file)
    elif hasattr(table, "columns"):
        rows = [row.dropna().to_dict() for _, row in table.astype(object).iterrows()]
    else:
        rows = table
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("should be a file, a DataFrame or a list of dicts.", key="table")
    try:
        members = [
            {
                key if key == LABEL else _full_key(case, str(key)): _plain(value)
                for key, value in row.items()
                if key not in OUTCOME_COLUMNS
            }
            for row in rows
        ]
    except InputError as error:
        problem = f"{error.problem} A column of labels is called {LABEL}."
        raise InputError(problem, file, error.key) from None
    if not _keys_of(members):
        raise InputError("the table needs a row of keys, and a row for each member.", file)
    return members


def _read_table(file: Path) -> list[Changes]:
    def rows_of(separator: str) -> list[tuple[int, list[str]]]:
        source = TableFile(file=file, separator=separator)
        with blaming(source):
            rows = read_rows(source, (), [])[0]
        # A remark has a space after its mark, since "#12" may be a borehole's name.
        return [pair for pair in zip(rows.numbers, rows, strict=True) if pair[1][0][:2] != "# "]

    # Keys hold no separator, so the header shows it beyond doubt, whatever the values hold.
    if not (rows := rows_of(";")):
        return []
    if len(first := rows[0][1]) == 1 and (other := re.search("[,\t]", first[0])):
        rows = rows_of(other[0])
    (_, header), *body = rows
    for key in {key for key in header if key and header.count(key) > 1}:
        raise InputError("heads two columns. Keep one of them.", file, key)
    members = []
    for number, cells in body:
        pairs = [pair for pair in itertools.zip_longest(header, cells) if pair[1]]
        if not all(key for key, _ in pairs):
            mend = "Put the keys in the first row, and quote cells that hold the separator."
            raise InputError(f"row {number} has a value under no key. {mend}", file)
        members.append({key: text if key == LABEL else _value(text) for key, text in pairs})
    return members


def _value(cell: str) -> Any:
    """As in --set, but numbers may be as a spreadsheet writes them."""
    if re.fullmatch(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?", cell, re.IGNORECASE):
        return float(cell.replace(",", "."))
    return toml.parse_value(cell.lower() if cell in ("TRUE", "FALSE", "True", "False") else cell)


def _sampled(case: Case, count: int, seed: int, taken: list[str]) -> list[Changes]:
    """A Latin hypercube over the free parameters: even, or by the prior where one has an `sd`."""
    from scipy import stats

    if isinstance(count, bool) or not (
        isinstance(count, int | np.integer) and 0 < count <= MOST_MEMBERS
    ):
        raise InputError(f"should be a count from 1 to {MOST_MEMBERS:,}.", key="samples")
    with blame(case):
        free = {f"parameters.{name}": one for name, one in free_parameters(case.parameters).items()}
    if not (free := {key: one for key, one in free.items() if key not in taken}):
        raise InputError("every free parameter is varied already, so none is left to sample.")
    # Evening out the pairs of parameters pays for few members, and is slow for many.
    evening = "random-cd" if 2 < count <= 256 and len(free) > 1 else None
    shares = stats.qmc.LatinHypercube(len(free), optimization=evening, seed=seed).random(count).T
    columns = []
    for parameter, share in zip(free.values(), shares, strict=True):
        if sd := sd_as_share(parameter):
            share = prior_share(share, share_of_range(parameter, parameter.value), sd)
        columns.append(value_at(parameter, share).tolist())
    return [dict(zip(free, row, strict=True)) for row in zip(*columns, strict=True)]
