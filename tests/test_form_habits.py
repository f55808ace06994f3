"""What scripts do with NGSolve's forms and matrices either works with ours, or fails with the remedy."""

import gc
import warnings

import netgen.occ as occ
import ngsolve as ngs
import numpy as np
import pytest
import scipy.sparse as sp
from catalogue import box, for_pairs, norm, random_function, random_vector
from ngsolve import CF, H1, InnerProduct, VectorH1, div, ds, dx, grad, x, y

import ngs_probust as pr
from ngs_probust.algebra import thresholds
from ngs_probust.solvers.linear import methods

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MESH = box("trig", 4)
SPACE = VectorH1(MESH, order=2, dirichlet="left|top|bottom") * H1(MESH)
R, FREE, SWIRL = pr.Reconstruction(SPACE, "BDM"), SPACE.FreeDofs(), CF((0.5 - y, x - 0.5))
(U, P), (V, Q) = SPACE.TnT()
STOKES = (0.01 * InnerProduct(grad(U), grad(V)) - div(U) * Q - div(V) * P) * dx
INERTIA = (R(U) * R(V) + (U - R(U)) * (V - R(V))) * dx
RHS = random_vector(SPACE.ndof)


def dense(matrix):
    return matrix.CreateSparseMatrix().ToDense().NumPy().copy()


def solved(array):
    free, solution = np.array(list(FREE)), np.zeros(SPACE.ndof)
    solution[free] = np.linalg.solve(array[free][:, free], RHS.FV().NumPy()[free])
    return pytest.approx(solution, abs=1e-10 * abs(solution).max())


def values(vector):
    return vector.Evaluate().FV().NumPy().copy()


@pytest.fixture(scope="module")
def mass():
    return pr.BilinearForm(INERTIA + (grad(U) * SWIRL) * R(V) * dx).Assemble().mat


@pytest.fixture(scope="module")
def stokes():
    return ngs.BilinearForm(STOKES).Assemble().mat


def test_a_live_flux_follows_its_source_in_every_kind_of_form():
    source = random_function(SPACE)
    scalar = H1(MESH)

    def forms(flux):
        load, theirs = pr.LinearForm(flux * R(V) * dx), ngs.LinearForm(div(flux) * Q * dx + flux * V * dx)
        matrix = pr.BilinearForm((grad(U) * flux) * R(V) * dx)
        lazy = pr.BilinearForm((grad(U) * flux) * V * dx, nonassemble=True)
        transport = ngs.BilinearForm(flux * grad(scalar.TrialFunction()) * scalar.TestFunction() * dx)
        hidden = pr.LinearForm(ngs.Interpolate(flux, ngs.VectorL2(MESH)) * V * dx)
        return [
            lambda: load.Assemble().vec.Norm(),
            lambda: theirs.Assemble().vec.Norm(),
            lambda: hidden.Assemble().vec.Norm(),
            lambda: ngs.Norm(matrix.Assemble().mat * RHS),
            lambda: ngs.Norm(lazy.mat * RHS),
            lambda: transport.Assemble().mat.AsVector().Norm(),
        ]

    sizes = forms(pr.Reconstruction(SPACE)(source.components[0], live=True))
    gc.collect()
    for size in sizes:
        before = size()
        source.vec.data *= 2
        assert size() == pytest.approx(2 * before) and before > 0
    assert R(source, live=True) is R(source, live=True)
    with pytest.warns(UserWarning, match="Write pr.BilinearForm"):
        ngs.BilinearForm((grad(U) * R(source, live=True)) * V * dx, nonassemble=True)


def test_a_time_loop_with_a_live_flux_follows_an_accelerating_potential_flow():
    """The time derivative is a gradient, and the velocity lies in the space."""
    space = VectorH1(MESH, order=2, dirichlet=".*") * H1(MESH)
    (u, p), (v, q) = space.TnT()
    R, function, flow = pr.Reconstruction(space, "BDM"), ngs.GridFunction(space), CF((x * x - y * y, -2 * x * y))
    old, boundary = function.components[0], ngs.GridFunction(space)
    stokes = 1e-4 * InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p - 1e-13 * p * q
    a = pr.BilinearForm((R(u) * R(v) + (u - R(u)) * (v - R(v)) + 0.1 * stokes) * dx).Assemble()
    f = pr.LinearForm((R(old, live=True) * R(v) + (old - R(old, live=True)) * (v - R(v))) * dx)
    inverse = a.mat.Inverse(space.FreeDofs())
    for step in range(1, 4):
        boundary.components[0].Set(step**2 * flow, ngs.BND)
        function.vec.data = boundary.vec + inverse * (f.Assemble().vec - a.mat * boundary.vec)
    assert norm(old - 9 * flow, MESH) < 1e-10


