"""The examples in the manual run, and its links lead somewhere."""

import re

import pytest

import pf_fem as pf
from helpers import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("demos/*/README.md")]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("page", ["python", "laws", "diagnostics", "verification"])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(f"docs/{page}.md", "python")), {})


def test_the_readmes_case(tmp_path):
    (tmp_path / "case.toml").write_text(blocks("README.md", "toml")[0])
    result = pf.run(pf.Case.from_file(tmp_path / "case.toml", {"time.end": "3 yr"}))
    assert result.summary["spinup"]["converged"]
    assert result.annual["active_layer_thickness"].is_monotonic_increasing


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
