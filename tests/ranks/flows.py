"""Computations that run alike on ordinary and distributed meshes. Each returns numbers that depend on no numbering.

A case takes `spread`, which turns a function that builds a mesh into the mesh to compute on.
"""

import warnings
from dataclasses import astuple
from functools import partial
from itertools import combinations, product

import netgen.meshing
import netgen.occ as occ
import ngsolve as ngs
import numpy as np
from catalogue import Row, box, jittered, norm, rebuilt
from ngsolve import InnerProduct, div, dx, grad, x, y, z

import ngs_probust as pr
from ngs_probust.equations.constraints.rigid import free_motions

ROWS = [
    *(Row(pr.TaylorHood, cell, order) for cell in ("trig", "tet") for order in (2, 3)),
    *(Row(family, cell, 1) for family in (pr.Mini, pr.CrouzeixRaviart) for cell in ("trig", "tet")),
]
EXACT = {
    2: pr.Manufactured((ngs.sin(2 * x) * ngs.exp(y), -2 * ngs.cos(2 * x) * ngs.exp(y)), x**5 + y**3 * x),
    3: pr.Manufactured((ngs.sin(2 * y + z), ngs.cos(x - 2 * z), ngs.exp(x * y)), x**5 + y**3 * z),
}
WALLS = "left|top|bottom"


def unit_box(spread, row):
    return spread(partial(jittered, row.cell, 5 if row.dim == 2 else 2))


def measured(solution, exact):
    return [*astuple(solution.errors(exact.velocity, exact.pressure)), norm(solution.pressure, solution.mesh)]


def solved(pair, nu=1e-3, **options):
    exact = EXACT[pair.mesh.dim]
    return pr.Stokes(pair, nu=nu, force=exact.force(nu), boundary=exact.velocity, **options).solve()


def closed(row, spread, nu=1e-3, **options):
    """Inhomogeneous data on the whole boundary."""
    solution = solved(row.on(unit_box(spread, row)), nu, **options)
    return [*measured(solution, EXACT[row.dim]), *solution.boundary_force("top")]


def with_outlet(row, spread, symmetric_gradient=False):
    pair, exact = row.on(unit_box(spread, row), dirichlet="left" if symmetric_gradient else WALLS), EXACT[row.dim]
    nu, options = 1e-2 * (1 + x * y), {"symmetric_gradient": symmetric_gradient}
    traction = exact.stress(nu, **options) * ngs.specialcf.normal(row.dim)
    force = exact.force(nu, **options)
    solution = pr.Stokes(pair, nu=nu, force=force, boundary=exact.velocity, traction=traction, **options).solve()
    return [*measured(solution, exact), *solution.boundary_force("top"), norm(solution.flux, pair.mesh)]


def plug(row, spread):
    """A uniform inflow between walls, whose values beside the rim are changed across ranks."""
    inlet, outlet, others = ("left", "right", (0,)) if row.dim == 2 else ("back", "front", (0, 0))
    boundary = {inlet: (1, *others), outlet: (2 * y, *others)}
    solution = pr.Stokes(row.on(unit_box(spread, row)), boundary=boundary).solve()
    return [solution.flow_rate(inlet), norm(solution.velocity, solution.mesh), *solution.boundary_force("top")]


def meshed(spread, shape, dim, maxh, order):
    geometry = occ.OCCGeometry(shape, dim=dim)
    mesh = spread(lambda: ngs.Mesh(geometry.GenerateMesh(maxh=maxh)))
    mesh.ngmesh.SetGeometry(geometry)
    mesh.Curve(order)
    return mesh


def with_hole(spread):
    """A channel with a round hole, so that some ranks have curved cells and others have none."""
    return meshed(spread, occ.Rectangle(3, 1).Face() - occ.Circle((0.5, 0.5), 0.25).Face(), 2, 0.3, 3)


def curved(row, spread):
    return measured(solved(row.on(with_hole(spread))), EXACT[2])


