"""Meshes with a boundary layer at the wall y = 0, and flows that have one. The benchmark uses them too."""

import tempfile
from pathlib import Path

import netgen.occ as occ
import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from catalogue import DIM, rebuilt
from netgen.meshing import BoundaryLayerParameters
from ngsolve import CF, cos, dx, exp, sin, x, y, z
from scipy.sparse.linalg import LinearOperator, eigs

import ngs_probust as pr
from ngs_probust.algebra.factor import factor
from ngs_probust.algebra.sparse import to_scipy
from ngs_probust.studies.manufactured import Manufactured


def grid(cell, heights, columns, shear=0.0, width=1.0):
    """A structured mesh with its rows at `heights`. With `shear` the wall is y = shear * x."""
    rows, options = len(heights) - 1, {"quads": cell == "quad"} if DIM[cell] == 2 else {"hexes": cell == "hex"}

    def place(a, b, *c):
        return width * a, heights[round(b * rows)] + shear * width * a, *(width * t for t in c)

    if DIM[cell] == 2:
        return ngs.meshes.MakeStructured2DMesh(nx=columns, ny=rows, mapping=place, **options)
    return ngs.meshes.MakeStructured3DMesh(nx=columns, ny=rows, nz=columns, mapping=place, **options)


def two_zones(thickness, inner, outer):
    return np.r_[np.linspace(0, thickness, inner + 1), np.linspace(thickness, 1, outer + 1)[1:]]


def graded(first, largest, growth=1.7):
    heights = [0.0]
    while heights[-1] < 1:
        heights.append(heights[-1] + min(first * growth ** (len(heights) - 1), largest))
    return np.array(heights)


def bent(mesh, curvature):
    """The mesh with the wall y = curvature * x^2."""
    shift = ngs.GridFunction(ngs.VectorH1(mesh, order=2))
    shift.Set((0, curvature * x * x, 0)[: mesh.dim])
    mesh.SetDeformation(shift)
    return mesh


def squashed(thickness, maxh=0.25):
    """An unstructured mesh of a thin gap: its flat triangles have no short edge."""
    return rebuilt(ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=maxh)), lambda points: points * [1, thickness])


def from_netgen(dim, first, count, maxh):
    """Quadrilaterals under triangles, or prisms under tetrahedra."""
    shape = occ.Rectangle(1, 1).Face() if dim == 2 else occ.Box((0, 0, 0), (1, 1, 1))
    sides = shape.edges if dim == 2 else shape.faces
    sides.name = "side"
    sides.Min(occ.Y).name = "wall"
    options = {"project_boundaries": "side", "limit_growth_vectors": False} if dim == 3 else {}
    layer = BoundaryLayerParameters("wall", [first * 1.7**i for i in range(count)], **options)
    return ngs.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=maxh, boundary_layers=[layer]))


def from_gmsh(first, thickness, maxh, quadrilaterals):
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        field = gmsh.model.mesh.field
        layer = field.add("BoundaryLayer")
        field.setNumbers(layer, "CurvesList", [1])
        field.setNumbers(layer, "PointsList", [1, 2])
        for name, value in {"Size": first, "Ratio": 1.7, "Thickness": thickness, "Quads": quadrilaterals}.items():
            field.setNumber(layer, name, value)
        field.setAsBoundaryLayer(layer)
        for name in ("Min", "Max"):
            gmsh.option.setNumber(f"Mesh.MeshSize{name}", maxh)
        gmsh.model.mesh.generate(2)
        with tempfile.TemporaryDirectory() as folder:
            gmsh.write(path := str(Path(folder, "layer.msh")))
            return pr.read_mesh(path)
    finally:
        gmsh.finalize()


EPS = 3e-5  # with cells as thin as this and a third long, the aspect ratio is 1e4
# The mesh, the layer's thickness, and the distance from the wall.
WALLS = {
    "two zones": (lambda cell: grid(cell, two_zones(10 * EPS, 10, 3), 3), EPS, y),
    "mildly stretched": (lambda cell: grid(cell, two_zones(0.08, 8, 6), 6), 1e-2, y),
    "graded": (lambda cell: grid(cell, graded(EPS / 2, 1 / 3), 3), EPS, y),
    "slanted": (lambda cell: grid(cell, graded(EPS / 2, 1 / 3), 3, shear=0.5), EPS, y - x / 2),
    "curved": (lambda cell: bent(grid(cell, graded(EPS / 2, 1 / 3), 3), 0.3), EPS, y - 0.3 * x * x),
    "gap": (lambda cell: grid(cell, np.linspace(0, 8 * EPS, 9), 4), EPS, y),
    "Gmsh": (lambda cell: from_gmsh(EPS / 2, 0.02, 0.25, cell == "quad"), EPS, y),
}