@pytest.mark.parametrize("Form", [pr.LinearForm, ngs.LinearForm])
def test_a_copy_whose_source_has_changed_is_warned_of_once(Form):
    source = random_function(SPACE)
    form, managed = Form(div(R(source.components[0])) * Q * dx), R(source)
    gc.collect()
    before, other = form.Assemble().vec.Norm(), Form(managed * V * dx)
    source.vec.data *= 2
    with pytest.warns(UserWarning, match="live=True") as caught:
        form.Assemble()
    assert caught[0].filename == __file__ and form.Assemble().vec.Norm() == before
    managed.vec.data = R.mat * source.vec
    other.Assemble()


def test_ngsolves_own_forms_refuse_r():
    trace = R(V).Trace() * ngs.specialcf.normal(2) * ds
    for action in (
        lambda: ngs.LinearForm(SWIRL * R(V) * dx),
        lambda: ngs.LinearForm(SPACE).Add(Q * dx + div(R(V)) * dx),
        lambda: ngs.LinearForm(trace),
        lambda: ngs.BilinearForm(R(U) * R(V) * dx),
        lambda: ngs.BilinearForm(SPACE).Add(R(U) * V * dx),
        lambda: ngs.Solve(STOKES - SWIRL * R(V) * dx == 0, U[ngs.BND("left")] == (0, 0)),
    ):
        with pytest.raises(TypeError, match=r"Write pr\.(Bi)?[lL]inearForm"):
            action()
    by_hand = ngs.LinearForm(R.flux_space).Add(SWIRL * R(V) * dx(bonus_intorder=2)).Assemble()
    assert ngs.Norm(R.mat.T * by_hand.vec - pr.LinearForm(SWIRL * R(V) * dx).Assemble().vec) < 1e-14


@for_pairs(lambda row: row.dim == 2 and row.order <= 2 and not row.options)
@pytest.mark.parametrize("with_r", [False, True])
def test_held_matrices_follow_an_assembly_and_held_inverses_an_update(row, with_r):
    pair, weight = row.pair(2), ngs.Parameter(0)
    (u, p), (v, q) = pair.TnT()
    R = pr.Reconstruction(pair) if with_r else lambda w: w
    fixed = pr.BilinearForm((InnerProduct(grad(u), grad(v)) + p * q) * dx).Assemble().mat
    form = pr.BilinearForm((InnerProduct(grad(u), grad(v)) + p * q + weight * R(u)[0] * R(v)[1]) * dx).Assemble()
    matrix, rhs, free = form.mat, random_vector(pair.ndof), ngs.Projector(pair.FreeDofs(), True)
    inverse = matrix.Inverse(pair.FreeDofs(), inverse="umfpack")
    weight.Set(20)
    assert form.Assemble().mat is matrix and ngs.Norm(matrix * rhs - fixed * rhs) > 0.1
    assert ngs.Norm(free * (fixed * (inverse * rhs) - rhs)) < 1e-10
    inverse.Update()
    assert ngs.Norm(free * (matrix * (inverse * rhs) - rhs)) < 1e-10
    if not with_r:
        total = fixed.CreateMatrix()
        total.AsVector().data = fixed.AsVector() + 2 * matrix.AsVector()
        assert ngs.Norm(total * rhs - fixed * rhs - 2 * (matrix * rhs)) < 1e-11


