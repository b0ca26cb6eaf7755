"""The hooks with which MkDocs makes a site of the README, the docs and the demos.

The site keeps the repository's layout, so that the same links serve in both.
"""

import inspect
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import pf_fem as pf

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#\s]+")
PICTURES = (".png", ".jpg", ".gif", ".svg")
SLOT = re.compile(r"<!-- the names in (\w+) -->")


def on_config(config: MkDocsConfig) -> None:
    """The navigation is the README's table of pages. Any page that it lacks comes last."""
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Documentation")[2]
    config.nav = [{"Overview": "README.md"}]
    for topic, cell in re.findall(r"^\| (.*?) \| (\[.*) \|$", table, re.MULTILINE):
        links = re.findall(r"\[(.*?)\]\((.*?)\)", cell)
        config.nav.append({topic: [{title: page} for title, page in links]})
    if others := [page for page in _pages()[1:] if f"({page})" not in table]:
        config.nav.append({"More": others})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The pages, and what they link to: pictures as they are, and other files as listings."""
    for file in list(files):
        if file.src_dir == config.docs_dir:
            files.remove(file)
    texts = {page: (ROOT / page).read_text(encoding="utf-8") for page in _pages()}
    linked = {_resolve(page, link) for page, text in texts.items() for link in LINK.findall(text)}
    for path in sorted(linked):
        name = path.relative_to(ROOT).as_posix()
        if path.suffix in PICTURES and path.is_file():
            files.append(File.generated(config, name, abs_src_path=str(path)))
        elif _is_listed(path):
            language = {".cff": "yaml"}.get(path.suffix, path.suffix[1:] or "text")
            listing = f"# {name}\n\n````{language}\n{path.read_text(encoding='utf-8')}````\n"
            files.append(File.generated(config, f"{name}.md", content=listing))
    for page, text in texts.items():
        text = LINK.sub(lambda link, page=page: _on_site(page, link[0]), text)
        text = _with_names(text) if SLOT.search(text) else text
        files.append(File.generated(config, page, content=text))
    return files


def _pages() -> list[str]:
    found = [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("demos/*/README.md"))]
    return ["README.md", *(path.relative_to(ROOT).as_posix() for path in found)]


def _resolve(page: str, link: str) -> Path:
    return Path(os.path.normpath((ROOT / page).parent / link))


def _is_listed(path: Path) -> bool:
    return path.is_file() and path.suffix not in (".md", *PICTURES)


def _on_site(page: str, link: str) -> str:
    path = _resolve(page, link)
    if path.is_dir():
        return f"{link.rstrip('/')}/README.md"
    return f"{link}.md" if _is_listed(path) else link


def _public() -> Iterator[tuple[str, Any]]:
    """Each public class and function by name, and the other classes that the functions return."""
    public = {name: getattr(pf, name) for name in pf.__all__}
    for name, thing in sorted(public.items()):
        if inspect.ismodule(thing):
            yield from ((f"pf.{name}.{each}", getattr(thing, each)) for each in thing.__all__)
            continue
        yield f"pf.{name}", thing
        if inspect.isfunction(thing):
            given = thing.__annotations__.get("return")
            given = thing.__globals__.get(given) if isinstance(given, str) else given
            ours = inspect.isclass(given) and given.__module__.startswith("pf_fem")
            if ours and given not in public.values():
                yield given.__name__, given


def _with_names(reference: str) -> str:
    """Each slot takes the names of one layer of the package. Any other layer comes last."""
    layers: dict[str, str] = defaultdict(str)
    for name, thing in dict(_public()).items():
        options = {"heading": name, "toc_label": name.rpartition(".")[2]}
        # What all tables inherit is said once, on the page.
        options["inherited_members"] = not hasattr(thing, "model_fields")
        entry = f"::: {thing.__module__}.{thing.__name__}\n    options: {json.dumps(options)}\n\n"
        layers[thing.__module__.split(".")[1]] += entry
    reference = SLOT.sub(lambda slot: layers.pop(slot[1]), reference)
    return reference + "".join(f"\n## {key.capitalize()}\n\n{text}" for key, text in layers.items())


class Keys(griffe.Extension):
    """Lists the keys of a table under its docstring, since pydantic makes them only at run time."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Called for every class of the package."""
        table = getattr(pf, cls.name) if cls.name in pf.__all__ else object
        if cls.docstring and issubclass(table, BaseModel):
            keys = (_key(key, field) for key, field in table.model_fields.items() if key != "type")
            if listed := ", ".join(keys):
                cls.docstring.value += f"\n\n**Keys:** {listed}."


def _key(name: str, field: FieldInfo) -> str:
    has_default = isinstance(field.default, str | int | float)
    return f"`{name}={field.default!r}`" if has_default else f"`{name}`"
