"""Make the pictures that show what a page's examples draw: `python docs/pictures.py`."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

FOLDER = Path(__file__).parent

plt.switch_backend("agg")
plt.show = lambda: None
for page, name in {"../README.md": "rotating_channel.png", "tutorials/results.md": "tutorials/results.png"}.items():
    namespace = {}
    for code in re.findall(r"^```python\n(.*?)^```", (FOLDER / page).read_text("utf-8"), re.MULTILINE | re.DOTALL):
        exec(code, namespace)
    namespace["figure"].savefig(FOLDER / name, dpi=110, bbox_inches="tight")
    Image.open(FOLDER / name).convert("RGB").quantize(256).save(FOLDER / name, optimize=True)
