"""What import-linter cannot see: private members, and the imports that the manual shows."""

import ast

import pytest

from helpers import ROOT

NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}
OF_NUMBA = "_cache _rebuild _reduce _nrt _engine _data_layout _module_pass_manager"
OTHER_LIBRARIES = {"_cpp_object", *OF_NUMBA.split()}


def trespasses(source):
    """The private names that a module uses or imports, and does not define itself."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own |= {n.attr for n in attributes if getattr(n.value, "id", "") in ("self", "cls")}
    used = {node.attr for node in attributes} - own - NAMED_TUPLES - OTHER_LIBRARIES
    used |= {name.name for n in nodes if isinstance(n, ast.ImportFrom) for name in n.names}
    return {name for name in used if name.startswith("_") and not name.startswith("__")}


def test_no_module_uses_the_private_members_of_another():
    assert trespasses("from a import _b\nc._d.e") == {"_b", "_d"}
    found = {str(path): trespasses(path.read_text()) for path in ROOT.glob("pf_fem/**/*.py")}
    assert {name: names for name, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "line", ["mesh.quality import describe_quality", "mesh.readers import read_mesh"]
)
def test_the_imports_that_the_manual_shows(line):
    scope = {}
    exec(f"from pf_fem.{line}", scope)
    assert callable(scope[line.split()[-1]])
