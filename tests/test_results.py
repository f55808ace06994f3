"""Flow rates, mean pressures, wall shear stresses, vorticities, stream functions, and the pictures of a solution."""

import base64

import matplotlib.pyplot as plt
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, for_pairs, jittered, norm, rebuilt
from matplotlib.contour import ContourSet
from netgen import occ
from ngsolve import x, y, z

import ngs_probust as pr

plt.switch_backend("agg")


def channel(pair):
    """u = y (1 - y) and p = 2 nu (1 - x), with nu = 3."""
    return pr.Stokes(pair, nu=3, boundary={"left": (y * (1 - y), 0)}).solve()


def on_boundary(field, mesh, name=".*"):
    rules = {kind: ngs.IntegrationRule(kind, 2) for kind in (ngs.SEGM, ngs.TRIG, ngs.QUAD)}
    return field(mesh.MapToAllElements(rules, mesh.Boundaries(name)))


def ring():
    outer, inner = occ.Circle((0, 0), 2).Face(), occ.Circle((0, 0), 1).Face()
    outer.edges.name, inner.edges.name = "outer", "inner"
    return ngs.Mesh(occ.OCCGeometry(outer - inner, dim=2).GenerateMesh(maxh=0.5)).Curve(4)


@pytest.fixture(scope="module")
def poiseuille():
    return channel(pr.Matthies(box("quad", 4), order=2, dirichlet="left|top|bottom"))


@pytest.fixture(scope="module")
def shear_3d():
    return pr.Stokes(pr.RannacherTurek(box("hex", 2)), boundary=(y + 2 * z, 0, 0), force=(4, 0, 0)).solve()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@for_pairs()
def test_every_pair_gives_the_quantities_of_a_shear_flow(row):
    """Cells are turned and renumbered at random, so no facet has a kind orientation."""
    inlet, outlet, floor, others = {
        2: ("left", "right", "bottom", "top"),
        3: ("back", "front", "left", "right|top|bottom"),
    }[row.dim]
    mesh = rebuilt(box(row.cell, 1 if row.family is pr.ScottVogelius else 2), seed=3)
    pair, (u, traction) = (
        row.on(mesh, dirichlet=f"{inlet}|{floor}|{others}"),
        (ngs.CF((a, 0, 0)[: row.dim]) for a in (2 * y, -5)),
    )
    solution, mesh = pr.Stokes(pair, nu=3, boundary=u, traction=traction, robust=row.dim == 2).solve(), pair.mesh
    assert (solution.flow_rate(inlet), solution.flow_rate(outlet)) == pytest.approx((-1, 1))
    assert (solution.mean_pressure(inlet), solution.mean_pressure(".*")) == pytest.approx((5, 5))
    assert np.allclose(on_boundary(solution.wall_shear_stress, mesh, floor), (6, 0, 0)[: row.dim])
    assert np.allclose(on_boundary(solution.vorticity, mesh), -2 if row.dim == 2 else (0, 0, -2))
    if row.dim == 2:
        assert [solution.stream_function(mesh(*v.point)) for v in mesh.vertices] == pytest.approx(
            [v.point[1] ** 2 for v in mesh.vertices], abs=1e-10
        )


@pytest.mark.parametrize(
    ("family", "cell"),
    [(pr.TaylorHood, "trig"), (pr.QkPdisc, "quad"), (pr.Matthies, "quad"), (pr.Nonconforming, "trig")],
)
def test_poiseuille_flow(family, cell):
    solution = channel(family(box(cell, 4), order=2 + (family is pr.Nonconforming), dirichlet="left|top|bottom"))
    mesh = solution.mesh
    assert solution.flow_rate("right") == pytest.approx(1 / 6)
    assert solution.mean_pressure("left") == pytest.approx(6)
    assert np.allclose(on_boundary(solution.wall_shear_stress, mesh, "top|bottom"), (3, 0))
    assert ngs.Integrate(solution.wall_shear_stress[0] * ngs.ds("bottom"), mesh) == pytest.approx(3)
    assert solution.wall_shear_stress(mesh(0.4, 0)) == pytest.approx((3, 0), abs=1e-9)
    assert solution.wall_shear_stress(mesh(0.4, 0.5)) == pytest.approx((0, 0))
    assert norm(solution.vorticity - (2 * y - 1), mesh) < 1e-10
    slope = ngs.grad(solution.velocity)[0, 1]
    assert solution.integrate(slope, definedon=mesh.Boundaries("bottom")) == pytest.approx(1)
    assert solution.integrate(mesh.BoundaryCF({"top": 2}, default=0), definedon=mesh.Boundaries(".*")) == pytest.approx(
        2
    )


