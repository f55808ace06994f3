"""A result that is saved and loaded, or pickled, is the same result, and a run goes on from it as if unbroken."""

import io
import json
import multiprocessing
import pickle
import zipfile
from pathlib import Path

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs
from netgen import csg, geom2d, occ
from ngsolve import x, y
from ngsolve.meshes import MakeStructured2DMesh
from test_copies import MESHES, pipe

import ngs_probust as pr
from ngs_probust.io import load, save
from ngs_probust.topology.transfer import probed

VERSION_1 = Path(__file__).with_name("data") / "step_version_1.npz"
VERSION_2 = VERSION_1.with_name("step_version_2.npz")

pytestmark = pytest.mark.filterwarnings("ignore:.*loses convergence order")


def reloaded(solution, folder):
    save(solution, folder / "résultat 1.npz")
    return load(str(folder / "résultat 1.npz"))


def assert_same(first, second, names=("velocity", "pressure"), tolerance=1e-13):
    for name in names:
        values = probed(getattr(first, name), first.mesh)
        assert np.abs(values).max() > 1e-6
        assert probed(getattr(second, name), second.mesh) == pytest.approx(values, abs=tolerance * np.abs(values).max())


def stirred(pair, **options):
    return pr.Stokes(pair, nu=0.5, force=(y * y, ngs.sin(3 * x), x)[: pair.mesh.dim], **options).solve()


@for_pairs(lambda row: row.order <= (2 if row.dim == 2 or not row.options else 0))
def test_every_pair_comes_back(row, tmp_path):
    flow = stirred(row.pair(2, dirichlet="left|bottom|top"), robust=False)
    copy = reloaded(flow, tmp_path)
    assert (repr(copy.problem.pair), copy.info) == (repr(flow.problem.pair), flow.info)
    assert_same(flow, copy)
    assert copy.boundary_force("bottom") == pytest.approx(flow.boundary_force("bottom"), abs=1e-12)


@pytest.mark.parametrize(
    "name, family",
    [
        ("refined, then curved", pr.TaylorHood),
        ("refined, then curved", pr.BernardiRaugel),
        ("deformed", pr.Mini),
        ("triangles and quadrilaterals", pr.TaylorHood),
    ],
)
def test_files_and_pickles_keep_the_mesh_the_flux_and_the_quantities(name, family, tmp_path):
    mesh = MESHES[name]()
    flow = stirred(family(mesh, dirichlet=mesh.Boundaries(".*")), flux="BDM", symmetric_gradient=True)
    for copy in (reloaded(reloaded(flow, tmp_path), tmp_path), pickle.loads(pickle.dumps(flow))):
        assert_same(flow, copy, ("velocity", "pressure", "flux", "vorticity"), 1e-10)
        assert copy.flux.space.globalorder == flow.flux.space.globalorder
        assert vars(copy.errors((y, x), x)) == pytest.approx(vars(flow.errors((y, x), x)))
        assert copy.boundary_force(".*") == pytest.approx(flow.boundary_force(".*"), abs=1e-12)
        shear = [ngs.Integrate(ngs.Norm(each.wall_shear_stress), each.mesh, ngs.BND) for each in (flow, copy)]
        assert shear[1] == pytest.approx(shear[0])
        assert not hasattr(copy, "time") and "kept Stokes" in repr(copy)
    pr.write_vtk(copy, tmp_path / "flow.vtu")
    assert b'Name="flux"' in (tmp_path / "flow.vtu").read_bytes()


def test_periodic_and_slip_walls_are_kept(tmp_path):
    mesh = MakeStructured2DMesh(quads=False, nx=3, ny=3, periodic_x=True)
    flow = stirred(pr.TaylorHood(mesh, order=np.int64(3), periodic=True, slip="top"))
    copy = reloaded(flow, tmp_path)
    assert copy.problem.pair.periodic and copy.problem.pair.slip.tolist() == flow.problem.pair.slip.tolist()
    assert_same(flow, copy, ("velocity", "pressure", "flux"), 1e-11)
    assert copy.boundary_force("top") == pytest.approx(flow.boundary_force("top"), abs=1e-12)


