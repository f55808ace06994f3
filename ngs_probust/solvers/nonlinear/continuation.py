"""A way to L x + N(x) = rhs from afar: the share of N grows from 0 to 1 in steps that Newton's method can take."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...support.errors import warn
from ...support.progress import progress
from ..linear.info import Iteration, Outcome
from .newton import Newton

# The tolerance on the way, where a solution only starts the next solve.
_ROUGH, _START = 1e-5, 1e-3


def continued(
    newton: Newton,
    rhs: np.ndarray,
    start: np.ndarray,
    guess: np.ndarray | None,
    tol: float,
    limit: int,
    prepare: Callable[..., np.ndarray] | None = None,
) -> tuple[Outcome, float]:
    """The last solve with the history of all, and the largest share that was solved for.

    The whole of N is tried first, from `guess` if there is one. `start` holds the fixed unknowns.
    `prepare` improves the guess first, with at most half of the iterations.
    """
    history: list[Iteration] = []
    with progress("Newton's method") as bar:

        def report(iteration: Iteration) -> None:
            history.append(iteration)
            bar.set_postfix_str(f"share {iteration.share:.3g}, residual {iteration.residual:.0e}", refresh=False)

        def attempt(x: np.ndarray, share: float, picard: bool) -> Outcome:
            newton.solver.reset()
            goal = tol if share == 1 else max(tol, _ROUGH)
            return newton.solve(rhs, x, goal, share=share, picard=picard, limit=limit - len(history), report=report)

        if prepare is not None:
            guess = prepare(rhs, guess, limit // 2, report)
        reached, share, ratio = 0.0, 1.0, 2.0
        outcome = None if guess is None else attempt(guess, 1.0, False)
        if outcome is not None and outcome.converged:
            reached = 1.0
        elif outcome is None or len(history) < limit:
            if guess is not None:
                warn(
                    "Newton's method found no steady flow near the initial value, and starts from rest instead. If "
                    "there are several steady states, the result may be another one, such as pure conduction. "
                    "Start nearer, refine the mesh, or follow the flow with steps()."
                )
            newton.solver.reset()
            outcome = newton.first_guess(rhs, start, max(tol, _START))
            x = outcome.x
            history.append(Iteration("linear", 0.0, 1.0, outcome.info.residual, outcome.info.iterations))
            while outcome.converged or len(history) > 1:
                outcome = attempt(x, share, reached == 0)
                if outcome.converged:
                    ratio = min(ratio**1.5, 4) if outcome.info.iterations <= 4 else ratio
                    reached, x = share, outcome.x
                elif reached:
                    ratio = (share / reached) ** 0.5
                share = min(1.0, reached * ratio) if reached else share / 4
                if (
                    reached == 1
                    or not newton.nonlinear.has_share
                    or len(history) >= limit
                    or ratio < 1.01
                    or share < 1e-12
                ):
                    break
    if reached < 1 and newton.fault is not None:
        raise newton.fault
    info = replace(outcome.info, iterations=len(history), history=tuple(history))
    return replace(outcome, converged=reached == 1, info=info), reached
