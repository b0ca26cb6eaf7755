"""Cases to start from: the demos, copied with all that they read."""

import os
import re
from pathlib import Path

from pf_fem.support.errors import InputError, suggest

TEMPLATES = ("column", "embankment", "building", "ice-wedges", "pond")
_MESHES = "../../meshes/"


def init(template: str, folder: str | os.PathLike[str]) -> Path:
    """Write a commented case that runs as it is into `folder`, and return its case file.

    `template` is column, embankment, building, ice-wedges or pond. No file is overwritten.
    """
    if template not in TEMPLATES:
        raise InputError(f"there is no template {template!r}. {suggest(template, TEMPLATES)}")
    folder, files = Path(folder), _files(template)
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"holds a {name} already. Choose another folder.", folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                file.write(content)
    except OSError as error:
        problem = f"cannot be written: {error.strerror}. Choose another folder."
        raise InputError(problem, folder) from None
    return folder / "case.toml"


def _files(template: str) -> dict[str, bytes]:
    """The case with its paths made local, the files that it names, and what draws its result."""
    # A wheel holds demos/ and meshes/ inside the package; a checkout has them beside it.
    package = Path(__file__).resolve().parents[1]
    root = package / "_templates" if (package / "_templates").is_dir() else package.parent
    demo = root / "demos" / template.replace("-", "_")
    text = (demo / "case.toml").read_text(encoding="utf-8")
    named = [demo / name for name in re.findall(r'^[^#\n]*\bfile = "([^"]+)"', text, re.MULTILINE)]
    sources = [path.with_suffix(".geo") for path in named if path.suffix == ".msh"]
    files = {"case.toml": text.replace(_MESHES, "").encode()}
    return files | {
        path.name: path.read_bytes() for path in (*named, *sources, demo / "picture.py")
    }
