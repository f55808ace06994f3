"""A benchmark keeps its tables only after a complete default run, and says where they come from."""

import re
import subprocess
import sys
from pathlib import Path

import ngsolve
import pytest
from report import Report, commit_of

ROOT = Path(__file__).parents[1]
MAKEFILE = (ROOT / "Makefile").read_text().replace("\\\n", " ")
BENCHMARKS = re.search(r"^BENCHMARKS := (.*)", MAKEFILE, re.MULTILINE)[1].split()


@pytest.fixture
def report(tmp_path, monkeypatch):
    """The report of a script race.py without arguments, which has an older table."""
    monkeypatch.setattr(sys, "argv", ["race.py"])
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "race.md").write_text("old")
    return Report(str(tmp_path / "race.py"))


def test_rows_are_printed_at_once_and_written_at_the_end(report, capsys):
    with report:
        report.table("Every row", printed_only=True)
        report.row("listed")
        report.table("Case", "Unknowns", "Seconds", caption="The summary:")
        report.row("A", 12345, 1 / 3)
        printed = capsys.readouterr().out
        assert "| listed |" in printed and "| A | 12,345 | 0.333 |" in printed
        assert report.path.read_text() == "old"
    *tables, last = report.path.read_text().splitlines()
    assert tables == [
        "The summary:",
        "",
        "| Case | Unknowns | Seconds |",
        "|---|---|---|",
        "| A | 12,345 | 0.333 |",
        "",
    ]
    assert re.fullmatch(
        rf"Measured at .*commit.*, on \d+ cores? of .+ with \d+ GB, NGSolve {ngsolve.__version__}\.", last
    )


def test_an_interrupted_run_leaves_the_old_table(report):
    with pytest.raises(KeyboardInterrupt), report:
        report.table("Case")
        raise KeyboardInterrupt
    assert report.path.read_text() == "old"


def test_a_run_with_arguments_leaves_the_old_table(report, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["race.py", "A"])
    with Report(str(tmp_path / "race.py")) as partial:
        partial.table("Case")
    assert report.path.read_text() == "old"


def test_the_commit_is_that_of_the_package_and_its_changes_are_named(tmp_path):
    def git(*arguments):
        identity = ["-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *identity, *arguments], cwd=tmp_path, text=True).strip()

    package = tmp_path / "package"
    package.mkdir()
    (package / "__init__.py").write_text("")
    git("init", "-q")
    git("commit", "-q", "--allow-empty", "-m", "Start")
    assert commit_of(package) == "an unknown commit"
    git("add", ".")
    git("commit", "-q", "-m", "Add the package")
    commit = git("rev-parse", "--short", "HEAD")
    (tmp_path / "table.md").write_text("outside the package")
    assert commit_of(package) == f"commit `{commit}`"
    (package / "__init__.py").write_text("changed = True")
    assert commit_of(package) == f"commit `{commit}` with uncommitted changes to the package"


def test_make_runs_each_script_that_reports_and_each_has_its_tables():
    scripts = [path.stem for path in ROOT.glob("benchmarks/*.py") if "\nfrom report import" in path.read_text("utf-8")]
    results = {path.stem: path.read_text("utf-8") for path in ROOT.glob("benchmarks/results/*.md")}
    assert sorted(BENCHMARKS) == sorted(scripts) == sorted(results)
    for name, text in results.items():
        assert "\n|---|" in text and "commit" in text.splitlines()[-1], name
