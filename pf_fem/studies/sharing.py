"""Many pieces of work, shared among MPI ranks and saved one by one, so that a kill loses little.

A study calls `study_folder`, within it `Pieces.complete`, and then reads the pieces back on rank 0.
"""

import hashlib
import json
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pf_fem.results import folder as folders
from pf_fem.results.files import partial, publish, replace_file, writing
from pf_fem.studies.tally import Tally
from pf_fem.support.errors import InputError, Interrupted
from pf_fem.support.parallel import Comm, from_root, together
from pf_fem.support.schema import Table

MANIFEST = "study.json"
PIECES = "pieces"
LARGE_FILE_BYTES = 200_000_000
"""A larger file is known by its size and its time, since reading it would take too long."""


@contextmanager
def study_folder(
    folder: Path,
    kind: str,
    files: Sequence[str],
    identity: Mapping[str, str],
    comm: Comm,
    *,
    resume: bool,
    overwrite: bool,
) -> Iterator[None]:
    """Make `folder` the home of a study of this `kind`, which writes `files`, and lock it.

    `identity` has a `digest` under each of some phrases, such as "the case". A study resumes only
    if they are as before. Otherwise its earlier `files` and pieces are removed. All ranks.
    """

    def claim() -> None:
        inspect(folder, kind, files, resume=resume, overwrite=overwrite)
        stack.enter_context(folders.locked(folder))
        before = inspect(folder, kind, files, resume=resume, overwrite=overwrite)
        if resume and before:
            if changed := [key for key in identity if before["identity"].get(key) != identity[key]]:
                raise InputError(
                    f"cannot be resumed, since {' and '.join(changed)} changed. Undo that, or "
                    "start anew with --overwrite.",
                    folder,
                )
            return
        with writing(folder):
            for name in files:
                (folder / name).unlink(missing_ok=True)
            if (folder / PIECES).exists():
                shutil.rmtree(folder / PIECES)
        header = {"program": "pf-fem", "format_version": folders.FORMAT_VERSION, "kind": kind}
        replace_file(folder / MANIFEST, json.dumps(header | {"identity": dict(identity)}) + "\n")

    with ExitStack() as stack:
        from_root(comm, claim)
        yield


