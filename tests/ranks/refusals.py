"""Calls that must raise on every rank. Each takes `spread` and the rank, and comes with words of its message."""

import pickle
from functools import partial

import netgen.occ as occ
import ngsolve as ngs
from catalogue import box, rebuilt
from ngsolve import dx, x, y

import ngs_probust as pr
from ngs_probust import reclib

from .flows import TH2, round_walls, with_hole

SERIAL_ONLY = "does not run on a distributed mesh"
# Positive in one corner of the unit square only, which one rank holds.
CORNER = 0.3 - x - y
NAN_IN_CORNER = ngs.IfPos(CORNER, ngs.sqrt(x - 2), 0)


def bow_tie():
    """Two squares that touch in one vertex."""
    squares = [occ.MoveTo(start, start).Rectangle(1, 1).Face() for start in (0, 1)]
    return ngs.Mesh(occ.OCCGeometry(occ.Glue(squares), dim=2).GenerateMesh(maxh=0.5))


def flattened():
    def move(points):
        points[1] = points[0]
        return points

    return rebuilt(box("trig", 4), move)


def calls(spread, rank):
    """By name: words of the message, and the call."""
    mesh = spread(partial(box, "trig", 6))
    pair, only = pr.TaylorHood(mesh), rank == 1
    (u, p), (v, q) = pair.TnT()
    R, function = pr.Reconstruction(pair), ngs.GridFunction(pair.space)
    mass = pr.BilinearForm(R(u) * R(v) * dx).Assemble()
    solution = pr.Stokes(pair).solve()
    exact = pr.Manufactured((y, x))

    def stokes(**options):
        return lambda: pr.Stokes(pair, **options).solve()

    def heated(**options):
        return lambda: next(pr.Boussinesq(pair, buoyancy=(0, 1), **options).steps(0.1, 0.2, scheme="imex"))

    def spoilt_velocity():
        spoilt = ngs.GridFunction(pair.space)
        spoilt.vec.FV().NumPy()[: int(only)] = float("nan")
        R(spoilt)

    def deformed():
        other = spread(partial(box, "trig", 3))
        problem, shift = pr.Stokes(pr.Mini(other)), ngs.GridFunction(ngs.VectorH1(other))
        other.SetDeformation(shift)
        problem.solve()

    def driven():
        pr.Stokes(round_walls(TH2, spread, "discs"), force=(-y, x), symmetric_gradient=True).solve()

    def from_another_mesh():
        pr.Stokes(pr.Mini(spread(partial(box, "trig", 3)))).steps(0.1, 0.2, initial=solution)

    unsupported = {
        "other pair": lambda: pr.BernardiRaugel(mesh),
        "broken pair": lambda: pr.Nonconforming(mesh, 2),
        "own space": lambda: pr.Reconstruction(ngs.VectorH1(mesh, order=2, orderinner=3) * ngs.L2(mesh, order=1)),
        "quadrilaterals": lambda: pr.TaylorHood(spread(partial(box, "quad", 4))),
        "curved nonconforming": lambda: pr.Stokes(pr.CrouzeixRaviart(with_hole(spread))).solve(),
        "axisymmetric": lambda: pr.TaylorHood(mesh, axisymmetric=True),
        "split": lambda: pr.barycentric_split(mesh),
        "direct": lambda: pr.Stokes(pair).solve("direct"),
        "surface tension": stokes(surface_tension={"default": 1.0}),
        "direct steps": lambda: pr.Stokes(pair).steps(0.1, 0.2, solver="direct"),
        "local projection": lambda: pr.NavierStokes(pair, stabilization=pr.LocalProjection()),
        "finite volumes": lambda: pr.Stokes(pair, scalars={"dye": pr.Scalar(0, order=0)}),
        "pickled pair": lambda: pickle.dumps(pair),
        "pickled solution": lambda: pickle.dumps(solution),
        "convergence study": lambda: pr.convergence_study(pr.TaylorHood, exact, mesh),
        "viscosity study": lambda: pr.viscosity_study(pr.TaylorHood, exact, mesh),
        "reclib": lambda: reclib.ReconstructionVertex().Setup(pair.space, ngs.HDiv(mesh, order=2) * ngs.L2(mesh)),
        "reconstruct": lambda: pr.reconstruct(pair, function),
        "inverse": lambda: mass.mat.Inverse(pair.FreeDofs()),
        "sparse matrix": lambda: R.mat.CreateSparseMatrix(),
        "skeleton": lambda: pr.BilinearForm(p * q.Other() * dx(skeleton=True)),
    }
    return {name: (SERIAL_ONLY, call) for name, call in unsupported.items()} | {
        "negative viscosity": ("must be positive", stokes(nu=ngs.IfPos(CORNER, -1, 1))),
        "NaN in the viscosity": ("NaN", stokes(nu=1 + NAN_IN_CORNER)),
        "NaN in the force": ("NaN", stokes(force=(NAN_IN_CORNER, 0))),
        "NaN on the boundary": ("NaN", stokes(boundary=(NAN_IN_CORNER, 0))),
        "NaN in a form": ("NaN", lambda: pr.BilinearForm(NAN_IN_CORNER * R(u) * v * dx).Assemble()),
        "NaN in the exact solution": ("NaN", lambda: solution.errors((NAN_IN_CORNER, 0))),
        "NaN in a velocity": ("NaN", spoilt_velocity),
        "NaN in the temperature": ("NaN", heated(temperature=NAN_IN_CORNER)),
        "step of one rank": ("same arguments", lambda: pr.Stokes(pair).steps(0.1 + only, 2)),
        "net inflow": ("net inflow", stokes(boundary={"left": (ngs.IfPos(CORNER, y * CORNER, 0), 0)})),
        "no Dirichlet boundary": ("not unique", lambda: pr.Stokes(pr.Mini(mesh, dirichlet=None)).solve()),
        "net torque": ("net force or torque", driven),
        "negative reaction": ("at least 0", lambda: pr.Oseen(pair, reaction=ngs.IfPos(CORNER, -1, 1))),
        "NaN in the wind": ("NaN", lambda: pr.Oseen(pair, wind=(NAN_IN_CORNER, 0))),
        "NaN in coriolis": ("NaN", stokes(coriolis=NAN_IN_CORNER)),
        "start on another mesh": ("another distributed mesh", from_another_mesh),
        "flat cell": ("no volume", lambda: pr.Mini(spread(flattened))),
        "bow tie": ("touch only in that vertex", lambda: pr.Reconstruction(pr.Mini(spread(bow_tie)))),
        "deformed mesh": ("after set-up", deformed),
        "order of one rank": ("same arguments", lambda: pr.TaylorHood(mesh, order=2 + only)),
        "boundary of one rank": ("same arguments", lambda: pr.Mini(mesh, dirichlet="lfet" if only else "left")),
        "force of one rank": ("same arguments", stokes(force=(1, 0) if only else None)),
        "solver of one rank": ("same arguments", lambda: pr.Stokes(pair).solve("direct" if only else "auto")),
        "integrand of one rank": ("Only integrals", lambda: pr.LinearForm(pair).Add(q if only else q * dx)),
        "vector of one rank": ("parallel vectors", lambda: R.mat * (ngs.BaseVector(3) if only else function.vec)),
    }