@pytest.mark.parametrize(
    ("family", "make"),
    [
        (pr.TaylorHood, ring),
        (pr.CrouzeixRaviart, lambda: jittered("trig", 4)),
        (pr.QkPdisc, lambda: jittered("quad", 3)),
    ],
)
def test_the_curl_of_the_stream_function_is_the_flux(family, make):
    solution = pr.Stokes(family(make()), force=(y * y, x)).solve()
    slope, mesh = ngs.grad(solution.stream_function), solution.mesh
    assert norm(ngs.CF((slope[1], -slope[0])) - solution.flux, mesh) < 1e-10 * norm(solution.flux, mesh)


@pytest.mark.parametrize("cell", ["trig", "trig+quad", "prism", "tet+prism", "prism+hex"])
def test_a_periodic_channel_with_a_slip_wall(cell):
    """u = y (2 - y) between a wall at y = 0 and a slip wall at y = 1."""
    mesh = box(cell, 2, periodic="x")
    dim = mesh.dim
    inlet, outlet, wall, slip = (
        ("left", "right", "bottom", "top") if dim == 2 else ("back", "front", "left", "right|top|bottom")
    )
    pair = pr.TaylorHood(mesh, periodic=True, slip=slip)
    solution = pr.Stokes(pair, force=(2, 0, 0)[:dim], robust=dim == 2).solve()
    assert [solution.flow_rate(name) for name in (inlet, outlet, slip)] == pytest.approx([-2 / 3, 2 / 3, 0])
    assert np.allclose(on_boundary(solution.wall_shear_stress, mesh, wall), (2, 0, 0)[:dim])
    assert np.allclose(on_boundary(solution.wall_shear_stress, mesh, slip), 0)
    assert solution.draw().GetData()["funcmax"] == pytest.approx(1)
    if dim == 2:
        psi = [solution.stream_function(mesh(*point)) for point in ((0, 0.5), (1, 0.5), (0.3, 1))]
        assert psi == pytest.approx([5 / 24, 5 / 24, 2 / 3])
        assert solution.plot(solution.velocity[0]).axes[0].dataLim.bounds == pytest.approx((0, 0, 1, 1))


def test_the_flow_rate_through_a_seam_is_that_through_every_cross_section():
    pair = pr.TaylorHood(box("trig", 3, periodic="x"), periodic=True)
    solution = pr.Stokes(pair, force=(1 + ngs.sin(2 * np.pi * x) * y**3, 0)).solve()
    assert solution.flow_rate("right") == pytest.approx(solution.stream_function(pair.mesh(0.4, 1)), rel=1e-10)


def test_nothing_flows_through_a_curved_slip_wall():
    bend = box("trig", 3, lambda x, y: (x, y + y * x * (1 - x * x) / 2))
    pair = pr.TaylorHood(bend, dirichlet="left|bottom", slip="top")
    solution = pr.Stokes(pair, boundary={"left": (y, 0)}).solve()
    assert [solution.flow_rate(name) for name in ("left", "top", "right")] == pytest.approx([-0.5, 0, 0.5], abs=1e-10)


def test_a_step_computes_nothing_until_it_is_asked():
    (step,) = pr.Stokes(pr.Mini(box("trig", 2)), nu=0.5, force=(y, 0)).steps(0.25, 0.25)
    assert not {"flux", "vorticity", "stream_function", "wall_shear_stress"} & set(vars(step))
    assert repr(step).startswith("<Step at t = 0.25 of Stokes(Mini(order 1, triangles, 43 unknowns), nu=0.5, robust,")


def test_a_turning_cylinder_feels_the_torque_of_couette_flow():
    """u_theta = (4 / r - r) / 3, so the shear stress is 8 nu / 3 against the turn of the inner cylinder."""
    solution = pr.Stokes(pr.BubblePdisc(ring(), order=4), boundary={"inner": (-y, x)}).solve()
    turning = solution.wall_shear_stress * ngs.CF((-y, x))
    torques = [ngs.Integrate(turning * ngs.ds(name), solution.mesh) for name in ("inner", "outer")]
    assert torques == pytest.approx([-16 * np.pi / 3, 16 * np.pi / 3], rel=2e-3)


def test_a_source_in_a_hole_has_a_flow_rate_and_streamlines_but_no_stream_function():
    solution = pr.Stokes(pr.TaylorHood(ring(), dirichlet="inner"), boundary=(x, y)).solve()
    assert (solution.flow_rate("inner"), solution.flow_rate("outer")) == pytest.approx(
        (-2 * np.pi, 2 * np.pi), rel=1e-3
    )
    with pytest.raises(ValueError, match="through a hole"):
        _ = solution.stream_function
    assert solution.plot(streamlines=4).axes[0].patches  # the arrows


