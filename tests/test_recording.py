"""Recorders, averages over time, and further fields and surfaces in VTK files."""

import csv
import errno
import os
import pathlib

import meshio
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, jittered, last, norm
from ngsolve import CF, cos, pi, sin, x, y
from test_varying_steps import random_times, through
from test_vtk import listed, measured
from test_wall_shear import on_edges, pipe

import ngs_probust as pr

T = ngs.Parameter(0)


def sheared(pair, rate):
    """The flow u = (rate y, 0) with the pressure t x, which has no error in space."""
    along = CF((1, 0, 0)[: pair.mesh.dim])
    return pr.Stokes(pair, 0.5, (rate.Diff(T) * y + T) * along, rate * y * along)


@pytest.fixture(scope="module")
def run():
    problem = sheared(pr.TaylorHood(box("trig", 2)), T)
    return lambda dt, end, initial=None: list(problem.steps(dt, end, time=T, initial=initial))


def recorder_at(path):
    return pr.Recorder(path, probe=lambda s: s.velocity(s.mesh(0.3, 0.5)), rate=lambda s: s.flow_rate("right"))


def recorded(recorder, steps):
    for step in steps:
        recorder.add(step)
    return recorder


def table(path):
    header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return header, np.array(rows, dtype=float)


def test_the_file_is_whole_after_each_step_and_has_all_digits(run, tmp_path):
    recorder = recorder_at(tmp_path / "flow.csv")
    for count, step in enumerate(run(0.1, 0.3), 1):
        recorder.add(step)
        header, rows = table(tmp_path / "flow.csv")
        assert len(rows) == count
    assert header == list(recorder) == ["time", "probe_x", "probe_y", "rate"]
    assert (rows == np.column_stack([recorder["time"], recorder["probe"], recorder["rate"]])).all()
    assert rows == pytest.approx(np.outer([0.1, 0.2, 0.3], [1, 0.5, 0, 0.5]))
    assert [ax.get_ylabel() for ax in recorder.plot().axes] == ["probe", "rate"]
    assert recorder.plot("probe_x").axes[0].lines[0].get_xydata() == pytest.approx(rows[:, :2])


def test_names_stay_text(run, tmp_path):
    names = ["=1+1", " @A1", "-x", "1e3", "2026-01-02", 'a,"b"', "two\nlines", "débit $\\frac$", "3d"]
    quantities = dict.fromkeys(names, lambda step: (step.dt, 1)[0])
    first, second = run(0.1, 0.2)
    recorder = recorded(pr.Recorder(tmp_path / "names.csv", **quantities), [first])
    recorder.plot().savefig(tmp_path / "names.png")
    assert recorder["=1+1"] == [0.1]
    recorded(pr.Recorder(tmp_path / "names.csv", **quantities), run(0.1, 0.2, first))
    header, rows = table(tmp_path / "names.csv")
    assert header[1:] == [*("'" + name for name in names[:5]), 'a,"b"', r"two\nlines", *names[7:]]
    assert rows[:, 0] == pytest.approx([0.1, second.time])


def test_a_resumed_run_goes_on_in_the_same_file_and_a_new_one_replaces_it(run, tmp_path):
    path, steps = tmp_path / "flow.csv", run(0.1, 0.4)
    recorded(recorder_at(path), steps)
    path.write_bytes(path.read_bytes() + b"0.5,0.2")  # a crash
    pr.save(steps[1], tmp_path / "step.npz")
    recorder = recorded(recorder_at(path), run(0.15, 0.5, pr.load(tmp_path / "step.npz")))
    assert table(path)[1][:, 0] == pytest.approx([0.1, 0.2, 0.35, 0.5])
    assert recorder["rate"] == pytest.approx([0.05, 0.1, 0.175, 0.25])
    recorded(recorder, run(0.1, 0.5, steps[2]))
    assert table(path)[1][:, 0] == pytest.approx([0.1, 0.2, 0.4, 0.5])
    recorded(recorder_at(path), run(0.1, 0.3)[2:])
    assert table(path)[1][:, 0] == pytest.approx([0.3])


@pytest.mark.parametrize(
    "content", [b"time,drag\n1,2\n", b"my notes", b"\xff\xfe\0\n", b"time,probe_x,probe_y,rate\n1,2\n"]
)
def test_a_file_with_other_content_is_left_alone(run, tmp_path, content):
    (tmp_path / "flow.csv").write_bytes(content)
    with pytest.raises(ValueError, match="Cannot go on in .*Choose another name"):
        recorded(recorder_at(tmp_path / "flow.csv"), run(0.1, 0.1))
    assert (tmp_path / "flow.csv").read_bytes() == content