@pytest.mark.parametrize(
    "combine", [lambda m, a: m + 0.1 * a, lambda m, a: 0.1 * a + m, lambda m, a: a - 3 * m.T, lambda m, a: sum([-m, a])]
)
def test_sums_can_be_inverted_and_outlive_their_variables(mass, stokes, combine):
    array = combine(dense(mass), dense(stokes))
    assert values(combine(mass, stokes).Inverse(FREE) * RHS) == solved(array)
    blocks = ngs.BlockMatrix([[combine(mass, stokes).Inverse(FREE), None], [None, combine(mass, stokes)]])
    gc.collect()
    for matrix, expected in ((blocks, array), (blocks.T, array.T)):
        image = ngs.BlockVector([RHS.CreateVector(), RHS.CreateVector()])
        image.data = matrix * ngs.BlockVector([RHS, RHS])
        assert image[0].FV().NumPy() == solved(expected)
        assert image[1].FV().NumPy() == pytest.approx(expected @ RHS.FV().NumPy())


def test_a_sum_follows_both_its_forms():
    first, second = ngs.Parameter(1), ngs.Parameter(1)
    m, a = pr.BilinearForm(first * R(U) * R(V) * dx), ngs.BilinearForm(second * STOKES[0].coef * dx)
    total = m.Assemble().mat + a.Assemble().mat
    inverse, array = total.Inverse(FREE), dense(total)
    first.Set(2), second.Set(2), m.Assemble(), a.Assemble()
    assert values(inverse * RHS) == solved(array)
    inverse.Update()
    assert values(inverse * RHS) == solved(2 * array) and dense(total) == pytest.approx(2 * array)


@pytest.fixture
def iterations(monkeypatch):
    counts, gmres = [], methods.gmres

    def counted(*arguments, **options):
        result = gmres(*arguments, **options)
        counts.append(result[1])
        return result

    monkeypatch.setattr(methods, "gmres", counted)
    return counts


@pytest.mark.parametrize("inverse", ["umfpack", "sparsecholesky"])
@pytest.mark.parametrize("extra", [0 * P * Q, 2 * div(U) * Q], ids=["symmetric", "other sign"])
@pytest.mark.parametrize("inertia", [INERTIA, R(U) * R(V) * dx], ids=["D", "singular mass"])
def test_the_inverse_of_a_time_step_never_iterates(iterations, inertia, extra, inverse):
    matrix = pr.BilinearForm(inertia + 1e-3 * (STOKES + extra * dx)).Assemble().mat
    assert values(matrix.Inverse(FREE, inverse=inverse) * RHS) == solved(dense(matrix))
    assert iterations == []


@pytest.mark.parametrize("inverse", ["umfpack", "sparsecholesky"])
def test_any_other_inverse_stops_iterating_when_it_is_reused(iterations, mass, stokes, inverse):
    solver = (mass + stokes).Inverse(FREE, inverse=inverse)
    results = [values(solver * RHS) for _ in range(100)]
    assert iterations
    iterations.clear()
    assert results[0] == solved(dense(mass + stokes))
    assert values(solver * RHS) == solved(dense(mass + stokes)) and iterations == []


def test_a_reused_inverse_is_as_exact_for_a_tiny_right_side(mass, stokes):
    inverse = (mass + stokes).Inverse(FREE)
    large = values(inverse * RHS)
    assert 1e30 * values(inverse * (1e-30 * RHS)) == pytest.approx(large, abs=1e-11 * abs(large).max())


def test_an_inverse_is_as_exact_after_those_of_earlier_assemblies():
    wind = ngs.Parameter(1)
    form = pr.BilinearForm(INERTIA + STOKES + wind * (grad(U) * SWIRL) * R(V) * dx)
    for speed, size in ((1, 1e30), (1.01, 1), (1.02, 1e-30), (30, 1)):
        wind.Set(speed)
        inverse = form.Assemble().mat.Inverse(FREE)
        assert values(inverse * (size * RHS)) / size == solved(dense(form.mat))


@pytest.mark.parametrize("patience", [1, 2, 3, 4])
def test_the_next_method_has_its_turn_whichever_pass_ends_a_poor_one(monkeypatch, mass, stokes, patience):
    for name, value in {"FACTORS_RESTART": 1, "STAND_IN_ALLOWANCE": 0, "STAND_IN_PATIENCE": patience}.items():
        monkeypatch.setattr(thresholds, name, value)
    monkeypatch.setattr(methods, "gmres", lambda matrix, pre, residual, *limits, **_: (0 * residual, 1))
    assert values((mass + stokes).Inverse(FREE) * RHS) == solved(dense(mass + stokes))


