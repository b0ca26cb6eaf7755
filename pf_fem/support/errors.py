"""The two ways in which pf-fem fails, and the one in which it warns."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike

_ARGUMENT_FOR_FLAG = {
    "--resume": "resume=True",
    "--overwrite": "overwrite=True",
    "-o": "output=...",
    "--vary": "vary=...",
    "--table": "table=...",
    "--samples": "samples=...",
    "--picture": "picture=...",
    "--no-picture": "picture=None",
    "--water-content": "water_content=...",
}
_FLAG = re.compile(rf"(?:(?<=with )|(?<=of )|(?<=and ))({'|'.join(_ARGUMENT_FOR_FLAG)})(?![\w-])")
_on_command_line = False


def name_flags() -> None:
    """Leave the flags in messages, as in "continue with --resume". Else they become arguments."""
    global _on_command_line
    _on_command_line = True


def _for_reader(message: str) -> str:
    if _on_command_line:
        return message
    return _FLAG.sub(lambda flag: _ARGUMENT_FOR_FLAG[flag[1]], message)


class InputError(ValueError):
    """The input is wrong. The message names the file, the key and the mend; exit status 2."""

    def __init__(
        self, problem: str, file: str | PathLike[str] | None = None, key: str | None = None
    ) -> None:
        super().__init__(problem)
        self.problem, self.file, self.key = problem, file, key

    def __str__(self) -> str:
        parts = self.file, self.key, _for_reader(self.problem)
        return ": ".join(str(part) for part in parts if part)

    def within(
        self, file: str | PathLike[str] | None = None, key: str | None = None
    ) -> "InputError":
        """The same error, seen from the table `key` of the case `file`."""
        if self.file is not None and self.file != file:
            return InputError(str(self), file, key)
        return InputError(self.problem, file, ".".join(filter(None, (key, self.key))) or None)


class RunError(RuntimeError):
    """The input was accepted but the run could not finish; exit status 1."""

    def __str__(self) -> str:
        return _for_reader(super().__str__())


class Interrupted(RunError):
    """A signal stopped the run, after its state was saved."""


class InputWarning(UserWarning):
    """The input is possible but unlikely, such as a heat capacity in MJ."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` names, and lists them."""
    names = list(known)
    if not names:
        return "There are none."
    folded = {other.casefold(): other for other in names}
    nearest = get_close_matches(name.casefold(), folded, n=1)
    hint = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    more = f" and {len(names) - 40} more" if len(names) > 40 else ""
    return f"{hint}Choose from: {', '.join(names[:40])}{more}."