def test_a_full_disk_leaves_no_part_of_a_row(run, tmp_path, monkeypatch):
    path, (first, second) = tmp_path / "flow.csv", run(0.1, 0.2)
    recorder = recorded(recorder_at(path), [first])

    def half_written(self, mode):
        with open(os.fspath(self), mode) as file:
            file.write(b"0.2,")
        raise OSError(errno.ENOSPC, "No space left")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(pathlib.Path, "open", half_written)
        recorder.add(second)
    recorder.add(second)
    assert table(path)[1][:, 0] == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: pr.Recorder(drag=1.0), TypeError, "function of a step"),
        (lambda: pr.Recorder(drag=x), TypeError, "function of a step"),
        (lambda: pr.Recorder(print), TypeError, "path of a file"),
        (lambda: pr.Recorder("flow.npz"), ValueError, r"End the name in \.csv"),
        (lambda: pr.Recorder("no folder/flow.csv"), FileNotFoundError, "no folder"),
        (lambda: pr.Recorder(time=len), ValueError, "another name"),
        (lambda: pr.Recorder(p=lambda s: s.pressure), TypeError, "value at a point"),
        (lambda: pr.Recorder(p=lambda s: "1"), TypeError, "real number"),
        (lambda: pr.Recorder(p=lambda s: (1, 2), p_x=lambda s: 1), ValueError, "Rename"),
        (lambda: pr.Recorder(p=lambda s: [1] * round(s.time / s.dt)), ValueError, "had the shape"),
        (lambda: pr.TimeAverage("velocity"), TypeError, "function of a step"),
        (lambda: pr.TimeAverage(x), TypeError, "function of a step"),
        (lambda: pr.TimeAverage(lambda s: None), TypeError, "CoefficientFunction"),
        (lambda: pr.TimeAverage(lambda s: (x,) * round(s.time / s.dt)), ValueError, "changed its shape"),
        (lambda: pr.TimeAverage(lambda s: x).mean, ValueError, "no step yet"),
        (lambda: pr.Film(x), TypeError, "function of a step"),
        (lambda: pr.Film("speed"), ValueError, '"velocity"'),
        (lambda: pr.Film(min=1, max=0), ValueError, "below max"),
        (lambda: pr.Film(cmap="nothing"), ValueError, "nothing"),
        (lambda: pr.Film(frames=1), ValueError, "at least 2"),
        (lambda: pr.Film().save("film.gif"), ValueError, "no frame yet"),
        (lambda: pr.Film().save("film.mp4"), ValueError, r"\.gif or \.html"),
    ],
)
def test_bad_input_is_named(run, make, error, message):
    with pytest.raises(error, match=message):
        recorded(make(), run(0.1, 0.2))


@pytest.mark.parametrize("make", [lambda: recorder_at(None), lambda: pr.TimeAverage(lambda s: x), pr.Film])
def test_only_steps_in_their_order_are_taken(run, make):
    first, second = run(0.1, 0.2)
    with pytest.raises(ValueError, match="in order"):
        recorded(make(), [second, first])
    with pytest.raises(TypeError, match="not a steady solution"):
        make().add(first.problem.solve())


@pytest.mark.parametrize("stride", [1, 2])
def test_the_average_is_of_second_order_with_unequal_steps(stride):
    problem, errors = sheared(pr.Mini(box("trig", 1)), sin(3 * T)), []
    for count in (9, 37):
        steps = list(through(random_times(count, 1, seed=0), problem, None, time=T))
        average = recorded(pr.TimeAverage(lambda s: s.velocity), steps[::stride])
        errors.append(abs(average.mean(steps[0].mesh(0.5, 1))[0] - (1 - np.cos(3)) / 3))
    assert errors[1] < min(errors[0] / 10, 3e-3)
    assert isinstance(average.mean, ngs.GridFunction)


@pytest.mark.parametrize(
    ("family", "cell"),
    [(pr.BubblePdisc, "trig"), (pr.QkPdisc, "quad"), (pr.TaylorHood, "trig+quad"), (pr.TaylorHood, "prism")]
    + [(pr.TaylorHood, "tet"), (pr.TaylorHood, "hex")],
)
def test_the_average_is_right_in_cells_and_on_boundaries(family, cell):
    mesh = box(cell, 2)
    dim, normal = mesh.dim, ngs.specialcf.normal(mesh.dim)
    fields = [
        lambda s: s.pressure,
        lambda s: ngs.grad(s.velocity),
        lambda s: s.pressure * normal,
        lambda s: mesh.BoundaryCF({"top": s.time * x}, default=0),
    ]
    averages, steps = list(map(pr.TimeAverage, fields)), []
    for step in sheared(family(mesh), T).steps(0.25, 1, time=T):
        steps.append(step)
        for average in averages:
            average.add(step)
    # The first step's pressure is only of first order.
    pressure = recorded(pr.TimeAverage(lambda s: s.pressure), steps[1:]).mean
    mean_pressure, slope, push, on_top = (average.mean for average in averages)
    assert norm(pressure - 0.625 * (x - 0.5), mesh) < 1e-9
    assert tuple(slope.dims) == (dim, dim)
    assert norm(slope[0, 1] - 0.5, mesh) < 1e-9
    for misfit in (pressure - 0.625 * (x - 0.5), slope[0, 1] - 0.5, push - mean_pressure * normal):
        square = ngs.InnerProduct(misfit, misfit)
        assert ngs.Integrate(square, mesh, ngs.BND) < 1e-18
        assert step.integrate(square, definedon=mesh.Boundaries(".*")) < 1e-18
    assert ngs.Integrate(ngs.Norm(push), mesh, ngs.BND) > 0.1
    assert step.integrate(on_top, definedon=mesh.Boundaries(".*")) == pytest.approx(0.25)


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_the_mean_shear_stress_and_the_oscillatory_shear_index(cell):
    mesh = jittered(cell, 2)
    stress, size = (
        pr.TimeAverage(lambda s: s.wall_shear_stress),
        pr.TimeAverage(lambda s: ngs.Norm(s.wall_shear_stress)),
    )
    start = CF((1.5 * y, 0, 0)[: mesh.dim])
    for step in sheared(pr.TaylorHood(mesh), 0.5 + cos(2 * pi * T)).steps(1 / 60, 1, time=T, initial=start):
        stress.add(step)
        size.add(step)
    floor, side = ("bottom", "left") if mesh.dim == 2 else ("left", "back")  # y = 0 and x = 0
    mean_size = 1 / 6 + 3**0.5 / pi
    assert on_edges(stress.mean[0], mesh, floor) == pytest.approx(0.25, rel=2e-3)
    index = (1 - ngs.Norm(stress.mean) / size.mean) / 2
    assert on_edges(index, mesh, floor) == pytest.approx((1 - 0.5 / mean_size) / 2, rel=1e-2)
    assert on_edges(stress.mean[1], mesh, side) == pytest.approx(0.25, rel=2e-3)


