"""Robustness on meshes as users have them."""

from functools import cache

import netgen.meshing
import netgen.occ as occ
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import Row, box, norm, random_function, rebuilt, reconstruct_once
from ngsolve import CF, cos, sin, x, y, z

import ngs_probust as pr
from ngs_probust.studies.examples import waves
from ngs_probust.studies.manufactured import Manufactured, curl, gradient


def generated(shape, dim, maxh, curve=1, **options):
    mesh = ngs.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=maxh, **options))
    return mesh.Curve(curve) if curve > 1 else mesh


def square(maxh=0.3):
    return ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=maxh))


def cube():
    return ngs.Mesh(ngs.unit_cube.GenerateMesh(maxh=0.6))


def refined(mesh, adaptive):
    for _ in range(4 - mesh.dim if adaptive else 1):
        for element in mesh.Elements(ngs.VOL):
            mesh.SetRefinementFlag(element, not adaptive or element.nr % 5 == 0)
        mesh.Refine()
    return mesh


def disc():
    return occ.Circle((0.5, 0.5), 0.5).Face()


def holed():
    hole = occ.Circle((0.4, 0.5), 0.2).Face()
    hole.edges.name = "hole"
    return occ.Rectangle(1, 1).Face() - hole


def materials():
    outside, inside = occ.Rectangle(1, 1).Face(), occ.Circle((0.5, 0.5), 0.25).Face()
    outside.edges.name, inside.edges.name = "outer", "interface"
    outside.faces.name, inside.faces.name = "water", "oil"
    return occ.Glue([outside - inside, inside])


def two_parts():
    return occ.Glue([occ.Rectangle(0.4, 1).Face(), occ.MoveTo(0.6, 0).Rectangle(0.4, 1).Face()])


def deformed(mesh):
    shift = ngs.GridFunction(ngs.VectorH1(mesh, order=2))
    shift.Set(CF((0.1 * y * y, 0.1 * x * y)))
    mesh.SetDeformation(shift)
    return mesh


def second_order():
    mesh = occ.OCCGeometry(disc(), dim=2).GenerateMesh(maxh=0.3)
    mesh.SecondOrder()
    return ngs.Mesh(mesh)


def curved_quadrilaterals():
    """A ring of eight-node quadrilaterals, two across and twelve around."""
    radius, angle = np.meshgrid(np.linspace(0.2, 0.5, 5), np.arange(24) * np.pi / 12, indexing="ij")
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(0.5 + np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=2).reshape(-1, 2))
    fluid, wall = mesh.AddRegion("fluid", dim=2), mesh.AddRegion("wall", dim=1)

    def nodes(i, j, steps):
        return [24 * (i + a) + (j + b) % 24 + 1 for a, b in steps]

    for j in range(0, 24, 2):
        for i in (0, 2):
            steps = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (1, 2), (0, 1), (2, 1)]
            mesh.Add(netgen.meshing.Element2D(fluid, nodes(i, j, steps)))
        mesh.Add(netgen.meshing.Element1D(nodes(0, j, [(0, 2), (0, 0), (0, 1)]), index=wall))
        mesh.Add(netgen.meshing.Element1D(nodes(4, j, [(0, 0), (0, 2), (0, 1)]), index=wall))
    mesh.Compress()
    return ngs.Mesh(mesh)


