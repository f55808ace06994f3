"""`ngs-probust gui` in the real netgen GUI, on an X server of the tests' own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

# Runs the command. Once the window waits for input, it presses buttons, takes a picture after each, and leaves.
USER = """
import json, os, signal, sys
import numpy as np
from ngs_probust import cli
from ngs_probust.gui.viewer import Viewer

presses, ending, *arguments = sys.argv[1:]
wait = Viewer.run

def use(viewer):
    import netgen.gui
    seen, pictures = {"title": viewer.window.title()}, {}
    try:
        viewer.window.tk.eval(".ngmenu.meshsize invoke {Refine uniform}")
        for label in presses.split(","):
            viewer.buttons[label].invoke()
            pictures[label] = netgen.gui.Snapshot(300, 300)
            scale = [float(viewer.window.getvar(f"visoptions.{end}")) for end in ("mminval", "mmaxval")]
            seen[label] = {"scale": scale, "status": viewer.status.cget("text")}
        np.savez("pictures.npz", **pictures)
        json.dump(seen, open("seen.json", "w"))
    finally:
        if ending == "quit":
            viewer.window.tk.eval(".ngmenu.file invoke Quit")
        else:
            os.kill(os.getpid(), signal.SIGINT)

def run(viewer):
    viewer.window.after(0, use, viewer)
    wait(viewer)

Viewer.run = run
sys.exit(cli.main(["gui", *arguments]))
"""


@pytest.fixture(scope="module")
def screen():
    if shutil.which("Xvfb") is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("Xvfb is not installed. On Debian, install xvfb and libgl1-mesa-dri.")
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-screen", "0", "1000x800x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, pass_fds=[writer]) as server:
        try:
            os.close(writer)
            with open(reader) as answer:
                number = answer.readline().strip()
            assert number, "Xvfb did not start."
            yield f":{number}"
        finally:
            server.terminate()


def session(screen, folder, *arguments):
    command, environment = [sys.executable, "-c", USER, *arguments], os.environ | {"DISPLAY": screen}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)
    assert (folder / "seen.json").exists(), result
    return result, json.loads((folder / "seen.json").read_text()), dict(np.load(folder / "pictures.npz"))


def coloured(picture):
    """Which pixels below the colour bar are neither white, grey nor black."""
    return np.ptp(picture[50:], axis=2) > 100


def red(picture):
    return (picture[50:, :, 0] > 150) & (picture[50:, :, 1:].max(axis=2) < 60)


def test_the_window_shows_each_level_method_and_field(screen, tmp_path):
    name = "[set a 1] $b {.vol"
    shutil.copy(Path(__file__).parents[1] / "meshes" / "square.vol", tmp_path / name)
    presses = "0,1,robust,velocity error,pressure,pressure error,divergence,classical"
    result, seen, pictures = session(screen, tmp_path, presses, "quit", "--mesh", name, "--levels", "2")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith(name)
    assert seen["title"].startswith(name)
    assert sorted(os.listdir(tmp_path)) == [name, "pictures.npz", "seen.json"]

    assert all(coloured(picture).mean() > 0.25 for picture in pictures.values())
    assert len({picture[50:].tobytes() for picture in pictures.values()}) == len(pictures)
    assert int(seen["1"]["status"].split()[0]) > 3 * int(seen["0"]["status"].split()[0])
    # The vortex has the top speed sqrt(3) / 144, on a ring. The classical velocity is noise with a few peaks.
    assert seen["robust"]["scale"][1] == pytest.approx(3**0.5 / 144, rel=0.01)
    assert seen["1"]["scale"][1] > 10 * seen["robust"]["scale"][1]
    assert red(pictures["robust"]).sum() > 10 * red(pictures["1"]).sum()
    assert seen["pressure"]["scale"] == pytest.approx([-0.25, 1.75], abs=0.1)
    assert seen["divergence"]["scale"][1] < 1e-12
    assert seen["classical"]["scale"][1] > 1


def test_a_3d_study_is_cut_open_and_ctrl_c_closes_it(screen, tmp_path):
    flags = ["viscosity", "--mesh", "hexahedra", "--pair", "RannacherTurek", "--nu", "1", "0.001"]
    result, seen, pictures = session(screen, tmp_path, "1,0.001,robust,pressure", "interrupt", *flags)
    assert (result.returncode, result.stderr) == (130, "")
    assert all(coloured(picture).mean() > 0.15 for picture in pictures.values())
    assert seen["0.001"]["scale"][1] > 100 * seen["1"]["scale"][1]


@pytest.mark.skipif(sys.platform != "linux", reason="X11 only")
def test_a_screen_that_cannot_be_opened_gives_one_line(tmp_path):
    command = [sys.executable, "-m", "ngs_probust", "gui", "--levels", "1"]
    environment = os.environ | {"DISPLAY": "malformed"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "cannot start" in result.stderr
