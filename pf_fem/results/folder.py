"""The result folder: which files are ours, and who may write there."""

import fcntl
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pf_fem.results.files import PARTIAL, replace_file, writing
from pf_fem.support.errors import InputError

FORMAT_VERSION = 2
MANIFEST = "run.json"
SECTION = "fields/section.msh"
_NUMBER = "[0-9]" * 6
OUR_FILES = (
    # Checkpoints first: a folder that is half cleared must not look resumable.
    f"checkpoints/{_NUMBER}.ckpt",
    "summary.json",
    "fields.xdmf",
    f"fields/{_NUMBER}.h5",
    "fields/mesh.h5",
    SECTION,
    "probes.csv",
    "history.csv",
    "profiles.bin",
    "borehole.csv",
    "comparison.csv",
    "annual.csv",
    "annual_profiles.csv",
    "settlement.csv",
    "case.toml",
    f"series/{_NUMBER}.csv",
    "report.html",
)


def read_manifest(folder: Path) -> dict[str, Any]:
    """What `run.json` says of a result folder."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version = manifest["format_version"] if manifest["program"] == "pf-fem" else None
    except (OSError, ValueError, KeyError, TypeError):
        version = None
    if not isinstance(version, int):
        raise InputError(f"is not a result folder of pf-fem: it has no valid {MANIFEST}.", folder)
    require_known_format(version, folder)
    return manifest


def require_known_format(version: int, path: Path) -> None:
    """Refuse files from a later release."""
    if version > FORMAT_VERSION:
        problem = f"has format {version}, and this pf-fem reads up to {FORMAT_VERSION}. Upgrade it."
        raise InputError(problem, path)


def _present(folder: Path) -> list[Path]:
    return [path for pattern in OUR_FILES for path in sorted(folder.glob(pattern))]


def inspect(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse a folder in which this run would destroy something."""
    if resume and overwrite:
        raise InputError("choose one of --resume and --overwrite.")
    with _usable(folder):
        if (folder / MANIFEST).exists():
            read_manifest(folder)
            if not (resume or overwrite):
                raise InputError(
                    "holds a result already. Continue it with --resume, replace it with "
                    "--overwrite, or choose another folder with -o.",
                    folder,
                )
        elif (folder / "study.json").exists():
            raise InputError("holds a study of many runs. Choose another folder with -o.", folder)
        elif present := _present(folder):
            name = present[0].relative_to(folder)
            problem = f"holds a {name} that pf-fem did not write. Choose another folder with -o."
            raise InputError(problem, folder)


@contextmanager
def _usable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"cannot be the result folder: {error.strerror}. Choose another with -o."
        raise InputError(problem, folder) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out. The lock dies with the process."""
    with _usable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".pf-fem.lock").open("a")
    with lock:
        # Some cluster file systems have no locks, and say so in many ways; the run goes ahead.
        with suppress(OSError):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                problem = "is in use by another run. Wait for it, or choose another folder with -o."
                raise InputError(problem, folder) from None
        yield


def clear(folder: Path, manifest: dict[str, Any]) -> None:
    """Remove an earlier result, and nothing else, and mark the folder as ours."""
    with writing(folder):
        for path in _present(folder):
            # The new case may read these: see `write_case`.
            if path.parent != folder / "series" and path != folder / SECTION:
                path.unlink()
    header = {"program": "pf-fem", "format_version": FORMAT_VERSION}
    replace_file(folder / MANIFEST, json.dumps(header | manifest) + "\n")
    tidy(folder, snapshots=0)


def tidy(folder: Path, snapshots: int) -> None:
    """Remove what a run wrote beyond its checkpoint, which knows of so many `snapshots`."""
    with writing(folder):
        stale = [path for pattern in OUR_FILES for path in folder.glob(pattern + PARTIAL)]
        stale += [p for p in folder.glob(f"fields/{_NUMBER}.h5") if int(p.stem) >= snapshots]
        for path in (*stale, folder / "summary.json", folder / "comparison.csv"):
            path.unlink(missing_ok=True)
        for name in ("fields", "checkpoints"):
            (folder / name).mkdir(exist_ok=True)
