"""Reading in a child process, because a damaged file can crash or hang VTK and HDF5."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from pf_fem.readers.meshes.elements import Elements
from pf_fem.support.errors import InputError

PATIENCE = 300
"""Seconds. A million cells take a few."""


def read_in_child(reader: Callable[[Path], Elements], path: Path) -> Elements:
    # The child finds the parent's packages, but nothing else that lies in the current folder.
    search_path = [*filter(None, sys.path), str(Path(__file__).parents[3])]
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            input=pickle.dumps((reader, path)),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(search_path)},
            capture_output=True,
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"reading did not end in {PATIENCE} s; is the file damaged?") from None
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"the reader failed ({last_words[:200] or f'status {child.returncode}'}); the file "
            "is damaged, or too large for the memory"
        )
    answer = pickle.loads(child.stdout)
    if isinstance(answer, str):
        raise InputError(answer)
    return answer


def serve() -> None:
    """The child's side: a reader and a path come in, and elements or a complaint go out."""
    reader, path = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # What a library prints must not get into the answer.
        try:
            answer = reader(path)
        except InputError as error:
            answer = str(error) if error.file != path else error.problem
        pickle.dump(answer, output, pickle.HIGHEST_PROTOCOL)
