"""Every two features work together. The oracles need no reference solution.

A gradient force moves nothing. A turned, scaled or shifted mesh gives the same flow, with either solver. A saved result
is the same result, and a run goes on from it as if unbroken. The cases are drawn with a seed until they hold every pair
of choices that is allowed. The variable COMBINATIONS_SEED draws others.
"""

import os
import random
from dataclasses import dataclass
from itertools import combinations

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import DIM, Row, box, jittered, rebuilt
from ngsolve import CF, cos, pi, sin, x, y, z

import ngs_probust as pr

PAIRS = {
    "TH2": (pr.TaylorHood, 2, list(DIM)),
    "TH3": (pr.TaylorHood, 3, ["trig", "quad", "trig+quad"]),
    "Mini": (pr.Mini, 1, ["trig", "tet"]),
    "CR": (pr.CrouzeixRaviart, 1, ["trig", "tet"]),
    "Bubble": (pr.BubblePdisc, 2, ["trig", "tet"]),
    "Qk": (pr.QkPdisc, 2, ["quad", "hex"]),
    "NC": (pr.Nonconforming, 2, ["trig", "quad"]),
    "SV": (pr.ScottVogelius, 2, ["trig"]),
}
CHOICES = {
    "pair": list(PAIRS),
    "cell": ["trig", "quad", "trig+quad", "tet", "hex", "prism", "tet+prism"],
    "shape": ["plain", "jittered", "layer", "curved"],
    "frame": ["turned", "tiny", "huge", "far"],
    "walls": ["closed", "open", "backflow", "slip", "periodic"],
    "model": ["Stokes", "Oseen", "NavierStokes", "Boussinesq"],
    "scheme": ["steady", "implicit", "imex", "lagged"],
    "solver": ["direct", "iterative"],
    "nu": ["constant", "smooth", "jump"],
    "coriolis": ["", "coriolis"],
    "stress": ["", "symmetric"],
}
# These are added to some of the cases.
FLUIDS = ("thinning", "drag", "salt", "dye", "cells", "engineer")
STEP, STEPS = 0.004, 5
SEED = int(os.environ.get("COMBINATIONS_SEED", 0))
# Among the cases of seed 0, these have each pair, model, scheme, solver and kind of boundary.
QUICK = [
    "TH2-trig-curved-turned-periodic-Boussinesq-imex-direct-jump-coriolis",
    "Bubble-trig-jittered-far-slip-Oseen-lagged-iterative-constant-symmetric",
    "NC-quad-jittered-huge-open-Stokes-steady-direct-jump-symmetric",
    "TH3-trig+quad-layer-far-slip-NavierStokes-steady-direct-constant-coriolis-symmetric",
    "TH3-trig+quad-jittered-huge-periodic-Oseen-lagged-direct-smooth",
    "Qk-quad-jittered-tiny-closed-Boussinesq-lagged-iterative-jump-coriolis",
    "SV-trig-plain-far-backflow-NavierStokes-lagged-iterative-jump-coriolis",
    "CR-tet-jittered-turned-periodic-Stokes-implicit-iterative-constant-coriolis",
    "Mini-tet-layer-tiny-open-Stokes-imex-iterative-smooth-coriolis",
    "TH2-prism-curved-far-closed-Stokes-lagged-direct-constant-coriolis-symmetric",
    "Qk-hex-curved-turned-open-NavierStokes-lagged-direct-smooth-coriolis",
]

pytestmark = pytest.mark.filterwarnings(
    "ignore:(scheme=.lagged|The viscosity (jumps|varies)|The mesh has cells stretched|.*loses convergence order)"
)


def is_allowed(case):
    is_nonconforming = case["pair"] in ("CR", "NC")
    return (
        case["cell"] in PAIRS[case["pair"]][2]
        and not (is_nonconforming and case["walls"] == "slip")
        and not (case["pair"] == "CR" and case["stress"])
        and not (case["pair"] == "SV" and case["shape"] == "curved")
        and not (case["model"] == "Stokes" and case["walls"] == "backflow")
    )


