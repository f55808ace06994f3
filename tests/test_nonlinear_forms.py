"""Forms that are applied and linearised: their values are the integrals, and their matrices the derivatives."""

import ngsolve as ngs
import pytest
from catalogue import box, for_pairs, norm, random_function, random_vector
from ngsolve import CF, H1, IfPos, InnerProduct, VectorH1, div, ds, dx, grad, x, y

import ngs_probust as pr

MESH, N = box("trig", 2), ngs.specialcf.normal(2)
SPACE = VectorH1(MESH, order=2, dirichlet="left") * H1(MESH)
R, WIND = pr.Reconstruction(SPACE), CF((1 + y, x * x))
(U, P), (V, Q) = SPACE.TnT()
WALLS = MESH.BoundaryCF({"top": 1 + x, "right": 3})
RULE = dx(intrules={ngs.TRIG: ngs.IntegrationRule(ngs.TRIG, 7)})
EDGE = ds("top|right", bonus_intorder=14)


def lifted(w):
    return CF((w[0], w[1], x))


# Each takes u, p, Ru, v, q and Rv.
TERMS = {
    "conserving": lambda u, p, Ru, v, q, Rv: (grad(u) * Ru) * Rv - (grad(v) * Ru) * (Ru - u),
    "rotational": lambda u, p, Ru, v, q, Rv: ((grad(u) - grad(u).trans) * Ru) * Rv + div(Ru) * q * p,
    "compiled": lambda u, p, Ru, v, q, Rv: ((grad(u) * Ru - WIND) * (Rv + v) + p * q).Compile(),
    "affine": lambda u, p, Ru, v, q, Rv: (Ru + 2 * u - WIND) / 0.1 * (Rv - x * v) + y * q,
    "affine without R": lambda u, p, Ru, v, q, Rv: (u - WIND) * v + (p + 1) * q,
    "linear": lambda u, p, Ru, v, q, Rv: ngs.exp(x) * (Ru * Rv + (u - Ru) * (v - Rv)) - div(u) * q,
    "without R": lambda u, p, Ru, v, q, Rv: (grad(u) * u) * v + p**3 * q,
    "drag": lambda u, p, Ru, v, q, Rv: ngs.sqrt(1 + InnerProduct(Ru, Ru)) * u * Rv / (3 + p * p),
    "slices": lambda u, p, Ru, v, q, Rv: grad(u)[0, :] * Ru * Rv[1] + ngs.Det(grad(u)) * div(Rv),
    "cross": lambda u, p, Ru, v, q, Rv: ngs.Cross(lifted(u), lifted(Ru)) * lifted(Rv)[:2].ExtendDimension((3,)),
    "tensors": lambda u, p, Ru, v, q, Rv: InnerProduct(
        ngs.OuterProduct(Ru, u), ngs.Sym(grad(v)) + div(Rv) * CF((1, x, 0, 1), dims=(2, 2))
    ),
    "einsum": lambda u, p, Ru, v, q, Rv: ngs.fem.Einsum("ij,j,i->", grad(u), Ru, Rv),
    "no derivative": lambda u, p, Ru, v, q, Rv: ngs.BoundaryFromVolumeCF(x) * (u * Ru) * Rv[0],
    "by material": lambda u, p, Ru, v, q, Rv: MESH.MaterialCF({".*": Ru * (Rv + v)}),
}
BOUNDARY_TERMS = {
    "traces": lambda u, Ru, v, Rv: WALLS * (Ru * N) * (u * v + Rv * N),
    "backflow": lambda u, Ru, v, Rv: IfPos(u * N, 0, u * N) * (u * N) * (Rv * N),
}


def check(form, reference):
    """`reference(trial, test)` is the value of the form."""
    trial, test, change = (random_function(SPACE, seed) for seed in range(3))
    value = form.Apply(trial.vec)
    assert InnerProduct(value, test.vec) == pytest.approx(reference(trial, test), rel=1e-11)
    check_derivative(form, trial.vec, change.vec)


