"""VTK itself reads what we write, and finds the right volumes, integrals and times."""

import errno
import pathlib
from math import pi
from xml.etree import ElementTree

import meshio
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs
from mesh_samples import gmsh_model, gmsh_pipe
from ngsolve import x, y
from vtkmodules import vtkFiltersParallel, vtkFiltersVerdict, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy

import ngs_probust as pr
from ngs_probust.io import VTKSeries, example_mesh


def linear_flow(pair):
    return pr.Stokes(pair, boundary=(y, 2 * x, x - y)[: pair.mesh.dim]).solve()


def measured(path):
    """The sizes of the cells, their sum, and the integral of each field."""
    pieces = path.suffix == ".pvtu"
    reader = vtkIOXML.vtkXMLPUnstructuredGridReader() if pieces else vtkIOXML.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    sizes, integrals = vtkFiltersVerdict.vtkCellSizeFilter(), vtkFiltersParallel.vtkIntegrateAttributes()
    for step in (sizes, integrals):
        step.SetInputConnection(reader.GetOutputPort())
        step.Update()
    measure = ["Area", "Volume"][reader.GetOutput().GetCell(0).GetCellDimension() - 2]
    data = integrals.GetOutput().GetPointData()
    found = {data.GetArrayName(at): vtk_to_numpy(data.GetArray(at))[0] for at in range(data.GetNumberOfArrays())}
    found["size"] = vtk_to_numpy(integrals.GetOutput().GetCellData().GetArray(measure))[0]
    return found | {"cells": vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(measure))}


def listed(path):
    entries = ElementTree.parse(path).getroot().findall("Collection/DataSet")
    return {float(entry.get("timestep")): path.parent / entry.get("file") for entry in entries}


@for_pairs(lambda row: row.dim == 2 or (row.order <= 2 and not row.options))
def test_the_fields_of_every_pair(row, tmp_path):
    pair, path = row.pair(2), tmp_path / "écoulement <1> & co.vtu"
    pr.write_vtk(linear_flow(pair), path)
    assert list(tmp_path.iterdir()) == [path]
    grid = meshio.read(path)
    a, b, _ = grid.points.T
    expected = np.column_stack([b, 2 * a, (a - b) * (row.dim == 3)])
    assert grid.point_data["velocity"] == pytest.approx(expected, abs=1e-8)
    # Pairs that have only facet means keep only the mean flux on the boundary.
    if pair.facet_degree != 0:
        assert grid.point_data["flux"] == pytest.approx(expected, abs=1e-8)
    assert grid.point_data["pressure"] == pytest.approx(0, abs=1e-8)
    found = measured(path)
    assert found["cells"].min() > 0
    assert [found["size"], *found["velocity"]] == pytest.approx([1, 0.5, 1, 0], abs=1e-8)


def test_the_pressure_and_a_temperature(tmp_path):
    pair = pr.TaylorHood(box("trig", 2))
    heated = pr.Boussinesq(pair, force=(1, 0), buoyancy=(0, 0), temperature=x * y, robust=False).solve()
    pr.write_vtk(heated, tmp_path / "flow.VTU", subdivision=2)
    grid = meshio.read(tmp_path / "flow.VTU", "vtu")
    assert set(grid.point_data) == {"velocity", "pressure", "temperature"}
    assert len(grid.points) == 8 * 15
    assert grid.point_data["pressure"].ravel() == pytest.approx(grid.points[:, 0] - 0.5)
    assert grid.point_data["temperature"].ravel() == pytest.approx(grid.points[:, 0] * grid.points[:, 1])


def round_mesh(path, cells):
    """A disk or a pipe with the measure pi, curved to order 2."""
    coarse = {"ElementOrder": 2, "MeshSizeMax": 0.8, "MeshSizeMin": 0.8}
    if "prisms" in cells:
        return pr.read_mesh(gmsh_pipe(path, tetrahedra=cells != "prisms", **coarse))
    with gmsh_model(path, 3, **coarse, RecombineAll=cells == "hexahedra") as model:
        if cells == "triangles and quadrilaterals":
            halves = [(2, model.occ.addDisk(0, 0, 0, radius, radius)) for radius in (1, 0.5)]
            _, (_, [(_, inner)]) = model.occ.fragment(halves[:1], halves[1:])
            model.occ.synchronize()
            model.mesh.setRecombine(2, inner)
        else:
            layers = [2] * (cells == "hexahedra")
            disk = model.occ.addDisk(0, 0, 0, 1, 1)
            model.occ.extrude([(2, disk)], 0, 0, 1, numElements=layers, recombine=bool(layers))
    return pr.read_mesh(path)


