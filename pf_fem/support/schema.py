"""The base of every table in a case, the types of its keys, and readable validation errors."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, Union

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetPydanticSchema,
    Tag,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from pf_fem.support.errors import InputError, suggest
from pf_fem.support.units import ABSOLUTE_ZERO, parse_duration, parse_rate


def _locate(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise InputError("a path cannot hold a NUL character.")
    folder = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser() if str(path).startswith("~/") else folder / path).resolve()


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Celsius = Annotated[float, Field(strict=True, ge=ABSOLUTE_ZERO)]
Count = Annotated[int, Field(strict=True, gt=0)]
Duration = Annotated[float, Field(gt=0), BeforeValidator(parse_duration)]
Rate = Annotated[float, Field(gt=0), BeforeValidator(parse_rate)]
File = Annotated[Path, AfterValidator(_locate)]
"""A path, made absolute against the folder of the case file."""


def either(pick: Callable[[Any], int], *choices: Any) -> GetPydanticSchema:
    """Validate a union by the one of `choices` that `pick` selects, so it gives one message."""
    tagged = tuple(Annotated[choice, Tag(f"<{i}>")] for i, choice in enumerate(choices))
    union = Annotated[Union[tagged], Discriminator(lambda given: f"<{pick(given):d}>")]  # type: ignore[valid-type]  # noqa: UP007
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(union))


def table_or(table: type, plain: Any) -> GetPydanticSchema:
    """A key that takes a `table` or a `plain` value."""
    return either(lambda given: 0 if isinstance(given, dict | table) else 1, table, plain)


type FormulaReader = Callable[[str, bool], float | str | None]
"""From text that a key refused, and whether it takes numbers only: what to try instead, if any."""

_read_formula: ContextVar[FormulaReader | None] = ContextVar("read_formula", default=None)


@contextmanager
def reading_formulas(read: FormulaReader | None) -> Iterator[None]:
    """Within the block, tables pass the text that they cannot take as it stands through `read`.

    So "30 d" stays a duration and a region keeps its name, whatever the parameters are called.
    """
    token = _read_formula.set(read)
    try:
        yield
    finally:
        _read_formula.reset(token)


def _with_formulas_read(data: Any, error: ValidationError, read: FormulaReader) -> Any:
    """`data` with a stand-in for each refused text, or `data` itself if there is none."""
    for detail in error.errors(include_url=False):
        path, found = _follow(detail["loc"], data)
        if isinstance(found, str) and found == detail["input"]:
            try:
                value = read(found, detail["type"] in ("float_type", "int_type"))
            except InputError as refusal:
                raise refusal.within(key=_dotted(path)) from None
            data = data if value is None else _with(data, path, value)
    return data


def _with(data: Any, path: list[Any], value: Any) -> Any:
    if not path:
        return value
    copy: Any = dict(data) if isinstance(data, dict) else list(data)
    copy[path[0]] = _with(data[path[0]], path[1:], value)
    return copy


if TYPE_CHECKING:
    _Checked = type(BaseModel)
else:

    class _Checked(type(BaseModel)):
        def __call__(cls, *arguments: Any, **keys: Any) -> Any:
            # Only direct construction passes here, so nested tables keep their full key.
            try:
                return super().__call__(*arguments, **keys)
            except ValidationError as error:
                raise explain(error, keys).within(key=cls.__name__) from None


class Table(BaseModel, metaclass=_Checked):  # type: ignore[metaclass]
    """An immutable record with keyword-only fields, which refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                hint = suggest(str(key), cls.model_fields)
                raise InputError(f"unknown key. {hint}", key=str(key))
        return data

    @model_validator(mode="wrap")
    @classmethod
    def _formulas(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        if (read := _read_formula.get()) is None:
            return validate(data)
        try:
            return validate(data)
        except ValidationError as error:
            if (mended := _with_formulas_read(data, error, read)) is data:
                raise
        return validate(mended)

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, checked anew."""
        return type(self)(**keys_kept(self, changes) | changes)

    def _derived_from(self, keys: set[str]) -> set[str]:
        """The keys that the table filled in from any of `keys`."""
        return set()

    def _exactly_one(self, *keys: str) -> None:
        """Refuse the table unless it gives one of `keys`, and no second."""
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise InputError(f"give exactly one of {', '.join(keys)}; found {found}.")


def keys_kept(table: Table, changing: Iterable[str]) -> dict[str, Any]:
    """The keys given to `table` that still hold when the `changing` ones get new values."""
    kept = table.model_fields_set - table._derived_from(set(changing))
    return {key: value for key, value in table if key in kept}


def changed_keys(table: Any, changes: list[tuple[list[str], Any]]) -> dict[str, Any]:
    """New values for the keys of a `table` or dict, after `changes` at paths of names below it.

    The changes within one table are made together, since they may be valid only together.
    """
    changed = {path[0]: value for path, value in changes if len(path) == 1}
    for name in dict.fromkeys(path[0] for path, _ in changes if len(path) > 1):
        inner = (dict(table) | changed).get(name)
        below = [(path[1:], value) for path, value in changes if path[0] == name and path[1:]]
        try:
            if isinstance(inner, Table):
                changed[name] = _replaced(inner, changed_keys(inner, below))
            elif isinstance(inner, dict | None):
                changed[name] = (inner or {}) | changed_keys(inner or {}, below)
            else:
                raise InputError("is not a table. Set it as a whole.")
        except InputError as error:
            raise error.within(key=name) from None
    return changed


def _replaced(table: Table, changes: dict[str, Any]) -> Table:
    try:
        return table.replace(**changes)
    except InputError as error:  # Its key starts with the class's name, not with the path to it.
        raise InputError(error.problem, error.file, (error.key or "").partition(".")[2]) from None


def explain(error: ValidationError, data: Any) -> InputError:
    """The first of pydantic's complaints about `data`, as a dotted key and a mend."""
    detail = error.errors(include_url=False)[0]
    kind, context, location = detail["type"], detail.get("ctx", {}), detail["loc"]
    key = _dotted(_follow(location, data, keep_last=kind == "missing")[0])
    if isinstance(cause := context.get("error"), InputError):
        return cause.within(key=key)
    if kind == "missing":
        problem = "is missing. Add it."
    elif kind == "union_tag_invalid":
        known = context["expected_tags"].replace("'", "").split(", ")
        problem = f"unknown type {context['tag']!r}. {suggest(str(context['tag']), known)}"
    elif kind == "union_tag_not_found":
        problem = 'needs a type, as in { type = "..." }.'
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        problem = f"should be a table, as in {{ key = value }}, not {detail['input']!r:.60}."
    else:
        wanted = detail["msg"].removeprefix("Input ").removeprefix("Value error, ")
        problem = f"{wanted.replace('tuple', 'list')}, not {detail['input']!r:.60}."
    return InputError(problem, key=key)


def _follow(
    location: tuple[int | str, ...], data: Any, keep_last: bool = False
) -> tuple[list[int | str], Any]:
    """`location` without the labels that pydantic adds for unions, and what `data` has there."""
    path: list[int | str] = []
    for count, part in enumerate(location, 1):
        if isinstance(data, dict) and part in data:
            data = data[part]
        elif isinstance(part, int) and isinstance(data, list | tuple):
            data = data[part] if part < len(data) else None
        elif not (keep_last and count == len(location)):
            continue
        path.append(part)
    return path, data


def _dotted(path: list[int | str]) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).removeprefix(".")