def test_an_average_refuses_another_mesh(run):
    other = last(sheared(pr.TaylorHood(box("trig", 2)), T).steps(0.1, 0.3, time=T))
    with pytest.raises(ValueError, match="another mesh"):
        recorded(pr.TimeAverage(lambda s: s.velocity), [*run(0.1, 0.1), other])


def test_further_fields_in_vtk_files(run, tmp_path):
    steps, name = run(0.1, 0.2), 'a <b c="d"> & é'
    fields = {name: (x, 2), "spin": lambda step: step.vorticity}
    series = pr.VTKSeries(tmp_path / "flow.pvd")
    for step in steps:
        series.write(step, fields=fields)
    for time, path in listed(tmp_path / "flow.pvd").items():
        found = measured(path)
        assert (*found[name], found["spin"]) == pytest.approx((0.5, 2, 0, -time))
    for wrong, message in ({"pressure": x}, "another name"), ({"a\0": x}, "printable"), ({"a": "x"}, "real number"):
        with pytest.raises((ValueError, TypeError), match=message):
            pr.write_vtk(step, tmp_path / "wrong.vtu", fields=wrong)
    with pytest.raises(ValueError, match="boundary only"):
        pr.write_vtk(step, tmp_path / "wrong.vtu", fields={"a": step.mesh.BoundaryCF({"top": 1})})
    assert not (tmp_path / "wrong.vtu").exists()


def test_the_wall_of_a_pipe_as_a_surface(tmp_path):
    mesh = pipe(0.5)
    flow = pr.Stokes(pr.TaylorHood(mesh, dirichlet="inlet|wall"), 0.01, boundary={"inlet": pr.Inflow(pi / 8)}).solve()
    outwards = ngs.specialcf.normal(3) * CF((0, y, ngs.z))
    pr.write_vtk(flow, tmp_path / "wall.vtu", boundary="wall", fields={"outwards": outwards}, subdivision=2)
    found = measured(tmp_path / "wall.vtu")
    assert found["size"] == pytest.approx(2 * pi, rel=0.01)
    assert found["wall_shear_stress"] == pytest.approx([0.08 * pi, 0, 0], abs=0.005)
    assert found["outwards"] == pytest.approx(pi, rel=0.01)


def test_the_walls_of_a_2d_flow_as_lines_in_a_series(tmp_path):
    series = pr.VTKSeries(tmp_path / "walls.pvd", boundary="top")
    step = last(sheared(pr.BubblePdisc(box("trig", 2)), T).steps(0.1, 0.3, time=T))
    series.write(step)
    grid = meshio.read(*listed(tmp_path / "walls.pvd").values())
    assert [(block.type, len(block)) for block in grid.cells] == [("line", 4)]
    assert grid.point_data["pressure"].ravel() == pytest.approx(0.3 * (grid.points[:, 0] - 0.5), abs=1e-9)
    assert grid.point_data["wall_shear_stress"][:, 0] == pytest.approx(-0.15)


def test_a_recorder_loses_no_rows_to_a_loaded_step_or_a_moved_file(tmp_path):
    problem = pr.Stokes(pr.TaylorHood(pr.example_mesh("square")), boundary={"top": (1, 0)})
    log = pr.Recorder(tmp_path / "a.csv", dt=lambda step: step.dt)
    for number, step in enumerate(problem.steps(0.1, 0.4)):
        log.add(step)
        if number == 1:
            pr.save(step, tmp_path / "early.npz")
            (tmp_path / "a.csv").unlink()
    with pytest.raises(ValueError, match="in order"):
        log.add(pr.load(tmp_path / "early.npz"))
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 5
