"""A field over the steps of a run, as a film."""

import os
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import ngsolve as ngs
import numpy as np

from ..parallel.entry import entry
from ..support.checks import real_number, whole_number
from ..support.files import atomic_path, writable
from ..support.notebook import LiveOutput, in_notebook
from .solution import Step, require_step

if TYPE_CHECKING:
    from PIL.Image import Image

    from ..visuals.reel import Frame

# After a live picture, the run goes on for so many times what that took, before it shows the next.
_PAUSE = 8


class Film:
    """`add(step)` takes a frame of `field`: a name as in `Solution.plot`, or a function of a step.

    In a notebook the film shows while it grows, and plays once the run has ended, or as the value of a cell. `min`,
    `max`, `cmap` and `plane` are those of `plot`; by default the colours suit all frames. Of more than `frames` steps,
    evenly spaced ones are kept. They play at `fps` a second on average, and the flow's time passes evenly.
    """

    def __init__(
        self,
        field: Any = "velocity",
        *,
        min: float | None = None,
        max: float | None = None,
        cmap: Any = None,
        plane: tuple[str, float] | None = None,
        frames: int = 120,
        fps: float = 15.0,
    ) -> None:
        if isinstance(field, ngs.CoefficientFunction) or not (isinstance(field, str) or callable(field)):
            raise TypeError(
                'field must be a name such as "pressure", or a function of a step such as lambda s: s.velocity[0].'
            )
        self._field, self._limits, self._cmap, self._plane = field, (min, max), cmap, plane
        self._most = whole_number("frames", frames, 2)
        self._fps = real_number("fps", fps, above=0)
        self._frames: list[Frame] = []
        self._spacing = 0.0
        self._rendered: list[Image] = []
        self._live, self._next_picture = LiveOutput(), 0.0

    def __repr__(self) -> str:
        span = f" from t = {self._frames[0].time:g} to {self._frames[-1].time:g}" if self._frames else ""
        return f"<Film with {len(self._frames)} frames{span}>"

    def _is_due(self, time: float, before: "Frame") -> bool:
        """Whether a multiple of the spacing lies between the two."""
        if not self._spacing:
            return True
        slots = (np.array([before.time, time]) - self._frames[0].time) / self._spacing + 1e-6
        return int(slots[1]) > int(slots[0])

    def _thin_out(self) -> None:
        frames = self._frames
        while len(frames) > self._most:
            self._spacing = 2 * (self._spacing or (frames[-1].time - frames[0].time) / self._most)
            due = [new for old, new in zip(frames, frames[1:-1], strict=False) if self._is_due(new.time, old)]
            frames = [frames[0], *due, frames[-1]]
        self._frames = frames

    def _frame(self, step: Step) -> "Frame":
        from ..visuals.canvases import canvas_for, lengths
        from ..visuals.choices import colour_range
        from ..visuals.flows import colour_map
        from ..visuals.reel import Frame, Look

        field, name = step.shown(self._field if isinstance(self._field, str) else self._field(step))
        if not self._frames:
            self._mesh, self._canvas = step.mesh, canvas_for(step.problem.pair, name, self._plane)
            self._look = Look(name, field.dim > 1, self._limits, self._cmap)
        values = self._canvas.sample(field)
        if not self._frames:  # wrong options shall not wait for the end of the run
            colour_range(values, name, *self._limits)
            colour_map(self._cmap, name, is_vector=False)
        return Frame(step.time, lengths(values).astype(np.float32))

    @entry
    def add(self, step: Step) -> None:
        require_step("Film.add", step)
        if self._frames and step.mesh is not self._mesh:
            raise ValueError("This step lives on another mesh than those before it. Give it a Film of its own.")
        if self._frames and step.time <= self._frames[-1].time:
            raise ValueError(
                f"The film already reaches t = {self._frames[-1].time:g}, and this step is at t = {step.time:g}. "
                "Add steps in order, and make a new Film for a new run."
            )
        is_last = step.time == step.run.end
        if self._frames and not is_last and not self._is_due(step.time, self._frames[-1]):
            return
        self._frames.append(self._frame(step))
        self._thin_out()
        self._rendered = []
        if in_notebook() and (is_last or monotonic() >= self._next_picture):
            self._show(is_last=is_last)

    def _show(self, *, is_last: bool) -> None:
        from ..visuals import reel

        started = monotonic()
        if is_last:
            self._live.show(self._repr_mimebundle_())
        else:
            (picture,) = reel.pictures(self._canvas, self._frames, self._frames[-1:], self._look)
            self._live.show({"image/png": reel.png(picture), "text/plain": repr(self)})
        self._next_picture = monotonic() + _PAUSE * (monotonic() - started)

    def _pictures(self) -> tuple[list["Image"], list[int]]:
        from ..visuals import reel

        if not self._frames:
            raise ValueError("The Film has no frame yet. Call add(step) in the loop over the steps.")
        self._rendered = self._rendered or reel.pictures(self._canvas, self._frames, self._frames, self._look)
        return self._rendered, reel.durations(self._frames, self._fps)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        from ..visuals import reel

        if not self._frames:
            return {"text/plain": repr(self)}
        images, durations = self._pictures()
        still = reel.png(images[len(images) // 2])
        return {"text/html": reel.player(images, durations), "image/png": still, "text/plain": repr(self)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.gif` file, or an `.html` page with a slider that needs nothing from elsewhere."""
        from ..visuals import reel

        suffix = Path(path).suffix.lower()
        if suffix not in (".gif", ".html"):
            raise ValueError(f"Cannot write {path}. End the name in .gif or .html.")
        writable(path)
        images, durations = self._pictures()
        if suffix == ".gif":
            content = reel.gif(images, durations)
        else:
            content = reel.page(self._look.name or "film", reel.player(images, durations)).encode()
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
