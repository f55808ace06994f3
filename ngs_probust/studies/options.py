"""The flags that describe a study."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import pairs
from ..results.solution import Solution
from ..solvers.linear.plan import SOLVERS
from . import examples
from .flow import PROBLEMS
from .levels import BUILT_IN
from .manufactured import Manufactured
from .sweeps import METHODS

PAIRS: dict[str, Any] = {
    name: family
    for name, family in vars(pairs).items()
    if isinstance(family, type) and issubclass(family, pairs.Pair) and family.orders
}
EQUATIONS = {problem.__name__: problem for problem in PROBLEMS}
# Each takes the dimension and the viscosity.
EXAMPLES: dict[str, Callable[[int, float], Manufactured]] = {
    "vortex": lambda dim, nu: examples.vortex(dim),
    "waves": lambda dim, nu: examples.waves(dim),
    "no-flow": lambda dim, nu: Manufactured((0,) * dim, examples.vortex(dim).pressure),
    "potential-flow": lambda dim, nu: examples.potential_flow(),
    "corner": lambda dim, nu: examples.corner(nu, examples.LARGE_PRESSURE),
}
REVOLVED_EXAMPLES: dict[str, Callable[[], Manufactured]] = {
    "vortex": examples.vortex_ring,
    "no-flow": lambda: Manufactured((0, 0), examples.vortex_ring().pressure, axisymmetric=True),
}
QUANTITIES: dict[str, Callable[[str, Solution], float]] = {
    "drag": lambda name, solution: solution.boundary_force(name)[int(solution.problem.pair.axisymmetric)],
    "lift": lambda name, solution: solution.boundary_force(name)[int(not solution.problem.pair.axisymmetric)],
    "torque": lambda name, solution: np.ravel(solution.boundary_torque(name))[-1],
    "flow-rate": lambda name, solution: solution.flow_rate(name),
    "mean-pressure": lambda name, solution: solution.mean_pressure(name),
}
FORMULA_FLAGS = ("--velocity", "--pressure", "--wind", "--reaction", "--force", "--boundary", "--traction", "--inflow")


def spelled(text: str, names: Any) -> str:
    """The one of `names` that `text` means, in any case and with or without hyphens; else `text` itself."""

    def plain(name: str) -> str:
        return name.lower().replace("-", "").replace("_", "")

    return next((name for name in names if plain(name) == plain(text)), text)


def _add_choice(group: Any, flag: str, names: Any, default: str | None, purpose: str, **more: Any) -> None:
    listed = f"{purpose}: {', '.join(names)}" + (f" (default: {default})" if default else "")
    settings = {"choices": list(names), "default": default, "metavar": "NAME", "help": listed}
    group.add_argument(flag, type=lambda text: spelled(text, names), **settings, **more)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind",
        nargs="?",
        choices=["convergence", "adaptive", "viscosity"],
        default="convergence",
        help="refine the mesh everywhere (default) or where the estimate is large, or lower the viscosity",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    group = parser.add_argument_group("discretisation")
    _add_choice(group, "--pair", PAIRS, None, "the pair, by default TaylorHood; repeat it to compare", action="append")
    group.add_argument(
        "--order", type=int, metavar="K", help="its order (default: the lowest); may be repeated", **repeated
    )
    group.add_argument("--pair-option", metavar="NAME=VALUE", help="a further argument, as in family=2", **repeated)
    _add_choice(group, "--flux", ["RT", "BDM"], None, "the space of the reconstruction")
    _add_choice(group, "--method", METHODS, None, "run one method only", action="append")
    _add_choice(group, "--solver", SOLVERS, "auto", "the linear solver")

    group = parser.add_argument_group("meshes")
    group.add_argument(
        "--mesh",
        nargs="+",
        action="extend",
        help=f"{', '.join(BUILT_IN)}, a mesh file, a STEP, BREP or IGES file, or one mesh for each level "
        "(default: the first that suits the pair)",
    )
    group.add_argument(
        "--axisymmetric",
        action="store_true",
        help="x is the radius and y the axis; a velocity's or a force's third component is the azimuthal one",
    )
    group.add_argument("--maxh", type=float, metavar="H", help="the largest cell size in the mesh of a geometry")
    group.add_argument("--curve", type=int, metavar="K", help="the order of curved cells (default for a geometry: 3)")
    group.add_argument(
        "--levels", type=int, metavar="N", help="the number of meshes (default: 4 in 2D, 3 in 3D; adaptive: 8 and 4)"
    )
    group.add_argument("--fraction", type=float, help="adaptive: the share of the squared estimate to refine (0.5)")
    group.add_argument("--tolerance", type=float, help="adaptive: stop once the estimate is below this")
    group.add_argument("--max-unknowns", type=int, metavar="N", help="adaptive: stop before a larger level")

    group = parser.add_argument_group("problem")
    _add_choice(group, "--problem", EQUATIONS, "Stokes", "the equations")
    group.add_argument(
        "--nu", type=float, nargs="+", action="extend", help="the viscosity (default: 1e-3), or those to compare"
    )
    group.add_argument("--dirichlet", default=".*", metavar="NAMES", help="where u is given (default: everywhere)")
    group.add_argument("--open", metavar="NAMES", help="boundaries to leave out of those, such as an outlet")
    group.add_argument("--slip", metavar="NAMES", help="walls along which the fluid glides freely")
    group.add_argument("--wind", metavar="FORMULA", help="for Oseen (default: the exact velocity)")
    group.add_argument("--reaction", metavar="FORMULA", help="for Oseen (default: 0)")
    _add_choice(group, "--stabilization", ["streamline", "gradient"], None, "local projection, for Oseen")

    group = parser.add_argument_group("a flow with an exact solution")
    _add_choice(group, "--example", EXAMPLES, None, "the exact solution, by default the first")
    group.add_argument("--velocity", metavar="FORMULA", help="your own exact velocity: 'y^2, x' or 'curl(x^2*y^2)'")
    group.add_argument("--pressure", metavar="FORMULA", help="your own exact pressure: 'sin(pi*x)'")

    group = parser.add_argument_group("a flow without one")
    group.add_argument("--force", metavar="FORMULA", help="the force: '0, -x'")
    group.add_argument("--inflow", metavar="NAME=RATE", help="the volume that enters there, or a velocity", **repeated)
    group.add_argument("--boundary", metavar="NAME=FORMULA", help="the velocity there; other walls rest", **repeated)
    group.add_argument("--traction", metavar="NAME=FORMULA", help="the traction on an open boundary", **repeated)

    group = parser.add_argument_group("what to report")
    group.add_argument("--estimate", action="store_true", help="the estimate, also beside exact errors")
    group.add_argument(
        "--quantity", metavar="WHAT=NAME", help=f"{', '.join(QUANTITIES)} on a boundary: drag=cylinder", **repeated
    )


def default_arguments() -> argparse.Namespace:
    """What the flags are if none is given."""
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return parser.parse_args([])