def chambers(row, spread):
    """Six boxes with walls between them, and a separate box."""

    def build():
        faces = [occ.MoveTo(0.5 * i, 0.5 * j).Rectangle(0.5, 0.5).Face() for i in range(3) for j in range(2)]
        faces.append(occ.MoveTo(2, 0).Rectangle(0.4, 0.4).Face())
        return ngs.Mesh(occ.OCCGeometry(occ.Glue(faces), dim=2).GenerateMesh(maxh=0.2))

    stream = (x - 0.5) * (x - 1) * (y - 0.5) * ngs.sin(x + 2 * y)
    exact = pr.Manufactured((stream.Diff(y), -stream.Diff(x)), x**3 * y)
    problem = pr.Stokes(row.on(spread(build)), force=exact.force(1.0), boundary=exact.velocity)
    return measured(problem.solve(), exact)


def _simplices(points, cells, inner_walls=()):
    """A mesh with the boundary "outer", and "wall" on the given inner facets."""
    dim = points.shape[1]
    sides = np.sort(cells[:, list(combinations(range(dim + 1), dim))]).reshape(-1, dim)
    facets, counts = np.unique(sides, axis=0, return_counts=True)
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(points)
    parts = {"fluid": cells, "outer": facets[counts == 1], "wall": facets[counts == 2][list(inner_walls)]}
    for name, elements in parts.items():
        if len(elements):
            own = elements.shape[1] - 1
            mesh.AddElements(dim=own, index=mesh.AddRegion(name, dim=own), data=elements.astype(np.int32), base=0)
    return ngs.Mesh(mesh)


def baffles(row, spread):
    """So many moving walls inside an open domain that some lie between two ranks."""

    def build():
        square = box("trig", 6)
        cells = np.array([[vertex.nr for vertex in cell.vertices] for cell in square.Elements()])
        return _simplices(square.ngmesh.Coordinates(), cells, np.random.default_rng(1).permutation(96)[:56])

    pair = row.on(spread(build), dirichlet="wall")
    solution = pr.Stokes(pair, force=(y, x * x), boundary=(y, 1 - x)).solve()
    return [norm(field, pair.mesh) for field in (solution.velocity, solution.pressure, solution.flux)]


def star(spread):
    """An octahedron with a spike on each face. A spike's pressure is continued from its neighbour, across ranks."""
    signs = np.array(list(product((1, -1), repeat=3)))
    points = np.vstack([np.eye(3), -np.eye(3), [[0.1, 0.05, 0]], 0.8 * signs]) / 4
    faces = np.arange(3) + 3 * (signs < 0)
    cells = np.vstack([np.column_stack([faces, apex]) for apex in (np.full(8, 6), 7 + np.arange(8))])
    mesh = spread(partial(_simplices, points, cells))
    return measured(solved(pr.TaylorHood(mesh)), EXACT[3])


def idle_worker(spread):
    """Two cells, which leave a second rank without any."""
    return measured(solved(pr.Mini(spread(partial(box, "trig", 1)))), EXACT[2])


def changing_data(spread):
    nu, speed = ngs.Parameter(1), ngs.Parameter(1)
    mesh = spread(partial(jittered, "trig", 4))
    lid = {"top": (speed * x * (1 - x), 0)}
    problem = pr.Stokes(pr.TaylorHood(mesh), nu=1 + ngs.IfPos(x + y - 1.7, nu, 0), boundary=lid)
    first = norm(problem.solve().pressure, mesh)
    nu.Set(50), speed.Set(2)
    return [first, norm(problem.solve().pressure, mesh)]


def weak_corner(row, spread, growth=1.0):
    """A jump of the viscosity that crosses the ranks. With a `growth` it lies in a layer."""
    mesh = spread(partial(box, "trig", 6, lambda s, t: (s, t**growth)))
    nu = ngs.IfPos(x - 0.5, ngs.IfPos(y - 0.5**growth, 1, 1e-3), 1e-3)
    solution = pr.Stokes(row.on(mesh), nu=nu, force=(y * nu, x * x * nu)).solve()
    return [norm(solution.velocity, mesh), norm(solution.flux - solution.velocity, mesh)]


