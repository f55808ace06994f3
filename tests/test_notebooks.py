"""Every notebook runs outside the checkout, shows what its text says, and holds its pictures for readers."""

import base64
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
for_notebooks = pytest.mark.parametrize("path", NOTEBOOKS, ids=[path.stem for path in NOTEBOOKS])


def printed(text, label):
    return [float(number) for number in re.findall(re.escape(label) + r" *([-+.\de]+)", text)]


def peak(scene):
    return max(abs(scene["funcmin"]), abs(scene["funcmax"]))


def control_points(scene):
    """The Bezier points of the surface triangles, (point, triangle, x y z and the first component)."""
    order = scene["order2d"]
    arrays = scene["Bezier_trig_points"][: (order + 1) * (order + 2) // 2]
    return np.array([np.frombuffer(base64.b64decode(array), np.float32).reshape(-1, 4) for array in arrays])


def at_rest(text, scenes):
    classical, robust = printed(text, "|u| =")
    assert robust < 1e-9 < 1 < classical
    assert (scenes[0]["funcmin"], scenes[0]["funcmax"]) == pytest.approx((-0.75, 0.25), abs=0.01)


def changed_script(text, scenes):
    classical, robust = printed(text, "velocity error:")
    assert classical > 1000 * robust
    assert np.abs(control_points(scenes[1])[..., 3]).max() == pytest.approx(3**0.5 / 144, rel=0.15)
    assert printed(text, "R(u), R(v):") == [robust]


def one_patch(text, scenes):
    assert 4 <= np.count_nonzero(np.abs(control_points(scenes[1])[..., 3]).max(axis=0)) <= 8
    assert printed(text, "R u - (u - sum):")[0] < 1e-10 * printed(text, "sum of the corrections:")[0]


def tour(text, scenes):
    rows = [line.split() for line in text.splitlines() if "e-0" in line]
    assert len(rows) == 12
    assert [float(row[-1]) for row in rows] == pytest.approx([int(row[1]) for row in rows], abs=0.3)
    for scene in scenes:  # the camera sees the whole height
        points = control_points(scene)
        surface = np.dstack([points[..., :2], scene["deformation_scale"] * points[..., 3]])
        assert np.linalg.norm(surface - scene["mesh_center"], axis=2).max() < 1.05 * scene["mesh_radius"]


def convection(text, scenes):
    classical, robust = printed(text, "velocity error")
    assert robust < 1e-10 < 1e-4 < classical
    errors = printed(text, "H1 error")
    assert errors[-1] == min(errors)
    assert printed(text, "drag") == pytest.approx([5.5795], abs=0.005)


def ball(text, scenes):
    assert all(scene["mesh_dim"] == 3 and scene["points3d"] and scene["clipping_function"] for scene in scenes)
    assert peak(scenes[1]) == pytest.approx(2 / 27**0.5, rel=0.1)
    assert peak(scenes[0]) > 100 * peak(scenes[1])


# What a notebook's text tells its reader to see.
def shear_layer(text, scenes):
    assert printed(text, "growth of the wave:")[0] > 30
    assert printed(text, "flow through the walls:")[0] < 1e-12
    assert printed(text, "mean speed along the top:") == pytest.approx([1], abs=1e-3)


def mantle(text, scenes):
    assert printed(text, "Nusselt number:") == pytest.approx([10.066], rel=1e-3)
    assert printed(text, "root mean square speed:") == pytest.approx([480.43], rel=1e-3)
    classical, robust = printed(text, "speed at rest:")
    assert robust < 1e-8 < 1 < classical


def artery(text, scenes):
    main, side = printed(text, "main:") + printed(text, "side:")
    assert main + side == pytest.approx(0.75, rel=0.01)
    # Poiseuille's stress for the mean rate is 4 nu Q / (pi r^3) = 1.17 in the trunk.
    assert printed(text, "mean shear stress:") == pytest.approx([1.17], rel=0.2)
    assert 0.01 < printed(text, "mean index:")[0] < 0.2


def breakdown(text, scenes):
    classical, robust = printed(text, "speed in the cut")
    assert robust < 1e-12 < 1e-3 < classical
    assert printed(text, "least velocity") == pytest.approx([-0.005] * 3, rel=0.2)
    classical, robust, _ = printed(text, ", error")
    assert robust < classical


CLAIMS = {
    "vortex_breakdown": breakdown,
    "bifurcation": artery,
    "mantle_convection": mantle,
    "kelvin_helmholtz": shear_layer,
    "why_pressure_robustness": at_rest,
    "changing_a_script": changed_script,
    "patch_reconstruction": one_patch,
    "element_tour": tour,
    "oseen_and_navier_stokes": convection,
    "three_dimensions": ball,
}


def test_the_notebooks_are_found():
    assert set(CLAIMS) <= {path.stem for path in NOTEBOOKS}


@for_notebooks
def test_the_output_is_stored(path):
    """`python notebooks/refresh.py NAME` stores it."""
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert "widgets" not in notebook.metadata
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
    assert path.stat().st_size < 300_000
    assert notebook.cells[0].source.startswith("# ")


@pytest.mark.quick("changing_a_script")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel chooses the one that shows figures
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text]
    widgets = notebook.metadata.get("widgets", {}).get("application/vnd.jupyter.widget-state+json", {}).get("state")
    views = [output.get("data", {}).get("application/vnd.jupyter.widget-view+json") for output in outputs]
    values = [widgets[view["model_id"]]["state"].get("value") for view in views if view]
    scenes = [value for value in values if isinstance(value, dict) and "Bezier_trig_points" in value]
    assert scenes or any("image/png" in output.get("data", {}) for output in outputs)
    for scene in scenes:
        points = control_points(scene)
        assert np.isfinite(points).all()
        assert np.ptp(points[..., :2], axis=(0, 1)).min() > 0
        assert scene["funcdim"] == 0 or scene["funcmin"] < scene["funcmax"]
    if path.stem in CLAIMS:
        CLAIMS[path.stem]("".join(output.text for output in outputs if output.get("name") == "stdout"), scenes)
