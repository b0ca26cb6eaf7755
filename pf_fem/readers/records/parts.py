"""A time that is spread over columns: a date and a clock, or year, month, day and the rest."""

import re
from calendar import isleap
from datetime import datetime, timedelta

from pf_fem.readers.records.dates import COMPACT
from pf_fem.readers.records.spelling import PARTS, kind_of, stem
from pf_fem.readers.records.texts import Texts
from pf_fem.support.errors import InputError


def part_named(name: str) -> str | None:
    """The part of a time that a column of this `name` holds."""
    return next((part for part, words in PARTS.items() if stem(name) in words), None)


def join_parts(texts: list[Texts], names: list[str], date_format: str | None) -> Texts:
    """One text a row from the columns `texts`, which bear the `names`."""
    if len(texts) == 1:
        return texts[0]
    if date_format and (len(texts) > 2 or re.search("%[HIj]", date_format)):
        return Texts.joined(texts, " ")
    texts = [column.changed(_whole) for column in texts]
    parts = [part_named(name) for name in names]
    for order in (["year", "month", "day"], ["year", "month"], ["year", "day of year"]):
        if set(parts[: len(order)]) == set(order):
            texts[: len(order)] = [texts[parts.index(part)] for part in order]
            parts[: len(order)] = order
            break
    if kind_of(texts[0][0]) != "number" or COMPACT.fullmatch(texts[0][0]):
        days, clock = texts[0], texts[1:]
    elif not date_format and _counts_days(texts, parts, names[1]):
        days, clock = Texts.joined(texts[:2], " ").changed(_day_of_year), texts[2:]
    else:
        days, clock = (
            Texts.joined([column.changed(_padded) for column in texts[:3]], "-"),
            texts[3:],
        )
    if not clock:
        return days
    # Old loggers write 130 for 01:30, which only the column as a whole can show.
    packed = len(clock) == 1 and any(c.isdigit() and len(c) > 2 for c in clock[0].distinct()[0])
    return Texts.joined(
        [days, Texts.joined(clock, "|").changed(lambda text: _clock(text, packed))], " "
    )


def _whole(cell: str) -> str:
    """Some services write the year as 2020.0."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", cell)


def _padded(cell: str) -> str:
    return cell.zfill(2)


def _counts_days(texts: list[Texts], parts: list[str | None], name: str) -> bool:
    """Whether the column after the year holds days of the year, and not months."""
    years, numbers = (column.distinct()[0] for column in texts[:2])
    if parts[1] is not None or not all(map(str.isdecimal, numbers)):
        return parts[1] in ("day of year", "day") and "month" not in parts
    if len(texts) > 2 and parts[2] != "hour":
        return False
    if max(map(int, numbers)) > 31:
        return True
    if len(texts) == 2 and not re.match("m|$", name, re.I) and len(years) == 1:
        raise InputError(
            f"column {name!r} may count months or days of the year. "
            'Set date_format = "%Y-%m" for months, or "%Y %j" for days.',
            key="date_format",
        )
    return len(texts) > 2


def _day_of_year(text: str) -> str:
    """The date of "2020 32", or of "2020 32.5" with its clock time. Other text is kept."""
    if match := re.fullmatch(r"([1-8]\d{3}) (\d{1,3}(?:[.,]\d+)?)", text, re.ASCII):
        year, day = int(match[1]), float(match[2].replace(",", "."))
        if 1 <= day < 366 + isleap(year):
            moment = datetime(year, 1, 1) + timedelta(seconds=round((day - 1) * 86400))
            return str(moment).removesuffix(" 00:00:00")
    return f"day {text}"


def _clock(text: str, packed: bool) -> str:
    cells = text.split("|")
    if not cells[0].isdigit():
        return " ".join(cells)
    if packed:
        cells = [cells[0][:-2], cells[0][-2:]]
    return ":".join(cell.zfill(2) for cell in [*cells, "0"][:3])
