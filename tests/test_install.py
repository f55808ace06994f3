"""Installed outside the checkout, from a wheel and from a git URL, the package runs its demo."""

import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(folder, *command):
    hidden = ("PYTHONPATH", "DISPLAY", "MPLBACKEND")
    # A git hook that runs the tests points git at the checkout through its variables.
    environment = {name: value for name, value in os.environ.items() if name not in hidden and name[:4] != "GIT_"}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the checkout, since a build leaves files behind."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "venv")
    copy = Path(shutil.copytree(ROOT, tmp_path / "source", ignore=ignored))
    shutil.copy(ROOT / ".gitignore", copy)
    return copy


@pytest.mark.slow
def install_and_run_demo(requirement, source, folder):
    home, work = folder / "environment", folder / "work"
    venv.create(home, symlinks=True)
    work.mkdir()
    python = home / "bin" / "python"
    run(work, sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-cache-dir", requirement)
    shutil.rmtree(source)

    # These folders lend their packages. Their own .pth files, which make an install editable, are not read.
    packages = Path(run(work, python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    location = run(work, python, "-c", "import ngs_probust.cli; print(ngs_probust.cli.__file__)").strip()
    assert Path(location) == packages / "ngs_probust" / "cli.py"

    script = "from ngs_probust.io import example_mesh; print(example_mesh('channel').GetBoundaries())"
    assert "cylinder" in run(work, python, "-c", script)
    assert "robust error" in run(work, home / "bin" / "ngs-probust", "demo")
    assert (work / "ngs_probust_demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_wheel_holds_the_whole_package_and_runs(source, tmp_path):
    files = {path.relative_to(source).as_posix() for path in (source / "ngs_probust").rglob("*") if path.is_file()}
    run(tmp_path, sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path / "dist", source)
    (wheel,) = (tmp_path / "dist").glob("*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == files
    install_and_run_demo(wheel, source, tmp_path)


@pytest.mark.slow
def test_a_git_url_installs_and_runs(source, tmp_path):
    settings = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "--message", "The package"]):
        run(source, "git", *settings, *words)
    install_and_run_demo(f"git+{source.as_uri()}", source, tmp_path)
