"""A warning for scripts whose own matrix integrates div(v) * q too roughly.

R makes those velocities divergence-free that are so against the exact integrals. NGSolve's default rule allows
neither for curved cells nor for cell bubbles in 3D.
"""

import ngsolve as ngs

from ..compat.objects import attached
from ..compat.printouts import operator_of
from ..pairs import Pair
from ..support.errors import warn
from .splitting import Integrals

_IS_SETTLED = "coupling is settled"


def note_integral(integral: Integrals, spaces: list[ngs.FESpace]) -> None:
    """Remember the spaces on which one of the package's bilinear forms couples a velocity with a scalar."""
    trials, tests = integral.GetProxies(True), integral.GetProxies(False)
    for derivatives, values in ((trials, tests), (tests, trials)):
        has_scalar = any(operator_of(proxy) == "Id" and proxy.dim == 1 for proxy in values)
        if has_scalar and any(operator_of(proxy) in ("div", "grad") for proxy in derivatives):
            for space in spaces:
                attached(space)[_IS_SETTLED] = True


def _shortfall(pair: Pair) -> int:
    """The bonus_intorder with which NGSolve's own form integrates div(v) * q exactly."""
    cells, order = pair.cells, pair.cells.element_order(pair.space)
    kind = cells.probe(lambda: pair.mesh[ngs.ElementId(ngs.VOL, 0)].type)
    is_separate = pair.space is getattr(pair, "velocity_space", None)
    default = order + (pair.pressure_order if is_separate else order) - (kind in (ngs.ET.TRIG, ngs.ET.TET))
    needed = pair.degree + pair.pressure_order - 1 + cells.geometry.adjugate_degree
    if kind not in (ngs.ET.TRIG, ngs.ET.TET) and cells.geometry.is_affine:
        needed += 1  # a derivative lowers the degree along one axis only
    # One rule may serve several orders.
    is_enough = len(ngs.IntegrationRule(kind, max(needed, default))) == len(ngs.IntegrationRule(kind, default))
    return 0 if is_enough else needed - default


def warn_of_inexact_coupling(pair: Pair) -> None:
    bonus = _shortfall(pair)
    if bonus and not attached(pair.space).get(_IS_SETTLED):
        attached(pair.space)[_IS_SETTLED] = True
        warn(
            f"With {'these cell bubbles' if pair.cells.geometry.is_affine else 'curved cells'}, NGSolve's own "
            "BilinearForm integrates div(v) * q too roughly for R(v) to remove gradient forces. Build the matrix "
            f"with pr.BilinearForm, or give its div terms dx(bonus_intorder={bonus}). This warning does not come if "
            "a pr.BilinearForm with these terms is built first."
        )