def stokes_layer(eps, dim=2, distance=y):
    """A flow without pressure that rises from the wall within `eps`, and changes along it."""
    profile = distance + eps * exp(-distance / eps) - eps
    if dim == 2:
        stream = profile * (1 + sin(2 * x) / 2)
        return Manufactured(CF((stream.Diff(y), -stream.Diff(x))), CF(0))
    a, b = profile * (1 + sin(2 * x + z) / 2), profile * cos(x - z)
    return Manufactured(CF((a.Diff(y), -a.Diff(x) - b.Diff(z), b.Diff(y))), CF(0))


def stokes_ratio(pair, flow, **options):
    """The robust H1 error over the classical one."""
    data = {"force": flow.force(1).Compile(), "boundary": flow.velocity}
    problems = pr.Stokes(pair, **data, **options), pr.Stokes(pair, **data, robust=False)
    robust, classical = (problem.solve().errors(flow.velocity).velocity_h1 for problem in problems)
    return robust / classical


def suction_error(pair, eps, **options):
    """The H1 error in the layer over a porous wall, which solves Navier-Stokes. The right side must be open."""
    velocity = CF((1 - exp(-y / eps), -0.05))
    problem = pr.NavierStokes(pair, nu=0.05 * eps, boundary=velocity, **options)
    return problem.solve(initial=velocity, max_iterations=25).errors(velocity).velocity_h1


def best_suction_error(pair, eps):
    """The H1 error of the pair's best approximation of that layer, which need not meet any boundary condition.

    For the projection w of the flow u, |u - w|^2 = |u|^2 - (u, w). The norm is cellwise, and includes the L2 part.
    """
    velocity, slope = CF((1 - exp(-y / eps), -0.05)), CF((0, exp(-y / eps) / eps, 0, 0), dims=(2, 2))
    (u, p), (v, q) = pair.TnT()
    form = pr.BilinearForm((ngs.InnerProduct(ngs.grad(u), ngs.grad(v)) + u * v + p * q) * dx(bonus_intorder=4))
    load = pr.LinearForm((ngs.InnerProduct(slope, ngs.grad(v)) + velocity * v) * dx(bonus_intorder=14)).Assemble().vec
    projection = (form.Assemble().mat.Inverse(inverse="umfpack") * load).Evaluate()
    square = ngs.Integrate(ngs.InnerProduct(slope, slope) + velocity * velocity, pair.mesh, order=20)
    return (square - projection.InnerProduct(load)) ** 0.5


def largest_inertia(pair):
    """The largest eigenvalue of (Ru, Rv) + (u - Ru, v - Rv) against (u, v) on the discretely divergence-free fields."""
    reconstruction, free = pr.Reconstruction(pair, flux="BDM"), pair.free_velocity
    (u, v), (s, t), flux = pair.velocity_space.TnT(), reconstruction.flux_space.TnT(), reconstruction.operator

    def matrix(integrand):
        return to_scipy(ngs.BilinearForm(integrand * dx(bonus_intorder=4)).Assemble().mat)

    mass, of_flux, mixed = matrix(u * v), matrix(s * t), matrix(u * t)
    scale = sp.diags_array(mass.diagonal() ** -0.5).tocsr()[:, free]
    divergence = matrix(ngs.div(u) * pair.pressure_space.TestFunction())[1:] @ scale
    divergence = sp.diags_array(divergence.power(2).sum(axis=1) ** -0.5) @ divergence
    solve = factor(sp.block_array([[scale.T @ mass @ scale, divergence.T], [divergence, None]]), 2, symmetric=False)

    def projected(load):
        return solve(np.r_[scale.T @ load, np.zeros(divergence.shape[0])])[: scale.shape[1]]

    def inertia(values):
        w = scale @ projected(mass @ (scale @ values))
        r = flux.apply(w)
        return projected(flux.apply_transpose(2 * of_flux @ r - mixed @ w) - mixed.T @ r + mass @ w)

    size = scale.shape[1]
    return eigs(LinearOperator((size, size), inertia), 1, tol=1e-2, ncv=12, v0=np.sin(np.arange(size) ** 2))[0].real[0]
