"""Other ways to a small velocity error at a small viscosity, in plain NGSolve. Each returns the velocity."""

import ngsolve as ngs
from common import taylor_hood_space
from ngsolve import Grad, InnerProduct, div, dx

BONUS = 6  # on the order of the force's quadrature, for every method in the race
FORCE_DX = dx(bonus_intorder=BONUS)


def solve_condensed(space: ngs.FESpace, form: object, shift: object, load: object) -> ngs.GridFunction:
    """Static condensation, LDL^T of the slightly shifted matrix, and refinement that takes the shift out again."""
    a = ngs.BilinearForm(form + shift, condense=True, symmetric=True).Assemble()
    inverse, identity = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky"), ngs.IdentityMatrix()
    solve = (identity + a.harmonic_extension) @ inverse @ (identity + a.harmonic_extension_trans) + a.inner_solve
    exact, f = ngs.BilinearForm(form, nonassemble=True), ngs.LinearForm(load).Assemble()
    result = ngs.GridFunction(space)
    result.vec.data = solve * f.vec
    for _ in range(2):
        result.vec.data += solve * (f.vec - exact.mat * result.vec).Evaluate()
    return result.components[0]


def grad_div(mesh: ngs.Mesh, order: int, nu: float, force: ngs.CoefficientFunction, gamma: float) -> ngs.GridFunction:
    """Taylor-Hood with the term gamma (div u, div v)."""
    space = taylor_hood_space(mesh, order)
    (u, p), (v, q) = space.TnT()
    form = (nu * InnerProduct(Grad(u), Grad(v)) + gamma * div(u) * div(v) - div(u) * q - div(v) * p) * dx
    return solve_condensed(space, form, -1e-7 / gamma * p * q * dx, force.Compile() * v * FORCE_DX)


def hdg(mesh: ngs.Mesh, order: int, nu: float, force: ngs.CoefficientFunction) -> ngs.GridFunction:
    """H(div)-HDG after Lehrenfeld and Schoeberl: divergence-free high-order shapes and projected jumps."""
    cells = ngs.HDiv(mesh, order=order, dirichlet=".*", hodivfree=True)
    facets = ngs.TangentialFacetFESpace(mesh, order=order, dirichlet=".*", highest_order_dc=True)
    space = cells * facets * ngs.L2(mesh, order=0, lowest_order_wb=True)
    (u, trace, p), (v, test_trace, q) = space.TnT()
    normal, size = ngs.specialcf.normal(mesh.dim), ngs.specialcf.mesh_size
    jump, test_jump = (w - (w * normal) * normal for w in (u - trace, v - test_trace))
    penalty = 2 * (order + 1) * (order + mesh.dim) / size * jump * test_jump
    form = (InnerProduct(Grad(u), Grad(v)) - div(u) * q - div(v) * p) * dx
    form += (penalty - Grad(u) * normal * test_jump - Grad(v) * normal * jump) * dx(element_boundary=True)
    return solve_condensed(space, form, -1e-7 * p * q * dx, (force / nu).Compile() * v * FORCE_DX)
