"""The meshes that come with the package."""

from pathlib import Path

import ngsolve

from .vol_format import read_vol

_FOLDER = Path(__file__).with_name("samples")


def example_mesh(name: str) -> ngsolve.Mesh:
    """A new copy of the mesh "square", "quadrilaterals", "l_shape", "channel", "cube" or "hexahedra"."""
    files = {file.stem: file for file in sorted(_FOLDER.glob("*.vol"))}
    if not isinstance(name, str):
        raise TypeError(f"example_mesh takes a name such as 'channel', not a {type(name).__name__}.")
    if name.removesuffix(".vol") not in files:
        raise ValueError(f"There is no example mesh {name!r}. Choose one of {', '.join(files)}, or use read_mesh.")
    return read_vol(files[name.removesuffix(".vol")].read_bytes(), trusted=True)