def heated_run(pair, end, **options):
    t = ngs.Parameter(0)
    problem = pr.Boussinesq(
        pair, nu=0.02, kappa=0.05, force=(t * y, 0), buoyancy=(0, 3), temperature={"left": 1 + t, "right": 0}
    )
    return list(problem.steps(dt=0.05, end=end, time=t, **options))


def refined_square():
    mesh = pr.example_mesh("square")
    mesh.Refine()
    return mesh


@pytest.mark.parametrize("scheme", ["implicit", "imex", "lagged"])
def test_a_resumed_run_is_the_unbroken_one(scheme, tmp_path):
    whole = heated_run(pr.TaylorHood(refined_square()), 0.3, scheme=scheme)
    middle = reloaded(whole[3], tmp_path)
    assert middle.time == whole[3].time
    assert middle.nusselt("left") == pytest.approx(whole[3].nusselt("left"))
    # On the pair that was loaded, and on the mesh that the script makes again.
    for pair, first in [
        (middle.problem.pair, middle),
        (pr.TaylorHood(refined_square()), pickle.loads(pickle.dumps(middle))),
    ]:
        rest = heated_run(pair, 0.3, scheme=scheme, initial=first)
        assert [step.time for step in rest] == pytest.approx([0.25, 0.3])
        assert_same(whole[-1], rest[-1], ("velocity", "pressure", "temperature"), 1e-9)


def test_a_loaded_flow_starts_newtons_method_here_and_on_another_mesh(tmp_path):
    def cavity(pair, initial=None):
        return pr.NavierStokes(pair, nu=0.02, boundary={"top": (x * (1 - x) * 4, 0)}).solve(initial=initial)

    flow = cavity(pr.TaylorHood(box("trig", 4)))
    copy = reloaded(flow, tmp_path)
    again, finer = cavity(copy.problem.pair, copy), cavity(pr.TaylorHood(box("trig", 6)), copy)
    assert again.info.iterations <= 2 < finer.info.iterations < flow.info.iterations
    assert_same(flow, again, tolerance=1e-9)


