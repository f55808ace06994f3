"""The pairs on the scoreboard, and their meshes of the unit square or cube."""

from collections.abc import Callable
from dataclasses import dataclass
from math import cos, pi
from typing import Any

import ngsolve as ngs
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

import ngs_probust as pr
from ngs_probust.pairs import Pair


@dataclass(frozen=True)
class Family:
    """`density` scales the cells along a side, so that all families have about as many unknowns as Taylor-Hood 2."""

    kind: type
    order: int
    cell: str
    density: float = 1.0

    @property
    def name(self) -> str:
        return f"{self.kind.__name__}-{self.cell}-{self.order}"

    @property
    def dim(self) -> int:
        return 2 if self.cell in ("trig", "quad") else 3

    def count(self, size: int) -> int:
        return round(size * self.density)

    def on(self, mesh: ngs.Mesh, **options: Any) -> Pair:
        if self.kind is pr.ScottVogelius:
            mesh = pr.barycentric_split(mesh)
        return self.kind(mesh, self.order, **options)

    def grid(self, *counts: int, mapping: Callable | None = None, **options: Any) -> ngs.Mesh:
        """A structured mesh with so many cells along each axis. One number serves all axes."""
        sizes = dict(zip(("nx", "ny", "nz"), counts * self.dim if len(counts) == 1 else counts, strict=False))
        if self.dim == 2:
            return MakeStructured2DMesh(quads=self.cell == "quad", mapping=mapping, **sizes, **options)
        shape = {"hexes": self.cell == "hex", "prism": self.cell == "prism"}
        return MakeStructured3DMesh(mapping=mapping, **shape, **sizes, **options)

    def plain(self, size: int) -> ngs.Mesh:
        """The mesh that a user would try first: Netgen's for triangles, and a grid for other cells."""
        if self.cell == "trig":
            return ngs.Mesh(ngs.unit_square.GenerateMesh(maxh=1 / self.count(size)))
        return self.grid(self.count(size))


def towards_walls(*point: float) -> list[float]:
    return [(1 - cos(pi * coordinate)) / 2 for coordinate in point]


TH2 = Family(pr.TaylorHood, 2, "trig")
TH3 = Family(pr.TaylorHood, 3, "trig", 0.7)
TH2_QUAD = Family(pr.TaylorHood, 2, "quad")
TH3_QUAD = Family(pr.TaylorHood, 3, "quad", 0.7)
MINI = Family(pr.Mini, 1, "trig", 1.5)
BUBBLE = Family(pr.BubblePdisc, 2, "trig", 0.85)
BERNARDI = Family(pr.BernardiRaugel, 1, "trig", 1.5)
SCOTT = Family(pr.ScottVogelius, 2, "trig", 0.6)
QK = Family(pr.QkPdisc, 2, "quad")
CROUZEIX = Family(pr.CrouzeixRaviart, 1, "trig", 1.5)
NONCONFORMING = Family(pr.Nonconforming, 2, "trig", 0.8)
MATTHIES = Family(pr.Matthies, 2, "quad")
RANNACHER = Family(pr.RannacherTurek, 1, "quad", 1.5)
CONFORMING = (TH2, TH3, TH2_QUAD, MINI, BUBBLE, BERNARDI, SCOTT, QK)
PLANE = (*CONFORMING, CROUZEIX, NONCONFORMING, MATTHIES, RANNACHER)
REVOLVING = (TH2, TH3, TH2_QUAD, MINI, BUBBLE, BERNARDI, QK)
# One for each kind of R: patches on triangles and on boxes, cellwise on both, and averaged.
KINDS = (TH2, TH2_QUAD, BUBBLE, QK, CROUZEIX)

TH2_TET = Family(pr.TaylorHood, 2, "tet")
TH2_HEX = Family(pr.TaylorHood, 2, "hex")
TH2_PRISM = Family(pr.TaylorHood, 2, "prism")
MINI_TET = Family(pr.Mini, 1, "tet", 1.25)
QK_HEX = Family(pr.QkPdisc, 2, "hex")
CROUZEIX_TET = Family(pr.CrouzeixRaviart, 1, "tet")
SOLID = (TH2_TET, TH2_HEX, TH2_PRISM, MINI_TET, QK_HEX, CROUZEIX_TET)