def wall_shear(row, spread):
    solution = solved(row.on(unit_box(spread, row)))
    shear = solution.wall_shear_stress
    return [solution.integrate(shear * shear, definedon=solution.mesh.Boundaries(name)) for name in ("top", "left")]


def own_space(row, mesh):
    if row.family is pr.TaylorHood:
        scalars = [ngs.H1(mesh, order=row.order, dirichlet=WALLS) for _ in range(row.dim)]
        return ngs.FESpace([*scalars, ngs.H1(mesh, order=row.order - 1), ngs.H1(mesh, order=1)])
    return row.on(mesh, dirichlet=mesh.Boundaries(WALLS)).space


def operators(row, spread, bent=False):
    """R and the forms in a user's script, with vectors that arrive in either parallel status."""
    mesh = with_hole(spread) if bent else unit_box(spread, row)
    space, field = own_space(row, mesh), ngs.CF((x * y * y, x**3 - y, x * z)[: row.dim])
    R, function = pr.Reconstruction(space), ngs.GridFunction(space)
    trials, tests = space.TnT()
    u, v = (ngs.CF(tuple(proxies[: row.dim])) if len(proxies) > 2 else proxies[0] for proxies in (trials, tests))
    # A load is a rough function whose coefficients do not depend on the ranks.
    function.vec.data = pr.LinearForm(field * v * dx).Assemble().vec
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With curved cells")  # there is no Stokes matrix here
        load = pr.LinearForm(field * R(v) * dx + y * v[0] * ngs.ds).Assemble()
    form = pr.BilinearForm(R(u) * R(v) * dx + x * R(u)[0] * v[1] * dx + u * v * dx).Assemble()
    plain = pr.BilinearForm(u * v * dx).Assemble()
    on_flux = ngs.LinearForm(field * R.flux_space.TestFunction() * dx).Assemble()
    flux, residual, pulled = ngs.GridFunction(R.flux_space), load.vec.CreateVector(), R.mat.CreateRowVector()

    numbers = []
    for prepare in (function.vec.Cumulate, function.vec.Distribute):
        prepare()
        numbers += [norm(R(function), mesh), norm(div(R(function)), mesh)]
        prepare(), on_flux.vec.Cumulate()
        flux.vec.data = R.mat * function.vec
        pulled.data = R.mat.T * on_flux.vec
        prepare()
        residual.data = load.vec - (form.mat + 2 * plain.mat + 3 * form.mat.T) * function.vec
        numbers += [norm(flux, mesh), *(InnerProduct(vector, function.vec) for vector in (pulled, residual))]
    for matrix in (form.mat, plain.mat):
        image = ngs.GridFunction(space).vec
        matrix.Mult(function.vec, image)
        numbers.append(image.Norm())
        image = ngs.GridFunction(space).vec
        image[:] = 1e-3
        matrix.MultAdd(2.0, function.vec, image)
        numbers.append(image.Norm())
    wind = R(function, live=True)
    nonlinear = pr.BilinearForm(((u * R(u)) * (wind + field) * R(v) + (u * u) * v[0]) * dx)
    for prepare in (function.vec.Cumulate, function.vec.Distribute):
        function.vec.data *= 2
        prepare()
        nonlinear.AssembleLinearization(function.vec)
        for image in (nonlinear.Apply(function.vec), nonlinear.mat * function.vec):
            numbers.append(InnerProduct(image, function.vec))
    solver = ngs.krylovspace.CGSolver(form.mat + form.mat.T, freedofs=space.FreeDofs(), maxiter=4)
    return [*numbers, InnerProduct(load.vec, solver.Solve(load.vec))]


def gradient_force(row, spread, robust=True):
    pair = row.on(unit_box(spread, row))
    force = pr.Manufactured((0,) * row.dim, EXACT[row.dim].pressure).force(1.0)
    return [norm(grad(pr.Stokes(pair, force=force, robust=robust).solve().velocity), pair.mesh)]


