"""Make the example meshes, here and in the package: `python meshes/make_meshes.py [FOLDER ...]`."""

import sys
from pathlib import Path

import ngsolve
from netgen import occ
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh


def triangulate(face: occ.TopoDS_Shape, maxh: float) -> ngsolve.Mesh:
    return ngsolve.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=maxh))


def square() -> ngsolve.Mesh:
    return ngsolve.Mesh(occ.unit_square.GenerateMesh(maxh=0.25))


def l_shape() -> ngsolve.Mesh:
    outline = occ.MoveTo(-1, -1).LineTo(0, -1).LineTo(0, 0).LineTo(1, 0).LineTo(1, 1).LineTo(-1, 1)
    face = outline.Close().Face()
    face.edges.name = "wall"
    return triangulate(face, maxh=0.35)


def channel() -> ngsolve.Mesh:
    """The geometry of Schäfer and Turek's benchmark, curved to order 3."""
    rectangle = occ.Rectangle(2.2, 0.41).Face()
    rectangle.edges.name = "wall"
    rectangle.edges.Min(occ.X).name = "inlet"
    rectangle.edges.Max(occ.X).name = "outlet"
    cylinder = occ.Circle((0.2, 0.2), 0.05).Face()
    cylinder.edges.name = "cylinder"
    cylinder.edges.maxh = 0.02
    face = rectangle - cylinder
    face.faces.name = "fluid"
    mesh = triangulate(face, maxh=0.08)
    mesh.Curve(3)
    return mesh


def cube() -> ngsolve.Mesh:
    return ngsolve.Mesh(occ.unit_cube.GenerateMesh(maxh=0.4))


def quadrilaterals() -> ngsolve.Mesh:
    return MakeStructured2DMesh(quads=True, nx=4, ny=4)


def hexahedra() -> ngsolve.Mesh:
    return MakeStructured3DMesh(hexes=True, nx=2)


def main(*folders: Path) -> None:
    for make in (square, l_shape, channel, cube, quadrilaterals, hexahedra):
        mesh = make()
        for folder in folders:
            mesh.ngmesh.Save(str(folder / f"{make.__name__}.vol"))


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    main(*map(Path, sys.argv[1:] or [here, here.parent / "ngs_probust" / "io" / "meshes" / "samples"]))