def check_derivative(form, state, change):
    form.AssembleLinearization(state)
    slope = 0.5e5 * (form.Apply(state + 1e-5 * change) - form.Apply(state - 1e-5 * change))
    assert ngs.Norm(form.mat * change - slope) < 1e-7 * ngs.Norm(slope)


@pytest.mark.parametrize("name", TERMS)
def test_a_form_has_its_integral_as_value_and_the_derivative_as_matrix(name):
    def reference(trial, test):
        integrand = TERMS[name](*trial.components, R(trial), *test.components, R(test))
        rule = ngs.IntegrationRule(ngs.TRIG, 7)
        return sum(
            ngs.LinearForm(integrand * ngs.NumberSpace(MESH).TestFunction() * dx(intrules={ngs.TRIG: rule}))
            .Assemble()
            .vec
        )

    check(pr.BilinearForm(TERMS[name](U, P, R(U), V, Q, R(V)) * RULE), reference)


@pytest.mark.parametrize("name", BOUNDARY_TERMS)
@pytest.mark.parametrize("host", [lambda w: w, lambda w: w.Trace()])
def test_so_has_a_boundary_integral(name, host):
    term = BOUNDARY_TERMS[name]
    measure = ds("top|right", intrules={ngs.SEGM: ngs.IntegrationRule(ngs.SEGM, 9)})

    def reference(trial, test):
        integrand = term(trial.components[0], R(trial), test.components[0], R(test))
        return sum(ngs.LinearForm(integrand * ngs.NumberSpace(MESH).TestFunction() * measure).Assemble().vec)

    check(pr.BilinearForm(term(host(U), R(U).Trace(), host(V), R(V).Trace()) * measure), reference)


def test_on_a_boundary_r_without_trace_is_the_whole_flux():
    def reference(trial, test):
        inside = ngs.BoundaryFromVolumeCF((grad(trial.components[0]) * R(trial)) * R(test))
        return ngs.Integrate(inside * EDGE, MESH)

    check(pr.BilinearForm((grad(U) * R(U)) * R(V) * EDGE), reference)


@for_pairs(lambda row: row.dim == 2 and row.order == (1 if row.cell == "trig" else 2) and not row.options)
def test_nonlinear_forms_work_on_other_pairs(row):
    pair = row.pair(2, dirichlet="left")
    (u, p), (v, q) = pair.TnT()
    R, state = pr.Reconstruction(pair), random_vector(pair.ndof)
    function = pair.gridfunction(state)
    w, flux = function.components[0], R(function)
    form = pr.BilinearForm(((grad(u) * R(u)) * R(v) + p * p * q) * dx + (u * u) * v[0] * ds("top"))
    frozen = pr.BilinearForm(((grad(u) * flux) * R(v) + function.components[1] * p * q) * dx)
    frozen += (ngs.BoundaryFromVolumeCF(w) * u) * v[0] * ds("top")
    if pair.order == 1:  # with bubbles or broken spaces, the default rules of the two may differ
        assert ngs.Norm(form.Apply(state) - frozen.Assemble().mat * state) < 1e-12
    check_derivative(form, state, random_vector(pair.ndof, 1))


def test_gradient_jumps_stand_beside_terms_with_r():
    space = VectorH1(MESH, order=2, dgjumps=True) * H1(MESH)
    (u, _), (v, _) = space.TnT()
    R, (kink, test) = pr.Reconstruction(space), ((grad(w) - grad(w.Other())) * N for w in (u, v))
    form = pr.BilinearForm(TERMS["conserving"](u, 0, R(u), v, 0, R(v)) * dx + kink * test * dx(skeleton=True))
    check_derivative(form, random_vector(space.ndof), random_vector(space.ndof, 1))
    with pytest.raises(ValueError, match="on the trial space too"):
        pr.BilinearForm(H1(MESH).TrialFunction() * v[0] * dx)


