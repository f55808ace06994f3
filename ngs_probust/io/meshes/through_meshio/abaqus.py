"""Abaqus's `.inp` files. Sets of elements and surfaces give the names, or else sets of nodes."""

import re
from collections import defaultdict
from dataclasses import dataclass

import meshio
import numpy as np

from ....elements.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from ...limits import LINE_COST, Budget
from ..parsing import rows_by_value, unsupported, unsupported_cells
from .collecting import Collection, Stated, read_copy

# By the start of a type, which goes on with its number of nodes: meshio's names for it.
_TYPES = {
    "[FDA]?C3D": {4: "C3D4", 6: "C3D6", 8: "C3D8", 10: "C3D10", 20: "C3D20"},
    "CP[SE]|D?CAX|[DA]C2D|[MR]3D|SFM3D|STRI|D?S": {3: "CPS3", 4: "CPS4", 6: "STRI65", 8: "S8R", 9: "S9R5"},
    "T[23]D|R2D|DC1D": {2: "T3D2", 3: "T3D3"},
}
_AS_THEY_ARE = re.compile(r"B[23][123]H?|STRI65")
_WITHOUT_SHAPE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP")
_GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
# The corners of the sides, from S1 on.
_SIDES = {
    TRIANGLE: ((0, 1), (1, 2), (2, 0)),
    QUADRILATERAL: ((0, 1), (1, 2), (2, 3), (3, 0)),
    TETRAHEDRON: ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    PRISM: ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    HEXAHEDRON: ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
}
_FLAT_FILE = "Write the mesh without parts and assemblies, with all nodes and elements listed in Cartesian coordinates."


@dataclass(frozen=True)
class _Section:
    keyword: str
    options: dict[str, str]
    lines: list[str]

    @property
    def rows(self) -> list[list[str]]:
        return [[word.strip().strip('"') for word in line.rstrip(", \t").split(",")] for line in self.lines]


def read(data: bytes, budget: Budget) -> Stated:
    sections = _sections(data.decode())
    _refuse_moved_nodes(sections)
    nodes: dict[int, list[str]] = {}
    for row in (row for section in sections if section.keyword == "NODE" for row in section.rows):
        # An assembly numbers its reference points from 1 again. Fortran writes 1.0D0.
        nodes.setdefault(int(row[0]), [word.upper().replace("D", "E") or "0" for word in row[1:4]])
    blocks = [section for section in sections if section.keyword == "ELEMENT" and section.lines]
    blocks = [block for block in blocks if not block.options["TYPE"].upper().startswith(_WITHOUT_SHAPE)]
    if not nodes or not blocks:
        raise ValueError("it has no *NODE or no *ELEMENT")
    lines = ["*NODE", *(",".join([str(number), *row, *"000"[len(row) :]]) for number, row in nodes.items())]
    for block in blocks:
        lines += [f"*ELEMENT, TYPE={_known_type(block.options['TYPE'].upper())}", *block.lines]
    mesh = read_copy(meshio.abaqus, "a.inp", lambda path: path.write_text("\n".join(lines), encoding="ascii"))

    collection = Collection(mesh, budget)
    numbers = [
        np.array([word for row in block.rows for word in row], int)[:: 1 + cells.data.shape[1]]
        for block, cells in zip(blocks, mesh.cells, strict=True)
    ]
    _name_elements(collection, sections, blocks, numbers, budget)
    places = {number: at for at, number in enumerate(nodes)}
    sets = _Sets(sections, "NSET", budget).members()
    collection.name_by_points({name: np.array([places.get(n, -1) for n in own.tolist()]) for name, own in sets.items()})
    return collection.stated()


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    goes_on = False  # a keyword's line that ends with a comma
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("**"):
            continue
        if line.startswith("*"):
            keyword, _, options = line[1:].partition(",")
            sections.append(_Section(keyword.strip().upper(), {}, []))
        elif goes_on and ("=" in line or line.upper().rstrip(",") in ("GENERATE", "INTERNAL")):
            options = line
        else:
            goes_on = False
            if sections:
                sections[-1].lines.append(line)
            continue
        entries = (entry.partition("=") for entry in options.split(","))
        sections[-1].options.update({key.strip().upper(): value.strip().strip('"') for key, _, value in entries})
        goes_on = line.endswith(",")
    return sections


def _refuse_moved_nodes(sections: list[_Section]) -> None:
    for keyword in ("PART", "INSTANCE"):
        if sum(section.keyword == keyword for section in sections) > 1:
            raise unsupported(f"several of *{keyword}", _FLAT_FILE)
    for section in sections:
        is_list = section.keyword in ("NODE", "ELEMENT")
        if (
            section.keyword in _GENERATING
            or (section.keyword in ("INSTANCE", "SYSTEM") and section.lines)
            or (is_list and ("INPUT" in section.options or section.options.get("SYSTEM", "R").upper() != "R"))
        ):
            raise unsupported(f"a *{section.keyword} that makes or moves nodes or elements", _FLAT_FILE)


