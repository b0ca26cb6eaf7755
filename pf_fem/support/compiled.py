"""Numba compilation, with a disk cache that is safe to share and never stale."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba


def compiled[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile `function` at its first call. Division by zero gives inf, as in NumPy."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_kernel_folder())
    try:
        # Inlining lets LLVM drop the reference counts of arrays that kernels pass to each other.
        options = {"cache": True, "error_model": "numpy", "forceinline": True}
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = before


def bind[Result](kernel: Callable[..., Result], *fixed: Any) -> Callable[..., Result]:
    """`kernel` with its first arguments fixed. The others must keep the types of the first call.

    On a column, Numba takes longer to work out the types of a kernel's arrays than to run it.
    """
    entry = None

    def call(*arguments: Any) -> Result:
        nonlocal entry
        if entry is None:
            entry = kernel.compile(tuple(map(numba.typeof, (*fixed, *arguments))))  # type: ignore[attr-defined]
        return entry(*fixed, *arguments)

    return call


@cache
def cache_folder() -> Path:
    """Where compiled code is kept: $PF_FEM_CACHE, the user's cache, or a temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    private = Path(tempfile.gettempdir(), f"pf-fem-{os.getuid()}")
    for folder in (Path(os.environ.get("PF_FEM_CACHE") or Path(home, "pf-fem")), private):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds code, so one that somebody else laid out in /tmp is not to be trusted.
        if folder != private or folder.lstat().st_uid == os.getuid():
            return folder
    return Path(tempfile.mkdtemp(prefix="pf-fem-"))


@cache
def _kernel_folder() -> Path:
    # Numba notices a change only in the caller's own file, not in the kernels that it calls.
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].glob("*/*.py")))
    kernels = b"".join(source for source in sources if b"@compiled" in source)
    return cache_folder() / f"kernels-{hashlib.sha256(kernels).hexdigest()[:16]}"