def inspect(
    folder: Path, kind: str, files: Sequence[str], *, resume: bool, overwrite: bool
) -> dict[str, Any] | None:
    """Refuse a folder in which this study would destroy something. Gives its manifest, if any."""
    if resume and overwrite:
        raise InputError("choose one of --resume and --overwrite.")
    manifest = read_manifest(folder)
    if manifest is None or manifest["kind"] != kind:
        for name in (folders.MANIFEST, MANIFEST, PIECES, *files):
            if os.path.lexists(folder / name):
                problem = f"holds a {name} that no {kind} wrote. Choose another folder with -o."
                raise InputError(problem, folder)
    elif not (resume or overwrite):
        go_on = "Continue it with --resume, replace" if (folder / PIECES).exists() else "Replace"
        problem = f"holds a {kind} already. {go_on} it with --overwrite, or choose another"
        raise InputError(f"{problem} folder with -o.", folder)
    return manifest


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """What `study.json` says, with the study's `kind`; None if the folder holds no study."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version, _ = int(manifest["format_version"]), manifest["kind"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    folders.require_known_format(version, folder)
    return manifest


def digest(content: Any) -> str:
    """A hash of cases, lists, dicts and plain values. A file counts by what it holds."""
    files: dict[Path, str] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, Table):
            return {key: item for key, item in value if item is not None}
        if isinstance(value, Path):
            return files.get(value) or files.setdefault(value, _file_digest(value))
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return getattr(value, "__qualname__", "function") if callable(value) else str(value)

    return hashlib.sha256(json.dumps(content, default=plain).encode()).hexdigest()[:16]


def _file_digest(path: Path) -> str:
    try:
        if path.is_dir():  # A result to start from.
            return _file_digest(path / "summary.json")
        if (stat := path.stat()).st_size > LARGE_FILE_BYTES:
            return f"{stat.st_size} {stat.st_mtime_ns}"
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return path.name


class Pieces:
    """The `count` pieces of the study in `folder`. Each is a file of named arrays."""

    def __init__(self, folder: Path, count: int) -> None:
        self._home, self.count = folder / PIECES, count

    def _path(self, number: int) -> Path:
        return self._home / f"{number:06d}.npz"

    def read(self, number: int) -> dict[str, NDArray[Any]]:
        """A finished piece."""
        with np.load(self._path(number)) as arrays:
            return dict(arrays)

    def missing(self) -> list[int]:
        """The pieces that are not finished."""
        return [number for number in range(self.count) if not self._path(number).exists()]

    def discard(self) -> None:
        """Remove the pieces, once all that they hold is in the study's own files."""
        shutil.rmtree(self._home, ignore_errors=True)

    def complete(
        self, work: Callable[[int], Mapping[str, ArrayLike]], comm: Comm, tally: Tally
    ) -> None:
        """Do `work` for each missing piece, on whichever rank is free first. All ranks.

        `work` gets the piece's number and must not communicate. A rank claims a piece by making a
        file, so none has to stand by to hand them out. SIGINT and SIGTERM stop all at once.
        """
        missing = from_root(comm, self._begin)
        tally.begin(self.count, self.count - len(missing))
        with together(comm), _stopping_at_signals() as check:
            try:
                for number in missing:
                    if self._claim(number):
                        arrays = work(number)
                        check()
                        self._write(number, arrays)
                        tally.update(self._finished)
            finally:
                # A blocking call would spin, and take a core from the ranks that still work.
                request = comm.Ibarrier()
                while not request.Test():
                    time.sleep(0.02)
                    tally.update(self._finished)
                tally.end(self._finished)

    def _begin(self) -> list[int]:
        with writing(self._home):
            self._home.mkdir(exist_ok=True)
            for path in self._home.glob("*.partial"):
                path.unlink()
        return self.missing()

    def _finished(self) -> int:
        return sum(path.suffix == ".npz" for path in self._home.iterdir())

    def _claim(self, number: int) -> bool:
        path = self._path(number)
        with writing(path):
            try:
                partial(path).touch(exist_ok=False)
            except FileExistsError:
                return False
            if done := path.exists():
                partial(path).unlink()
        return not done

    def _write(self, number: int, arrays: Mapping[str, Any]) -> None:
        path = self._path(number)
        with writing(path):
            with partial(path).open("wb") as file:
                np.savez(file, **arrays)
                file.flush()
                os.fsync(file.fileno())
            publish(path)


class _Signalled(BaseException):
    """No Exception, so that work which records its failures lets it pass."""


@contextmanager
def _stopping_at_signals() -> Iterator[Callable[[], None]]:
    """Gives a check to call before saving: a library may have swallowed the signal's error."""
    seen: list[int] = []

    def check() -> None:
        if seen:
            raise _Signalled

    def stop(number: int, _: Any) -> None:
        seen.append(number)
        if len(seen) == 1:
            check()

    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, stop) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield check
    except BaseException:
        if not seen:
            raise
        name = signal.Signals(seen[0]).name
        raise Interrupted(
            f"stopped by {name}. What was finished is saved: continue with --resume."
        ) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def spread[Item, Result](
    work: Callable[[Item], Result], items: Sequence[Item], comm: Comm
) -> list[Result]:
    """`work` on each of a few `items`, dealt out in turn. Every rank gets all the results."""
    with together(comm):
        mine = [work(item) for item in items[comm.rank :: comm.size]]
    hands = comm.allgather(mine) if comm.size > 1 else [mine]
    return [hands[i % comm.size][i // comm.size] for i in range(len(items))]
