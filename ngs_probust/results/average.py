"""The mean of a field over time, by the trapezoidal rule."""

from collections.abc import Callable
from typing import Any

import ngsolve as ngs
import numpy as np

from ..support.coefficients import any_field
from .snapshots import Coefficients, NodalValues, Snapshots
from .solution import Step, require_step


class TimeAverage:
    """`add(step)` takes in `field(step)`. `mean` is over the time from the start of the first step to the last one.

    The steps may differ in length, and some may be left out. A GridFunction is averaged exactly, and any other field
    at the nodes of the velocity's degree, in the cells and on the boundary.
    """

    def __init__(self, field: Callable[[Step], Any]) -> None:
        if not callable(field) or isinstance(field, ngs.CoefficientFunction):
            raise TypeError("field must be a function of a step, such as lambda step: step.velocity.")
        self._field = field
        self._snapshots: Snapshots | None = None
        self._mean: ngs.CoefficientFunction | None = None

    def _values(self, step: Step) -> np.ndarray:
        pair = step.problem.pair
        pair.cells.check_unchanged()
        field = any_field("What the function of a TimeAverage gives", self._field(step))
        if self._snapshots is None:
            self._mesh = step.mesh
            if isinstance(field, ngs.GridFunction) and field.space.mesh is step.mesh:
                snapshots: Snapshots = Coefficients(field.space)
            else:
                degree = max([pair.degree, *(scalar.order for scalar in step.scalar_fields.values())])
                snapshots = NodalValues(pair.cells, degree, field)
        else:
            snapshots = self._snapshots
        if step.mesh is not self._mesh:
            raise ValueError("This step lives on another mesh than those before it. Give it a TimeAverage of its own.")
        values = snapshots.take(field)
        if values is None:
            raise ValueError("The field of a TimeAverage has changed its shape or its space. Keep them the same.")
        self._snapshots = snapshots
        return values

    def add(self, step: Step) -> None:
        require_step("TimeAverage.add", step)
        is_first = self._snapshots is None
        if not is_first and step.time <= self._end:
            raise ValueError(
                f"The average already reaches t = {self._end:g}, and this step is at t = {step.time:g}. "
                "Add steps in order, and make a new TimeAverage for a new run."
            )
        values = self._values(step)
        if is_first:
            self._start, self._first_length = step.time - step.dt, step.dt
            self._integral = step.dt * values
        else:
            length = step.time - self._end
            self._integral += length / 2 * (self._last + values)
            # Before the first step the field is extrapolated, as far as that leaves all weights positive.
            reach = min(self._first_length**2 / length, length) / 2
            if reach:
                self._integral -= reach * (values - self._last)
            self._first_length = 0.0
        self._end: float = step.time
        self._last: np.ndarray = values
        self._mean = None

    @property
    def mean(self) -> ngs.CoefficientFunction:
        """An NGSolve function, which is right on the boundary too. Later steps leave it alone."""
        if self._snapshots is None:
            raise ValueError("The TimeAverage has no step yet. Call add(step) in the loop over the steps.")
        if self._mean is None:
            self._mean = self._snapshots.function(self._integral / (self._end - self._start))
        return self._mean
