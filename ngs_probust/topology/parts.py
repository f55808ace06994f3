"""The connected parts of a mesh."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..parallel.sharing import Sharing


def connected_parts(links: sp.csr_array, sharing: Sharing) -> tuple[np.ndarray, int]:
    """The part of each cell, and their number. `links` is (cell, joint), and `sharing` is that of the joints."""
    graph = sp.block_array([[None, links], [sp.csr_array(links.shape[::-1]), None]])
    pieces, labels = np.unique(connected_components(graph, directed=False)[1][: links.shape[0]], return_inverse=True)
    of_joints = np.full(sharing.size, -1)
    of_joints[links.indices] = np.repeat(labels, np.diff(links.indptr))
    parts, count = sharing.joined(of_joints, len(pieces))
    return parts[labels], count