@pytest.mark.parametrize(
    "cells", ["triangles and quadrilaterals", "tetrahedra", "hexahedra", "prisms", "tetrahedra and prisms"]
)
def test_integrals_on_curved_cells_converge_to_those_of_ngsolve(tmp_path, cells):
    mesh = round_mesh(tmp_path / "round.msh", cells)
    assert len({cell.type for cell in mesh.Elements()}) == 1 + cells.count(" and ")
    flow = pr.Stokes(pr.TaylorHood(mesh), boundary=(1 + y * y, 0, 0)[: mesh.dim], robust=False).solve()
    exact = np.array(ngs.Integrate(ngs.CF((1, flow.velocity[0])), mesh, order=8))
    assert exact[0] == pytest.approx(pi, rel=3e-3)
    errors = []
    for subdivision in (None, 2, 3):
        pr.write_vtk(flow, tmp_path / "flow.vtu", subdivision=subdivision)
        found = measured(tmp_path / "flow.vtu")
        assert found["cells"].min() > 0
        errors.append(np.abs([found["size"], found["velocity"][0]] / exact - 1).max())
    assert errors[0] < 0.04
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("cell", ["tet", "hex"])
def test_a_mirrored_mesh_has_a_positive_volume(tmp_path, cell):
    source = box(cell, 2).ngmesh.Copy()
    source.Coordinates()[:, 0] *= -1
    pr.write_vtk(linear_flow(pr.TaylorHood(ngs.Mesh(source))), tmp_path / "flow.pvtu")
    found = measured(tmp_path / "flow.pvtu")
    assert found["cells"].min() > 0
    assert [found["size"], *found["velocity"]] == pytest.approx([1, 0.5, -1, -1])


def test_the_default_subdivision_shows_the_curving(tmp_path):
    pr.write_vtk(linear_flow(pr.Mini(example_mesh("channel"))), tmp_path / "flow.vtu")
    assert 2.2 * 0.41 - measured(tmp_path / "flow.vtu")["size"] == pytest.approx(pi * 0.05**2, rel=2e-3)


@pytest.fixture
def full_disk(monkeypatch):
    def fill():
        def refuse(path, *_, **__):
            path.touch()
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(pathlib.Path, "open", refuse)
        return monkeypatch.undo

    return fill


def test_bad_input_is_refused_and_the_old_file_stays(tmp_path, full_disk):
    flow, old = linear_flow(pr.Mini(box("trig", 2))), tmp_path / "old.vtu"
    old.write_text("old")
    with pytest.raises(TypeError, match="solve"):
        pr.write_vtk(flow.velocity, old)
    with pytest.raises(ValueError, match=r"\.vtu"):
        pr.write_vtk(flow, tmp_path / "flow.vtk")
    with pytest.raises(ValueError, match="Lower subdivision"):
        pr.write_vtk(flow, old, subdivision=1000)
    with pytest.raises(FileNotFoundError, match="no folder"):
        pr.write_vtk(flow, tmp_path / "missing" / "flow.vtu")
    free = full_disk()
    with pytest.raises(OSError, match="No space"):
        pr.write_vtk(flow, old)
    free()
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.vtu": "old"}


@pytest.fixture(scope="module")
def steps():
    """A uniform flow whose speed is the time."""
    t = ngs.Parameter(0)
    problem = pr.Stokes(pr.Mini(box("trig", 2)), force=(1, 0), boundary=(t, 0))
    return list(problem.steps(dt=0.1, end=0.4, time=t))


def assert_shows(path, times):
    files = listed(path)
    assert list(files) == pytest.approx(times)
    assert [measured(file)["velocity"][0] for file in files.values()] == pytest.approx(times)


def test_a_series_is_valid_after_every_step(tmp_path, steps, full_disk):
    path = tmp_path / 'a <"film"> & é.pvd'
    with VTKSeries(path) as series:
        for count, step in enumerate(steps[:3], 1):
            series.write(step)
            assert_shows(path, [0.1, 0.2, 0.3][:count])
        free = full_disk()
        with pytest.raises(OSError, match="No space"):
            series.write(steps[3])
        free()
        assert_shows(path, [0.1, 0.2, 0.3])
        with pytest.raises(ValueError, match="already has a step at t = 0.1"):
            series.write(steps[0])
        series.write(steps[3])
    assert_shows(path, [0.1, 0.2, 0.3, 0.4])


def test_a_series_goes_on_after_a_restart(tmp_path, steps):
    path = tmp_path / "film.pvd"
    for part, options, times in [
        (steps[:3], {"append": True}, [0.1, 0.2, 0.3]),
        (steps[1:2], {"append": True}, [0.1, 0.2]),
        (steps[3:], {"append": True}, [0.1, 0.2, 0.4]),
        ([], {}, [0.1, 0.2, 0.4]),
        (steps[2:3], {}, [0.3]),
    ]:
        with VTKSeries(path, **options) as series:
            for step in part:
                series.write(step)
        assert_shows(path, times)


def test_a_series_of_steady_flows_and_its_refusals(tmp_path):
    flow = linear_flow(pr.Mini(box("trig", 2)))
    with VTKSeries(tmp_path / "sweep.pvd") as series:
        for time in (None, None, 0.5):
            series.write(flow, time=time)
        with pytest.raises(TypeError, match="steps"):
            series.write(flow.velocity)
    assert list(listed(tmp_path / "sweep.pvd")) == [0, 0.5, 1]
    with pytest.raises(ValueError, match=r"\.pvd"):
        VTKSeries(tmp_path / "film.vtu")
    with pytest.raises(FileNotFoundError, match="no folder"):
        VTKSeries(tmp_path / "missing" / "film.pvd")
    (tmp_path / "notes.pvd").write_text("notes")
    with pytest.raises(ValueError, match="Cannot append"):
        VTKSeries(tmp_path / "notes.pvd", append=True)