def iterations(spread):
    """For two meshes, one with 16 times the cells. In a channel with one wall, some ranks have no Dirichlet facet."""
    meshes = (spread(partial(box, "trig", n, lambda s, t: (3 * s, t))) for n in (10, 40))
    pairs = (pr.TaylorHood(mesh, dirichlet="left") for mesh in meshes)
    return [pr.Stokes(pair, force=(y, x * x)).solve().info.iterations for pair in pairs]


def refined(row, spread):
    """A mesh that is refined after it was distributed."""
    ngmesh = spread(partial(jittered, row.cell, 3)).ngmesh
    ngmesh.Refine()
    return measured(solved(row.on(ngs.Mesh(ngmesh))), EXACT[row.dim])


def in_time(row, spread, scheme, model=pr.NavierStokes, outlet=False, resume=False, **options):
    """Three steps, of which the last is the first that lags. With `resume`, a second run takes that one."""
    mesh = spread(partial(jittered, row.cell, 4 if row.dim == 2 else 2))
    pair, time, nu = row.on(mesh, **{"dirichlet": WALLS} if outlet else {}), ngs.Parameter(0), 0.02
    velocity, pressure = ngs.cos(4 * time) * EXACT[row.dim].velocity / 4, (1 + time) * EXACT[row.dim].pressure
    force = ngs.cos(4 * time) * EXACT[row.dim].force(nu) / 4 + velocity.Diff(time)
    if model is pr.Boussinesq:
        heat = {"temperature": {"left": 1 + time * y, "top": 1 - x}, "heat_flux": {"bottom": x}, "heat_source": y}
        options |= heat | {"buoyancy": (0, 2, 0)[: row.dim], "kappa": 0.1}
    problem = model(pair, nu=nu, force=force, boundary=velocity, **options)
    step = velocity
    for end in (0.02, 0.03) if resume else (0.03,):
        *_, step = problem.steps(0.01, end, time=time, initial=step, scheme=scheme)
    numbers = [*astuple(step.errors(velocity, pressure)), np.linalg.norm(step.boundary_force("top"))]
    return numbers + ([norm(step.temperature, mesh), step.nusselt("left")] if model is pr.Boussinesq else [])


def steady(row, spread, model=pr.NavierStokes, **options):
    """A flow through an outlet, with enough convection to need its preconditioner."""
    pair, exact = row.on(unit_box(spread, row), dirichlet=WALLS), EXACT[row.dim]
    if model is pr.Boussinesq:
        options |= {"temperature": {"left": 1 + y, "top": 1 - x}, "buoyancy": (0, 2, 0)[: row.dim], "kappa": 0.1}
    problem = model(pair, nu=0.05, force=(y, x * x, 0)[: row.dim], boundary=exact.velocity / 3, **options)
    solution = problem.solve(tol=1e-9, **{"initial_temperature": x} if model is pr.Boussinesq else {})
    return [*measured(solution, exact), *solution.boundary_force("top")]


def windy(row, spread, stabilized=True, steps=False, **options):
    """A wind that enters through a part of the outlet, and a reaction that only some ranks have."""
    pair, exact = row.on(unit_box(spread, row), dirichlet=WALLS), EXACT[row.dim]
    options |= {"wind": (y - 0.4, x * x, x)[: row.dim], "reaction": ngs.IfPos(0.4 - x - y, 3, 0), "backflow": "right"}
    options["stabilization"] = pr.GradientJump(1.0) if stabilized else None
    solution = finished(pr.Oseen(pair, 0.02, exact.force(0.02), exact.velocity, **options), steps)
    return [*measured(solution, exact), *solution.boundary_force("top")]


def finished(problem, scheme):
    """The steady flow, or with a scheme the third step."""
    return list(problem.steps(0.01, 0.03, scheme=scheme))[-1] if scheme else problem.solve()


