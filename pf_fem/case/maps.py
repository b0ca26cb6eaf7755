"""The `map` table: the rasters that tell `pf-fem map` how its cells differ."""

import re
from collections.abc import Iterator
from typing import Any, Self

from pydantic import TypeAdapter, ValidationInfo, field_validator, model_validator

from pf_fem.readers.records.keys import RasterFile
from pf_fem.support.errors import InputError
from pf_fem.support.schema import File, Table


class Map(Table):
    """Each of the `parameters` comes from a raster. Cells where `mask` is 0 are left out.

    `classes` has a table for each number in the `class_raster`: the keys of the case that differ
    there, a `name` if it has one, or `skip = true` to leave its cells out.
    """

    mask: RasterFile | None = None
    parameters: dict[str, RasterFile] | None = None
    class_raster: RasterFile | None = None
    classes: dict[str, dict[str, Any]] | None = None

    @field_validator("classes", mode="before")
    @classmethod
    def _numbers_as_text(cls, given: Any) -> Any:
        return {str(key): keys for key, keys in given.items()} if isinstance(given, dict) else given

    @field_validator("classes")
    @classmethod
    def _with_files_located(cls, classes: Any, info: ValidationInfo) -> Any:
        """As all other paths are, so that a copy of the case in another folder still finds them."""

        def located(key: Any, value: Any) -> Any:
            if isinstance(value, dict):
                return {name: located(name, item) for name, item in value.items()}
            if str(key).rpartition(".")[2] in ("file", "result") and isinstance(value, str):
                return TypeAdapter(File).validate_python(value, context=info.context)
            return value

        return located("", classes)

    @model_validator(mode="after")
    def _classes_are_whole(self) -> Self:
        if (self.class_raster is None) != (self.classes is None):
            missing = "classes" if self.classes is None else "class_raster"
            raise InputError("is missing: class_raster and classes go together.", key=missing)
        for number, keys in (self.classes or {}).items():
            if not re.fullmatch(r"0|-?[1-9]\d{0,8}", number, re.ASCII):
                problem = (
                    'should be a number of the raster, as in [map.classes.3]. Set name = "..."'
                )
                raise InputError(f"{problem} to name it.", key=f"classes.{number}")
            if not isinstance(keys.get("skip", False), bool):
                raise InputError("should be true or false.", key=f"classes.{number}.skip")
            unset = keys.get("unset", ())
            if not isinstance(unset, list | tuple) or not all(type(key) is str for key in unset):
                problem = 'should be a list of keys, as in ["materials.peat"].'
                raise InputError(problem, key=f"classes.{number}.unset")
        return self


def rasters_in(table: Map) -> Iterator[tuple[str, RasterFile]]:
    """Each raster, with its key below `map`."""
    named = {"mask": table.mask, "class_raster": table.class_raster}
    named |= {f"parameters.{name}": raster for name, raster in (table.parameters or {}).items()}
    return ((key, raster) for key, raster in named.items() if raster)
