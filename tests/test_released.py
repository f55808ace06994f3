"""Programs that were written against a release keep working.

released/signatures.txt lists the calls of release 5296cf5, with * before a keyword-only argument.
released/examples.txt holds the Python examples of its README and manual.
"""

import inspect
from functools import reduce
from pathlib import Path

import pytest
from test_docs import PAGES, ROOT, examples

import ngs_probust as pr
import ngs_probust.reclib
from ngs_probust.results.solution import Solution, Step
from ngs_probust.studies.results import Study

RELEASED = Path(__file__).parent / "released"
NAMES = vars(pr) | {"Solution": Solution, "Step": Step, "Study": Study, "reclib": ngs_probust.reclib}
SIGNATURES = dict(line.partition(":")[::2] for line in (RELEASED / "signatures.txt").read_text().splitlines())
PROGRAMS = dict(part.split("\n", 1) for part in (RELEASED / "examples.txt").read_text("utf-8").split("#### ")[1:])


def parameters(name):
    first, *rest = name.split(".")
    thing = reduce(getattr, rest, NAMES[first])
    found = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    return {key: parameter for key, parameter in found.items() if key != "self"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_call_is_still_valid(name):
    now, listed = parameters(name), [entry.strip() for entry in SIGNATURES[name].split(";") if entry.strip()]
    for place, entry in enumerate(listed):
        key, _, default = entry.lstrip("*").partition("=")
        parameter = now[key]
        if not entry.startswith("*"):
            assert list(now)[place] == key and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        # In a steady solve, convection="auto" is the released default.
        if default and key != "convection":
            assert getattr(parameter.default, "__name__", repr(parameter.default)) == default
    added = [p for p in now.values() if not any(entry.lstrip("*").partition("=")[0] == p.name for entry in listed)]
    assert [p.name for p in added if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)] == []


@pytest.mark.parametrize("model", ["Stokes", "Oseen", "NavierStokes", "Boussinesq"])
@pytest.mark.parametrize("member", ["__init__", "solve", "steps"])
def test_a_problem_names_its_arguments(model, member):
    code = inspect.unwrap(getattr(getattr(pr, model), member)).__code__
    assert not code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)


def test_the_released_examples_run_unchanged(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert len(PROGRAMS) == 12
    current = ["".join(examples(page)) for page in PAGES]
    for name, program in PROGRAMS.items():
        if not any(text.startswith(program) for text in current):  # otherwise test_docs runs it
            exec(compile(program, name, "exec"), {"__name__": "__main__"})