# For each mesh: how to make it, and its size and lower left corner.
MESHES = {
    "refined": (lambda: refined(square(0.5), False), 1, 0),
    "adaptive": (lambda: refined(square(), True), 1, 0),
    "curved": (lambda: generated(disc(), 2, 0.3, curve=4), 1, 0),
    "second-order": (second_order, 1, 0),
    "deformed": (lambda: deformed(square()), 1, 0),
    "hole": (lambda: generated(holed(), 2, 0.3, curve=3), 1, 0),
    "materials": (lambda: generated(materials(), 2, 0.3, curve=2), 1, 0),
    "two parts": (lambda: generated(two_parts(), 2, 0.2), 1, 0),
    "graded": (lambda: rebuilt(box("trig", 8), lambda p: p**4), 1, 0),
    "stretched": (lambda: rebuilt(square(), lambda p: p * [1, 0.01]), 1, 0),
    "micrometre": (lambda: rebuilt(square(), lambda p: p * 1e-6), 1e-6, 0),
    "far away": (lambda: rebuilt(square(), lambda p: p + 1000 * 2**0.5), 1, 1000 * 2**0.5),
    "3D": (cube, 1, 0),
    "3D refined": (lambda: refined(cube(), False), 1, 0),
    "3D adaptive": (lambda: refined(cube(), True), 1, 0),
    "3D curved": (lambda: generated(occ.Cylinder((0.5, 0.5, 0), occ.Z, 0.5, 0.5), 3, 0.5, curve=3), 1, 0),
    "3D stretched": (lambda: rebuilt(box("tet", 2), lambda p: p * [1, 1, 0.01]), 1, 0),
    "3D micrometre": (lambda: rebuilt(box("tet", 2), lambda p: p * 1e-6), 1e-6, 0),
    "3D far away": (lambda: rebuilt(box("tet", 2), lambda p: p + 1000 * 3**0.5), 1, 1000 * 3**0.5),
    "boxes curved": (curved_quadrilaterals, 1, 0),
    "boxes deformed": (lambda: deformed(box("quad", 3)), 1, 0),
    "boxes refined": (lambda: refined(box("quad", 2), False), 1, 0),
    "boxes stretched": (lambda: rebuilt(box("quad", 4), lambda p: p * [1, 0.01]), 1, 0),
    "boxes micrometre": (lambda: rebuilt(box("quad", 4), lambda p: p * 1e-6), 1e-6, 0),
}
CURVED = ["curved", "second-order", "deformed", "hole", "materials", "3D curved", "boxes curved", "boxes deformed"]
ROWS = {
    "": [(pr.TaylorHood, 2), (pr.TaylorHood, 4), (pr.Mini, 2), (pr.CrouzeixRaviart, 1), (pr.BernardiRaugel, 1)]
    + [(pr.BubblePdisc, 2), (pr.Nonconforming, 2)],
    "3D": [(pr.TaylorHood, 2), (pr.TaylorHood, 3), (pr.Mini, 1), (pr.CrouzeixRaviart, 1), (pr.BubblePdisc, 2)],
    "boxes": [(pr.TaylorHood, 3), (pr.QkPdisc, 2), (pr.Matthies, 2)],
}
CASES = [(name, *row) for name in MESHES for row in ROWS.get(name.split()[0], ROWS[""])]


@cache
def mesh_called(name):
    return MESHES[name][0]()


@pytest.mark.quick(
    "refined-TaylorHood-2",
    "adaptive-CrouzeixRaviart-1",
    "curved-TaylorHood-4",
    "curved-BubblePdisc-2",
    "second-order-Mini-2",
    "second-order-CrouzeixRaviart-1",
    "deformed-BernardiRaugel-1",
    "hole-Nonconforming-2",
    "materials-TaylorHood-2",
    "two parts-TaylorHood-2",
    "two parts-BubblePdisc-2",
    "graded-Mini-2",
    "stretched-TaylorHood-2",
    "micrometre-TaylorHood-2",
    "micrometre-BernardiRaugel-1",
    "far away-TaylorHood-2",
    "far away-Nonconforming-2",
    "3D-TaylorHood-3",
    "3D refined-Mini-1",
    "3D adaptive-BubblePdisc-2",
    "3D curved-TaylorHood-2",
    "3D curved-CrouzeixRaviart-1",
    "3D stretched-TaylorHood-2",
    "3D micrometre-CrouzeixRaviart-1",
    "3D far away-Mini-1",
    "boxes curved-TaylorHood-3",
    "boxes curved-QkPdisc-2",
    "boxes deformed-Matthies-2",
    "boxes refined-QkPdisc-2",
    "boxes stretched-TaylorHood-3",
    "boxes micrometre-Matthies-2",
)
@pytest.mark.parametrize(("name", "family", "order"), CASES)
def test_the_velocity_ignores_the_pressure(name, family, order):
    mesh, (_, size, corner) = mesh_called(name), MESHES[name]
    pair = Row(family, "trig", order).on(mesh, dirichlet="outer" if name == "materials" else ".*")
    a, b, c = ((t - corner) / size for t in (x, y, z))
    stream = size * sin(a + 2 * b) if mesh.dim == 2 else size * CF((sin(b + c), a * c * c, cos(a - b)))
    flow = Manufactured(curl(stream), (sin(2 * a + b) + (c**3 if mesh.dim == 3 else 0)) / size)
    scale = norm(CF(1.0), mesh) / size
    # Far from the origin, the coordinates themselves have lost three digits.
    round_off = 1e-10 if corner else 1e-12

    still = pr.Stokes(pair, force=gradient(flow.pressure, mesh.dim)).solve()
    assert norm(ngs.grad(still.velocity), mesh) < round_off * scale

    slow, fast = (pr.Stokes(pair, nu=nu, force=flow.force(nu), boundary=flow.velocity).solve() for nu in (1, 1e-6))
    errors = [solution.errors(flow.velocity).velocity_h1 for solution in (slow, fast)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-4)
    assert norm(ngs.div(fast.flux), mesh) < 1e3 * round_off * scale
    if "stretched" not in name:  # there the net flux of a few cells' interpolation error counts a hundredfold
        assert errors[0] < 4 * 0.3 ** (order - 1) * scale


