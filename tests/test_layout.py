"""A module imports only from its own layer and from those before it."""

import ast
from pathlib import Path

import pytest

import ngs_probust

PACKAGE = Path(ngs_probust.__file__).parent
ORDER = "support algebra parallel elements topology pairs reconstruction forms solvers visuals problems io studies"
LAYERS = {name: place for place, names in enumerate(ORDER.split()) for name in names.split("|")}
LAYERS |= dict.fromkeys(("gui", "reclib", "cli", "__init__", "__main__"), len(ORDER.split()))
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(module):
    """The dotted names that a module imports, also inside its functions."""
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = ["ngs_probust", *module.parts[: len(module.parts) - node.level]] if node.level else []
            yield from (start + (node.module or alias.name).split(".") for alias in node.names)


def layer(module):
    return module.parts[0].removesuffix(".py")


def used(module):
    return {name[1] for name in imports(module) if name[0] == "ngs_probust" and len(name) > 1}


def test_no_module_imports_from_a_later_layer():
    late = [(str(m), other) for m in MODULES for other in used(m) if LAYERS[other] > LAYERS[layer(m)]]
    assert late == []


@pytest.mark.parametrize(
    ("name", "allowed"), [("elements", {"elements"}), ("solvers", {"support", "algebra", "parallel", "solvers"})]
)
def test_elements_know_no_mesh_and_solvers_no_physics(name, allowed):
    assert set().union(*(used(module) for module in MODULES if layer(module) == name)) == allowed
