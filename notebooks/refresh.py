"""Run notebooks and store their output, so that they can be read without a kernel.

    python notebooks/refresh.py [NAME ...]

A webgui scene needs a kernel and megabytes of data, so a screenshot is stored in its place. That takes Chromium, and
the webgui's script from the package webgui_jupyter_widgets. Pictures get a palette, which keeps the repository small.
"""

import base64
import io
import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parent
VIEW, STATE = "application/vnd.jupyter.widget-view+json", "application/vnd.jupyter.widget-state+json"
WIDTH, HEIGHT = 740, 416
PAGE = """<!doctype html><style>body {{margin: 0; font: 11px sans-serif}} .dg {{display: none}}</style>
<div id="scene" style="width: {width}px; height: {height}px; position: relative"></div>
<script src="{script}"></script>
<script>new webgui.Scene().init(document.getElementById("scene"), {data}, {{preserveDrawingBuffer: true}})</script>
"""


def screenshot(scene: dict) -> Image.Image:
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        sys.exit("The screenshots of the scenes need Chromium on the PATH.")
    script = distribution("webgui_jupyter_widgets").locate_file("webgui_jupyter_widgets/js/webgui.js")
    with TemporaryDirectory() as folder:
        page, picture = Path(folder, "scene.html"), Path(folder, "scene.png")
        page.write_text(PAGE.format(width=WIDTH, height=HEIGHT, script=Path(script).as_uri(), data=json.dumps(scene)))
        flags = "headless enable-unsafe-swiftshader hide-scrollbars no-first-run virtual-time-budget=500"
        flags += " disable-background-networking disable-component-update disable-sync"
        flags += f" window-size={WIDTH},{HEIGHT + 200}" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        options = [*flags.split(), f"user-data-dir={folder}/profile", f"screenshot={picture}"]
        command = [browser, *(f"--{option}" for option in options), page.as_uri()]
        subprocess.run(command, check=True, capture_output=True, timeout=200)
        return Image.open(picture).crop((0, 0, WIDTH, HEIGHT - 8))  # without the edge of the version label


def packed(image: Image.Image) -> str:
    file = io.BytesIO()
    paper = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    paper.convert("RGB").quantize(200, Image.Quantize.FASTOCTREE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def for_readers(output: nbformat.NotebookNode, widgets: dict) -> nbformat.NotebookNode | None:
    """The output as it is stored, or None for progress lines and other widgets."""
    data = output.get("data", {})
    if VIEW in data:
        scene = widgets[data[VIEW]["model_id"]]["state"].get("value")
        if not isinstance(scene, dict):
            return None
        output.data = {"image/png": packed(screenshot(scene)), "text/plain": "A webgui scene"}
    elif data.get("text/plain") == "":
        return None
    elif "image/png" in data:
        data.pop("text/html", None)  # of a film, one frame is kept
        data["image/png"] = packed(Image.open(io.BytesIO(base64.b64decode(data["image/png"]))))
    return None if output.get("name") == "stderr" else output


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    with TemporaryDirectory() as folder:
        options = {"record_timing": False, "coalesce_streams": True, "resources": {"metadata": {"path": folder}}}
        NotebookClient(notebook, timeout=600, **options).execute()
    widgets = notebook.metadata.pop("widgets", {}).get(STATE, {}).get("state", {})
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(filter(None, (for_readers(output, widgets) for output in cell.outputs)))
    nbformat.write(nbformat.from_dict(notebook), path)
    print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    for path in [FOLDER / f"{Path(name).stem}.ipynb" for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb")):
        refresh(path)
