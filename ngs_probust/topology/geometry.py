"""The maps from the reference cell, read from NGSolve so that curved and deformed meshes are covered."""

from functools import cache, cached_property

import ngsolve as ngs
import numpy as np

from ..compat.objects import mesh_points
from ..parallel.ranks import Ranks, Spread
from ..support.memory import batches
from .blocks import Elements, netgen_elements

# Points of every reference cell that lie on none of its symmetry lines.
PROBES = np.array([[0.1370, 0.2910, 0.4030], [0.6110, 0.0730, 0.1790], [0.0530, 0.7190, 0.0970]])
# NGSolve's Jacobians are sums of coordinates, and so are off by up to this share of the distance from the origin.
ROUNDING = 8 * np.finfo(float).eps

# Netgen's coarse cells can cut across a round wall. A smaller maxh may not change that, and Refine() keeps them.
UNFOLDING = (
    "Cells fold where they are too coarse for a curved wall. Mesh it anew with GenerateMesh(..., curvaturesafety=3) "
    "or more, or leave out Curve()."
)


def integration_rule(points: np.ndarray, weights: np.ndarray) -> ngs.IntegrationRule:
    return ngs.IntegrationRule([tuple(point) for point in points.tolist()], weights.tolist())


@cache
def position(dim: int) -> ngs.CoefficientFunction:
    return ngs.CF((ngs.x, ngs.y, ngs.z)[:dim])


def adjugate(matrices: np.ndarray) -> np.ndarray:
    """det(J) inv(J) for an array of 2 x 2 or 3 x 3 matrices."""
    if matrices.shape[-1] == 2:
        return matrices[..., ::-1, ::-1].swapaxes(-1, -2) * np.array([[1.0, -1.0], [-1.0, 1.0]])
    a, b, c = np.moveaxis(matrices, -1, 0)
    return np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)], axis=-2)


