"""Depths from the names of a borehole's columns: "0.5", "50 cm", "T_50cm" or "T_0_25m"."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pf_fem.support.errors import InputError

_BARE = re.compile(r"([+-]?\d*[.,]?\d+(?:[eE][+-]?\d\d?)?)(?: ?[(\[][^\d)\]]*[)\]])?")
_WITH_UNIT = re.compile(
    r"(?P<sign>^-|(?<=[ _(])-)?(?:(?P<lead>\d+)(?P<joint>[_p-]|[ _]to[ _])(?=\d+[^\d.,]))?"
    r"(?P<number>\d*[.,]?\d+)[ _]?[(\[]?(?P<unit>mm|cm|m|in|ft)(?![a-z])",
    re.I,
)


class Named(NamedTuple):
    """What a column's name says of its sensor."""

    depth: float
    unit: str | None
    kind: str
    """The letters of the name that are left, which all sensors of a string share."""


def named_depths(names: Sequence[str]) -> list[Named | None]:
    """The depth in each of the `names`, if it has one."""
    matches = [_WITH_UNIT.search(name) for name in names]
    decimal = _joints_are_points([match for match in matches if match])
    found: list[Named | None] = []
    for name, match in zip(names, matches, strict=True):
        if match:
            is_point = match["lead"] and (decimal or match["joint"] in "pP")
            number = f"{match['lead']}.{match['number']}" if is_point else match["number"]
            depth = float((match["sign"] or "") + number.replace(",", "."))
            kind = re.sub(r"[\W\d_]+", "", name[: match.start()] + name[match.end() :])
            found.append(Named(depth, match["unit"].lower(), kind.lower()))
        else:
            bare = _BARE.fullmatch(name)
            found.append(Named(float(bare[1].replace(",", ".")), None, "") if bare else None)
    return found


def _joints_are_points(matches: list[re.Match[str]]) -> bool:
    """Whether "T_1_5m" lies at 1.5 m, and is not sensor 1 at 5 m. Only all the names can tell."""
    in_metres = all(match["unit"].lower() == "m" for match in matches)
    plain = [match["number"] for match in matches if not match["lead"]]
    lost = [number for number in plain if re.fullmatch(r"0\d+", number)]
    if in_metres and lost and len(set(map(len, plain))) > 1:
        raise _unclear(next(match for match in matches if match["number"] == lost[0]))
    joined = [match for match in matches if match["lead"] and match["joint"] not in "pP"]
    if not joined:
        return False
    leads = [int(match["lead"]) for match in joined]
    numbers = [int(match["number"]) for match in joined]
    attached = joined[0].string[: joined[0].start("lead")][-1:].isalpha()
    steps = {(after > before) - (after < before) for before, after in pairwise(numbers)}
    could_count = len(joined) == len(matches) and steps in (set(), {1}, {-1})
    counts = could_count and 0 not in leads and (attached or leads[1:] == leads[:-1] != [])
    are_layers = any(match["joint"] != "_" for match in joined) or (
        not in_metres and not attached and (0 in leads or leads[1:] == numbers[:-1] != [])
    )
    if counts:
        return False
    if are_layers or (in_metres and could_count and any(leads)):
        raise _unclear(joined[0])
    return in_metres or len(joined) < len(matches)


def _unclear(match: re.Match[str]) -> InputError:
    problem = f"{match.string!r} may mean more than one depth. Set columns = {{ name = depth }}."
    return InputError(problem, key="columns")