def rotating(row, spread, model=pr.Stokes, steps=False):
    exact, rate = EXACT[row.dim], 5 * (1 + y) if row.dim == 2 else (1, 2 * x, 5)
    problem = model(row.on(unit_box(spread, row)), 0.1, exact.force(0.1), exact.velocity / 4, coriolis=rate)
    return measured(finished(problem, steps), exact)


def slanted(spread, row):
    """A box none of whose walls is along an axis."""
    shear = np.eye(3) + 0.3 * np.array([[0, 1, -0.5], [-0.6, 0, 1], [0.4, 0.7, 0]])
    build = partial(jittered, row.cell, 5 if row.dim == 2 else 2)
    return spread(lambda: rebuilt(build(), lambda points: points @ shear[: row.dim, : row.dim]))


def sliding(row, spread, model=pr.Stokes, steps=False, **options):
    """Slip walls that meet each other, an inlet and an outlet."""
    walls = "top|bottom" if row.dim == 2 else "top|bottom|front|back"
    pair, exact = row.on(slanted(spread, row), dirichlet="left", slip=walls), EXACT[row.dim]
    problem = model(pair, 0.1, exact.force(0.1), exact.velocity / 4, traction={"top": (x, y, z)[: row.dim]}, **options)
    solution = finished(problem, steps)
    shear = solution.integrate(ngs.Norm(solution.wall_shear_stress), definedon=pair.mesh.Boundaries("left"))
    return [*measured(solution, exact), *solution.boundary_force("top"), solution.flow_rate("right"), shear]


def round_walls(row, spread, shape):
    """A pair that slips all around."""
    shapes = {
        "discs": lambda: occ.Glue([occ.Circle((0, 0), 1).Face(), occ.Circle((2, 0), 0.5).Face()]),
        "ball": lambda: occ.Sphere((0, 0, 0), 1),
        "can": lambda: occ.Cylinder((0, 0, 0), occ.Z, r=1, h=1),
    }
    return row.on(meshed(spread, shapes[shape](), row.dim, 0.4 if row.dim == 2 else 0.8, 2), slip=".*")


def free_to_turn(row, spread, shape, **options):
    """The force has no torque about the centres, but for what the mesh adds."""
    pair = round_walls(row, spread, shape)
    force = (y * y, 0) if row.dim == 2 else (x, -y, 0)
    solution = pr.Stokes(pair, force=force, symmetric_gradient=True, **options).solve()
    return [*measured(solution, EXACT[row.dim]), len(free_motions(pair, rotations=True))]


def slip_forms(row, spread):
    """The vectors of forms have the pair's own unknowns, which are fewer than those of its space."""
    pair = row.on(slanted(spread, row), slip=".*")
    (u, p), (v, q) = pair.TnT()
    R, host = pr.Reconstruction(pair), ngs.GridFunction(pair.space)
    load = pr.LinearForm(EXACT[row.dim].velocity * R(v) * dx + x * q * dx).Assemble()
    numbers = []
    for mass in (u * v, u * v + R(u) * R(v)):
        form = pr.BilinearForm((mass + p * q) * dx).Assemble()
        vector = ngs.krylovspace.CGSolver(form.mat, freedofs=pair.FreeDofs(), maxiter=4).Solve(load.vec)
        flux = ngs.GridFunction(R.flux_space)
        flux.vec.data = R.mat * vector
        host.vec.data = pair.embedding * vector
        fields = flux, *host.components, pair.gridfunction(vector).components[0]
        numbers += [InnerProduct(form.Apply(vector), vector), *(norm(field, pair.mesh) for field in fields)]
    return numbers


def gradient_force_with_all(row, spread, shape, steps=False, robust=True):
    """Curved slip walls that leave a rotation free, a wind and a rotating frame."""
    force = pr.Manufactured((0,) * row.dim, x**3 + x * y * y).force(1.0)
    options = {"wind": (-y, x, 0)[: row.dim], "coriolis": 2 if row.dim == 2 else (0, 1, 2), "robust": robust}
    pair = round_walls(row, spread, shape)
    problem = pr.Oseen(pair, force=force, symmetric_gradient=True, stabilization=pr.GradientJump(), **options)
    return [norm(grad(finished(problem, steps).velocity), pair.mesh)]


