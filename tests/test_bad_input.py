"""Wrong or unsupported input ends in an error that names the cause."""

import netgen.meshing
import netgen.occ as occ
import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, jittered, rebuilt
from ngsolve import CF, H1, L2, VectorH1, ds, dx, grad, x, y
from ngsolve.meshes import Make1DMesh

import ngs_probust as pr

MESH = box("trig", 3)
PAIR = pr.TaylorHood(MESH)
R = pr.Reconstruction(PAIR)
(U, P), (V, Q) = PAIR.TnT()
OTHER = VectorH1(MESH, order=2) * H1(MESH)
NAN = ngs.sqrt(x - 0.5)


def bow_tie():
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.array([[0, 0], [1, 0], [1, 1], [-1, 0], [-1, -1.0]]))
    mesh.AddElements(
        dim=2, index=mesh.AddRegion("fluid", dim=2), data=np.array([[0, 1, 2], [0, 3, 4]], np.int32), base=0
    )
    return ngs.Mesh(mesh)


def pyramid():
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 1.0]]))
    mesh.Add(netgen.meshing.Element3D(mesh.AddRegion("fluid", dim=3), [1, 2, 3, 4, 5]))
    return ngs.Mesh(mesh)


def holes_in_space():
    shape = occ.Glue([occ.Rectangle(1, 1).Face(), occ.MoveTo(1, 0).Rectangle(1, 1).Face()])
    shape.faces[0].name = "fluid"
    mesh = ngs.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=0.5))
    return VectorH1(mesh, order=2, definedon="fluid") * H1(mesh, definedon="fluid")


def stale_space():
    mesh = box("trig", 2)
    space = VectorH1(mesh, order=2, autoupdate=False) * H1(mesh, autoupdate=False)
    mesh.Refine()
    return space


def stokes(pair=PAIR, **options):
    return pr.Stokes(pair, **options).solve()


def with_nan():
    function = ngs.GridFunction(PAIR.space)
    function.vec[3] = float("nan")
    return function


