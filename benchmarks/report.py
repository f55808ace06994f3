"""The tables of a benchmark: printed as they come, and kept in benchmarks/results/ with the commit and the machine."""

import importlib.metadata
import importlib.util
import os
import platform
import re
import subprocess
import sys
from pathlib import Path


class Report:
    """Use it as `with Report(__file__) as report`, and call `table` and `row` inside.

    The file is written when the block ends without an error, and only if the script was given no arguments.
    """

    def __init__(self, script: str) -> None:
        self.path = Path(script).parent / "results" / f"{Path(script).stem}.md"
        self._is_default_run = len(sys.argv) == 1
        self._lines: list[str] = []
        self._printed_only = False
        # Asked at the start, because the checkout may move on during a long run.
        package = Path(importlib.util.find_spec("ngs_probust").origin).parent
        self._last_line = f"Measured at {commit_of(package)}, on {machine()}."

    def table(self, *columns: str, caption: str = "", printed_only: bool = False) -> None:
        """Start a table. Each needs a caption if the file has several. A long listing should be `printed_only`."""
        self._printed_only = printed_only
        self._add("")
        if caption:
            self._add(caption)
            self._add("")
        self.row(*columns)
        self._add("|" + "---|" * len(columns))

    def row(self, *cells: object) -> None:
        self._add("| " + " | ".join(map(_text, cells)) + " |")

    def _add(self, line: str) -> None:
        print(line, flush=True)
        if not self._printed_only:
            self._lines.append(line)

    def __enter__(self) -> "Report":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type is not None:
            return
        print(f"\n{self._last_line}")
        if self._is_default_run:
            text = "\n".join([*self._lines, "", self._last_line]).lstrip() + "\n"
            self.path.parent.mkdir(exist_ok=True)
            unfinished = self.path.with_suffix(".part")
            unfinished.write_text(text, encoding="utf-8")
            unfinished.replace(self.path)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.3g}"
    if isinstance(cell, int):
        return f"{cell:,}"
    return str(cell)


def commit_of(package: Path) -> str:
    """The commit that this folder is checked out at, and whether the folder differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], cwd=package, capture_output=True, text=True, check=True).stdout

    try:
        git("ls-files", "--error-unmatch", "__init__.py")  # fails for an installed copy, even in a checkout's .venv
        commit = git("rev-parse", "--short", "HEAD").strip()
        changes = git("status", "--porcelain", ".")
    except (OSError, subprocess.CalledProcessError):
        return "an unknown commit"
    if changes:
        return f"commit `{commit}` with uncommitted changes to the package"
    return f"commit `{commit}`"


def machine() -> str:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    version = importlib.metadata.version("ngsolve")
    return f"{cores} {'core' if cores == 1 else 'cores'} of {_processor()} with {memory:.0f} GB, NGSolve {version}"


def _processor() -> str:
    """Linux names the model. A virtual one has no clock rate in its name, so that is added."""
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    model = re.search(r"^model name\s*: (.+)", text, re.MULTILINE)
    megahertz = re.search(r"^cpu MHz\s*: (.+)", text, re.MULTILINE)
    if model is None:
        return platform.processor() or platform.machine()
    name = re.sub(r"\((R|TM)\)", "", model[1])
    if megahertz is None or "GHz" in name:
        return name
    return f"{name} at {float(megahertz[1]) / 1e3:.1f} GHz"
