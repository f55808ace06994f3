"""No file exhausts the machine, crashes the process, or reads what it has no right to."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
from hostile_files import CASES, HEAVY, XDMF
from mesh_samples import ABAQUS, med_box, refused

from ngs_probust.io import read_mesh
from ngs_probust.io.meshes import worker

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps on memory need Linux")

TRIANGLE = np.array([[0.0, 0], [1, 0], [0, 1]])


def run(script, *arguments, folder):
    """The timeout is there for a reader that hangs. Quadratic ones took hours."""
    command = [sys.executable, Path(__file__).with_name(script), *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=1200)


def test_claims_are_refused_before_anything_is_allocated(tmp_path):
    done = run("hostile_files.py", tmp_path, *CASES, folder=tmp_path)
    messages = {name: message for name, message, _ in map(json.loads, done.stdout.splitlines())}
    assert list(messages) == list(CASES), done.stderr
    for name, (_, cause) in CASES.items():
        assert messages[name] is None if cause is None else re.search(cause, messages[name] or ""), name


@pytest.mark.quick("40")
@pytest.mark.parametrize("rounds", [40, 400])
def test_mutated_files_are_read_or_refused(tmp_path, rounds):
    done = run("fuzzing.py", str(rounds), folder=tmp_path)
    assert done.returncode == 0, (done.stdout, done.stderr, [path.read_text() for path in tmp_path.glob("*/now")])
    read, refusals = np.array(re.findall(r"(\d+) read, (\d+) refused", done.stdout), int).sum(axis=0)
    assert min(read, refusals) > rounds


def binary_item(name):
    return XDMF.format(f'<DataItem Dimensions="3 2" Format="Binary" Precision="8">{name}</DataItem>', "")


@pytest.mark.parametrize("name", ["../xy.bin", "{folder}/xy.bin", "link.bin"])
def test_xdmf_reads_outside_its_folder_only_if_allowed(tmp_path, name):
    (tmp_path / "mesh" / "data").mkdir(parents=True)
    path = tmp_path / "mesh" / "a.xdmf"
    TRIANGLE.tofile(tmp_path / "xy.bin")
    os.symlink(tmp_path / "xy.bin", tmp_path / "mesh" / "link.bin")
    path.write_text(binary_item(name.format(folder=tmp_path)))
    with refused(path, "outside its folder.*allow_outside=True"):
        read_mesh(path)
    assert read_mesh(path, allow_outside=True).ne == 1
    TRIANGLE.tofile(tmp_path / "mesh" / "data" / "xy.bin")
    path.write_text(binary_item("data/xy.bin"))
    assert read_mesh(path).ne == 1


@pytest.mark.quick("soft link to a link")
@pytest.mark.parametrize("way", ["link", "soft link to a link", "storage", "virtual"])
def test_hdf5_leads_outside_only_if_allowed(tmp_path, way):
    (tmp_path / "mesh").mkdir()
    path, other = tmp_path / "mesh" / "a.xdmf", str(tmp_path / "other.h5")
    path.write_text(HEAVY)
    TRIANGLE.tofile(tmp_path / "xy.bin")
    with h5py.File(other, "w") as store:
        store["points"] = TRIANGLE
    with h5py.File(path.with_suffix(".h5"), "w") as store:
        if way == "link":
            store["xy"] = h5py.ExternalLink(other, "points")
        elif way == "soft link to a link":
            store["there"], store["xy"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/there/points")
        elif way == "storage":
            store.create_dataset("xy", (3, 2), "f8", external=str(tmp_path / "xy.bin"))
        else:
            layout = h5py.VirtualLayout((3, 2), "f8")
            layout[:] = h5py.VirtualSource(other, "points", (3, 2))
            store.create_virtual_dataset("xy", layout)
    with refused(path, "outside its folder"):
        read_mesh(path)
    assert read_mesh(path, allow_outside=True).ne == 1


def test_the_other_formats_stay_in_their_folder_too(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "part.inp").write_text(ABAQUS)
    including, index, linking = (tmp_path / "mesh" / name for name in ("a.inp", "a.pvtu", "a.med"))
    including.write_text("*Include, input=../part.inp\n")
    index.write_text('<VTKFile type="PUnstructuredGrid"><Piece Source="../a.vtu"/></VTKFile>')
    with h5py.File(linking, "w") as store:
        store["ENS_MAA"] = h5py.ExternalLink(str(med_box(tmp_path / "other.med")), "ENS_MAA")
    for path in (including, index, linking):
        with refused(path, "outside its folder"):
            read_mesh(path)
    assert read_mesh(including, allow_outside=True).ne == 2


def test_a_worker_that_hangs_or_dies_is_reported(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "silent")
    monkeypatch.setattr(worker, "_SECONDS", 0.2)
    arguments = "length", str(tmp_path / "silent"), "xy", False
    with worker.Worker("hdf5") as child, pytest.raises(worker.Failure, match="it hangs"):
        child.call(*arguments, size=0)
    with worker.Worker("hdf5") as child, pytest.raises(worker.Failure, match="it crashes"):
        child._wait_for_imports()
        threading.Timer(0.5, child._process.send_signal, [signal.SIGSEGV]).start()
        child.call(*arguments, size=10**7)