def test_what_needs_the_problems_data_says_so(tmp_path):
    pair = pr.Mini(box("trig", 2))
    problem = pr.Boussinesq(pair, nu=1 + x, kappa=1 + y, buoyancy=(0, 1), temperature={"left": 1, "right": 0})
    copy = reloaded(problem.solve(), tmp_path)
    for call, words in [
        (copy.estimate, "problem's data"),
        (lambda: copy.local_projection_error((0, 0), 0), "problem's data"),
        (lambda: copy.boundary_force("left"), "nu, which was a field"),
        (lambda: copy.wall_shear_stress, "nu, which was a field"),
        (lambda: copy.nusselt("left"), "kappa, which was a field"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(AttributeError, match="State the problem again"):
        copy.problem.solve()


@pytest.mark.slow
def test_workers_take_pairs_and_return_solutions():
    pair = pr.TaylorHood(pr.example_mesh("square"), order=3)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (flow,) = pool.map_async(stirred, [pair]).get(timeout=300)
    assert_same(stirred(pair), flow, tolerance=1e-11)


@pytest.mark.parametrize("geometry", [geom2d.unit_square, occ.unit_square, csg.unit_cube], ids=["spline", "occ", "csg"])
def test_refining_a_restored_mesh_keeps_its_domain(geometry, tmp_path):
    flow = stirred(pr.Mini(ngs.Mesh(geometry.GenerateMesh(maxh=0.6))), robust=False)
    occ.OCCGeometry(occ.Circle((0, 0), 5).Face(), dim=2).GenerateMesh(maxh=5)  # Netgen remembers its last geometry
    for mesh in (pickle.loads(pickle.dumps(flow.problem.pair)).mesh, reloaded(flow, tmp_path).mesh):
        mesh.Refine()
        mesh.Curve(2)
        assert mesh.ne > flow.mesh.ne
        assert (ngs.Integrate(1, mesh), ngs.Integrate(1, mesh, ngs.BND)) == pytest.approx((1, 2 * mesh.dim))


def test_steps_in_one_pickle_share_their_mesh():
    first, second = pickle.loads(pickle.dumps(heated_run(pr.Mini(box("trig", 2)), 0.1)))
    assert first.mesh is second.mesh and (first.time, second.time) == (0.05, 0.1)


def test_the_pickles_of_a_release_open():
    """The release wrote them with a channel flow. Never write them anew."""
    flow, info, errors, jumps, projection = pickle.loads(VERSION_1.with_name("released_objects.pickle").read_bytes())
    assert flow.errors((y * (1 - y), 0)).velocity_h1 < 1e-13
    assert info == flow.info and errors.velocity_l2 == pytest.approx(1)
    assert (jumps, projection) == (pr.GradientJump(2.0), pr.LocalProjection("gradient"))


def test_the_file_of_version_1_opens_and_runs_on():
    """It holds the step to t = 0.2 of u = t (y, 0) and T = t y on a curved disk. Never write it anew."""
    step = load(VERSION_1)
    assert (step.time, step.mesh.GetBoundaries(), step.mesh.GetCurveOrder()) == (0.2, ("paroi chauffée",), 3)
    assert ngs.Integrate(1, step.mesh, order=8) == pytest.approx(3.1465793772636, rel=1e-12)  # that of the saved mesh
    t = ngs.Parameter(0)
    data = {"force": (y + 1, 0), "boundary": (t * y, 0), "buoyancy": (0, 0), "temperature": t * y, "heat_source": y}
    (later,) = pr.Boussinesq(step.problem.pair, robust=False, **data).steps(0.1, 0.3, time=t, initial=step)
    for flow in (step, later):
        errors = flow.errors((flow.time * y, 0), x)
        assert max(errors.velocity_h1, errors.pressure_l2) < 1e-7
        assert flow.integrate((flow.temperature - flow.time * y) ** 2) < 1e-14
    assert step.history["dt"] == 0.1
    assert step.history["velocity"][1](step.mesh(0, 0.5)) == pytest.approx((0.05, 0), abs=1e-7)


def test_the_file_of_version_2_opens_with_its_weights():
    """It holds the step to t = 0.2 of a flow with nu = 1 + 30 x, and this flux. Never write it anew."""
    step = load(VERSION_2)
    assert step.time == 0.2
    assert step.flux(step.mesh(0.3, 0.6)) == pytest.approx((0.00473354374299, 0.0190766544639), rel=1e-9)
    unweighted = pr.Reconstruction(step.problem.pair, "BDM")(step.velocity)
    assert unweighted(step.mesh(0.3, 0.6)) != pytest.approx(step.flux(step.mesh(0.3, 0.6)), rel=1e-4)


def test_the_file_of_version_3_opens_with_the_methods_that_were_left():
    """It holds a flow through a channel of length 200, which CG was too slow for. Never write it anew."""
    flow = load(VERSION_1.with_name("flow_version_3.npz"))
    assert flow.info.tried == (("Cholesky with CG", "It was too slow, with 10 iterations in its last pass."),)
    assert flow.errors((y * (1 - y), 0)).velocity_h1 < 1e-10
    assert load(VERSION_2).info.tried == ()


def real_fluid(pair, clock):
    """It has each kind of thing that version 4 of the file format added, apart from a driving force."""
    return pr.NavierStokes(
        pair,
        lambda flow: 0.1 * ngs.exp(flow.scalars["sel/../é"]) * (1 + flow.shear_rate**2) ** -0.1,
        boundary={"left": pr.Inflow(0.2 + clock)},
        traction={"right": pr.Windkessel(2, capacitance=0.3, proximal=0.5)},
        scalars={"sel/../é": pr.Scalar(0.05, {"left": y}, initial=y), "array": pr.Scalar(0, {"left": 1}, order=0)},
        symmetric_gradient=True,
    )


@pytest.mark.quick("lagged")
@pytest.mark.parametrize("scheme", ["implicit", "lagged"])
def test_a_real_fluid_goes_on_as_if_unbroken(scheme, tmp_path):
    pair, clock = pr.TaylorHood(box("trig", 3), dirichlet="left|top|bottom"), ngs.Parameter(0)
    _, middle, _, end = real_fluid(pair, clock).steps(0.05, 0.2, time=clock, scheme=scheme)
    for kept in reloaded(reloaded(middle, tmp_path), tmp_path), pickle.loads(pickle.dumps(middle)):
        *_, resumed = real_fluid(kept.problem.pair, clock).steps(0.05, 0.2, time=clock, scheme=scheme, initial=kept)
        assert_same(end, resumed, tolerance=1e-9)
        for name, scalar in end.scalars.items():
            assert probed(resumed.scalars[name], resumed.mesh) == pytest.approx(probed(scalar, end.mesh), abs=1e-9)
        # The viscosity is kept as a projection.
        assert kept.boundary_force("top") == pytest.approx(middle.boundary_force("top"), rel=1e-3)


@pytest.mark.parametrize("mean", [2, (2, 0)], ids=["number", "vector"])
def test_a_driving_force_comes_back(mean, tmp_path):
    flow = pr.Stokes(pr.TaylorHood(box("trig", 3, periodic="x"), periodic=True), mean_velocity=mean).solve()
    assert reloaded(flow, tmp_path).driving_force == pytest.approx(12 * np.array(mean))


def test_the_file_of_version_4_opens_with_its_scalars_and_its_windkessel():
    """It holds the second step of 0.05 of `real_fluid` on box("trig", 3). Never write it anew."""
    step, clock = load(VERSION_1.with_name("step_version_4.npz")), ngs.Parameter(0)
    assert list(step.scalars) == ["sel/../é", "array"]
    assert [step.integrate(scalar) for scalar in step.scalars.values()] == pytest.approx(
        [0.50032323782, 0.027499957067], rel=1e-9
    )
    assert step.boundary_force("top")[0] == pytest.approx(0.42232481233, rel=1e-9)
    (later,) = real_fluid(step.problem.pair, clock).steps(0.05, 0.15, time=clock, initial=step)
    # The capacitor's pressure P solves 0.3 P' = 0.2 + t - P / 2, and starts from 0.4.
    assert later.lumped["Windkessel at right"][1] == pytest.approx(
        0.4 + 2 * (0.15 - 0.6 + 0.6 * np.exp(-0.25)), rel=0.01
    )


def test_the_file_of_version_5_opens_with_its_unequal_steps():
    """It holds u = (t^2, 0) after steps of 0.1 and 0.15, on box("trig", 3, periodic="xy"). Never write it anew."""
    step = load(VERSION_1.with_name("step_version_5.npz"))
    assert (step.time, step.dt, step.history["previous_dt"]) == pytest.approx((0.45, 0.15, 0.1))
    clock = ngs.Parameter(0)
    (later,) = pr.Stokes(step.problem.pair, force=(2 * clock, 0)).steps(0.05, 0.5, time=clock, initial=step)
    assert later.errors((0.25, 0)).velocity_l2 < 1e-10
    assert load(VERSION_1).history["previous_dt"] == 0.1


def test_the_file_of_version_7_opens_with_its_curved_cells():
    """It holds the rigid rotation of a disk of order 3. Never write it anew."""
    flow = load(VERSION_1.with_name("flow_version_7.npz"))
    assert ngs.Integrate(1, flow.mesh, order=8) == pytest.approx(np.pi, rel=1e-4)
    assert flow.errors((-y, x)).velocity_h1 < 1e-9


@pytest.mark.parametrize(
    "name, member, change",
    [
        ("refined, then curved", "edge_coefficients", np.negative),
        ("refined, then curved", "edge_coefficients", lambda array: array * (np.arange(len(array)) != 5)[:, None]),
        ("refined, then curved", "curved_2", np.zeros_like),
        ("tetrahedra", "face_coefficients", np.zeros_like),
        ("deformed", "deformation", lambda array: 1.001 * array),
        ("from a file", "points", lambda array: 2 * array),
    ],
)
def test_cells_that_come_out_in_other_shapes_are_refused(tmp_path, name, member, change):
    mesh = pipe() if name == "tetrahedra" else MESHES[name]()
    if name == "tetrahedra":
        mesh.Curve(3)
    flow = pr.Stokes(pr.TaylorHood(mesh), robust=False).solve()
    with pytest.raises(ValueError, match="other shapes"):
        load(rewritten(flow, tmp_path / "flow.npz", f"mesh/arrays/{member}.npy", change))


def test_weights_that_fit_no_mesh_are_refused(tmp_path):
    flow = pr.Stokes(pr.Mini(box("trig", 2)), nu=1 + x, force=(y, 0)).solve()
    for change in (np.negative, lambda array: array[1:]):
        with pytest.raises(ValueError, match="weights are not one number"):
            load(rewritten(flow, tmp_path / "flow.npz", "solution/weights.npy", change))


# Files that cannot be written or read


@pytest.fixture(scope="module")
def flow():
    return stirred(pr.Mini(box("trig", 2)))


def test_a_failed_write_leaves_the_old_file(flow, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    path = tmp_path / "flow.npz"
    path.write_text("old")
    with pytest.raises(TypeError, match="then a path"):
        save(path, flow)
    with pytest.raises(FileNotFoundError, match="no folder"):
        save(flow, tmp_path / "absent" / "flow.npz")
    changed = stirred(pr.Mini(pr.example_mesh("square")))
    changed.mesh.Refine()
    with pytest.raises(ValueError, match="refined"):
        save(changed, path)
    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save(flow, path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"flow.npz": "old"}


def test_cut_and_foreign_files_are_told_apart(flow, tmp_path):
    path = tmp_path / "flow.npz"
    save(flow, path)
    data = path.read_bytes()
    middle = data.index(b"coefficients.npy") + 100
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    for content in [*(data[:length] for length in range(0, len(data), 211)), data[:-1], flipped]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="flow.npz: it is truncated or damaged"):
            load(path)
    np.savez(path, a=[1])
    for other in (path, __file__):
        with pytest.raises(ValueError, match="not a file that save wrote"):
            load(other)
    with pytest.raises(FileNotFoundError, match="absent.npz"):
        load(tmp_path / "absent.npz")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def rewritten(flow, path, member, change):
    save(flow, path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    if member == "header.json":
        header = json.loads(members[member])
        change(header)
        members[member] = json.dumps(header)
    else:
        np.save(buffer := io.BytesIO(), change(np.load(io.BytesIO(members[member]))))
        members[member] = buffer.getvalue()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "member, change, words",
    [
        ("header.json", lambda header: header.update(version=8), "version 8.*Update"),
        ("header.json", lambda header: header["pair"].update(family="os.system"), "pair 'os.system' is unknown"),
        ("header.json", lambda header: header["pair"]["arguments"].update(novel=1), "later release.*novel"),
        ("solution/fields/velocity/coefficients.npy", lambda array: array[::-1], "velocity comes out otherwise"),
        ("solution/fields/pressure/coefficients.npy", lambda array: array[1:], "8 coefficients"),
        ("mesh/arrays/elements_2.npy", lambda array: array + 5, "elements that Netgen does not take"),
    ],
)
def test_newer_and_altered_files_are_refused(flow, tmp_path, member, change, words):
    with pytest.raises(ValueError, match=words):
        load(rewritten(flow, tmp_path / "flow.npz", member, change))


def test_loading_runs_no_code(flow, tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    with pytest.raises(ValueError, match="damaged"):
        load(rewritten(flow, tmp_path / "flow.npz", "mesh/arrays/points.npy", lambda _: trap))
    assert not (tmp_path / "sprung").exists()
