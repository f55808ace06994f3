"""The README and the manual: examples print what they show, links lead somewhere, and the API page is complete."""

import inspect
import io
import re
from contextlib import redirect_stdout
from math import isclose
from pathlib import Path

import pytest
from matplotlib import pyplot

import ngs_probust as pr
from ngs_probust.results.solution import Solution
from ngs_probust.studies.results import Study

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```[^\n]*\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])([-+]?\d+\.?\d*(?:e[-+]?\d+)?)")
RELATIVE_TOLERANCE = 0.02
ROUND_OFF = 1e-8
LINE_LENGTH = 88


def read(page):
    return page.read_text(encoding="utf-8")


def for_pages(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def examples(page):
    return [code for code, _ in EXAMPLE.findall(read(page))]


def same_number(a, b):
    return isclose(a, b, rel_tol=RELATIVE_TOLERANCE) or max(abs(a), abs(b)) < ROUND_OFF


def same_output(printed, shown):
    """The words are equal and the numbers close. The width of spaces and rules follows the numbers, so it is free."""
    ours, theirs = (NUMBER.split(re.sub(r"-{2,}", "--", text)) for text in (printed, shown))
    same_words = [part.split() for part in ours[::2]] == [part.split() for part in theirs[::2]]
    return same_words and all(map(same_number, map(float, ours[1::2]), map(float, theirs[1::2])))


@pytest.mark.parametrize(
    ("printed", "shown", "same"),
    [
        ("drag 5.579\n", "drag  5.58", True),
        ("error 3e-15", "error -1e-12", True),
        ("drag 5.9", "drag 5.58", False),
        ("drag -5.58", "drag 5.58", False),
        ("lift 5.58", "drag 5.58", False),
        ("error 1e-06", "error 1e-15", False),
        ("error nan", "error 1e-15", False),
        ("1 2", "1", False),
        ("1\n", "", False),
        ("", "1\n", False),
    ],
)
def test_outputs_are_compared_by_words_and_numbers(printed, shown, same):
    assert same_output(printed, shown) == same


@for_pages([page for page in PAGES if examples(page)])
def test_the_examples_print_what_they_show(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    pyplot.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for number, (code, shown) in enumerate(EXAMPLE.findall(read(page)), 1):
        name = f"{page.name}, example {number}"
        with redirect_stdout(io.StringIO()) as output:
            exec(compile(code, name, "exec"), namespace)
        printed = output.getvalue()
        assert same_output(printed, shown), f"{name} must be followed by\n\n```text\n{printed}```"


@for_pages(PAGES)
def test_code_and_output_fit_the_page(page):
    lines = [line for block in BLOCK.findall(read(page)) for line in block.splitlines()]
    assert [line for line in lines if len(line) > LINE_LENGTH] == []


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", read(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@for_pages(PAGES)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", read(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_each_table_of_a_benchmark_is_included_and_linked():
    text = read(ROOT / "docs" / "measurements.md")
    tables = {f"../benchmarks/results/{table.name}" for table in (ROOT / "benchmarks" / "results").glob("*.md")}
    assert set(re.findall(r"^```\{include\} (\S+)", text, re.MULTILINE)) == tables
    assert [table for table in tables if f"]({table})" not in text] == []


API = read(ROOT / "docs" / "api.md")
PAIRS = [getattr(pr, name) for name in pr.__all__ if hasattr(getattr(pr, name), "TnT")]
# Each section of the API page, with the classes and functions whose arguments it explains.
SECTIONS = {
    "Pairs": PAIRS,
    "Reconstruction": [pr.Reconstruction, pr.Reconstruction.__call__, pr.reconstruct],
    "Forms": [pr.LinearForm, pr.BilinearForm],
    "Problems": [pr.Stokes, pr.Oseen, pr.NavierStokes, pr.Boussinesq, pr.GradientJump, pr.LocalProjection]
    + [pr.Scalar, pr.Inflow, pr.Windkessel, pr.SolverError, pr.ConvergenceError, pr.BlowUpError],
    "Solutions": [Solution],
    "Recording": [pr.Recorder, pr.TimeAverage, pr.Film],
    "Meshes and files": [pr.read_mesh, pr.example_mesh, pr.barycentric_split, pr.slit]
    + [pr.save, pr.load, pr.write_vtk, pr.VTKSeries],
    "Studies": [pr.Manufactured, pr.convergence_study, pr.adaptive_study, pr.viscosity_study, Study],
}
DEFAULT_IN_WORDS = {"order", "source", "viscosities"}


def test_the_api_page_has_every_public_name():
    assert [name for name in pr.__all__ if f"`{name}" not in API] == []
    explained = [thing for things in SECTIONS.values() for thing in things]
    assert [name for name in pr.__all__ if getattr(pr, name) not in explained] == []


def calls(thing, names):
    """A function itself; or a class's methods among `names`, and its constructor if users call that."""
    if not inspect.isclass(thing):
        return [thing]
    if thing.__name__ in pr.__all__:
        names = names | {"__init__"}
    return [method for name, method in inspect.getmembers(thing, inspect.isfunction) if name in names]


@pytest.mark.parametrize("section", SECTIONS)
def test_the_api_page_has_every_argument_with_its_default(section):
    text = API.split(f"\n## {section}\n")[1].split("\n## ")[0]
    code = " ".join(re.findall(r"`([^`]+)`", text))
    names = set(re.findall(r"\w+", code))
    for call in (call for thing in SECTIONS[section] for call in calls(thing, names)):
        for name, parameter in inspect.signature(call).parameters.items():
            assert name == "self" or name in names, f"{call.__qualname__}: {name}"
            shown = re.findall(rf"\b{name}=(\(.*?\)|[^\s,)]+)", code)
            if parameter.default is not parameter.empty and name not in DEFAULT_IN_WORDS:
                assert any(is_default(value, parameter.default) for value in shown), f"{call.__qualname__}: {name}"


def is_default(text, default):
    if isinstance(default, float) and text != "None":
        return repr(float(text)) == repr(default)
    return text.replace('"', "'") == getattr(default, "__name__", repr(default))