def covering_cases(seed):
    rng = random.Random(seed)
    drawn = ({name: rng.choice(values) for name, values in CHOICES.items()} for _ in range(6000))
    pool = [(case, set(combinations(case.items(), 2))) for case in drawn if is_allowed(case)]
    missing = set().union(*(held for _, held in pool))
    while missing:
        case, held = max(pool, key=lambda entry: len(entry[1] & missing))
        missing -= held
        yield case


@dataclass(frozen=True)
class Frame:
    """The point p of the unit box lies at `origin + length * turn @ p`, and speeds are multiples of `speed`."""

    turn: np.ndarray
    origin: np.ndarray
    length: float = 1.0
    speed: float = 1.0

    @classmethod
    def of(cls, kind, dim):
        turn, origin = np.eye(dim), np.zeros(dim)
        if kind == "turned":
            turn = np.linalg.qr(np.random.default_rng(3).normal(size=(dim, dim)))[0]
            turn[:, 0] *= np.linalg.det(turn)
        if kind == "far":
            origin = np.array([1e4, -2e4, 3e3][:dim])
        return cls(turn, origin, *{"tiny": (1e-6, 1e-3), "huge": (1e4, 10.0)}.get(kind, ()))

    @property
    def coordinates(self):
        """Those of the unit box, as three functions."""
        offsets = CF(tuple((axis - start) / self.length for axis, start in zip((x, y, z), self.origin, strict=False)))
        return [offsets * CF(tuple(column)) for column in self.turn.T] + [CF(0)] * (3 - len(self.turn))

    def vector(self, components, unit):
        return unit * CF(tuple(self.turn.ravel()), dims=self.turn.shape) * CF(tuple(components[: len(self.turn)]))


def sides(dim):
    """The inlet, the outlet, the floor and the lid."""
    return ("left", "right", "bottom", "top") if dim == 2 else ("back", "front", "left", "right")


def make_pair(case, frame):
    dim, periodic = len(frame.turn), "x" * (case["walls"] == "periodic")
    count = 4 if dim == 2 else 2
    mesh = (jittered if case["shape"] == "jittered" else box)(case["cell"], count, periodic=periodic)

    def place(points):
        if case["shape"] == "layer":
            points[:, 1] = (300 ** points[:, 1] - 1) / 299
        return frame.origin + frame.length * points @ frame.turn.T

    mesh = rebuilt(mesh, place)
    if case["shape"] == "curved":
        along, bend = frame.coordinates[0], ngs.GridFunction(ngs.VectorH1(mesh, order=2))
        bend.Set(frame.vector((0, 0.3 * along * (1 - along), 0), frame.length))
        mesh.SetDeformation(bend)
    _, outlet, floor, _ = sides(dim)
    options = {"slip": {"slip": f"{floor}|{outlet}"}, "periodic": {"periodic": True}, "closed": {}}
    walls = options.get(case["walls"], {"dirichlet": "|".join(set(mesh.GetBoundaries()) - {outlet})})
    family, order, _ = PAIRS[case["pair"]]
    return Row(family, case["cell"], order).on(mesh, **walls)


