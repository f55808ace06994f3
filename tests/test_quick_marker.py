"""The marker `quick` of conftest.py chooses by name what `make test` runs."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SAMPLE = """
import pytest

@pytest.mark.quick({names})
@pytest.mark.parametrize("cell", ["trig", "quad", "tet"])
def test_it(cell):
    pass
"""


def collect(folder, names, *arguments):
    shutil.copy(Path(__file__).with_name("conftest.py"), folder)
    (folder / "test_sample.py").write_text(SAMPLE.format(names=names))
    command = [sys.executable, "-m", "pytest", "--collect-only", "-q", "--disable-warnings", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [(["-m", "not slow"], ["quad", "tet"]), (["-m", "slow"], ["trig"]), (["test_sample.py::test_it[trig]"], ["trig"])],
)
def test_the_named_cases_are_quick_and_the_others_slow(tmp_path, arguments, expected):
    result = collect(tmp_path, '"tet", "quad"', *arguments)
    assert result.returncode == 0
    assert re.findall(r"::test_it\[(\w+)\]", result.stdout) == expected


@pytest.mark.parametrize(("names", "words"), [('"trig", "hex"', "has no case ['hex']"), ("", "names no quick case")])
def test_a_wrong_name_or_none_stops_the_collection(tmp_path, names, words):
    result = collect(tmp_path, names)
    assert result.returncode == pytest.ExitCode.INTERRUPTED
    assert f"test_it {words}" in result.stdout