def test_the_curved_boxes_follow_the_ring():
    area = ngs.Integrate(CF(1.0), mesh_called("boxes curved"))
    assert area == pytest.approx(np.pi * (0.5**2 - 0.2**2), rel=1e-3)  # straight cells would miss 4.5%


@pytest.mark.parametrize("name", [name for name in MESHES if name != "3D refined"])
def test_both_patch_solvers_agree(name):
    pair = pr.TaylorHood(mesh_called(name), 2 if "3D" in name or name in CURVED else 3)
    velocity = random_function(pair.space)
    stored, (flux, patchwise) = pr.Reconstruction(pair)(velocity), reconstruct_once(pair, velocity)
    assert patchwise == ("stretched" not in name and name != "graded")  # those have lines in place of patches
    assert norm(flux - stored, pair.mesh) < 1e-8 * norm(stored, pair.mesh)


@pytest.mark.parametrize("name", CURVED)
def test_reconstruct_leaves_koszul_fields_on_curved_cells_to_the_block_smoother(name):
    pair = pr.TaylorHood(mesh_called(name), 3)
    flow = pr.Stokes(pair, force=(y, -x, 0)[: pair.mesh.dim], robust=False).solve().velocity
    flux, patchwise = reconstruct_once(pair, flow)
    assert not patchwise
    assert norm(ngs.div(flux), pair.mesh) < 1e-9 * norm(ngs.div(flow), pair.mesh)


@pytest.mark.parametrize("order", [2, 3])
def test_the_order_is_optimal_on_curved_cells(order):
    flow, errors = waves(), []
    for maxh in (0.12, 0.06):
        mesh = generated(holed(), 2, maxh, curve=order + 1)
        solution = pr.Stokes(pr.TaylorHood(mesh, order), nu=1e-4, force=flow.force(1e-4), boundary=flow.velocity)
        errors.append((solution.solve().errors(flow.velocity).velocity_h1, mesh.ne))
    assert 2 * np.log(errors[0][0] / errors[1][0]) / np.log(errors[1][1] / errors[0][1]) > order - 0.3


@pytest.mark.parametrize("order", [2, 3])
def test_the_pressure_is_right_in_a_corner_cell_that_the_velocity_cannot_see(order):
    mesh = cube()
    pair, pressure = pr.TaylorHood(mesh, order), 10 + x + 2 * y - z
    problem = pr.Stokes(pair, force=gradient(pressure, 3))
    assert problem.equations().kernel.basis.shape[1] > 1
    assert problem.solve().errors((0, 0, 0), pressure).pressure_l2 < 1e-12


@pytest.mark.parametrize("family", [pr.TaylorHood, pr.CrouzeixRaviart])
def test_cells_that_netgen_folds_slightly_get_a_warning_and_stay_robust(family):
    mesh = generated(occ.Sphere((0.5, 0.5, 0.5), 0.5), 3, 0.5, curve=3)
    with pytest.warns(UserWarning, match="fold over"):
        solution = pr.Stokes(family(mesh), force=gradient(sin(x + 2 * y - z), 3)).solve()
    assert norm(ngs.grad(solution.velocity), mesh) < 1e-12


@pytest.mark.parametrize(("family", "order"), [(pr.CrouzeixRaviart, 1), (pr.Nonconforming, 2)])
def test_the_classical_nonconforming_method_converges_on_curved_cells(family, order):
    flow = waves()
    coarse, fine = (
        pr.Stokes(family(generated(disc(), 2, maxh, curve=3), order), 1, flow.force(1), flow.velocity, robust=False)
        .solve()
        .errors(flow.velocity)
        for maxh in (0.2, 0.05)
    )
    assert fine.velocity_h1 < coarse.velocity_h1 / 3**order


def test_the_pressure_on_a_hole_pushes_outwards():
    mesh = generated(holed(), 2, 0.2, curve=5)
    for pair in (pr.TaylorHood(mesh, 3), pr.BubblePdisc(mesh, 3)):
        lift = pr.Stokes(pair, force=(0, -1)).solve().boundary_force("hole")
        assert lift == pytest.approx([0, np.pi * 0.2**2], abs=1e-4)  # Archimedes


def test_the_normal_in_a_traction_points_outwards_on_a_hole():
    mesh = generated(holed(), 2, 0.3)
    solution = pr.Stokes(pr.TaylorHood(mesh, dirichlet="default"), traction=-3 * ngs.specialcf.normal(2)).solve()
    assert norm(solution.pressure - 3, mesh) < 1e-11


def test_an_inner_wall_makes_two_chambers_for_a_discontinuous_pressure():
    mesh = generated(materials(), 2, 0.3)
    solution = pr.Stokes(pr.BubblePdisc(mesh), force=(1, 0)).solve()
    assert np.abs(ngs.Integrate(solution.pressure, mesh, region_wise=True).NumPy()).max() < 1e-13
    assert solution.errors((0, 0), x).pressure_l2 < 1e-12