def add_real_fluid(case, frame, data):
    fluid, length, speed = case.get("fluid"), frame.length, frame.speed
    (inlet, _, floor, lid), dim = sides(len(frame.turn)), len(frame.turn)
    nu, force, order = data["nu"], data["force"], 0 if fluid == "cells" else None
    if fluid in ("salt", "dye", "cells"):
        data["scalars"] = {"c": pr.Scalar(0.1 * speed * length, {floor: 1, lid: 0}, order=order)}
    if fluid == "thinning":
        data["nu"] = lambda flow: nu * (1 + (flow.shear_rate * length / speed) ** 2) ** -0.1
    if fluid == "salt":
        data["force"] = lambda flow: force + flow.scalars["c"] * frame.vector((0.5, 0, 0), speed**2 / length)
    if fluid == "drag":
        data["force"] = lambda flow: force - ngs.Norm(flow.velocity) * flow.velocity / length
        data["reaction"] = (speed / length * frame.turn @ np.diag([1, 2, 3][:dim]) @ frame.turn.T).tolist()
    if fluid == "engineer" and case["walls"] == "periodic":
        data["mean_velocity"] = frame.vector((0.5, 0, 0), speed)
    elif fluid == "engineer" and case["walls"] == "slip":
        data["traction"] = {floor: lambda flow: -0.3 * speed * flow.velocity}
    elif fluid == "engineer" and case["walls"] != "closed":
        data["boundary"] = {inlet: pr.Inflow(0.5 * speed * length ** (dim - 1))}


def make_problem(case, frame, pair, clock, gradient):
    """`gradient` is the size of a further pressure, which force and traction balance."""
    (a, b, c), length, speed, dim = frame.coordinates, frame.length, frame.speed, len(frame.turn)
    (inlet, outlet, floor, lid), growth = sides(dim), 1 + 3 * clock * speed / length
    potential = gradient * (b**3 + sin(2 * pi * a) * b / 3 + c * c)
    slope = gradient * CF((2 * pi * cos(2 * pi * a) * b / 3, 3 * b * b + sin(2 * pi * a) / 3, 2 * c))
    force = CF((growth * (b + 0.3 * sin(2 * pi * a)), cos(2 * pi * a) * b + c, b * b)) + slope
    nu = {"constant": 1, "smooth": 1 + b + 0.3 * sin(2 * pi * a), "jump": ngs.IfPos(b - 0.47, 1, 1e3)}[case["nu"]]
    data = {"nu": 0.05 * speed * length * nu, "force": frame.vector(list(force), speed**2 / length)}
    if case["walls"] in ("open", "backflow"):
        data["boundary"] = {inlet: frame.vector((growth, 0, 0), speed)}
        data["traction"] = {outlet: -(speed**2) * (potential + 0.1) * ngs.specialcf.normal(dim)}
    elif case["shape"] != "curved":
        data["boundary"] = {lid: frame.vector((growth * sin(pi * a) ** 2, 0, 0), speed)}
    if case["walls"] == "backflow":
        data["backflow"] = outlet
    if case["coriolis"]:
        data["coriolis"] = speed / length * (1 + b) if dim == 2 else frame.vector((0.3, 0.5, 1), speed / length)
    if case["model"] == "Oseen":
        data |= {"wind": frame.vector((1 - 1.5 * b, 0, 0), speed), "reaction": 0.5 * speed / length}
    if case["model"] == "Boussinesq":
        data |= {"buoyancy": frame.vector((0, 2, 0), speed**2 / length), "kappa": 0.1 * speed * length}
        data |= {"temperature": {floor: 1 + 0.3 * sin(2 * pi * a), lid: 0}, "heat_source": speed / length * b}
    add_real_fluid(case, frame, data)
    return getattr(pr, case["model"])(pair, symmetric_gradient=bool(case["stress"]), **data)


def solutions(case, frame, pair, solver="direct", gradient=0, initial=None):
    clock, dt = ngs.Parameter(0), STEP * frame.length / frame.speed
    problem = make_problem(case, frame, pair, clock, gradient)
    if case["scheme"] == "steady":
        return [problem.solve(solver)]
    return list(problem.steps(dt, STEPS * dt, time=clock, scheme=case["scheme"], solver=solver, initial=initial))


