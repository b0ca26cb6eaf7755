"""The `parameters` table: named numbers, of which any other number of a case may be a formula."""

import keyword
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np
from pydantic import StrictBool, ValidationError, model_validator

from pf_fem.case.expressions import CONSTANTS, FUNCTIONS, VARIABLES, Expression
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.schema import Number, Positive, Table, explain, reading_formulas
from pf_fem.support.units import parse_duration, parse_rate

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_BUILT_IN = {*VARIABLES, *CONSTANTS, *FUNCTIONS, *keyword.kwlist}
_RESERVED = _BUILT_IN | {"auto", "steady", "inf", "nan"}


class Parameter(Table):
    """A `value`. A `range` makes it free: `calibrate` fits it, and `sweep` samples it.

    With `log`, both work on its logarithm. `sd` is the standard deviation of a normal prior about
    the value, or about its natural logarithm.
    """

    value: Number
    range: tuple[Number, Number] | None = None
    log: StrictBool = False
    sd: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, data: Any) -> Any:
        return data if isinstance(data, dict | Parameter) else {"value": data}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.range is None:
            for key in ("log", "sd"):
                if getattr(self, key):
                    raise InputError("goes with a range. Add range = [least, greatest].", key=key)
            return self
        least, most = self.range
        if not least < most:
            mend = "Give [least, greatest], or leave it out to hold the value fixed."
            raise InputError(f"is empty: [{least:g}, {most:g}]. {mend}", key="range")
        if self.log and least <= 0:
            raise InputError("must lie above 0 to go with log = true.", key="range")
        if not least <= self.value <= most:
            problem = f"is {self.value:g}, outside its range of {least:g} to {most:g}."
            raise InputError(f"{problem} Widen the range, or change the value.", key="value")
        return self


class Formulas:
    """The resolved `parameters`. Calling it turns a formula into what the schema expects."""

    def __init__(self, given: Any) -> None:
        if not isinstance(given, dict):
            raise InputError("should be a table, as in { name = 0.5 }.", key="parameters")
        self.parameters: dict[str, Parameter] = {}
        self._needs = {name: _names_in(entry) & given.keys() for name, entry in given.items()}
        self._named: set[str] = set()
        for name in _in_order(self._needs):
            try:
                _check_name(name)
                self.parameters[name] = self._parameter(given[name])
            except InputError as error:
                raise error.within(key=f"parameters.{name}") from None
        self.parameters = {name: self.parameters[name] for name in given}
        self._named.clear()

    def _parameter(self, entry: Any) -> Parameter:
        def read(text: str, is_number: bool) -> float | str | None:
            for parse in (
                () if _names_in(text) & self._needs.keys() else (parse_duration, parse_rate)
            ):
                with suppress(InputError):
                    return parse(text)
            return self(text, is_number)

        table = entry if isinstance(entry, dict | Parameter) else {"value": entry}
        try:
            with reading_formulas(read):
                return Parameter.model_validate(table)
        except ValidationError as error:
            refusal = explain(error, table)
            raise refusal if table is entry else InputError(refusal.problem) from None

    def __call__(self, text: str, is_number: bool) -> float | str | None:
        """The value of `text`, or the text with numbers for names if it also holds t or a place.

        Where the key takes more than numbers (not `is_number`), text that seems to be no formula
        gives None, and the schema's own complaint stands.
        """
        names, known = set(_NAME.findall(text)) - _BUILT_IN, self._needs.keys()
        meant = is_number or any(get_close_matches(name, known, cutoff=0.8) for name in names)
        for name in sorted(names - known) if meant else ():
            hint = suggest(name, known)
            if re.search(r"\w\s+\w", text):
                hint += ' A duration is a formula in hour, day or year, as in "life * year".'
            raise InputError(f"{name!r:.40} in {text!r:.60} is not a parameter. {hint}")
        if names - known:
            return None
        self._named |= names
        values = {name: f"({self.parameters[name].value!r})" for name in names}
        expression = Expression(_NAME.sub(lambda name: values.get(name[0], name[0]), text))
        if expression.variables and is_number:
            variable = min(expression.variables)
            raise InputError(f"takes one number, which cannot depend on {variable}: {text!r:.60}.")
        if expression.variables:
            return expression.text if names else None
        if not math.isfinite(value := float(expression({}))):
            raise InputError(f"{text!r:.60} is {value}, with {expression.text!r:.60}.")
        return int(value) if value.is_integer() and abs(value) < 2**53 else value

    def unused(self) -> list[str]:
        """The parameters on which nothing that was read depends."""
        used = set(self._named)
        for name in reversed(_in_order(self._needs)):
            used |= self._needs[name] if name in used else set()
        return [name for name in self.parameters if name not in used]


def _check_name(name: Any) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError("is no name for a formula. Use letters, digits and underscores.")
    if name in _RESERVED:
        raise InputError(f"is a word that cases use already. Rename it, as in my_{name}.")


def _names_in(entry: Any) -> set[str]:
    if isinstance(entry, dict | list | tuple):
        parts = entry.values() if isinstance(entry, dict) else entry
        return set().union(*map(_names_in, parts))
    with suppress(InputError):
        parse_duration(entry)
        return set()  # The unit of "30 d" is no name.
    return set(_NAME.findall(entry)) if isinstance(entry, str) else set()


def _in_order(needs: Mapping[str, set[str]]) -> list[str]:
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        problem = f"is circular: {' needs '.join(circle)}. Give one of them a number."
        raise InputError(problem, key=f"parameters.{circle[0]}") from None


def free_parameters(parameters: Mapping[str, Parameter] | None) -> dict[str, Parameter]:
    """Those with a range. It is an error if there is none."""
    if not (free := {name: one for name, one in (parameters or {}).items() if one.range}):
        example = "peat = { value = 0.2, range = [0.05, 0.5] }"
        raise InputError(f"none is free. Give one a range, as in {example}.", key="parameters")
    return free


def share_of_range(parameter: Parameter, value: Any) -> Any:
    """Where `value` lies in a free parameter's range, from 0 to 1, on the parameter's scale."""
    least, most = _ends(parameter)
    return ((np.log(value) if parameter.log else value) - least) / (most - least)


def value_at(parameter: Parameter, share: Any) -> Any:
    """The inverse of `share_of_range`."""
    least, most = _ends(parameter)
    scaled = least + share * (most - least)
    return np.clip(np.exp(scaled) if parameter.log else scaled, *parameter.range or ())


def sd_as_share(parameter: Parameter) -> float | None:
    """The prior's standard deviation as a share of the range, if one is given."""
    least, most = _ends(parameter)
    return parameter.sd and parameter.sd / (most - least)


def prior_share(probability: Any, centre: Any, sd: Any) -> Any:
    """The quantile of a normal prior that is cut off at its range. All are shares of that range."""
    from scipy.special import ndtr, ndtri

    below, within = ndtr(-centre / sd), ndtr((1 - centre) / sd) - ndtr(-centre / sd)
    return centre + sd * ndtri(below + probability * within)


def _ends(parameter: Parameter) -> tuple[float, float]:
    assert parameter.range
    return tuple(np.log(parameter.range)) if parameter.log else parameter.range
