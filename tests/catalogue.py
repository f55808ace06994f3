"""The one table of pairs, and the meshes that they are tested on. A new element is one more row."""

import warnings
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from unittest import mock

import netgen.meshing
import ngsolve as ngs
import numpy as np
import pytest
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

import ngs_probust as pr
from ngs_probust.topology.seams import Seams

DIM = {"trig": 2, "quad": 2, "trig+quad": 2, "tet": 3, "hex": 3, "prism": 3, "tet+prism": 3, "prism+hex": 3}


@dataclass(frozen=True)
class Row:
    family: type
    cell: str
    order: int
    options: dict = field(default_factory=dict)

    @property
    def dim(self):
        return DIM[self.cell]

    @property
    def name(self):
        return "-".join(
            [self.family.__name__, self.cell, str(self.order), *(f"{k}={v}" for k, v in self.options.items())]
        )

    def on(self, mesh, **options):
        if self.family is pr.ScottVogelius:
            mesh = pr.barycentric_split(mesh)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*loses convergence order")
            return self.family(mesh, order=self.order, **self.options, **options)

    def pair(self, n=None, **options):
        return self.on(box(self.cell, n or (4 if self.dim == 2 else 2)), **options)


def rows(family, orders, /, **options):
    return [Row(family, cell, k, options) for cell, listed in orders.items() for k in listed]


PAIRS = [
    *rows(pr.TaylorHood, {"trig": (2, 3, 4), "tet": (2, 3), "quad": (2, 3), "hex": (2,)}),
    *rows(pr.TaylorHood, {"trig": (2,), "tet": (2,)}, bubbles=1),
    *rows(pr.TaylorHood, {"trig": (3,), "tet": (2,)}, bubbles=2),
    *rows(pr.Mini, {"trig": (1, 2), "tet": (1,)}),
    *rows(pr.CrouzeixRaviart, {"trig": (1,), "tet": (1,)}),
    *rows(pr.BernardiRaugel, {"trig": (1,), "tet": (1,)}),
    *rows(pr.BubblePdisc, {"trig": (2, 3), "tet": (2, 3)}),
    *rows(pr.ScottVogelius, {"trig": (2,), "tet": (3,)}),
    *rows(pr.QkPdisc, {"quad": (2, 3), "hex": (2,)}),
    *rows(pr.QkPdisc, {"quad": (2,), "hex": (2,)}, enriched=True),
    *rows(pr.QkPdisc, {"quad": (2,), "hex": (2,)}, enriched=True, pressure_order=2),
    *rows(pr.Nonconforming, {"trig": (1, 2, 3), "quad": (1, 2, 3), "hex": (2,)}),
    *rows(pr.Nonconforming, {"trig": (3,)}, variant="bubbles"),
    *rows(pr.Matthies, {"quad": (2, 3), "hex": (2,)}),
    *rows(pr.Matthies, {"quad": (2, 3)}, family=2),
    *rows(pr.Matthies, {"quad": (2, 3)}, family=3),
    *rows(pr.RannacherTurek, {"quad": (1,), "hex": (1,)}),
]


# The pairs that `make test` takes through everything. The others run in `make test-all`.
_CORE = {
    "BubblePdisc-trig-2",
    "CrouzeixRaviart-trig-1",
    "Mini-trig-1",
    "Nonconforming-trig-2",
    "QkPdisc-quad-2",
    "TaylorHood-quad-2",
    "TaylorHood-tet-2",
    "TaylorHood-trig-2",
    "TaylorHood-trig-3",
}
BY_NAME = {row.name: row for row in PAIRS}
CORE = [BY_NAME[name] for name in sorted(_CORE)]
# Each family in its lowest usual order, on each of its cell types.
_FAMILIES = {
    "BernardiRaugel": ("trig-1", "tet-1"),
    "BubblePdisc": ("trig-2", "tet-2"),
    "CrouzeixRaviart": ("trig-1", "tet-1"),
    "Matthies": ("quad-2", "hex-2"),
    "Mini": ("trig-1", "tet-1"),
    "Nonconforming": ("trig-2", "quad-2", "hex-2"),
    "QkPdisc": ("quad-2", "hex-2"),
    "RannacherTurek": ("quad-1", "hex-1"),
    "ScottVogelius": ("trig-2", "tet-3"),
    "TaylorHood": ("trig-2", "quad-2", "tet-2", "hex-2"),
}
EACH_FAMILY = [BY_NAME[f"{family}-{kind}"] for family, kinds in _FAMILIES.items() for kind in kinds]


def for_pairs(condition=lambda row: True, quick=CORE):
    chosen = [row for row in PAIRS if condition(row)]
    assert any(row in quick for row in chosen), "None of these pairs is quick. Name some with `quick=`."
    cases = [pytest.param(row, id=row.name, marks=[] if row in quick else pytest.mark.slow) for row in chosen]
    return pytest.mark.parametrize("row", cases)


