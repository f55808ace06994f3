"""What R may be applied to: the velocity of its own space, as a proxy or as a function."""

from functools import partial
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from ..algebra.krylov import Map
from ..algebra.operators import Identity
from ..algebra.sparse import view
from ..compat.objects import is_periodic, mesh_points
from ..compat.printouts import is_plain_value
from ..pairs import Pair
from ..pairs.parts import Part, gathering
from ..parallel.sharing import cumulated
from ..topology.geometry import PROBES


class Velocity:
    """A GridFunction on the pair's space or on its velocity space, or one for each component."""

    def __init__(self, pair: Pair, velocity: object) -> None:
        self.functions: list[Any] = list(velocity) if isinstance(velocity, (tuple, list)) else [velocity]
        with pair.cells.together():
            self._to_host = _gather(pair, self.functions)

    def coefficients(self) -> np.ndarray:
        """The host's velocity unknowns as they are now."""
        return self._to_host(np.concatenate([cumulated(function.vec) for function in self.functions]))


def velocity_coefficients(pair: Pair, velocity: object) -> np.ndarray:
    values = (velocity if isinstance(velocity, Velocity) else Velocity(pair, velocity)).coefficients()
    if pair.cells.anywhere(~np.isfinite(values)):
        raise ValueError("The velocity holds NaN or infinity. Check the computation that made it.")
    return values


def _velocity_part(pair: Pair, values: np.ndarray) -> np.ndarray:
    """The host's velocity unknowns, from those of a function on the pair's space."""
    if isinstance(pair.host_map, Identity):
        return pair.velocity_map.apply(values[pair.velocity_range])
    return values[: pair.velocity_map.shape[0]]


def _gather(pair: Pair, functions: list[Any]) -> Map:
    """The map from the functions' unknowns, one after the other, to the host's velocity unknowns."""
    for function in functions:
        if not isinstance(function, ngs.GridFunction):
            raise TypeError(f"Expected the velocity as a GridFunction, not {type(function).__name__}.")
    if len(functions) == 1 and functions[0].space is pair.space:
        return partial(_velocity_part, pair)

    def fit(spaces: list[ngs.FESpace]) -> bool:
        return len(spaces) == pair.mesh.dim and all(_is_like(space, pair.component_space) for space in spaces)

    if fit([c.space for c in (functions[0].components if len(functions) == 1 else functions)]):
        return lambda values: values
    cuts = np.cumsum([0, *(function.space.ndof for function in functions)])
    parts = [Part.of(function.space, np.arange(cuts[i], cuts[i + 1])) for i, function in enumerate(functions)]
    components = parts[0].parts if len(parts) == 1 else parts
    if not fit([component.host for component in components]):
        raise ValueError(
            "This function is no velocity of the space that the reconstruction was built on. "
            "Pass a GridFunction on that space, or its velocity component."
        )
    return gathering(np.concatenate([component.index for component in components]), cuts[-1]).apply


def _is_like(space: ngs.FESpace, other: ngs.FESpace) -> bool:
    if space is other:
        return True
    if space.mesh is not other.mesh or space.is_complex or space.ndof != other.ndof:
        return False
    if is_periodic(space) != is_periodic(other):
        return False
    ends = [ngs.ElementId(ngs.VOL, number) for number in (0, space.mesh.ne - 1) if space.mesh.ne]
    return all(
        space.GetDofNrs(end) == other.GetDofNrs(end) and space.GetFE(end).classname == other.GetFE(end).classname
        for end in ends
    )


def is_test_function(pair: Pair, velocity: ngs.CoefficientFunction) -> bool:
    """Tell the pair's velocity test function from its trial function, and refuse anything else."""
    integral = ngs.Norm(velocity) * ngs.dx
    trials, tests = list(integral.GetProxies(True)), list(integral.GetProxies(False))
    if not trials and not tests:
        raise TypeError(
            "R takes the velocity's trial or test function, or a GridFunction, not a general CoefficientFunction. "
            "Set a GridFunction to it first."
        )
    if any(proxy.space is not pair.space for proxy in trials + tests):
        raise ValueError(
            "This proxy belongs to a foreign space. Take it from TnT() of the space that R was built on, "
            "or build a Reconstruction on its own space."
        )
    if (
        (trials and tests)
        or tuple(velocity.dims) != (pair.mesh.dim,)
        or not pair.cells.probe(lambda: _is_velocity(pair, velocity, trials + tests))
    ):
        raise ValueError("R applies to the velocity itself: write 2 * R(v) or div(R(v)), not R(2 * v) or R(q).")
    return bool(tests)


def _is_velocity(pair: Pair, velocity: ngs.CoefficientFunction, proxies: list) -> bool:
    """A proxy does not say which component and operator it stands for, so a random function is put in."""
    function, scalar = ngs.GridFunction(pair.space), ngs.GridFunction(pair.component_space)
    view(function.vec)[:] = np.random.default_rng(0).random(len(function.vec))
    # Several cells, since Compress may have left one without any unknown.
    cells = np.arange(0, pair.mesh.ne, 1 + pair.mesh.ne // 8)
    point = mesh_points(pair.mesh, ngs.VOL, cells, PROBES[:1, : pair.mesh.dim])
    expected = []
    for component in _velocity_part(pair, view(function.vec)).reshape(pair.mesh.dim, -1):
        view(scalar.vec)[:] = component
        expected.append(scalar(point).ravel())
    if not all(map(is_plain_value, proxies)):
        return False
    try:
        found = np.sum([velocity.Diff(proxy, proxy.ReplaceFunction(function))(point) for proxy in proxies], axis=0)
    except netgen.meshing.NgException:  # not every expression has a derivative, but a plain velocity has
        return False
    return bool(np.allclose(found.T, expected, rtol=1e-10, atol=0))