def _known_type(stated: str) -> str:
    if _AS_THEY_ARE.fullmatch(stated):
        return stated
    for start, names in _TYPES.items():
        if (size := re.match(rf"(?:{start})(\d+)", stated)) and int(size[1]) in names:
            return names[int(size[1])]
    raise unsupported_cells("pyramids" if re.search("C3D5", stated) else f"elements of the type {stated[:40]}")


class _Sets:
    """Those of one keyword. Abaqus knows no difference between upper and lower case."""

    def __init__(self, sections: list[_Section], keyword: str, budget: Budget) -> None:
        self._budget = budget
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self._spelling: dict[str, str] = {}
        kinds = (keyword, "NODE") if keyword == "NSET" else (keyword,)  # a list of nodes may be a set too
        self._listed = [section for section in sections if section.keyword in kinds and keyword in section.options]
        self._keyword = keyword

    def add(self, name: str, numbers: np.ndarray) -> None:
        self._parts[name.upper()].append(numbers)

    def named(self, word: str) -> np.ndarray:
        """The members that a number or the name of a set stands for, perhaps after that of an instance."""
        word = word.upper() if word.upper() in self._parts else word.upper().rpartition(".")[2]
        parts = [np.array([int(word)])] if word.isdecimal() else self._parts.get(word, [])
        self._budget.spend(sum(part.nbytes + LINE_COST for part in parts))
        return np.concatenate([np.empty(0, int), *parts])

    def members(self) -> dict[str, np.ndarray]:
        """Read the sets. It returns those that a user has made."""
        for section in self._listed:
            name = section.options[self._keyword]
            if "INTERNAL" not in section.options:
                self._spelling.setdefault(name.upper(), name)
            for row in section.rows:
                if section.keyword == "NODE":
                    self.add(name, np.array(row[:1], int))
                elif "GENERATE" in section.options:
                    first, last, step = map(int, [*row, "1"][:3])
                    self._budget.spend(8 * max(0, (last - first) // step))
                    self.add(name, np.arange(first, last + 1, step))
                elif all(word.isdecimal() for word in row):
                    self.add(name, np.array(row, int))
                else:
                    self.add(name, np.concatenate([self.named(word) for word in row]))
        return {name: self.named(key) for key, name in self._spelling.items()}


def _name_elements(
    collection: Collection, sections: list[_Section], blocks: list[_Section], numbers: list[np.ndarray], budget: Budget
) -> None:
    """The set on an *ELEMENT line names only what no other does: Gmsh has one for each entity."""
    sets = _Sets(sections, "ELSET", budget)
    for block, own in zip(blocks, numbers, strict=True):
        sets.add(block.options.get("ELSET", ""), own)
    members = sets.members()
    every, starts = np.concatenate(numbers), np.cumsum([0, *map(len, numbers)])
    order = np.argsort(every)

    def by_block(wanted: np.ndarray) -> list[tuple[int, np.ndarray]]:
        places = order[np.minimum(np.searchsorted(every, wanted, sorter=order), len(every) - 1)]
        places = np.unique(places[every[places] == wanted])
        owners = np.searchsorted(starts, places, side="right") - 1
        return [(block, places[rows] - starts[block]) for block, rows in rows_by_value(owners)]

    carriers = set()  # the sets that only carry the sides of a surface
    for surface in (section for section in sections if section.keyword == "SURFACE"):
        sides: dict[int, list[np.ndarray]] = defaultdict(list)
        for row in surface.rows if surface.options.get("TYPE", "ELEMENT").upper() == "ELEMENT" else ():
            if len(row) == 1:  # the side 0 stands for all on the boundary
                sides[0].append(sets.named(row[0]))
            elif re.fullmatch("[SE][1-6]", row[1].upper()):
                sides[int(row[1][1])].append(sets.named(row[0]))
                carriers.add(row[0].upper())
        for side, parts in sides.items():
            for at, rows in by_block(np.concatenate(parts)):
                if side == 0:
                    collection.name_outer_sides(surface.options["NAME"], at, rows)
                elif (group := collection.group(at)) and group.shape in _SIDES:
                    collection.name_side(surface.options["NAME"], at, rows, _SIDES[group.shape][side - 1])
    for name, own in members.items():
        for at, rows in by_block(own) if name.upper() not in carriers else ():
            collection.name(name, at, rows)
    for at, block in enumerate(blocks):
        if block.options.get("ELSET"):
            collection.name(block.options["ELSET"], at, np.flatnonzero(~collection.is_named[at]))
