"""The mesh that the tables of a Netgen file state. Every number that Netgen uses as a place in memory is checked."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, SEGMENT, TETRAHEDRON, TRIANGLE, Cell
from ..limits import MOST_REGIONS, MOST_SEAMS, at_most, check_work_of_netgen
from .parsing import Refusal, rows_by_value, unsupported_cells
from .shapes import ElementGroup, RawMesh, mirror
from .vol_sections import COLUMNS, NAMES, SURFACES, VolFile, damaged, names, numbers, parsed_rows

# By dimension and number of nodes: the shape, and where Netgen keeps VTK's edge nodes.
_ELEMENTS: dict[tuple[int, int], tuple[Cell, tuple[int, ...]]] = {
    (2, 3): (TRIANGLE, ()),
    (2, 4): (QUADRILATERAL, ()),
    (2, 6): (TRIANGLE, (5, 3, 4)),
    (2, 8): (QUADRILATERAL, (4, 7, 5, 6)),
    (3, 4): (TETRAHEDRON, ()),
    (3, 6): (PRISM, ()),
    (3, 8): (HEXAHEDRON, ()),
    (3, 10): (TETRAHEDRON, (4, 7, 5, 6, 8, 9)),
    (3, 15): (PRISM, (6, 8, 7, 12, 14, 13, 9, 10, 11)),
    (3, 20): (HEXAHEDRON, (8, 11, 9, 10, 12, 15, 13, 14, 16, 17, 18, 19)),
}

# The order of a segment's columns that reverses it, along with its parameters on the geometry.
_REVERSED_SEGMENT = {
    "edgesegments": (0, 1, 3, 2),
    "edgesegmentsgi": (0, 1, 3, 2, 5, 4),
    "edgesegmentsgi2": (0, 1, 3, 2, 5, 4, 6, 7, 8, 11, 10, 9),
    "edgesegmentsgi3": (1, 0, 3, 2, 5, 4, 6),
}
_CSG, _OCC = 10, 12  # kinds of geometry, whose old files name a segment by its edge
_PERIODIC = 2


@dataclass(frozen=True)
class Elements:
    """Those of one table that have the same number of nodes."""

    table: str
    rows: np.ndarray  # their places in the table
    shape: Cell
    nodes: np.ndarray  # from 0, in VTK's order
    regions: np.ndarray  # from 1

    @property
    def reversal(self) -> list[int]:
        """The order of a row's words that gives a first-order element the other orientation."""
        if self.shape is SEGMENT:
            return list(_REVERSED_SEGMENT[self.table])
        first, turn = (5 if self.shape.dim == 2 else 2), mirror(self.shape)
        each = len(SURFACES.get(self.table, ""))
        parameters = first + len(turn) + each * turn[:, None] + np.arange(each)
        return [*range(first), *(first + turn).tolist(), *parameters.ravel().tolist()]