CASES = {
    "unstable or unknown": lambda: pr.Reconstruction(VectorH1(MESH) * H1(MESH)),
    "discontinuous pressure of order 1 on triangles": lambda: pr.Reconstruction(
        VectorH1(MESH, order=2) * L2(MESH, order=1)
    ),
    "on quadrilaterals are an unstable": lambda: pr.Reconstruction(
        VectorH1(m := box("quad", 2), order=2) * L2(m, order=1)
    ),
    "unknown pair": lambda: pr.Reconstruction(ngs.VectorL2(MESH, order=2) * H1(MESH)),
    "no product of a velocity": lambda: pr.Reconstruction(VectorH1(MESH, order=2)),
    "no product of a velocity and": lambda: pr.Reconstruction(ngs.HDiv(MESH, order=2) * L2(MESH, order=1)),
    "components differ": lambda: pr.Reconstruction(H1(MESH, order=2) * H1(MESH, order=3) * H1(MESH)),
    "Expected a pair": lambda: pr.Reconstruction(MESH),
    "Complex": lambda: pr.Reconstruction(VectorH1(MESH, order=2, complex=True) * H1(MESH, complex=True)),
    "does not cover the mesh": lambda: pr.Reconstruction(holes_in_space()),
    "pyramids.*tetrahedra alone": lambda: pr.TaylorHood(pyramid()),
    r"Mini .* has tetrahedra and prisms. Pairs that fit: TaylorHood \(order 2": lambda: pr.Mini(box("tet+prism", 2)),
    r"alone, .* triangles and quadrilaterals. Pairs that fit: TaylorHood \(order 2 or more\)\.": lambda: (
        pr.Nonconforming(box("trig+quad", 2), 2)
    ),
    "has prisms. Pairs that fit: TaylorHood": lambda: pr.QkPdisc(box("prism", 1)),
    "0 on other cells": lambda: pr.TaylorHood(box("trig+quad", 2), bubbles=1),
    "can be split, not triangles and quadrilaterals": lambda: pr.barycentric_split(box("trig+quad", 2)),
    "no two- or three-dimensional": lambda: pr.TaylorHood(Make1DMesh(3)),
    "Expected an ngsolve.Mesh": lambda: pr.TaylorHood(MESH.ngmesh),
    "no volume": lambda: pr.Reconstruction(pr.TaylorHood(rebuilt(MESH, lambda p: p * [1, 0]))),
    r"vertex 0 at \(0.0, 0.0\) touch only": lambda: pr.Reconstruction(pr.TaylorHood(bow_tie())),
    "touch only": lambda: pr.reconstruct(pair := pr.TaylorHood(bow_tie()), ngs.GridFunction(pair.space)),
    r"fit: .*Mini \(order 1 or more\)": lambda: pr.TaylorHood(MESH, order=1),
    r"Mini needs .* has quadrilaterals.*QkPdisc": lambda: pr.Mini(box("quad", 2), order=2),
    r"has tetrahedra.*BubblePdisc": lambda: pr.Nonconforming(box("tet", 1), 2),
    r"QkPdisc needs .* has triangles.*TaylorHood": lambda: pr.QkPdisc(MESH),
    "barycentric_split": lambda: pr.ScottVogelius(MESH, 2),
    "ScottVogelius pair of order 2 on tetrahedra": lambda: pr.ScottVogelius(pr.barycentric_split(box("tet", 1)), 2),
    "Only triangles and tetrahedra": lambda: pr.barycentric_split(box("quad", 2)),
    "family is": lambda: pr.Matthies(box("hex", 2), 2, family=2),
    "only variant": lambda: pr.Nonconforming(MESH, 2, variant="bubbles"),
    "pressure_order must": lambda: pr.QkPdisc(box("quad", 2), pressure_order=2),
    "order must be an integer": lambda: pr.TaylorHood(MESH, order=2.5),
    r"needs about [\d,.]+ GB": lambda: pr.TaylorHood(box("hex", 4), order=60),
    "no boundary 'inlet'. It has .*'left'": lambda: pr.TaylorHood(MESH, dirichlet="left|inlet"),
    "no boundary 'lid'": lambda: stokes(boundary={"lid": (1, 0)}),
    "no boundary 'cylinder'": lambda: stokes().boundary_force("cylinder"),
    "no Dirichlet boundary": lambda: stokes(pr.TaylorHood(MESH, dirichlet="left"), boundary={"top": (1, 0)}),
    "no open boundary": lambda: stokes(traction=(1, 0)),
    "Without a Dirichlet boundary": lambda: stokes(pr.TaylorHood(MESH, dirichlet="")),
    "flux must be": lambda: pr.Reconstruction(PAIR, flux="rt"),
    "divergence_order must be at least 1": lambda: pr.Reconstruction(PAIR, divergence_order=0),
    "must be the pressure's degree": lambda: pr.Reconstruction(pr.CrouzeixRaviart(MESH), divergence_order=1),
    "force must be a vector with 2": lambda: stokes(force=(1, 2, 3)),
    "force must be a vector": lambda: stokes(force=x),
    "force must be a real number": lambda: stokes(force="x"),
    "force is complex": lambda: stokes(force=CF((1j, 0))),
    "force holds a trial": lambda: stokes(force=V),
    "nu must be positive": lambda: stokes(nu=0),
    "takes the value -": lambda: stokes(nu=x - 0.5),
    "nu must be a scalar": lambda: stokes(nu=(1, 1)),
    "nu holds NaN": lambda: stokes(nu=float("nan")),
    "nu holds NaN or": lambda: stokes(nu=NAN),
    "data hold NaN": lambda: stokes(force=(NAN, 0)),
    "boundary data hold NaN": lambda: stokes(boundary=(NAN, 0)),
    "velocity holds NaN": lambda: R(with_nan()),
    "net inflow of 0.167": lambda: stokes(boundary={"left": (y * (1 - y), 0)}),
    "net outflow of 0.01": lambda: stokes(boundary=(1 + 0.01 * x, 0)),
    "net outflow": lambda: stokes(pr.Matthies(box("hex", 2), 1), boundary=(0, y, 0)),
    "Korn": lambda: stokes(pr.CrouzeixRaviart(MESH), symmetric_gradient=True),
    "solver must be": lambda: pr.Stokes(PAIR).solve("umfpack"),
    "must be a pair": lambda: pr.Stokes(OTHER),
    "belongs to a foreign space": lambda: R(OTHER.TestFunction()[0]),
    "proxy of a foreign space": lambda: pr.LinearForm(PAIR).Add(OTHER.TestFunction()[1] * dx),
    "has a proxy of a foreign": lambda: pr.LinearForm(OTHER).Add(R(V)[0] * dx),
    "a proxy of a foreign space": lambda: pr.BilinearForm(OTHER.TrialFunction()[0] * R(V) * dx),
    "no velocity of the space": lambda: R(ngs.GridFunction(VectorH1(MESH, order=3))),
    "no velocity of the": lambda: R(ngs.GridFunction(VectorH1(jittered("trig", 3), order=2))),
    "applies to the velocity itself": lambda: R(Q),
    "applies to the velocity": lambda: R(grad(Q)),
    r"not R\(2 \* v\)": lambda: R(2 * V),
    "general CoefficientFunction": lambda: R(CF((x, y))),
    "needs a measure": lambda: pr.LinearForm(R(V)[0]),
    "no trial function": lambda: pr.LinearForm(U * R(V) * dx),
    "real scalar": lambda: pr.LinearForm(1j * R(V)[0] * dx),
    "hold NaN": lambda: pr.LinearForm(NAN * R(V)[0] * dx).Assemble(),
    "BoundaryCF": lambda: pr.LinearForm(MESH.BoundaryCF({"top": 1}) * R(V)[0] * ds).Assemble(),
    "got a vector of 3": lambda: R.mat * ngs.BaseVector(3),
    "expression in GridFunctions": lambda: (flow := stokes(force=(y, 0))).errors(2 * flow.velocity),
    "couples neighbouring cells": lambda: pr.BilinearForm(R(U).Other() * R(V) * dx(skeleton=True)).Assemble(),
    "refined after this space was built": lambda: pr.Reconstruction(stale_space()),
    "no longer exists": lambda: pr.LinearForm(pr.BernardiRaugel(MESH).TestFunction()[0][0] * dx),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        CASES[message]()


@pytest.mark.parametrize("change", [lambda mesh: mesh.Refine(), lambda mesh: mesh.Curve(3)])
def test_nothing_works_on_after_the_mesh_has_changed(change):
    mesh = ngs.Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.5))
    pair = pr.TaylorHood(mesh)
    reconstruction, problem, v = pr.Reconstruction(pair), pr.Stokes(pair, force=(y, 0)), pair.TestFunction()[0]
    solution, form, vector = problem.solve(), pr.LinearForm(reconstruction(v)[0] * dx), ngs.BaseVector(pair.ndof)
    change(mesh)
    for use in (
        problem.solve,
        form.Assemble,
        lambda: reconstruction(v),
        lambda: reconstruction.mat * vector,
        lambda: solution.flux,
        lambda: solution.errors((0, 0)),
        lambda: pr.Stokes(pair),
        lambda: pr.Reconstruction(pair),
    ):
        with pytest.raises(ValueError, match="after set-up"):
            use()


def test_a_singular_form_is_not_solved_silently():
    matrix = pr.BilinearForm(R(U) * R(V) * dx).Assemble().mat
    with pytest.raises(pr.SolverError, match="singular"):
        matrix.Inverse(PAIR.FreeDofs()) * ngs.BaseVector(np.ones(PAIR.ndof))