def test_a_matrix_that_is_inverted_for_each_solve_is_multiplied_out_once_and_keeps_no_such_factors(iterations):
    matrix = pr.BilinearForm(INERTIA + 1e-3 * STOKES).Assemble().mat
    assert values(matrix.Inverse(FREE) * RHS) == solved(dense(matrix))
    assert iterations == [] and matrix._earlier.solver is None
    assert values(matrix.Inverse(FREE) * RHS) == solved(dense(matrix))
    assert iterations != []


@pytest.mark.parametrize(("cell", "n", "order"), [("trig", 4, 2), ("trig", 6, 2), ("tet", 2, 3)])
@pytest.mark.parametrize("nu", [0.1, 0.01])
def test_picard_steps_need_no_pressure_term_with_a_discontinuous_pressure(cell, n, order, nu):
    mesh = box(cell, n)
    space = VectorH1(mesh, order=order, dirichlet=".*") * ngs.L2(mesh)
    (u, p), (v, q) = space.TnT()
    tested, function = pr.Reconstruction(space)(v), ngs.GridFunction(space)
    stokes = nu * InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p
    form = pr.BilinearForm((stokes + (grad(u) * function.components[0]) * tested) * dx)
    load = pr.LinearForm(nu * CF((0.5 - y, x - 0.5, 0)[: mesh.dim]) * tested * dx).Assemble().vec
    for _ in range(14):
        change = form.Assemble().mat.Inverse(space.FreeDofs()) * (load - form.mat * function.vec)
        function.vec.data += change
    assert change.Norm() < 1e-12 * function.vec.Norm()


@pytest.mark.parametrize("discontinuous", [False, True])
def test_a_tiny_pressure_term_still_sets_the_pressures_mean(discontinuous):
    space = VectorH1(MESH, order=2, dirichlet=".*") * (ngs.L2 if discontinuous else H1)(MESH)
    (u, p), (v, q) = space.TnT()
    R, function = pr.Reconstruction(space), ngs.GridFunction(space)
    stokes = InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p - 1e-14 * p * q
    matrix = pr.BilinearForm((stokes + R(u) * R(v)) * dx).Assemble().mat
    function.vec.data = matrix.Inverse(space.FreeDofs()) * pr.LinearForm(CF((1, 3)) * R(v) * dx).Assemble().vec
    assert abs(ngs.Integrate(function.components[1], MESH)) < 0.1


def test_newton_needs_no_pressure_term_in_a_closed_domain(iterations):
    space = VectorH1(MESH, order=2, dirichlet=".*") * H1(MESH)
    (u, p), (v, q) = space.TnT()
    tested, function = pr.Reconstruction(space, "BDM")(v), ngs.GridFunction(space)
    stokes = 0.05 * InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p
    form = pr.BilinearForm((stokes + (grad(u) * u - 5 * SWIRL) * tested) * dx)
    assert ngs.solvers.Newton(form, function, printing=False)[0] == 0
    assert max(iterations) < 40


def test_entries_can_be_read(mass):
    array, (rows, columns, entries) = dense(mass), mass.COO()
    assert array @ RHS.FV().NumPy() == pytest.approx(values(mass * RHS))
    assert sp.coo_array((entries, (rows, columns)), shape=mass.shape).toarray() == pytest.approx(array)
    compressed = mass.CSR()
    gc.collect()
    assert sp.csr_array(compressed, shape=mass.shape).toarray() == pytest.approx(array)
    assert mass.nze == len(entries)
    velocities = ngs.BitArray([bool(free) and dof < SPACE.components[0].ndof for dof, free in enumerate(FREE)])
    assert (mass.CreateSmoother(velocities) * RHS).Evaluate()[dof := list(velocities).index(True)] == pytest.approx(
        RHS[dof] / array[dof, dof]
    )


