"""A path that a notebook displays as the picture or the report that was written there."""

import base64
import html
import os
from pathlib import Path
from typing import Any

_EMBEDDED = {".gif": "image/gif", ".svg": "image/svg+xml", ".webp": "image/webp"}


class Drawn(Path):
    """It keeps the content, since a temporary result is gone by the time that its cell shows it."""

    def __init__(self, path: Path, content: bytes) -> None:
        super().__init__(path)
        self._content = content

    def with_segments(self, *segments: str | os.PathLike[str]) -> Any:
        """Paths that derive from this one are plain."""
        return Path(*segments)

    def __reduce__(self) -> Any:
        return Path(self).__reduce__()

    def __repr__(self) -> str:
        return repr(Path(self))

    def _repr_png_(self) -> bytes | None:
        return self._content if self.suffix.lower() == ".png" else None

    def _repr_jpeg_(self) -> bytes | None:
        return self._content if self.suffix.lower() in (".jpg", ".jpeg") else None

    def _repr_html_(self) -> str | None:
        if kind := _EMBEDDED.get(self.suffix.lower()):
            source = f"data:{kind};base64,{base64.b64encode(self._content).decode()}"
            return f'<img src="{source}" alt="{html.escape(self.name)}" style="max-width: 100%">'
        if self.suffix != ".html":
            return None
        # A frame keeps the report's styles off the notebook. Without a base of its own, the
        # report's links would load the notebook into it.
        page = self._content.decode().replace("<head>", '<head><base href="about:srcdoc">', 1)
        style = "width: 100%; height: 45rem; border: 0; resize: vertical"
        return f'<iframe sandbox srcdoc="{html.escape(page)}" style="{style}"></iframe>'
