"""Follows a page of the manual as a reader would, block by block, in an empty folder.

| Block | What is done with it |
|---|---|
| `python` | It runs, with the names that the page's earlier blocks defined |
| `sh`, `bash` | Each command runs: pf-fem and Python in this process, on one rank |
| `text` | Each line must be among those that the block before it printed |
| `console` | The same, for commands after `$` and what they print |
| `toml` | It runs as a case. A part of one is laid over the page's case so far |

A comment on the line above a block changes that:

    <!-- not run: needs Docker -->        says what CI lacks
    <!-- run by: tests/test_paper.py -->  names what runs it instead
    <!-- file: site/case.toml -->         saves it under that name, for later blocks
"""

import contextlib
import io
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pf_fem as pf
from helpers import ROOT, tables
from pf_fem.cli import commands

FENCE = re.compile(
    r"^(?: *<!-- (?P<mark>[^\n]*) -->\n)?(?P<indent> *)(?P<fence>```+|~~~+)(?P<language>[^\n]*)\n"
    r"(?P<text>.*?)^ *(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
HARMLESS = {"cat", "cp", "head", "ls", "mkdir", "sed", "tail"}


class Block(NamedTuple):
    line: int
    mark: str
    language: str
    text: str


def blocks(page):
    """Every fenced block in the text of a page."""
    return [
        Block(
            page.count("\n", 0, found.start("fence")) + 1,
            found["mark"] or "",
            found["language"].strip(),
            re.sub(f"(?m)^{found['indent']}", "", found["text"]),
        )
        for found in FENCE.finditer(page)
    ]


class Reader:
    def __init__(self):
        self.names, self.printed, self.case = {"__name__": "__main__"}, "", tables()

    def follow(self, block):
        kind, _, detail = block.mark.partition(": ")
        if kind == "not run":
            assert detail.startswith("needs "), "Say what it needs that CI lacks."
        elif kind == "run by":
            assert (ROOT / detail).is_file(), f"There is no {detail}."
        elif kind == "file":
            Path(detail).parent.mkdir(parents=True, exist_ok=True)
            Path(detail).write_text(block.text, encoding="utf-8")
        elif block.language == "text":
            self._expect(block.text.splitlines())
        elif block.language == "console":
            lines = _joined(block.text)
            self._do(self._shell, "\n".join(line[2:] for line in lines if line.startswith("$ ")))
            self._expect([line for line in lines if not line.startswith("$ ")])
        else:
            ways = {"python": self._python, "sh": self._shell, "bash": self._shell}
            ways["toml"] = self._toml
            assert block.language in ways, "Name a language that can be run, or mark the block."
            self._do(ways[block.language], block.text)

    def _do(self, way, text):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            way(text)
        self.printed = output.getvalue()

    def _expect(self, lines):
        printed = [line.split() for line in self.printed.splitlines()]
        for line in filter(str.strip, lines):
            assert line.split() in printed, f"{line!r} is not in:\n{self.printed}"

    def _python(self, text):
        exec(text, self.names)

    def _toml(self, text):
        given = tomllib.loads(text)
        if given.keys() >= {"mesh", "materials", "initial", "time"}:
            self.case = {}
        for name, table in given.items():
            self.case[name] = table if name == "mesh" else self.case.get(name, {}) | table
        assert pf.run(pf.Case(**self.case)).summary["status"] == "finished"

    def _shell(self, text):
        for line in _joined(text):
            if words := shlex.split(line.replace("$PWD", str(Path.cwd())), comments=True):
                self._command(words, line)

    def _command(self, words, line):
        match [Path(words[0]).name, *words[1:]]:
            case ["source", ".venv/bin/activate"]:
                pass  # The tests run in it.
            case ["cd", folder]:
                os.chdir(folder)
            case ["mpirun", "-n", _, *rest]:
                self._command(rest, line)
            case ["pf-fem", *arguments]:
                with mock.patch("pf_fem.support.environment.is_launched", lambda: True):  # For -n.
                    commands.main(arguments, "pf-fem", standalone_mode=False)
            case ["python", script, *arguments] if script.endswith(".py"):
                search = [str(Path(script).parent.resolve()), *sys.path]
                with mock.patch.multiple(sys, argv=[script, *arguments], path=search):
                    runpy.run_path(script, run_name="__main__")
            case ["make", "demo"]:
                recipe = ["make", "--dry-run", "--silent", "--old-file=.venv/.ready", "demo"]
                self._shell(subprocess.check_output(recipe, cwd=ROOT, text=True))
            case [program, *_] if program in HARMLESS:
                print(subprocess.check_output(line, shell=True, encoding="utf-8"), end="")
            case _:
                raise AssertionError(f"{line!r} cannot be run here. Mark the block.")


def _joined(text):
    return text.replace("\\\n", " ").splitlines()
