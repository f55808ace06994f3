"""Gmsh's `.msh` files, versions 2.2 and 4.1, text or binary.

Gmsh's own library is not used: it runs a file that it does not recognise as a script, which may call the shell,
and it would share its one global state with a user's program.
"""

import codecs
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...support.errors import warn
from ..limits import BLOCK_COST, Budget
from . import gmsh_sections as sections
from .gmsh_sections import Entity, Key, Link, TextTable
from .groups import Names, named_mesh
from .parsing import foreign, parsing, rows_by_value, unsupported
from .seams import Completion
from .shapes import ElementGroup, RawMesh
from .text import decode, is_utf16

_HEADER = re.compile(rb"\$MeshFormat\s+(\d[\d.]*)[ \t]+([01])[ \t]+([48])[ \t]*(\s)")
_OPENING = re.compile(rb"^[ \t]*\$(\w*)[ \t\r]*\n?", re.MULTILINE)


def read_gmsh(data: bytes, budget: Budget) -> RawMesh:
    """The mesh in a `.msh` file, with the names of its physical groups and its periodic boundaries."""
    header = _HEADER.search(data)
    binary = header is not None and header[2] == b"1"
    if not binary and (header or is_utf16(data)):
        data = decode(data).encode()
        header = _HEADER.search(data)
    if header is None and data.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"("):
        raise foreign("a mesh of Fluent, not of Gmsh")
    if header is None and not data.lstrip().startswith(b"$NOD"):
        raise ValueError("it is not a Gmsh mesh: it has no $MeshFormat header. Save it from Gmsh as version 4.1.")
    version = header[1].decode() if header else "1"
    if header is None or (version != "4.1" and not version.startswith("2")):
        raise unsupported(f"Gmsh's format {version}", "Save it with Mesh.MshFileVersion = 4.1 or 2.2.")
    if binary and header[4] == b"\r":
        raise ValueError("it is a binary file whose line ends were converted. Copy it again, as binary.")
    order = ">" if data[header.end() : header.end() + 4] == b"\0\0\0\1" else "<"
    model = _Model(TextTable(version == "4.1", binary, order, int(header[3])), budget)
    for name, body in _sections(data, header.start()):
        with parsing(f"its section ${name}"):
            model.read(name, body)
    return model.mesh()


def _sections(data: bytes, at: int) -> Iterator[tuple[str, bytes]]:
    while opening := _OPENING.search(data, at):
        name = opening[1].decode()
        at = opening.end()
        if not name.startswith("End"):
            end = data.find(b"$End" + opening[1], at)
            if end < 0:
                raise ValueError(f"it is truncated: the section ${name} does not end. Save or copy it again.")
            yield name, data[at:end]
            at = end + 1


class _Model:
    """What the sections state. They may come in any order, and each several times."""

    def __init__(self, layout: TextTable, budget: Budget) -> None:
        self._layout, self._budget = layout, budget
        self._names: Names = {}
        self._entities: dict[Key, Entity] = {}
        self._nodes: list[tuple[np.ndarray, np.ndarray]] = []  # numbers and coordinates
        self._members: dict[Key, list[np.ndarray]] = defaultdict(list)  # the nodes of each entity
        self._blocks: list[tuple[Key | None, ElementGroup]] = []  # with their entity, if that has their groups
        self._links: list[Link] = []

    def read(self, name: str, body: bytes) -> None:
        layout = self._layout
        if name == "PhysicalNames":
            self._names |= sections.physical_names(body)
        elif name == "Periodic":
            self._links += sections.links(body, layout)
        elif not layout.modern:
            self._read_old(name, body)
        elif name in ("Entities", "PartitionedEntities"):
            self._entities |= sections.entities(body, layout, partitioned=name != "Entities")
        elif name == "Nodes":
            for key, numbers, points in sections.nodes(body, layout):
                self._nodes.append((numbers, points))
                self._members[self._whole(key)].append(numbers)
        elif name == "Elements":
            self._blocks += sections.elements(body, layout)

    def _read_old(self, name: str, body: bytes) -> None:
        if name in ("Nodes", "ParametricNodes"):
            self._nodes.append(sections.old_nodes(body, self._layout, parametric=name != "Nodes"))
        elif name == "Elements":
            for block, owners in sections.old_elements(body, self._layout):
                self._blocks.append((None, block))
                for owner, rows in rows_by_value(owners) if block.shape.dim < 3 else ():
                    self._members[block.shape.dim, owner].append(block.nodes[rows].ravel())

    def _whole(self, key: Key) -> Key:
        """The entity that a part of a partitioned mesh belongs to. Any other is its own."""
        return (self._entities[key].parent if key in self._entities else None) or key

    def mesh(self) -> RawMesh:
        if not self._nodes or not self._blocks:
            raise ValueError("it has no nodes or no elements, or is truncated. Mesh the domain and save again.")
        dim = max(block.shape.dim for _, block in self._blocks)
        self._warn_of_losses(dim)
        numbers, points = (np.concatenate(part) for part in zip(*self._nodes, strict=True))
        order = np.argsort(numbers, kind="stable")
        known, order = np.r_[numbers[order], -1], np.r_[order, -1]

        def places(wanted: np.ndarray) -> np.ndarray:
            """Gmsh's numbers may have gaps."""
            at = np.searchsorted(known[:-1], wanted)
            return np.where(known[at] == wanted, order[at], -1)

        blocks = []
        for key, block in self._blocks:
            groups = self._entities[key].groups if key in self._entities else [0]
            self._budget.spend(len(groups) * (block.nodes.nbytes + BLOCK_COST))  # it is listed once for each group
            nodes = places(block.nodes)
            blocks += [ElementGroup(block.shape, nodes, block.labels + group) for group in groups]
        mesh = named_mesh(points, blocks, self._names)
        # For a transfinite or extruded surface Gmsh states the map, but no pairs.
        completion = Completion(mesh)
        seams = [
            completion.completed(places(link.pairs), places(self._closure(link.entity)), link.affine)
            for link in self._links
            if link.entity[0] == dim - 1
        ]
        return replace(mesh, seams=seams)

    def _closure(self, key: Key) -> np.ndarray:
        """The nodes of an entity and of its boundary."""
        bounds = self._entities[key].bounds if key in self._entities else []
        self._budget.spend(BLOCK_COST + sum(nodes.nbytes + 8 for nodes in self._members[key]))
        return np.concatenate([np.empty(0, int), *self._members[key], *map(self._closure, bounds)])

    def _warn_of_losses(self, dim: int) -> None:
        if self._names and not self._layout.modern and not any(block.labels.any() for _, block in self._blocks):
            warn(
                f"The Gmsh file names the groups {', '.join(map(repr, self._names.values()))}, but no element belongs "
                "to one: version 2.2 loses them with Mesh.SaveAll. Save it without that option, or as version 4.1."
            )
        filled = {key for key, _ in self._blocks if key}
        started = set(map(self._whole, filled))
        if any(key[0] == dim and key not in filled and part.parent in started for key, part in self._entities.items()):
            warn(
                "The Gmsh file holds only a part of a partitioned mesh, and the cuts become boundaries. "
                "For the whole mesh, save it with Mesh.PartitionSplitMeshFiles = 0."
            )