def box(cell, n, mapping=None, periodic=""):
    """The unit square or cube, with the boundaries left, right, bottom, top (and front, back).

    With two cell types, one half has each. `periodic` lists the axes that are identified, such as "xz".
    """
    whole, options = cell.split("+")[-1], {f"periodic_{axis}": True for axis in periodic}
    if DIM[cell] == 2:
        mesh = MakeStructured2DMesh(quads=whole == "quad", nx=n, ny=n, mapping=mapping, **options)
    else:
        mesh = MakeStructured3DMesh(hexes=whole == "hex", prism=whole == "prism", nx=n, mapping=mapping, **options)
    return rebuilt(mesh, split=partial(_split, cell)) if "+" in cell else mesh


def _split(cell, vertices, points):
    """The parts of an element of a structured mesh, whose diagonals start at the lowest vertex."""
    if points[:, 2 if cell == "tet+prism" else 0].mean() < 0.499 or len(vertices) < 4:
        return [vertices]
    if len(vertices) == 6:
        (a, b, c), (d, e, f) = np.sort(vertices.reshape(2, 3))
        return [[a, b, c, f], [a, e, b, f], [a, d, e, f]]
    if len(vertices) == 8:
        rings = vertices[np.argsort(points[:, 2], kind="stable")].reshape(2, 4)
        (a, b, c, d), (e, f, g, h) = np.sort(rings)
        return [[a, b, d, e, f, h], [a, d, c, e, h, g]]
    if cell == "prism+hex" and np.ptp(points[:, 2]) > 0:
        return [vertices]
    a, b, c, d = np.roll(vertices, -np.argmin(vertices))
    return [[a, b, c], [a, c, d]]


def rebuilt(mesh, move=lambda points: points, seed=None, split=lambda vertices, points: [vertices]):
    """The mesh with moved points. With a seed, its vertices are numbered and its cells are turned at random."""
    dim, rng, places = mesh.dim, np.random.default_rng(seed), mesh.ngmesh.Coordinates()
    numbers = np.arange(mesh.nv) if seed is None else rng.permutation(mesh.nv)
    if seed is not None and any(element.type == ngs.ET.QUAD for element in mesh.Elements(ngs.BND)):
        # NGSolve needs the two sides of a periodic seam with quadrilaterals numbered in the same order.
        numbers = np.argsort(np.argsort(numbers[Seams(mesh).masters], kind="stable"))
    points = np.empty((mesh.nv, dim))
    points[numbers] = move(places.copy())
    turns = {
        (2, 3): [[1, 2, 0]],
        (2, 4): [[1, 2, 3, 0]],
        (3, 4): [[1, 2, 0, 3], [0, 2, 3, 1]],
        (3, 6): [[1, 2, 0, 4, 5, 3], [3, 5, 4, 0, 2, 1]],
        (3, 8): [[1, 2, 3, 0, 5, 6, 7, 4], [3, 2, 6, 7, 0, 1, 5, 4]],
    }
    result = netgen.meshing.Mesh(dim=dim)
    result.AddPoints(points)
    for kind, own_dim, names in (
        (ngs.VOL, dim, mesh.GetMaterials()),
        (ngs.BND, dim - 1, mesh.GetBoundaries()),
    ):
        indices = [result.AddRegion(name, dim=own_dim) for name in names]
        for element in mesh.Elements(kind):
            whole = np.array([vertex.nr for vertex in element.vertices])
            for part in split(whole, places[whole]):
                vertices = numbers[part]
                if seed is not None and kind == ngs.VOL:
                    options = turns[dim, len(vertices)]
                    for choice in rng.integers(len(options), size=rng.integers(8)):
                        vertices = vertices[options[choice]]
                data = np.array([vertices], np.int32)
                result.AddElements(dim=own_dim, index=indices[element.index], data=data, base=0)
    for pair, which in mesh.GetPeriodicNodePairs(ngs.VERTEX):
        result.AddPointIdentification(*(numbers[list(pair)] + 1).tolist(), which + 1)
    return ngs.Mesh(result)


def jittered(cell, n, seed=1, amount=0.2, periodic=""):
    """The unit box with its inner vertices moved at random, so that no quadrilateral or hexahedron is affine."""

    def move(points):
        inside = ((points > 1e-9) & (points < 1 - 1e-9)).all(axis=1, keepdims=True)
        return points + inside * amount / n * np.random.default_rng(seed).uniform(-1, 1, points.shape)

    return rebuilt(box(cell, n, periodic=periodic), move, seed)


def reconstruct_once(pair, velocity, **options):
    """The result of `pr.reconstruct`, and whether it came from NGSolve's PatchwiseSolve."""
    with mock.patch.object(ngs.comp, "PatchwiseSolve", wraps=ngs.comp.PatchwiseSolve) as solve:
        return pr.reconstruct(pair, velocity, **options), solve.called


def norm(field, mesh, order=12):
    return ngs.Integrate(ngs.InnerProduct(field, field), mesh, order=order) ** 0.5


def last(steps):
    return deque(steps, maxlen=1)[0]


def random_function(space, seed=0):
    function = ngs.GridFunction(space)
    function.vec.FV().NumPy()[:] = np.random.default_rng(seed).uniform(-1, 1, space.ndof)
    return function


def random_vector(size, seed=0):
    return ngs.BaseVector(np.random.default_rng(seed).uniform(-1, 1, size))