def measured(solution, frame, *, with_stresses=True):
    """Fields and quantities in the units and the axes of the unit box."""
    mesh, speed, area = solution.mesh, frame.speed, frame.length ** (solution.mesh.dim - 1)
    rules = {cell.type: ngs.IntegrationRule([(0.21, 0.27, 0.17)[: mesh.dim]], [1]) for cell in mesh.Elements()}
    points, (_, outlet, _, lid) = mesh.MapToAllElements(rules, ngs.VOL), sides(mesh.dim)
    found = {name: getattr(solution, name)(points) @ frame.turn / speed for name in ("velocity", "flux")}
    found["pressure"] = solution.pressure(points) / speed**2
    found["rate"] = solution.flow_rate(outlet) / speed / area
    if hasattr(solution, "temperature"):
        found["temperature"] = solution.temperature(points)
    found |= {name: scalar(points) for name, scalar in solution.scalars.items()}
    if with_stresses:
        shear = solution.integrate(solution.wall_shear_stress, definedon=mesh.Boundaries(lid))
        found["force"] = solution.boundary_force(lid) @ frame.turn / speed**2 / area
        found["shear"] = np.array(shear) @ frame.turn / speed**2 / area
    return found


def differences(found, expected, tolerance):
    sizes = {
        name: np.abs(found[name] - expected[name]).max() / max(np.abs(expected[name]).max(), 1e-3) for name in found
    }
    return {name: size for name, size in sizes.items() if not size < tolerance}


@(pytest.mark.quick(*QUICK) if SEED == 0 else pytest.mark.slow)
@pytest.mark.parametrize(
    "case", list(covering_cases(seed=SEED)), ids=lambda case: "-".join(filter(None, case.values()))
)
def test_two_features_work_together(case, tmp_path):
    check(case, tmp_path)


def with_real_fluids(seed):
    """Each of them meets each other choice."""
    rng, cases = random.Random(seed), list(covering_cases(seed))
    pool = [(case | {"fluid": fluid}, {(fluid, *item) for item in case.items()}) for case in cases for fluid in FLUIDS]
    rng.shuffle(pool)
    missing = set().union(*(held for _, held in pool))
    while missing:
        case, held = max(pool, key=lambda entry: len(entry[1] & missing))
        missing -= held
        yield case


@pytest.mark.slow
@pytest.mark.parametrize("case", list(with_real_fluids(SEED)), ids=lambda case: "-".join(filter(None, case.values())))
def test_real_fluids_work_with_every_feature(case, tmp_path):
    check(case, tmp_path)


def check(case, tmp_path):
    plain, frame = (Frame.of(kind, DIM[case["cell"]]) for kind in ("plain", case["frame"]))
    pair = make_pair(case, plain)
    solution = solutions(case, plain, pair)[-1]
    expected = measured(solution, plain)
    # A lagged step leaves 1e-5 of its correction to the next.
    tolerance = 1e-4 if case["scheme"] == "lagged" else 1e-6
    assert abs(solution.flow_rate(".*")) < tolerance / 1000
    assert ngs.Integrate(ngs.div(solution.flux) ** 2, pair.mesh) ** 0.5 < tolerance / 10

    pushed = measured(solutions(case, plain, pair, gradient=100)[-1], plain, with_stresses=False)
    assert differences({"velocity": pushed["velocity"]}, expected, 1e-6) == {}

    run = solutions(case, frame, make_pair(case, frame), case["solver"])
    moved = measured(run[-1], frame)
    assert differences(moved, expected, tolerance) == {}

    pr.save(run[-1], tmp_path / "last.npz")
    is_constant = case["nu"] == "constant" and case.get("fluid") != "thinning"
    kept = measured(pr.load(tmp_path / "last.npz"), frame, with_stresses=is_constant)
    assert differences(kept, moved, 1e-7) == {}
    if case["scheme"] != "steady":
        pr.save(run[2], tmp_path / "middle.npz")
        middle = pr.load(tmp_path / "middle.npz")
        resumed = solutions(case, frame, middle.problem.pair, case["solver"], initial=middle)[-1]
        assert differences(measured(resumed, frame, with_stresses=False), moved, tolerance / 10) == {}
