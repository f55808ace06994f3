"""Films, scenes that are drawn again, and what a run shows in a notebook."""

import base64
import io
import json
import re

import nbformat
import numpy as np
import pytest
from catalogue import box, last
from nbclient import NotebookClient
from PIL import Image, ImageSequence
from test_recording import T, recorded, sheared
from test_varying_steps import through

import ngs_probust as pr


def darkness(picture):
    return 255 - np.asarray(picture.convert("L")).mean()


def test_a_gif_has_one_scale_and_keeps_the_pace(tmp_path):
    steps = through([0.1, 0.2, 0.5, 0.6], sheared(pr.TaylorHood(box("trig", 2)), T), None, time=T)
    recorded(pr.Film(fps=10), steps).save(tmp_path / "film.GIF")
    frames = [(darkness(f), f.info["duration"]) for f in ImageSequence.Iterator(Image.open(tmp_path / "film.GIF"))]
    shades, durations = np.array(frames).T
    assert (np.diff(shades) > 2).all()  # with a scale of its own, each frame would be the same
    assert list(durations) == [60, 180, 60, 100]


def test_a_long_run_is_thinned_evenly_and_keeps_its_ends(tmp_path):
    problem = sheared(pr.Mini(box("trig", 1)), T)
    film = recorded(pr.Film(lambda step: step.velocity[0], frames=8), problem.steps(0.01, 0.75, time=T))
    assert re.fullmatch(r"<Film with [5-8] frames from t = 0.01 to 0.75>", repr(film))
    film.save(tmp_path / "film.html")
    page = (tmp_path / "film.html").read_text()
    durations = json.loads(re.search(r'data-durations="(.*?)"', page)[1])
    assert max(durations[:-2]) < 1.3 * min(durations[:-2])
    pictures = [Image.open(io.BytesIO(base64.b64decode(data))) for data in re.findall(r'base64,(.*?)"', page)]
    assert len(pictures) == len(durations)
    assert "http" not in re.sub(r'base64,.*?"', "", page)


def test_a_scalars_name_stays_text(tmp_path):
    name = "</title><script>$\\frac$"
    problem = pr.Stokes(pr.Mini(box("trig", 1)), scalars={name: pr.Scalar(1, {"top": 1})})
    recorded(pr.Film(name), problem.steps(0.1, 0.1)).save(tmp_path / "film.html")
    assert "<title>&lt;/title&gt;&lt;script&gt;" in (tmp_path / "film.html").read_text()


@pytest.mark.parametrize("field", ["velocity", "wall_shear_stress"])
def test_in_3d_it_shows_a_slice_or_the_walls(field, tmp_path):
    steps = sheared(pr.TaylorHood(box("tet", 1)), T).steps(0.1, 0.2, time=T)
    recorded(pr.Film(field, plane=("y", 0.9)), steps).save(tmp_path / "film.gif")
    first, second = map(darkness, ImageSequence.Iterator(Image.open(tmp_path / "film.gif")))
    assert second > first + 10


@pytest.mark.parametrize("cell", ["trig", "tet"])
def test_a_scene_that_is_drawn_again_keeps_its_settings(cell):
    first, second = sheared(pr.BubblePdisc(box(cell, 1)), T).steps(0.1, 0.2, time=T)
    for name in ("velocity", "pressure"):
        scene = first.draw(name, min=-1, max=1)
        scene.Redraw(getattr(second, name))
        assert scene.widget.value == second.draw(name, min=-1, max=1).widget.value


def test_animating_one_step_points_to_the_film():
    with pytest.warns(UserWarning, match="use Film"):
        last(sheared(pr.Mini(box("trig", 1)), T).steps(0.1, 0.1, time=T)).draw(animate=True)


CELL = """
import time, ngsolve as ngs, ngs_probust as pr, ngs_probust.support.progress
ngs_probust.support.progress.DELAY = 0.03
problem = pr.Stokes(pr.Mini(pr.example_mesh("square")), boundary={"top": (1, 0)})
film = pr.Film()
for step in problem.steps(0.1, 0.3):
    time.sleep(0.05)
    print(step.time)
    film.add(step)
paused = problem.steps(0.1, 0.3)
step = next(paused)
"""


@pytest.mark.slow
class Watching(NotebookClient):
    shown: list

    def process_message(self, msg, cell, cell_index):
        if "display_data" in msg["msg_type"]:
            self.shown.append((cell_index, msg["content"]["transient"]["display_id"], msg["content"]["data"]))
        return super().process_message(msg, cell, cell_index)


def test_a_notebook_has_one_output_for_the_progress_and_one_for_the_film():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in (CELL, "time.sleep(0.1)")])
    client = Watching(notebook, timeout=120)
    client.shown = []
    client.execute()
    assert [output for output in notebook.cells[0].outputs if output.get("name") == "stderr"] == []
    assert notebook.cells[1].outputs == []
    bars = [(place, data["text/html"]) for _, place, data in client.shown if "<progress" in data.get("text/html", "")]
    assert len({place for place, _ in bars}) == 1
    assert any('Time steps <progress value="2" max="3">' in row for _, row in bars)
    films = [(place, data) for _, place, data in client.shown if "image/png" in data]
    assert len({place for place, _ in films}) == 1
    assert "text/html" not in films[0][1]
    assert films[-1][1]["text/html"].count("<img") == 3