def test_a_boundary_term_is_applied_on_a_compressed_product():
    space = ngs.Compress(SPACE, SPACE.FreeDofs())
    (u, p), (v, _) = space.TnT()
    form = pr.BilinearForm((u[0] + p) * pr.Reconstruction(space)(v).Trace() * N * ds)
    state = random_vector(space.ndof)
    assert ngs.Norm(form.Apply(state) - form.Assemble().mat * state) < 1e-14 < ngs.Norm(form.mat * state)


def test_all_spellings_of_apply_agree():
    integrals = ((grad(U) * R(U)) * R(V) + U * V) * dx
    state, image = random_vector(SPACE.ndof), random_vector(SPACE.ndof, 1)
    form, lazy = pr.BilinearForm(integrals), pr.BilinearForm(SPACE, nonassemble=True)
    lazy += integrals
    form.Apply(state, image)
    for other in (form.Apply(state), form.Apply(state).Evaluate(), lazy.mat * state, lazy.Assemble().mat * state):
        assert ngs.Norm(other - image) < 1e-14
    mass = ngs.BilinearForm(U * V * dx, check_unused=False).Assemble().mat
    assert ngs.Norm((mass + 2 * lazy.mat) * state - mass * state - 2 * image) < 1e-13
    form.Apply(state, state)
    assert ngs.Norm(state - image) < 1e-14


def test_a_matrix_is_the_linear_part_of_an_affine_form():
    state, zero = random_vector(SPACE.ndof), 0 * random_vector(SPACE.ndof)
    linear = pr.BilinearForm(ngs.exp(x) * (R(U) * R(V) + U * V) * dx).Assemble()
    assert ngs.Norm(linear.Apply(state) - linear.mat * state) < 1e-14
    affine = pr.BilinearForm(ngs.exp(x) * ((R(U) - WIND) * R(V) + U * V) * dx)
    affine += -y * Q * dx
    load = pr.LinearForm((ngs.exp(x) * WIND * R(V) + y * Q) * dx).Assemble()
    assert ngs.Norm(affine.Assemble().mat * state - linear.mat * state) < 1e-14
    assert ngs.Norm(affine.Apply(zero) + load.vec) < 1e-14


def test_a_force_inside_a_nonlinear_form_gets_the_quadrature_of_a_force():
    space = VectorH1(MESH, order=2, dirichlet=".*") * H1(MESH)
    (u, p), (v, q) = space.TnT()
    R, gradient, function = pr.Reconstruction(space), CF((12 * x**11 * y, x**12)), ngs.GridFunction(space)
    stokes = InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p - 1e-14 * p * q
    ngs.Solve(pr.BilinearForm((stokes + (grad(u) * u - gradient) * R(v)) * dx)(function) == 0)
    assert norm(function.components[0], MESH) < 1e-14


def test_what_has_no_matrix_says_so():
    convection, state = (grad(U) * R(U)) * R(V), random_vector(SPACE.ndof)
    lazy, stiffness = pr.BilinearForm(convection * dx, nonassemble=True), InnerProduct(grad(U), grad(V))
    for message, action in [
        ("not linear", pr.BilinearForm(convection * dx).Assemble),
        ("not linear", pr.BilinearForm((stiffness + InnerProduct(U, U) * V[0]) * dx).Assemble),
        ("nonassemble", lazy.mat.Inverse),
        ("nonassemble", lambda: lazy.mat.T * state),
        ("nonassemble", lambda: lazy.AssembleLinearization(state)),
        ("Keep trial functions out", lambda: pr.BilinearForm(MESH.MaterialCF({".*": convection}) * dx).Apply(state)),
        ("got a vector of 3", lambda: lazy.Apply(ngs.BaseVector(3))),
        ("such as gf.vec", lambda: lazy.Apply(ngs.GridFunction(SPACE))),
        ("blown up", lambda: lazy.Apply(float("nan") * state)),
        (r"energy.Diff\(u, v\)", lambda: lazy.Add(ngs.Variation(U * U * dx))),
        ("must have a test function", lambda: lazy.Add(R(U)[0] * dx)),
        ("a trial and a test", lambda: pr.BilinearForm(R(V)[0] * dx)),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            action()