def real_fluid(row, spread, steps=False):
    """A viscosity of the shear and of a salt, a drag, a passive dye, an Inflow and a Windkessel."""
    mesh = unit_box(spread, row)
    inlet, outlet = ("left", "right") if row.dim == 2 else ("back", "front")
    pair = row.on(mesh, dirichlet="|".join(name for name in dict.fromkeys(mesh.GetBoundaries()) if name != outlet))
    problem = pr.NavierStokes(
        pair,
        lambda flow: 0.2 * (1 + flow.scalars["salt"]) * (1 + flow.shear_rate**2) ** -0.1,
        lambda flow: -ngs.Norm(flow.velocity) * flow.velocity,
        {inlet: pr.Inflow(0.5)},
        traction={outlet: pr.Windkessel(3, capacitance=0.1, proximal=1)},
        scalars={"salt": pr.Scalar(0.1, {inlet: y}), "dye": pr.Scalar(0.05, {inlet: 1 - y * y})},
        symmetric_gradient=True,
    )
    solution = finished(problem, steps)
    numbers = [norm(scalar, mesh) for scalar in solution.scalars.values()]
    return [*measured(solution, EXACT[row.dim]), *numbers, np.linalg.norm(solution.boundary_torque("top"))]


def recorded(row, spread):
    """A pulse with chosen steps, a recorder and averages."""
    mesh, time = unit_box(spread, row), ngs.Parameter(0)
    inlet, outlet = ("left", "right") if row.dim == 2 else ("back", "front")
    pair = row.on(mesh, dirichlet="|".join(name for name in dict.fromkeys(mesh.GetBoundaries()) if name != outlet))
    speeding = 2 if row.dim == 2 else 16  # so that cfl= has to shorten the steps
    problem = pr.NavierStokes(pair, 0.05, boundary={inlet: pr.Inflow(speeding * time)})
    log = pr.Recorder(force=lambda s: s.boundary_force("top"), rate=lambda s: s.flow_rate(outlet), cfl=lambda s: s.cfl)
    averages = pr.TimeAverage(lambda s: s.velocity), pr.TimeAverage(lambda s: ngs.Norm(s.wall_shear_stress))
    for step in problem.steps(0.05, 0.2, cfl=0.5, time=time, scheme="imex"):
        for observer in (log, *averages):
            observer.add(step)
    assert len(log["time"]) > 4
    shear = step.integrate(averages[1].mean, definedon=mesh.Boundaries("top"))
    return [
        *(np.linalg.norm(log[name]) for name in ("time", "force", "rate", "cfl")),
        norm(averages[0].mean, mesh),
        shear,
    ]


def write_run(spread, path):
    problem = pr.Boussinesq(pr.TaylorHood(spread(partial(jittered, "trig", 3))), buoyancy=(0, 1), temperature=x)
    (step,) = problem.steps(0.1, 0.1, initial_temperature=x, scheme="imex")
    pr.write_vtk(step, path)
    pr.write_vtk(step, path.with_suffix(".wall.vtu"), boundary="top|left", fields={"height": y})
    log = pr.Recorder(path.with_suffix(".csv"), heat=lambda s: s.nusselt("left"))
    log.add(step)


def _each(case, rows, label="", **options):
    return {f"{case.__name__}{label}-{row.name}": partial(case, row, **options) for row in rows}


