"""A module imports only from its own layer and from those before it, and no imports run in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ngs_probust
from ngs_probust.parallel import limits

PACKAGE = Path(ngs_probust.__file__).parent
ORDER = [
    *("support", "compat", "algebra", "parallel", "elements", "topology", "pairs", "reconstruction", "solvers"),
    *("forms", "visuals", "equations", "results", "problems", "io", "studies"),
]
LAYERS = {name: place for place, name in enumerate(ORDER)}
LAYERS |= dict.fromkeys(("gui", "reclib", "cli", "moved", "__init__", "__main__"), len(ORDER))
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def source(module):
    return (PACKAGE / module).read_text(encoding="utf-8")


def file_of(parts):
    """The module that has this dotted name, or that defines it."""
    candidates = Path(*parts, "__init__.py"), Path("/".join(parts) + ".py")
    return next((path for path in candidates if path in MODULES), None) or file_of(parts[:-1])


def imports(module):
    """The package's modules that a module imports, also inside its functions and for type checks."""
    for node in ast.walk(ast.parse(source(module))):
        if isinstance(node, ast.ImportFrom) and node.level:
            start = [*module.parts[: -node.level], *(node.module.split(".") if node.module else [])]
            yield from (file_of([*start, alias.name]) for alias in node.names)
        elif isinstance(node, (ast.Import, ast.ImportFrom)):
            assert "ngs_probust" not in ast.unparse(node), "The package imports itself by relative paths."


def layer(module):
    return module.parts[0].removesuffix(".py")


def test_no_module_imports_from_a_later_layer():
    late = [(m, other) for m in MODULES for other in imports(m) if LAYERS[layer(other)] > LAYERS[layer(m)]]
    assert late == []


def test_there_is_no_import_circle():
    order = TopologicalSorter({module: set(imports(module)) for module in MODULES}).static_order()
    assert sorted(order) == MODULES


def test_only_compat_looks_inside_ngsolve():
    signs = r"setattr\(owner|__getstate__|__setstate__|__dict__|derivname|ctypes|str\(proxy|(not )?in str\(|solve_impl"
    assert [m for m in MODULES if layer(m) != "compat" and re.search(signs, source(m))] == []


def test_each_limit_of_a_distributed_mesh_belongs_to_a_call_or_a_finding():
    texts = "".join(map(source, MODULES))
    assert set(re.findall(r'refuse\([a-z_.]+, "(.*)"\)', texts)) == set(limits.FINDINGS)
    for name in limits.CALLS:
        owner, _, function = name.rpartition(".")
        inside = rf"^class {owner}\b.*\n(?:(?: .*)?\n)*? +" if owner else "^"
        assert re.search(rf"{inside}@entry\n(?: *@.*\n)* *def {function}\(", texts, re.MULTILINE), name


@pytest.mark.parametrize(
    ("name", "allowed"),
    [("elements", {"elements"}), ("solvers", {"support", "algebra", "parallel", "solvers"})],
)
def test_elements_know_no_mesh_and_solvers_no_physics(name, allowed):
    assert {layer(other) for module in MODULES if layer(module) == name for other in imports(module)} == allowed