def test_a_vector_exists_before_assembly():
    form = pr.LinearForm(SWIRL * R(V) * dx)
    vector = form.vec
    assert len(vector) == SPACE.ndof and vector.Norm() == 0
    assert form.Assemble().vec is vector and vector.Norm() > 0


@pytest.mark.parametrize("way", ["BVP", "Solve", "condensed", "preconditioned"])
def test_ngsolves_drivers_take_the_forms(way):
    space = VectorH1(MESH, order=3, dirichlet=".*") * H1(MESH, order=2)
    (u, p), (v, q) = space.TnT()
    R, function, flow = pr.Reconstruction(space), ngs.GridFunction(space), CF((y * y, x * x))
    stokes = InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p - 1e-12 * p * q
    reaction = way in ("BVP", "Solve")
    a = pr.BilinearForm((stokes + reaction * u * R(v)) * dx, condense=way == "condensed")
    f = pr.LinearForm((reaction * flow + CF((5 * x**4 - 2, -2))) * R(v) * dx)
    function.components[0].Set(flow, ngs.BND)
    if way == "Solve":
        ngs.Solve(a * function == f, dirichlet=[flow, None])
    elif way == "preconditioned":
        # With a nearly free constant in the pressure, NGSolve's GMRES loses six digits or none, as rounding falls.
        space.FreeDofs().Clear(space.components[0].ndof)
        ngs.solvers.BVP(a, f, function, pre="direct", solver=ngs.solvers.GMRESSolver, solver_flags={"tol": 1e-10})
    else:
        ngs.solvers.BVP(a, f, function)
    assert norm(function.components[0] - flow, MESH) < 1e-10
    assert a.condense == (way == "condensed")


def test_a_form_may_have_two_spaces():
    heat = H1(MESH, order=2)
    temperature = random_function(heat)
    form = pr.BilinearForm(trialspace=heat, testspace=SPACE)
    form += heat.TrialFunction() * (R(V)[1] + Q) * dx
    expected = pr.LinearForm(temperature * (R(V)[1] + Q) * dx).Assemble().vec
    assert ngs.Norm(form.Assemble().mat * temperature.vec - expected) < 1e-14
    assert ngs.Norm(form.Apply(temperature.vec) - expected) < 1e-14


