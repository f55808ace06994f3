"""Other ways to keep a vortex at a high Reynolds number, in plain NGSolve. Each returns the velocity at `end`.

All take BDF2 steps with extrapolated convection and one condensed LDL^T solve, from the exact flow at two times.
"""

import ngsolve as ngs
from ngsolve import Grad, InnerProduct, div, dx

import ngs_probust as pr


def march(space, mass, stiffness, shift, convection, set_values, clock, count, end):
    """`set_values(function, where)` interpolates the exact flow. The shift acts on the change in a step only."""
    dt, identity = end / count, ngs.IdentityMatrix()
    a = ngs.BilinearForm(1.5 / dt * mass + stiffness + shift, condense=True, symmetric=True).Assemble()
    inverse = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    solve = (identity + a.harmonic_extension) @ inverse @ (identity + a.harmonic_extension_trans) + a.inner_solve
    whole = ngs.BilinearForm(1.5 / dt * mass + stiffness).Assemble().mat.DeleteZeroElements(1e-15)
    inertia = ngs.BilinearForm(1 / dt * mass, check_unused=False).Assemble().mat.DeleteZeroElements(1e-15)
    carry = ngs.BilinearForm(convection, nonassemble=True)
    new, data = ngs.GridFunction(space), ngs.GridFunction(space)
    old, older, work, rhs = (new.vec.CreateVector() for _ in range(4))
    free, fixed = ngs.Projector(space.FreeDofs(), True), ngs.Projector(space.FreeDofs(), False)
    for level, time in ((old, -dt), (new.vec, 0)):
        clock.Set(time)
        set_values(data, ngs.VOL)
        level.data = data.vec
    for index in range(1, count + 1):
        clock.Set(index * dt)
        older.data = old
        old.data = new.vec
        work.data = 2 * old - older
        carry.Apply(work, rhs)
        set_values(data, ngs.BND)
        new.vec.data = free * work + fixed * data.vec
        work.data = 2 * old - 0.5 * older
        rhs.data += whole * new.vec - inertia * work
        new.vec.data -= solve * rhs
        if index % 50 == 0 and not ngs.Norm(new.components[0].vec) < 1e6:
            break
    return new.components[0]


def continuous(space, order, nu, gamma, exact, *run):
    (u, p), (v, q) = space.TnT()
    stiffness = nu * InnerProduct(Grad(u), Grad(v)) + gamma * div(u) * div(v) - div(u) * q - div(v) * p

    def set_values(function, where):
        function.components[0].Set(exact, where, dual=True, bonus_intorder=2)

    convection = ((Grad(u) * u) * v).Compile() * dx(bonus_intorder=order - 1)
    return march(space, u * v * dx, stiffness * dx, -1e-6 * p * q * dx, convection, set_values, *run)


def grad_div(mesh, order, nu, gamma, exact, *run):
    """Taylor-Hood with the term gamma (div u, div v)."""
    space = ngs.VectorH1(mesh, order=order, dirichlet=".*") * ngs.H1(mesh, order=order - 1)
    return continuous(space, order, nu, gamma, exact, *run)


def scott_vogelius(mesh, order, nu, _, exact, *run):
    """On the barycentric split below order 4, and on the mesh itself from there."""
    mesh = mesh if order >= 4 else pr.barycentric_split(mesh)
    space = ngs.VectorH1(mesh, order=order, dirichlet=".*") * ngs.L2(mesh, order=order - 1, lowest_order_wb=True)
    return continuous(space, order, nu, 0, exact, *run)


def hdg(mesh, order, nu, _, exact, *run):
    """H(div)-HDG after Lehrenfeld and Schoeberl, with divergence-free high-order shapes and upwinding."""
    cells = ngs.HDiv(mesh, order=order, dirichlet=".*", hodivfree=True)
    facets = ngs.TangentialFacetFESpace(mesh, order=order, dirichlet=".*")
    space = cells * facets * ngs.L2(mesh, order=0, lowest_order_wb=True)
    (u, trace, p), (v, test_trace, q) = space.TnT()
    normal, size = ngs.specialcf.normal(2), ngs.specialcf.mesh_size
    jump, test_jump = (w - (w * normal) * normal for w in (u - trace, v - test_trace))
    penalty = 2 * (order + 1) * (order + 2) / size * jump * test_jump
    stiffness = (nu * InnerProduct(Grad(u), Grad(v)) - div(u) * q - div(v) * p) * dx
    stiffness += nu * (penalty - Grad(u) * normal * test_jump - Grad(v) * normal * jump) * dx(element_boundary=True)
    upwind = (u * normal) * ngs.IfPos(u * normal, u, u.Other(bnd=exact)) * v
    convection = (-(Grad(v) * u) * u).Compile() * dx(bonus_intorder=order - 1) + upwind * dx(
        element_boundary=True, bonus_intorder=order
    )

    def set_values(function, where):
        # Inside, the facet unknowns are only a guess, and can start from zero.
        for component in function.components[: 1 + (where == ngs.BND)]:
            component.Set(exact, where, bonus_intorder=2)

    return march(space, u * v * dx, stiffness, -1e-6 * p * q * dx, convection, set_values, *run)