TH2, TH3, TH2_TET, TH3_TET, MINI, MINI_TET, CR, CR_TET = ROWS
IN_TIME = {
    **_each(in_time, [TH2, MINI, CR], "-lagged", scheme="lagged"),
    **_each(in_time, [TH2], "-outlet", scheme="lagged", outlet=True, backflow="right"),
    **_each(in_time, [TH2_TET], "-heat", scheme="lagged", model=pr.Boussinesq),
    **_each(in_time, [CR], "-heat", scheme="imex", model=pr.Boussinesq, outlet=True, resume=True),
    **_each(in_time, [TH3], "-Stokes", scheme="implicit", model=pr.Stokes),
    **_each(in_time, [TH2], "-implicit", scheme="implicit"),
    **_each(in_time, [TH2], "-rotational", scheme="imex", convection="rotational", robust=False),
}
WIND_AND_WALLS = {
    **_each(windy, [TH2, TH2_TET, CR]),
    **_each(windy, [MINI], "-plain", stabilized=False, robust=False),
    **_each(windy, [TH2], "-in-time", steps="implicit"),
    **_each(rotating, [TH2, MINI_TET, CR]),
    **_each(rotating, [TH2], "-in-time", model=pr.NavierStokes, steps="imex"),
    **_each(sliding, [TH3, TH2_TET, TH3_TET, MINI]),
    **_each(sliding, [TH2], "-Newton", model=pr.NavierStokes, backflow="right"),
    **_each(sliding, [TH2], "-heat", model=pr.Boussinesq, steps="lagged", buoyancy=(0, 2), temperature={"left": y}),
    **_each(sliding, [MINI_TET], "-in-time", model=pr.Oseen, steps="implicit", wind=(y, z, x), coriolis=(0, 1, 2)),
    **_each(free_to_turn, [TH2], "-discs", shape="discs"),
    **_each(free_to_turn, [TH2_TET], "-ball", shape="ball"),
    **_each(free_to_turn, [MINI_TET], "-can", shape="can"),
    **_each(slip_forms, [TH3, TH2_TET]),
}
LIKE_SERIAL = {
    **IN_TIME,
    **WIND_AND_WALLS,
    **_each(steady, [TH2_TET]),
    **_each(steady, [TH2], "-stabilised", convection="conserving", stabilization=pr.GradientJump(), backflow="right"),
    **_each(steady, [MINI], "-heat", model=pr.Boussinesq),
    **_each(steady, [CR], "-upwinded", stabilization=pr.GradientJump()),
    **_each(closed, ROWS),
    **_each(closed, [TH2], "-classical", robust=False),
    **_each(closed, [MINI], "-BDM3", flux="BDM", divergence_order=2),
    **_each(with_outlet, [TH3, TH2_TET, MINI, CR_TET]),
    **_each(with_outlet, [TH2], "-symmetric", symmetric_gradient=True),
    **_each(plug, [TH2_TET, MINI]),
    **_each(curved, [TH3]),
    **_each(chambers, [TH2, CR]),
    **_each(operators, [TH3, TH2_TET, CR]),
    **_each(operators, [CR], "-curved", bent=True),
    **_each(refined, [TH3, CR]),
    **_each(baffles, [CR]),
    **_each(weak_corner, [TH3, CR]),
    **_each(weak_corner, [TH2], "-layer", growth=4),
    **_each(wall_shear, [TH2_TET, CR]),
    **_each(real_fluid, [TH2, MINI_TET]),
    **_each(real_fluid, [TH2], "-in-time", steps="lagged"),
    **_each(recorded, [TH2, MINI_TET]),
    "star": star,
    "idle_worker": idle_worker,
    "changing_data": changing_data,
}
INVISCID = _each(closed, [TH2, MINI_TET, CR], "-inviscid", nu=1e-8)
AT_REST = {
    **_each(gradient_force, ROWS),
    **_each(gradient_force_with_all, [TH2], shape="discs"),
    **_each(gradient_force_with_all, [MINI], "-in-time", shape="discs", steps="implicit"),
    **_each(gradient_force_with_all, [TH2_TET], shape="can"),
}
CASES = LIKE_SERIAL | INVISCID | AT_REST | {"iterations": iterations}


def run(name, spread):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The viscosity (jumps|varies)|The wall .* lies inside")  # on purpose
        return np.array(CASES[name](spread), dtype=float).tolist()