def test_separate_chambers_and_inner_boundaries():
    left, right, apart = (occ.MoveTo(start, 0).Rectangle(1, 1).Face() for start in (0, 1, 3))
    left.edges.Max(occ.X).name = right.edges.Min(occ.X).name = "cut"
    mesh = ngs.Mesh(occ.OCCGeometry(occ.Glue([left, right, apart]), dim=2).GenerateMesh(maxh=0.6))
    solution = pr.Stokes(pr.BubblePdisc(mesh, dirichlet="default"), boundary=(1, 0), force=(0, 2)).solve()
    assert norm(solution.stream_function - y, mesh) < 1e-10
    assert solution.mean_pressure("cut") == pytest.approx(0, abs=1e-10)
    with pytest.raises(ValueError, match="'cut' lies inside the fluid"):
        solution.flow_rate(".*")
    n, d = ngs.specialcf.normal(2), ngs.CF((1, 0))
    assert ngs.Integrate(solution.flux * n * ngs.IfPos(n * d, 1, -1) * ngs.ds("cut"), mesh) == pytest.approx(1)


def test_the_plot_shows_the_speed_and_level_lines_of_the_stream_function(poiseuille):
    (ax,) = poiseuille.plot(streamlines=3, title="Poiseuille").axes
    image = next(item for item in ax.collections if item.get_array() is not None and not isinstance(item, ContourSet))
    assert image.get_clim() == pytest.approx((0, 0.25)) == (image.get_array().min(), image.get_array().max())
    (lines,) = (item for item in ax.collections if isinstance(item, ContourSet))
    assert np.allclose(lines.get_paths()[1].vertices[:, 1], 0.5)
    assert ax.get_title() == "Poiseuille"
    assert plt.get_fignums() == [ax.figure.number]  # so plt.show() shows it


def test_a_fluid_at_rest_has_no_streamlines_on_the_scale_of_a_flow():
    solution = pr.Stokes(pr.TaylorHood(box("trig", 3)), force=(0, y * y)).solve()
    figure, ax = plt.subplots()
    assert solution.plot(ax=ax, max=1) is figure
    assert not any(isinstance(item, ContourSet) for item in ax.collections)
    pr.Stokes(solution.problem.pair).solve().plot().canvas.draw()  # exactly zero


def test_a_slice_shows_the_plane_that_is_asked_for(shear_3d):
    (ax,) = shear_3d.plot(shear_3d.velocity[0], plane=("y", 0.25), streamlines=2).axes
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x", "z", "y = 0.25")
    assert ax.collections[0].get_clim() == pytest.approx((0.25, 2.25), abs=0.01)


@pytest.mark.parametrize(("name", "low", "high"), [("velocity", 0, 3), ("pressure", -1, 1)])
def test_a_scene_paints_broken_fields_on_the_surface(shear_3d, name, low, high):
    scene = shear_3d.draw(name).GetData()
    corner = np.frombuffer(base64.b64decode(scene["Bezier_trig_points"][0]), np.float32).reshape(-1, 4)
    assert (corner[:, 3].min(), corner[:, 3].max()) == pytest.approx((low, high), abs=1e-5)
    assert (scene["funcmin"], scene["funcmax"]) == pytest.approx((low, high))
    assert scene["clipping_function"]


def test_the_options_of_a_scene_win(shear_3d, tmp_path):
    scene = shear_3d.draw(max=7, clipping=None, filename=tmp_path / "flow.html").GetData()
    assert (scene["funcmax"], scene["autoscale"], "clipping" in scene) == (7, False, False)
    assert "Bezier_trig_points" in (tmp_path / "flow.html").read_text()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.flow_rate("outlet"), "no boundary 'outlet'"),
        (lambda s: s.mean_pressure(""), "no part of the boundary"),
        (lambda s: s.plot("temperature"), 'field must be "velocity"'),
        (lambda s: s.draw(ngs.grad(s.velocity)), "must be a vector"),
        (lambda s: s.plot(min=1, max=0), "min must be below max"),
        (lambda s: s.plot(plane=("z", 0)), "this one is 2D"),
        (lambda s: s.plot(ax=[1, 2]), "one matplotlib Axes"),
        (lambda s: s.plot(ngs.sqrt(-1 - x)), "no finite value"),
    ],
)
def test_bad_requests_are_refused(poiseuille, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(poiseuille)
    assert not plt.get_fignums()


def test_what_3d_refuses(shear_3d):
    with pytest.raises(ValueError, match="Only a flow in 2D"):
        _ = shear_3d.stream_function
    with pytest.raises(ValueError, match="misses the mesh"):
        shear_3d.plot(plane=("x", 2))