class Tables:
    def __init__(self, file: VolFile) -> None:
        self._file = file
        self.dim = file.setting("dimension", 3)
        if self.dim not in (2, 3):
            raise Refusal(f"it states the dimension {self.dim}. Save a mesh in 2D or 3D.")
        self._whole = {}
        for table, columns in COLUMNS.items():
            self._whole[table], reals = numbers(table, file.rows(table), columns)
            if table == "points":
                self.points = reals
        if not len(self.points):
            raise Refusal("it has no points. Mesh the domain before saving.")
        self._names = {table: names(file, table) for table in NAMES}
        self._faces = set(map(tuple, self._whole["facedescriptors"][:, [0, 4, 1, 2]].tolist()))
        self.elements = [*self._segments(), *self._cells(*SURFACES), *self._cells("volumeelements")]
        self._check_elements()
        self._check_references()

    def _segments(self) -> list[Elements]:
        found = []
        for table in _REVERSED_SEGMENT:
            ints = self._whole[table]
            if table == "edgesegmentsgi3":
                nodes, regions = ints[:, :2], ints[:, 4] + 1
            else:
                by_edge = table == "edgesegmentsgi2" and self._file.setting("geomtype", 0) in (_CSG, _OCC)
                nodes, regions = ints[:, 2:4], ints[:, 8 if by_edge else 0]
            if len(ints):
                found.append(Elements(table, np.arange(len(ints)), SEGMENT, nodes - 1, regions))
        return found

    def _cells(self, *tables: str) -> list[Elements]:
        found = []
        for table in filter(self._file.rows, tables):
            rows = self._file.rows(table)
            dim, first = (2, 5) if table in SURFACES else (3, 2)
            for places, ints in _by_number_of_nodes(table, rows, dim, first):
                shape, edge_nodes = _ELEMENTS[dim, ints[0, first - 1]]
                nodes = ints[:, first + np.r_[: len(shape.vertices), np.array(edge_nodes, int)]] - 1
                if dim == 2:
                    changes = np.r_[True, (ints[1:, :4] != ints[:-1, :4]).any(axis=1)]
                    self._faces.update(map(tuple, (ints[changes, :4] - [1, 0, 0, 0]).tolist()))
                regions = ints[:, 1] if dim == 2 else np.where(ints[:, 0] == 0, 1, ints[:, 0])
                found.append(Elements(table, places, shape, nodes, regions))
        return found

    def _check_elements(self) -> None:
        for group in self.elements:
            if group.nodes.min() < 0 or group.nodes.max() >= len(self.points):
                raise Refusal(f"its table {group.table!r} refers to a point that is not in the file.")
            if group.shape.dim > self.dim:
                raise Refusal(f"it has {group.shape.dim}D cells but states dimension {self.dim}. Save the mesh again.")
            if group.shape is SEGMENT and (group.nodes[:, 0] == group.nodes[:, 1]).any():
                raise damaged(group.table)
            at_most(int(group.regions.max()), MOST_REGIONS, f"the highest region in its table {group.table!r}")

    def _check_references(self) -> None:
        file, whole = self._file, self._whole
        surfaces = sum(len(file.rows(table)) for table in SURFACES)
        ranges = [
            ("pointelements", whole["pointelements"][:, 0], 1, len(self.points)),
            ("pointelements", whole["pointelements"][:, 1], 0, MOST_REGIONS),
            ("identifications", whole["identifications"][:, :2], 1, len(self.points)),
            ("identifications", whole["identifications"][:, 2], 1, MOST_SEAMS),
            ("identificationtypes", self._identification_types(), 0, 9),
            ("singular_points", whole["singular_points"], 1, len(self.points)),
            ("singular_face_inside", whole["singular_face_inside"], 0, surfaces - 1),
            ("singular_face_outside", whole["singular_face_outside"], 0, surfaces - 1),
            ("facedescriptors", whole["facedescriptors"][:, [1, 2, 4]], -1, MOST_REGIONS),
            ("surfaceelements", np.array([face[1:] for face in self._faces]), -1, MOST_REGIONS),
        ]
        for table, known in self._names.items():
            highest = len(file.rows(table)) if table in ("bcnames", "cd3names") else MOST_REGIONS
            ranges.append((table, np.array(list(known)), 1, highest))
        for table, values, lowest, highest in ranges:
            if ((values < lowest) | (values > highest)).any():
                raise damaged(table)
        descriptors = [" ".join(row.split()[:8]) for row in file.rows("edgedescriptors")]
        numbers("edgedescriptors", descriptors, "iiiffiii")

        numbered = [int(group.regions.max()) for group in self.elements if group.shape is SEGMENT]
        edges = max(len(descriptors), *self._names["cd2names"], *numbered, 0)
        faces = len(self._faces) + len(whole["facedescriptors"])
        check_work_of_netgen(faces, edges, surfaces)
        check_work_of_netgen(edges, 0, len(whole["edgesegmentsgi2"]))  # the same for the segments of old files

    def _identification_types(self) -> np.ndarray:
        return numbers("identificationtypes", self._file.rows("identificationtypes"), "i")[0].ravel()

    @property
    def has_sound_regions(self) -> bool:
        """Whether NGSolve can take the numbers of the regions as they are."""
        for group in self.elements:
            described = len(self._file.rows("edgedescriptors")) if group.table == "edgesegmentsgi3" else 0
            if group.regions.min() < 1 or 0 < described < group.regions.max():
                return False
        return bool((self._whole["pointelements"][:, 1] > 0).all())

    def raw_mesh(self) -> RawMesh:
        labels: list[str] = []
        blocks = []
        for group in self.elements:
            known = self._names_of(group.shape.dim)
            regions, which = np.unique(group.regions, return_inverse=True)
            blocks.append(ElementGroup(group.shape, group.nodes, len(labels) + which))
            labels += [known.get(region) or "default" for region in regions.tolist()]
        pairs = self._whole["identifications"] - 1
        periodic = set(np.flatnonzero(self._identification_types() == _PERIODIC).tolist())  # others are close surfaces
        seams = [pairs[rows, :2] for number, rows in rows_by_value(pairs[:, 2]) if number in periodic]
        return RawMesh(self.points[:, : self.dim], blocks, labels, seams)

    def _names_of(self, dim: int) -> dict[int, str]:
        if self.dim - dim < 2:
            return self._names[NAMES[self.dim - dim]]
        described = {at: row.split(maxsplit=8)[8] for at, row in enumerate(self._file.rows("edgedescriptors"), 1)}
        return described or self._names["cd2names"]


def _by_number_of_nodes(table: str, rows: list[str], dim: int, first: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The places of the rows with each number, and their whole numbers. The nodes start in the column `first`."""

    def parsed(chosen: list[str], count: int) -> np.ndarray:
        if (dim, count) not in _ELEMENTS:
            pyramids = (dim, count) in ((3, 5), (3, 13))
            raise unsupported_cells("pyramids" if pyramids else f"{dim}D elements with {count} nodes")
        ints, _ = numbers(table, chosen, "i" * (first + count) + SURFACES.get(table, "") * count)
        if (ints[:, first - 1] != count).any():
            raise damaged(table)
        return ints

    whole = np.dtype("i4")
    with suppress(Refusal):  # most tables have one kind, and then need one pass
        return [(np.arange(len(rows)), parsed(rows, int(parsed_rows(table, rows[:1], whole, first - 1)[0])))]
    kinds = rows_by_value(parsed_rows(table, rows, whole, first - 1))
    return [(places, parsed([rows[at] for at in places.tolist()], count)) for count, places in kinds]
