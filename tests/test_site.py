"""The manual builds as a site that needs no network, with every page and every public name."""

import re
import tomllib

import pytest
import yaml

import pf_fem as pf
from helpers import ROOT, command


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The build is strict, so a broken link or anchor fails it."""
    folder = tmp_path_factory.mktemp("site")
    command("build", "--site-dir", folder, program=["-m", "mkdocs"], cwd=ROOT)
    return {
        str(path.relative_to(folder)): path.read_text(encoding="utf-8")
        for path in folder.rglob("*.html")
    }


def test_the_site_is_whole_and_needs_no_network(site):
    navigation = re.findall(r'<a href="([^"]*)" class="md-nav__link', site["index.html"])
    for page in ROOT.glob("docs/*.md"):
        assert f"docs/{page.stem}.html" in navigation
    for page in ROOT.glob("demos/*/README.md"):
        assert f"demos/{page.parent.name}/index.html" in navigation

    reference = re.sub(r"<[^>]*>", "", site["docs/reference.html"])
    for name in pf.__all__:
        assert re.search(rf"pf\.{name}\b", reference), name
    assert pf.run.__doc__.splitlines()[0].replace("`", "") in reference
    assert "max_cycles=100" in reference
    assert "to_toml()" in reference

    for name, page in site.items():
        assert not re.findall(r'<(?:script|link|img|iframe)[^>]*"(?:https?:)?//', page), name


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert citation["version"] == project["version"] == pf.__version__
    assert citation["license"] == project["license"]