def test_what_cannot_work_names_the_remedy(mass, stokes):
    form = pr.BilinearForm(INERTIA)
    for message, action in [
        (r"mstar = m.mat \+ dt \* a.mat", mass.CreateMatrix),
        (r"mstar = m.mat \+ dt \* a.mat", mass.AsVector),
        ("no sparse solver 'umfpak'", lambda: mass.Inverse(FREE, inverse="umfpak")),
        ("must be a BitArray", lambda: mass.Inverse("umfpack")),
        ("entries NGSolve does not hand out", lambda: (mass + stokes.Inverse(FREE)).Inverse(FREE)),
        ("of the shape", lambda: mass + R.mat),
        ("real number only", lambda: 1j * mass),
        ("such as gf.vec", lambda: mass * ngs.GridFunction(SPACE)),
        ("cannot be condensed", lambda: pr.BilinearForm(INERTIA, condense=True)),
        ("Leave it out", lambda: pr.BilinearForm(pr.BernardiRaugel(MESH), condense=True)),
        ("condense=True", lambda: form.harmonic_extension),
        ("no flag 'condens'", lambda: pr.BilinearForm(SPACE, condens=True)),
        ("on a second form", lambda: ngs.Preconditioner(form, "bddc")),
        ("on a second form", lambda: ngs.preconditioners.Local(form)),
        (r"Call Assemble\(\)", lambda: form.mat),
        (r"as term \* dx", lambda: form.Add(ngs.SymbolicBFI(U * V))),
        ("for a GridFunction", lambda: R(V, live=True)),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            action()


def every_other(kind):
    return ngs.BitArray([i % 2 == 0 for i in range(MESH.GetNE(kind))])


def stretching():
    deformation = ngs.GridFunction(VectorH1(MESH))
    deformation.Set((x * y, y))
    return deformation


OPTIONS = {
    "definedonelements": lambda kind: {"definedonelements": every_other(kind)},
    "deformation": lambda kind: {"deformation": stretching()},
    "element_boundary": lambda kind: {"element_boundary": True},
    "intrules": lambda kind: {"intrules": {k: ngs.IntegrationRule(k, 1) for k in (ngs.SEGM, ngs.TRIG)}},
}


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("kind", [ngs.VOL, ngs.BND])
def test_the_options_of_a_measure_are_honoured_or_refused(kind, option):
    measure, weight = (dx if kind == ngs.VOL else ds)(**OPTIONS[option](kind)), 1 + x * x
    flux = R.flux_space.TestFunction()
    trace = (lambda w: w) if kind == ngs.VOL else (lambda w: w.Trace())
    plain = weight * V[0] * measure
    assert ngs.Norm(pr.LinearForm(plain).Assemble().vec - ngs.LinearForm(plain).Assemble().vec) < 1e-14
    if option == "deformation":
        with pytest.raises(ValueError, match="SetDeformation"):
            pr.LinearForm(weight * trace(R(V))[0] * measure).Assemble()
    elif (kind, option) != (ngs.BND, "element_boundary"):  # where NGSolve has no flux
        expected = R.mat.T * ngs.LinearForm(weight * trace(flux)[0] * measure).Assemble().vec
        assert ngs.Norm(pr.LinearForm(weight * trace(R(V))[0] * measure).Assemble().vec - expected) < 1e-13
    if kind == ngs.BND:
        broken = pr.Nonconforming(MESH, 2)
        for test in (R(V), broken.TestFunction()[0]):
            with pytest.raises(ValueError, match="evaluated from the cells"):
                pr.LinearForm(weight * test[0] * measure).Assemble()


def test_a_deformation_is_refused_when_it_stops_being_zero():
    deformation = ngs.GridFunction(VectorH1(MESH))
    form = pr.BilinearForm(R(U) * R(V) * dx(deformation=deformation)).Assemble()
    deformation.vec[12] = 0.01
    with pytest.raises(ValueError, match="SetDeformation"):
        form.Assemble()


def test_a_boundary_function_survives_the_splitting():
    walls, normal = MESH.BoundaryCF({"top": 2, "right": x}), ngs.specialcf.normal(2)
    parts = R(V).Trace() * normal, Q
    apart = pr.LinearForm(walls * parts[0] * ds + walls * parts[1] * ds).Assemble()
    together = pr.LinearForm((walls * normal) * (R(V).Trace() + Q * normal) * ds).Assemble()
    assert ngs.Norm(together.vec - apart.vec) < 1e-14


@pytest.mark.parametrize("point", [0, 7, 12])
def test_any_moved_point_is_noticed(point):
    mesh = box("trig", 4)
    pair = pr.TaylorHood(mesh)
    form = pr.LinearForm(pr.Reconstruction(pair)(pair.TestFunction()[0])[0] * dx)
    mesh.ngmesh.Coordinates()[point, 1] += 1e-9
    with pytest.raises(ValueError, match="after set-up"):
        form.Assemble()


@pytest.mark.parametrize("remedy", ["pr.BilinearForm", "bonus", None])
def test_on_a_curved_mesh_the_warning_names_remedies_that_work(remedy):
    mesh = ngs.Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.7)).Curve(4)
    space = VectorH1(mesh, order=2, dirichlet=".*") * H1(mesh)
    (u, p), (v, q) = space.TnT()
    Form, measure = (
        pr.BilinearForm if remedy == "pr.BilinearForm" else ngs.BilinearForm,
        dx(bonus_intorder=2 * (remedy == "bonus")),
    )
    a = Form(InnerProduct(grad(u), grad(v)) * dx - div(u) * q * measure - div(v) * p * measure - 1e-13 * p * q * dx)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        f = pr.LinearForm(CF((3 * x * x * y, x**3)) * pr.Reconstruction(space)(v) * dx).Assemble().Assemble()
    assert ["dx(bonus_intorder=2)" in str(w.message) for w in caught] == ([] if Form is pr.BilinearForm else [True])
    function = ngs.GridFunction(space)
    function.vec.data = a.Assemble().mat.Inverse(space.FreeDofs(), inverse="umfpack") * f.vec
    assert (norm(function.components[0], mesh) < 1e-13) == (remedy is not None)
