"""Runs that are saved after three steps and resumed from the file, on ordinary and on distributed meshes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import netgen.occ as occ
import ngsolve as ngs
import numpy as np
from catalogue import box, jittered, norm
from ngsolve import x, y, z

import ngs_probust as pr

from . import flows

DT = 0.01


def square(spread):
    return spread(partial(jittered, "trig", 4))


def cube(spread):
    return spread(partial(jittered, "tet", 2))


def refined(cell, n, spread):
    ngmesh = spread(partial(jittered, cell, n)).ngmesh
    ngmesh.Refine()
    return ngs.Mesh(ngmesh)


def deformed(spread):
    mesh = square(spread)
    shift = ngs.GridFunction(ngs.VectorH1(mesh, order=2))
    shift.Set((0.1 * y * y, 0.1 * x))
    mesh.SetDeformation(shift)
    return mesh


def pipe(spread):
    return flows.meshed(spread, occ.Cylinder((0, 0, 0), occ.Z, r=1, h=1, mantle="wall", top="top"), 3, 0.8, 3)


@dataclass(frozen=True)
class Run:
    mesh: Callable
    pair: Callable
    scheme: str = "imex"
    model: type = pr.NavierStokes
    options: dict = field(default_factory=dict)
    wall: str = "top"
    has_weights: bool = False

    def until(self, end, pair, initial=None):
        dim, time = pair.mesh.dim, ngs.Parameter(0)
        # The run keeps the weights of its start, which are not those of the time at which it is resumed.
        nu = 0.02 * ngs.exp(4 * x + 40 * time * y) if self.has_weights else 0.02
        force = ngs.cos(40 * time) * ngs.CF((y * y + z, ngs.sin(3 * x), x * y)[:dim])
        problem = self.model(pair, nu=nu, force=force, **self.options)
        *_, step = problem.steps(DT, end, time=time, initial=initial, scheme=self.scheme)
        return step

    def first_part(self, spread):
        return self.until(3 * DT, self.pair(self.mesh(spread)))

    def second_part(self, loaded, pair):
        return self.measured(self.until(5 * DT, pair, loaded))

    def measured(self, step):
        """Numbers that depend on no numbering, but on all basis functions."""
        mesh = step.mesh
        wave = ngs.sin(5 * x + 3 * y + 2 * z + 1)
        numbers = [step.time, step.integrate(wave), norm(step.flux - step.velocity, mesh)]
        numbers += [norm(wave * part, mesh) for part in (ngs.grad(step.velocity), step.pressure)]
        if not self.has_weights:
            numbers.append(np.linalg.norm(step.boundary_force(self.wall)))
        if self.model is pr.Boussinesq:
            numbers += [norm(wave * ngs.grad(step.temperature), mesh), step.nusselt("left")]
        return np.array(numbers).tolist()


HEAT = {"buoyancy": (0, 2), "kappa": 0.1, "temperature": {"left": 1 + y, "top": 1 - x}, "temperature_order": 3}
# R is slow at high orders in 3D.
CLASSICAL = {"robust": False}
RUNS = {
    "cubic": Run(partial(refined, "trig", 2), partial(pr.TaylorHood, order=3), model=pr.Stokes, options=CLASSICAL),
    "heat": Run(partial(refined, "trig", 2), partial(pr.TaylorHood, order=3), model=pr.Boussinesq, options=HEAT),
    "weights": Run(square, pr.TaylorHood, "implicit", pr.Stokes, {"symmetric_gradient": True}, has_weights=True),
    "lagged": Run(square, partial(pr.Mini, dirichlet=flows.WALLS), "lagged"),
    "nonconforming": Run(partial(refined, "trig", 2), pr.CrouzeixRaviart),
    "faces": Run(
        partial(refined, "tet", 1),
        partial(pr.TaylorHood, order=4, dirichlet=flows.WALLS),
        model=pr.Stokes,
        options=CLASSICAL,
    ),
    "bubbles": Run(cube, pr.Mini, model=pr.Stokes),
    "curved": Run(flows.with_hole, partial(pr.TaylorHood, order=4), model=pr.Stokes, wall=".*"),
    "deformed": Run(deformed, partial(pr.Mini, order=2), model=pr.Stokes),
    "slip": Run(pipe, partial(pr.TaylorHood, slip="wall"), model=pr.Stokes, wall="wall"),
    "idle worker": Run(lambda spread: spread(partial(box, "trig", 1)), partial(pr.Mini, order=2), model=pr.Stokes),
}


def saved(name, spread, path):
    step = RUNS[name].first_part(spread)
    pr.save(step, path)
    return RUNS[name].measured(step)


def resumed(name, spread, path, comm=None):
    """The numbers of the loaded step, and those at the end: on the loaded pair, and on a mesh that is made again."""
    run, loaded = RUNS[name], pr.load(path, comm=comm)
    pairs = loaded.problem.pair, run.pair(run.mesh(spread))
    return [run.measured(loaded), *(run.second_part(loaded, pair) for pair in pairs)]
