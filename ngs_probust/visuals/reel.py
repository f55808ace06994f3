"""The frames of a film as pictures, and those as a GIF or as a player in HTML."""

import base64
import html
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .canvases import Canvas
from .choices import colour_range
from .flows import colour_map, figure_size, painted

# Browsers slow down a GIF whose frames are shorter than this, in milliseconds.
_SHORTEST = 20

_PLAYER = """<div class="probust-film" data-durations="{durations}" style="max-width:{width}px">{frames}
<div style="display:flex;gap:8px"><button type="button" style="width:5em">Pause</button>
<input type="range" min="0" max="{last}" value="0" style="flex:1" aria-label="frame"></div></div>
<script>
for (const film of document.querySelectorAll(".probust-film:not([data-started])")) {{
  film.dataset.started = "yes";
  const frames = film.querySelectorAll("img"), durations = JSON.parse(film.dataset.durations);
  const button = film.querySelector("button"), slider = film.querySelector("input");
  let timer = null;
  const show = () => frames.forEach((frame, i) => frame.style.display = i == slider.value ? "block" : "none");
  const pause = () => {{ clearTimeout(timer); timer = null; button.textContent = "Play"; }};
  const play = () => {{
    button.textContent = "Pause";
    timer = setTimeout(() => {{
      slider.value = (Number(slider.value) + 1) % frames.length;
      show();
      if (film.isConnected) play();
    }}, durations[slider.value]);
  }};
  button.onclick = () => timer === null ? play() : pause();
  slider.oninput = () => {{ pause(); show(); }};
  play();
}}
</script>"""


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    values: np.ndarray  # a scalar, or the length of a vector, at the canvas's points


@dataclass(frozen=True)
class Look:
    name: str
    is_vector: bool
    limits: tuple[float | None, float | None]
    cmap: Any


def pictures(canvas: Canvas, frames: Sequence[Frame], shown: Sequence[Frame], look: Look) -> list[Image.Image]:
    """Those of the `shown` frames, on one scale of colours that suits all `frames`."""
    values = np.concatenate([frame.values for frame in frames])
    low, high = look.limits
    limits = colour_range(values[:, None], look.name, 0.0 if look.is_vector and low is None else low, high)
    figure = Figure(figure_size(canvas), dpi=90, layout="compressed")
    agg, ax = FigureCanvasAgg(figure), figure.add_subplot()
    colours = colour_map(look.cmap, look.name, is_vector=look.is_vector)
    image = painted(canvas, ax, shown[0].values, look.name, limits, colours, bar_for=values)
    images: list[Image.Image] = []
    for frame in shown:
        image.set_array(frame.values)
        ax.set_title(", ".join(filter(None, [canvas.label, f"t = {frame.time:.5g}"])), loc="left")
        agg.draw()
        figure.set_layout_engine("none")  # or the axes would move with the title
        picture = Image.fromarray(np.asarray(agg.buffer_rgba())).convert("RGB")
        # The colour bar has all colours, so one palette serves all frames, and none flickers.
        palette = images[0] if images else picture.quantize(256, Image.Quantize.MAXCOVERAGE)
        images.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
    return images


def durations(frames: Sequence[Frame], fps: float) -> list[int]:
    """The milliseconds for which each frame stays, so that the flow's time passes evenly."""
    gaps = np.diff([frame.time for frame in frames]) if len(frames) > 1 else np.ones(1)
    gaps = np.append(gaps, gaps.mean())[: len(frames)]
    return [max(round(1000 / fps * gap / gaps.mean()), _SHORTEST) for gap in gaps]


def png(picture: Image.Image) -> bytes:
    file = io.BytesIO()
    picture.save(file, "PNG")
    return file.getvalue()


def gif(images: list[Image.Image], milliseconds: list[int]) -> bytes:
    file = io.BytesIO()
    capped = [min(length, 600_000) for length in milliseconds]  # the format counts up to eleven minutes
    images[0].save(file, "GIF", save_all=True, append_images=images[1:], duration=capped, loop=0)
    return file.getvalue()


def player(images: list[Image.Image], milliseconds: list[int]) -> str:
    """A piece of HTML that needs nothing from elsewhere. Without scripts it shows the first frame."""
    frames = "".join(
        f'\n<img alt="frame {number + 1}" style="max-width:100%;display:{"none" if number else "block"}" '
        f'src="data:image/png;base64,{base64.b64encode(png(image)).decode()}">'
        for number, image in enumerate(images)
    )
    return _PLAYER.format(
        durations=json.dumps(milliseconds), width=images[0].width, frames=frames, last=len(images) - 1
    )


def page(title: str, body: str) -> str:
    head = f'<meta charset="utf-8"><title>{html.escape(title)}</title>'
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
