"""A user's own spaces: separate ones, compressed ones, and those with a lower pressure order."""

import ngsolve as ngs
import pytest
from catalogue import box, jittered, norm, random_function
from ngsolve import CF, H1, L2, Compress, InnerProduct, VectorH1, div, dx, grad, x, y, z

import ngs_probust as pr
from ngs_probust.studies.examples import vortex

FLOW, NU = vortex(), 1e-4


def velocity(space, force, nu=NU, *, robust=True):
    """Stokes flow on a product of a velocity and a pressure space, and its reconstruction."""
    (u, p), (v, q) = space.TnT()
    R, function = pr.Reconstruction(space), ngs.GridFunction(space)
    a = pr.BilinearForm((nu * InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p - 1e-12 * p * q) * dx)
    f = pr.LinearForm(force * (R(v) if robust else v) * dx)
    function.vec.data = a.Assemble().mat.Inverse(space.FreeDofs(), inverse="umfpack") * f.Assemble().vec
    return u.ReplaceFunction(function), R(function), function


@pytest.fixture(scope="module")
def reference():
    mesh = ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=0.25))
    return mesh, pr.Stokes(pr.TaylorHood(mesh), nu=NU, force=FLOW.force(NU)).solve()


def free_only(space):
    return Compress(space, space.FreeDofs())


def walls_unused(space):
    for dof, is_free in enumerate(space.FreeDofs()):
        if not is_free:
            space.SetCouplingType(dof, ngs.COUPLING_TYPE.UNUSED_DOF)
    return space


COMPRESSED = {
    "both parts": lambda V, Q: Compress(V) * Compress(Q),
    "CompressCompound": lambda V, Q: ngs.CompressCompound(V * Q),
    "by coupling type": lambda V, Q: Compress(walls_unused(V * Q)),
    "without the walls": lambda V, Q: free_only(V) * Q,
    "the whole without the walls": lambda V, Q: free_only(V * Q),
    "twice": lambda V, Q: free_only(Compress(V)) * Q,
    "components": lambda V, Q: free_only(H1(V.mesh, order=2, dirichlet=".*")) ** 2 * Q,
}


@pytest.mark.parametrize("name", COMPRESSED)
def test_compress_changes_no_result(reference, name):
    mesh, expected = reference
    space = COMPRESSED[name](VectorH1(mesh, order=2, dirichlet=".*"), H1(mesh))
    found, flux, function = velocity(space, FLOW.force(NU))
    assert norm(found - expected.velocity, mesh) < 1e-9
    assert norm(flux - expected.flux, mesh) < 1e-9
    if function.components:
        assert norm(pr.Reconstruction(space)(function.components[0]) - flux, mesh) < 1e-14


@pytest.mark.parametrize("wrap", [lambda space: space, free_only])
def test_separate_spaces_give_the_same_reconstruction(reference, wrap):
    mesh, _ = reference
    V, Q = wrap(VectorH1(mesh, order=2, dirichlet=".*")), H1(mesh)
    apart, joined = pr.Reconstruction(V, pressure=Q), pr.Reconstruction(X := V * Q)
    function = random_function(V)
    assert apart.mat.shape == (apart.flux_space.ndof, V.ndof)
    assert norm(apart(function) - joined(function), mesh) < 1e-13
    load = pr.LinearForm(FLOW.force(NU) * apart(V.TestFunction()) * dx).Assemble()
    whole = pr.LinearForm(FLOW.force(NU) * joined(X.TestFunction()[0]) * dx).Assemble()
    assert load.space is V and ngs.Norm(load.vec - whole.vec[: V.ndof]) < 1e-13


@pytest.mark.parametrize(
    ("cell", "order", "pressure", "lower"),
    [
        ("trig", 2, L2, 0),
        ("trig", 3, L2, 1),
        ("trig", 3, H1, 1),
        ("trig", 4, H1, 2),
        ("quad", 2, L2, 0),
        ("quad", 3, L2, 1),
        ("quad", 3, H1, 1),
        ("tet", 3, L2, 0),
        ("tet", 3, H1, 1),
    ],
)
def test_a_lower_pressure_order_is_robust_and_converges(cell, order, pressure, lower):
    def space(mesh):
        return VectorH1(mesh, order=order, dirichlet=".*") * pressure(mesh, order=lower)

    mesh = jittered(cell, 2 if cell == "tet" else 4)
    gradient = CF((4 * x**3 * y, x**4, 3 * z * z)[: mesh.dim])
    assert norm(velocity(space(mesh), gradient, 1)[0], mesh) < 1e-12
    assert norm(velocity(space(mesh), gradient, 1, robust=False)[0], mesh) > 1e-6
    if mesh.dim == 2:
        meshes = box(cell, 6), box(cell, 12)
        coarse, fine = (norm(velocity(space(m), FLOW.force(NU))[0] - FLOW.velocity, m) for m in meshes)
        assert coarse / fine > 0.75 * 2 ** (lower + 2)


def test_unfit_spaces_are_refused():
    mesh, cube = box("trig", 2), box("tet", 1)
    V, Q = VectorH1(mesh, order=2), H1(mesh)
    for message, arguments in {
        r"Reconstruction\(V, pressure=Q\)": (V, None),
        "two NGSolve spaces": (pr.TaylorHood(mesh), Q),
        "velocity alone": (V * Q, Q),
        "must be scalar": (V, V),
        "different meshes": (V, H1(box("trig", 2))),
        "unstable": (V, H1(mesh, order=2)),
        "order 0 on tetrahedra are an unstable": (VectorH1(cube, order=2), L2(cube, order=0)),
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            pr.Reconstruction(arguments[0], pressure=arguments[1])
