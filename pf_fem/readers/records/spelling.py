"""What a cell looks like: a number, a date, a clock time, a mark for no value, or text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

Kind = Literal["number", "date", "clock", "empty", "text"]

NO_VALUE = frozenset(
    ["", "na", "n/a", "nan", "-nan", "null", "none", "inf", "-inf", "-", "--", "---", "—", "#n/a"]
) | {"#div/0!", "#value!", "#ref!", "#num!"}
_UNSIGNED = r"(?:(?:[1-9]\d{0,2}(?:[.,'’ ]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)"
# Accountants, and HOBOware if asked, write -0.75 as (0.75) or 0.75-.
NUMBER = re.compile(
    rf"[+-]?{_UNSIGNED}(?:[eEdD][+-]?\d{{1,3}})?|\({_UNSIGNED}\)|{_UNSIGNED}-", re.ASCII
)
ZONE_HOURS = {
    **{"AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5},
    **{"EST": -5, "EDT": -4, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
}
"""Abbreviations of time zones that have one meaning in cold regions. CST has two."""
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>[0-5]\d)(?:(?::|min)(?P<second>[0-5]\d(?:[.,]\d+)?)s?)?"
    r"|(?= ?[ap]\.? ?m)) ?(?:(?P<half>[ap]|vor|nach)\.? ?m\.?)? ?"
    rf"(?P<zone>Z|UTC|GMT|{'|'.join(ZONE_HOURS)}|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?"
)
_MONTH = r"[^\W\d_]{3,9}\.?"
_DAY = (
    r"\d{1,4}[-/. ] ?\d\d?[-/. ] ?\d{1,4}\.?|\d{4}[-/]\d\d|(?:19|20)\d{6}(?=[ T])"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]{{0,2}}\d{{2,4}}"
    rf"|{_MONTH}[-/ ](?:\d\d?(?:st|nd|rd|th)?[-/, ]{{1,2}}\d{{2,4}}|\d{{4}})"
    r"|\d{4}[-/ ](?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)
WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?", re.I)
CLOCK = re.compile(_CLOCK, re.I)
DATE = re.compile(rf"{WEEKDAY.pattern}(?P<day>{_DAY})(?:(?:,? +|[T_:]){_CLOCK})?", re.I)

# The names of the parts of a time, as `time = [...]` takes them.
PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "jahr"),
    "month": ("month", "mon", "mo", "monat"),
    "day": ("day", "dy", "dd", "dayofmonth"),
    "day of year": ("doy", "dayofyear", "yday", "yearday", "julianday", "jday", "julian", "jd"),
    "hour": ("hour", "hr", "hh", "hhmm", "hourminute"),
    "minute": ("minute",),
    "second": ("second",),
}
TIME_NAME = re.compile(
    r"date|time|datum|zeit|fecha|elapsed|^ts$|^(?:t|(?:day|hour|year|minute|second|week)s?)(?![a-z])",
    re.I,
)


def kind_of(cell: str) -> Kind:
    """What `cell` looks like."""
    if cell.casefold() in NO_VALUE:
        return "empty"
    if len(cell) > 60:
        return "text"
    if NUMBER.fullmatch(cell):
        return "number"
    if DATE.fullmatch(cell):
        return "date"
    return "clock" if CLOCK.fullmatch(cell) else "text"


def is_value(cell: str) -> bool:
    """Whether `cell` is a number, a date or a clock time."""
    return kind_of(cell) not in ("empty", "text")


def has_digit(cell: str) -> bool:
    """Whether `cell` could be a damaged value, and so must not be passed over."""
    return any(map(str.isdigit, cell))


def fold(name: str) -> str:
    """`name` without the case, spaces and underscores that people vary."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name.replace("º", "°")).casefold())


def stem(name: str) -> str:
    """The folded `name` without what follows it, as in "Temp, °F (S/N 1017)"."""
    return fold(re.split(r"[(\[]|,\s", name)[0])


def spread[Item](items: Sequence[Item], count: int = 200) -> Sequence[Item]:
    """About `count` of the `items`, evenly spread."""
    return items[:: len(items) // count | 1]
