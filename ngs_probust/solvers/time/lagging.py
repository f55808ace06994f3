"""How much of the classical mass matrix M0 a lagged step must keep on its left side.

The step solves with theta M0 and applies M - theta M0 to an extrapolated time derivative. That recurrence is stable
if 12 theta M0 + dt A - 8 M is definite on the divergence-free fields, where A is the symmetric part of L.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ...algebra.krylov import Map

_STEPS = 25


def least_weight(stiff: Map, mass: Map, solve: Map, size: int, total: Callable[[np.ndarray], np.ndarray]) -> float:
    """The largest eigenvalue of `stiff` = (8 M - dt A) / 12 against `mass` = M0, from below, by Davidson's method.

    `solve` takes a force to a divergence-free field. `total` sums products over the ranks.
    """
    basis, images, weighted = (np.zeros((_STEPS, size)) for _ in range(3))
    force, values = np.random.default_rng(0).standard_normal(size), [0.0]
    for count in range(_STEPS):
        # The second solve takes off the divergence that the regularised factors leave of a gradient force.
        new = solve(force) if count else solve(mass(solve(force)))
        before = total(new @ mass(new))
        for _ in range(2):
            new = new - total(weighted[:count] @ new) @ basis[:count]
        product = mass(new)
        if not (square := total(new @ product)) > 1e-8 * before:
            break
        basis[count], weighted[count] = new / square**0.5, product / square**0.5
        images[count] = stiff(basis[count])
        small = total(basis[: count + 1] @ images[: count + 1].T)
        ritz, vectors = scipy.linalg.eigh((small + small.T) / 2)
        values.append(float(ritz[-1]))
        if count >= 10 and values[-1] - values[-4] < 0.005 * abs(values[-1]):
            break
        force = vectors[:, -1] @ (images[: count + 1] - ritz[-1] * weighted[: count + 1])
    return values[-1]
