"""Work in a child process, because bad input can crash or hang VTK, HDF5 and Gmsh."""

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


class ChildError(Exception):
    """The child crashed or hung. The message has its last words."""


def read_in_child(reader: Callable[[Path], Elements], path: Path) -> Elements:
    """What `reader` makes of the file."""
    try:
        return in_child(reader, path)
    except ChildError as error:
        raise InputError(
            f"the reader failed ({error}); the file is damaged, or too large for the memory"
        ) from None


def in_child[Given, Answer](work: Callable[[Given], Answer], given: Given) -> Answer:
    """Call a module's function in a new process, and pass on its answer or its `InputError`."""
    # The child finds the parent's packages, but nothing else that lies in the current folder.
    search_path = [*filter(None, sys.path), str(Path(__file__).parents[3])]
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            input=pickle.dumps((work, given)),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(search_path)},
            capture_output=True,
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise ChildError(f"it did not end in {PATIENCE} s") from None
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildError(last_words[:200] or f"status {child.returncode}")
    answer = pickle.loads(child.stdout)
    if isinstance(answer, str):
        raise InputError(answer)
    return answer


def serve() -> None:
    """The child's side: a call comes in, and an answer or a complaint goes out."""
    work, given = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # What a library prints must not get into the answer.
        try:
            answer = work(given)
        except InputError as error:
            answer = error.problem if error.file == given else str(error)
        pickle.dump(answer, output, pickle.HIGHEST_PROTOCOL)
