"""Dirichlet data as velocity unknowns that have the data's flow rates, and that the continuity equation can take."""

import numpy as np
import scipy.sparse as sp

from ...pairs import Pair
from ..data import Pieces
from .kernel import PressureKernel
from .pieces import Piece
from .rates import Rates

# The share of the flow through a closed domain's boundary that may be unbalanced. So much can come from
# quadrature, or from a curved inlet that is meshed with straight facets.
_IMBALANCE = 1e-3


class _Conditions:
    """The rows of the continuity equation that hold no free velocity, on the `unknowns` that have data."""

    def __init__(self, pair: Pair, rows: sp.csr_array, unknowns: np.ndarray) -> None:
        # The flux of each unknown through the cells at hand, and through all.
        self._own, self._whole = (m[:, unknowns].toarray() for m in (rows, pair.shared_velocities.sum_columns(rows)))
        self._unknowns, self._cells = unknowns, pair.cells
        self._peaks = pair.cells.largest(self._whole**2, axis=1) if rows.shape[0] else np.zeros(0)

    def impose(self, values: np.ndarray) -> None:
        """Remove the net flux that is left. Each value changes in proportion, so walls stay at rest."""
        cells, count = self._cells, len(self._peaks)
        if count == 0:
            return
        given = values[self._unknowns]
        sizes = np.sqrt(self._peaks * cells.largest(np.abs(given)))
        sizes[sizes == 0] = 1  # for the rows that the data do not reach
        weighted = self._whole * np.abs(given)
        # Directions that the data reach by rounding only are left alone.
        eigenvalues, vectors = np.linalg.eigh(cells.total(weighted @ self._own.T) / np.outer(sizes, sizes))
        vectors = vectors[:, eigenvalues > 1e-20 + 1e-14 * eigenvalues[-1]]
        amounts = vectors.T @ (cells.total(self._own @ given) / sizes) / eigenvalues[count - vectors.shape[1] :]
        values[self._unknowns] -= weighted.T @ (vectors @ amounts / sizes)


class DirichletData:
    """Later pieces win where two meet, and boundaries without data, which are walls at rest, win over all.

    The values beside such a rim make up for it, so that each named boundary has the flow rate of its own data.
    """

    def __init__(self, pair: Pair, pieces: Pieces, divergence: sp.csr_array, kernel: PressureKernel) -> None:
        self._values = np.zeros(pair.velocity_range.stop)
        self._pieces: list[Piece] = []
        if not pieces:
            return
        cells = pair.cells
        masks = np.array([mask for mask, _ in pieces])
        names = np.array(pair.mesh.GetBoundaries())
        owned = [mask & ~masks[later:].any(axis=0) for later, mask in enumerate(masks, 1)]
        parts = [own & (names == name) for own in owned for name in dict.fromkeys(names[own])]
        self._at_rest = pair.velocity_on(pair.dirichlet & ~masks.any(axis=0))
        rows = sp.csr_array(kernel.basis.T @ divergence)
        corners = rows[kernel.constants.shape[1] :]
        in_corners = pair.shared_velocities.any(abs(corners).sum(axis=0) > 0)
        self._rates = Rates(pair, parts, self._at_rest | pair.velocity_on(pair.slip) | in_corners)
        self._pieces = [Piece(pair, *piece, own, self._rates.areas) for piece, own in zip(pieces, owned, strict=True)]
        self._is_one_field = len(pieces) == 1 and not (cells.outer_boundaries & ~masks[0]).any()
        self._cells, self._closed = cells, kernel.closed
        self._chambers = (cells.facet_incidence.T @ kernel.labels)[self._rates.facets].astype(int)
        unknowns = np.unique(np.concatenate([piece.unknowns for piece in self._pieces]))
        self._conditions, self._corners = (_Conditions(pair, matrix, unknowns) for matrix in (rows, corners))
        self._is_current = False

    def values(self) -> np.ndarray:
        """The velocity unknowns, zero off the Dirichlet boundary, for the data as they are now."""
        for piece in self._pieces:
            self._is_current &= not piece.update()
        if self._pieces and not self._is_current:
            self._values, self._is_current = self._joined(), True
        return self._values.copy()

    def _joined(self) -> np.ndarray:
        values = np.zeros(len(self._values))
        flows = np.sum([piece.flows for piece in self._pieces], axis=0)
        for piece in self._pieces:
            values[piece.unknowns] = piece.values
        values[self._at_rest], flows = 0, flows[:, self._rates.facets]
        if self._closed.any():
            self._check_balance(flows)
        # One continuous field all around has no inlets and no rims, and is interpolated as in the literature.
        if not (self._is_one_field and self._pieces[0].is_continuous):
            self._corners.impose(values)
            values = self._rates.restored(values, flows[0])
        self._conditions.impose(values)
        return values

    def _check_balance(self, flows: np.ndarray) -> None:
        net, through, size, doubt = self._cells.total(
            [np.bincount(self._chambers, f, len(self._closed)) for f in flows]
        )
        wrong = self._closed & (np.abs(net) > _IMBALANCE * through + doubt) & (np.abs(net) > 1e-6 * size)
        if wrong.any():
            flow = net[np.argmax(wrong)]
            raise ValueError(
                f"The boundary data have a net {'outflow' if flow > 0 else 'inflow'} of {abs(flow):.3g}, but the "
                "domain is closed. Balance inflow and outflow, or leave an outlet out of the pair's dirichlet=."
            )
