"""Let Netgen try what cannot be checked beforehand: a geometry. It runs in a worker."""

import tempfile
from pathlib import Path

import netgen.meshing


def load(text: str, order: int) -> None:
    """Load a `.vol` file, and curve it to its geometry if the order is above 1."""
    mesh = netgen.meshing.Mesh()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vol")
        path.write_bytes(text.encode())
        mesh.Load(str(path))
    if order > 1:
        if type(mesh.GetGeometry()) is netgen.meshing.NetgenGeometry:
            raise ValueError("there is no geometry")
        mesh.Curve(order)