def determinant(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", adjugate(matrices)[..., 0, :], matrices[..., :, 0])


def mesh_state(mesh: ngs.Mesh) -> tuple:
    """Something that changes when the mesh is refined, curved or deformed, or any point is moved."""
    deformation = mesh.deformation
    moved = None if deformation is None else hash(deformation.vec.FV().NumPy().tobytes())
    points = mesh.ngmesh.Coordinates().tobytes() if mesh.nv else None
    return mesh.ne, mesh.nv, mesh.GetCurveOrder(), moved, points


class Geometry(Spread):
    """Jacobians and coordinates on the cells of a mesh, in NGSolve's cell order.

    The arrays cover this rank's cells. `is_affine`, `degree` and `adjugate_degree` hold for the whole mesh.
    """

    def __init__(self, mesh: ngs.Mesh, blocks: list[Elements]) -> None:
        self.mesh = mesh
        self.dim = mesh.dim
        self._blocks = blocks
        self.ranks = Ranks(mesh)

    def evaluate(self, field: ngs.CoefficientFunction, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Values (cell, point, component)."""
        shape = len(cells), len(points), field.dim
        return field(mesh_points(self.mesh, ngs.VOL, cells, points)).reshape(shape) if len(cells) else np.zeros(shape)

    def jacobians(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """An array (cell, point, axis, reference axis)."""
        dim = self.dim
        values = self.evaluate(ngs.specialcf.JacobianMatrix(dim), cells, points)
        return values.reshape(len(cells), len(points), dim, dim)

    def coordinates(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.evaluate(position(self.dim), cells, points)

    def describe(self, cell: int) -> str:
        """A cell and its place, for a message."""
        centre = next(block.cell.centre for block in self._blocks if cell in block.numbers)
        place = self.coordinates(np.array([cell]), centre[None])[0, 0]
        return f"cell {cell} at ({', '.join(f'{value:.4g}' for value in place)})"

    @cached_property
    def points(self) -> np.ndarray:
        """The places of the vertices, also on a deformed mesh."""
        points = np.zeros((self.mesh.nv, self.dim))
        for block in self._blocks:
            points[block.vertices] = self.coordinates(block.numbers, block.cell.vertices)
        return points

    @cached_property
    def _probed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        jacobians = self.jacobians(np.arange(self.mesh.ne), PROBES[:, : self.dim])
        first = jacobians[:, 0].copy()
        volumes = determinant(first)
        distortion = np.zeros(len(first))
        flat = np.abs(volumes) <= 1e-14 * np.linalg.norm(first, axis=1).prod(axis=1)
        varies = np.nonzero((jacobians != first[:, None]).any(axis=(1, 2, 3)) & ~flat)[0]
        inverses = adjugate(first[varies]) / volumes[varies, None, None]
        relative = inverses[:, None] @ jacobians[varies]
        places = self.coordinates(varies, PROBES[:1, : self.dim]).swapaxes(1, 2)
        rounding = ROUNDING * (np.abs(inverses) @ np.abs(places))[:, None]
        distortion[varies] = (np.abs(relative - np.eye(self.dim)) - rounding).max(axis=(1, 2, 3), initial=0)
        flat[varies] = (determinant(relative) <= 0).any(axis=1)
        flat |= ~np.isfinite(volumes)
        with self.together():
            if flat.any():
                raise ValueError(
                    f"The mesh's {self.describe(int(np.argmax(flat)))} has no volume or is folded over. "
                    + (UNFOLDING if self.mesh.GetCurveOrder() > 1 else "Mend the mesh there.")
                )
        return first, volumes, distortion

    @property
    def jacobian(self) -> np.ndarray:
        """One Jacobian for each cell; on an affine cell it is the only one."""
        return self._probed[0]

    @property
    def determinants(self) -> np.ndarray:
        return self._probed[1]

    @property
    def distortion(self) -> np.ndarray:
        """How much the Jacobian varies within each cell, relative to itself and beyond rounding."""
        return self._probed[2]

    @cached_property
    def affine(self) -> np.ndarray:
        return self.distortion < 1e-13

    @cached_property
    def is_affine(self) -> bool:
        return self.everywhere(self.affine)

    @cached_property
    def degree(self) -> int:
        """The polynomial degree of the maps."""
        if self.is_affine:
            return 1
        deformation = self.mesh.deformation
        # Netgen's second-order cells report the curve order 1.
        quadratic = netgen_elements(self.mesh, self.dim)["nodes"].shape[1] > len(self._blocks[-1].cell.vertices)
        own = max(self.mesh.GetCurveOrder(), 1 + quadratic, deformation.space.globalorder if deformation else 1)
        return int(self.largest(own))

    @cached_property
    def folded(self) -> np.ndarray:
        """The cells whose determinant changes sign near an edge, as Netgen makes them on coarse curved meshes."""
        folded = [np.zeros(0, dtype=int)]
        for block in self._blocks:
            points = block.cell.nodes(2 * self.degree)
            for batch in batches(block.numbers[~self.affine[block.numbers]], 20 * len(points)):
                ratios = determinant(self.jacobians(batch, points)) / self.determinants[batch, None]
                folded.append(batch[(ratios < -1e-10).any(axis=1)])
        return np.sort(np.concatenate(folded))

    def signed(self, integrand: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
        """The integrand with the folds counted negative, which is when Gauss's theorem holds."""
        if not self.anywhere(len(self.folded)):
            return integrand
        signs = ngs.GridFunction(ngs.L2(self.mesh, order=0))
        signs.vec.FV().NumPy()[:] = np.sign(self.determinants)
        return ngs.IfPos(signs * ngs.Det(ngs.specialcf.JacobianMatrix(self.dim)), 1, -1) * integrand

    @property
    def adjugate_degree(self) -> int:
        """The degree of det(J) inv(J): what exact integrals of div(v) q need beyond the affine case."""
        if self.is_affine:
            return 0
        return (self.dim - 1) * (self.degree - self._blocks[-1].cell.is_simplex)
