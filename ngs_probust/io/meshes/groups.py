"""From the numbered groups of a file to the names of materials and boundaries."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from ..limits import MOST_REGIONS, at_most
from .parsing import STUMBLES, are_whole
from .shapes import UNNAMED, ElementGroup, RawMesh

Names = dict[tuple[int, int], str]  # by a group's dimension and number

# Cell data that mark regions, as Gmsh, FEniCS, Salome, Medit, MFEM and others call them; the best first.
MARKERS = (
    "gmsh:physical",
    "cellentityids",
    "name_to_read",
    "cell_tags",
    "facet_tags",
    "medit:ref",
    "materialids",
    "material",
    "attribute",
    "region",
    "markers",
    "tags",
)


def named_mesh(points: np.ndarray, numbered: list[ElementGroup], stated: Names) -> RawMesh:
    """The mesh of blocks whose labels are group numbers. A group without a name is `domain_7` or `boundary_7`."""
    dim = max((block.shape.dim for block in numbered if len(block.nodes)), default=0)
    labels: dict[str, int] = {}  # groups with the same name are one

    def label(group_dim: int, number: int) -> int:
        name = stated.get((group_dim, number))
        if not name and number <= 0:
            return UNNAMED
        return labels.setdefault(name or f"{'domain' if group_dim == dim else 'boundary'}_{number}", len(labels))

    blocks = []
    for block in numbered:
        present, which = np.unique(block.labels, return_inverse=True)
        at_most(max(len(present), len(labels)), MOST_REGIONS, "the number of its groups")
        found = np.array([label(block.shape.dim, number) for number in present.tolist()], int)
        blocks.append(ElementGroup(block.shape, block.nodes, found[which]))
    return RawMesh(points, blocks, list(labels))


def markers(cell_data: Mapping[str, Callable[[], np.ndarray]], count: int) -> np.ndarray:
    """The group number of each of `count` cells. The arrays are read only if their name is that of a marker."""
    for name in sorted((name for name in cell_data if name.lower() in MARKERS), key=_rank):
        values = cell_data[name]().ravel()
        if len(values) == count and are_whole(values):
            return values.astype(int)
    return np.zeros(count, int)


def _rank(name: str) -> int:
    return MARKERS.index(name.lower())


def field_names(field_data: Mapping[str, Callable[[], np.ndarray]]) -> Names:
    """The names that field data of the form `name = (number, dimension)` state. Any other is passed over."""
    names = {}
    for name, read in field_data.items():
        with suppress(*STUMBLES):
            values = read()
            if values.size == 2 and values.dtype.kind in "iu":
                names[int(values.flat[1]), int(values.flat[0])] = name
    return names
