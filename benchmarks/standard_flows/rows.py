"""Which flow runs with which pairs on which meshes, and the rows that are known to lose."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from . import families as f
from . import flows, real_fluids, revolved


@dataclass(frozen=True)
class Row:
    flow: str
    family: f.Family
    size: int
    build: Callable[[f.Family, int], flows.Case]

    @property
    def name(self) -> str:
        return f"{self.flow}/{self.family.name}/{self.size}"


def _rows(name: str, flow: Callable, families: Iterable[f.Family], *sizes: int, **options: Any) -> list[Row]:
    return [Row(name, family, size, partial(flow, **options)) for family in families for size in sizes]


ROWS = [
    *_rows("cavity", flows.cavity, f.PLANE, 12, 24),
    *_rows("graded-cavity", flows.cavity, f.KINDS, 16, graded=True),
    *_rows("cubic-cavity-100", flows.cubic_cavity, f.SOLID, 4, reynolds=100),
    *_rows("cubic-cavity-1000", flows.cubic_cavity, (f.TH2_TET,), 8, reynolds=1000),
    *_rows("kovasznay", flows.kovasznay, f.PLANE, 6, 12),
    *_rows("jets", flows.jets, f.PLANE, 6, 12),
    *_rows("forced-lattice", flows.forced_lattice, f.PLANE, 12),
    *_rows("backward-step", flows.backward_step, (f.TH2, f.QK), 8),
    *_rows("cylinder", flows.cylinder, (f.TH2, f.TH3, f.MINI, f.BUBBLE, f.CROUZEIX), 0),
    *_rows("heated-cavity-1e4", flows.heated_cavity, f.PLANE, 6, rayleigh=1e4),
    *_rows("heated-cavity-1e6", flows.heated_cavity, f.KINDS, 8, 12, rayleigh=1e6),
    *_rows("graded-couette", flows.graded_couette, f.PLANE, 6),
    *_rows("graded-smooth", flows.graded_smooth, f.PLANE, 6),
    *_rows("suction-1:12", flows.suction_layer, f.KINDS, 6, thickness=1e-2),
    *_rows("suction-1:125", flows.suction_layer, f.PLANE, 6, thickness=1e-3),
    *_rows("stretched", flows.stretched, (*f.PLANE, f.TH3_QUAD), 6),
    *_rows("oseen-cavity", flows.oseen_cavity, f.PLANE, 12, 24),
    *_rows("oseen-kovasznay", flows.kovasznay, f.PLANE, 6, oseen=True),
    *_rows("oseen-lattice", flows.forced_lattice, f.PLANE, 12, oseen=True),
    *_rows("oseen-graded", flows.graded_smooth, f.PLANE, 6, oseen=True),
    *_rows("weak-block", flows.block, f.PLANE, 8, 16, contrast=1e-6),
    *_rows("weak-block-slip", flows.block, f.CONFORMING, 16, contrast=1e-6, slip=True),
    *_rows("stiff-block", flows.block, f.PLANE, 16, contrast=1e6),
    *_rows("weak-film", flows.weak_film, f.PLANE, 8),
    *_rows("checkerboard", flows.checkerboard, f.CONFORMING, 16),
    *_rows("weak-cube", flows.weak_cube, f.SOLID, 4),
    *_rows("gresho", flows.vortex, f.PLANE, 8, kind="gresho"),
    *_rows("lattice", flows.vortex, f.PLANE, 8, kind="lattice"),
    *_rows("drifting-lattice", flows.vortex, f.PLANE, 8, kind="drift"),
    *_rows("drifting-lattice-cfl", flows.vortex, f.PLANE, 8, kind="drift", cfl=0.5),
    *_rows("potential-flow", flows.potential_flow, f.PLANE, 6),
    *_rows("potential-flow-3d", flows.potential_flow, f.SOLID, 2),
    *_rows("taylor-green", flows.taylor_green, f.KINDS, 6, 12),
    *_rows("taylor-green-3d", flows.taylor_green, f.SOLID, 4),
    *_rows("taylor-green-3d", flows.taylor_green, (f.TH2_TET,), 6),
    *_rows("thinning", real_fluids.power_law, f.CONFORMING, 6, n=0.3),
    *_rows("thickening", real_fluids.power_law, f.CONFORMING, 6, n=2.5),
    *_rows("bingham", real_fluids.bingham, f.CONFORMING, 6),
    *_rows("mantle", real_fluids.mantle, (f.TH2, f.TH2_QUAD, f.BUBBLE, f.QK), 10),
    *_rows("porous", real_fluids.porous, f.PLANE, 6),
    *_rows("dye", real_fluids.dye, f.PLANE, 6, order=None),
    *_rows("dye-in-cells", real_fluids.dye, f.KINDS, 12, order=0),
    *_rows("salt-layer", real_fluids.salt_layer, f.PLANE, 6),
    *_rows("windkessel", real_fluids.windkessel, f.PLANE, 6),
    *_rows("womersley", real_fluids.womersley, f.PLANE, 6),
    *_rows("navier-slip", real_fluids.navier_slip, f.CONFORMING, 6),
    *_rows("axi-pipe", revolved.pipe, f.REVOLVING, 6),
    *_rows("axi-womersley", revolved.womersley, f.REVOLVING, 6),
    *_rows("axi-sphere", revolved.sphere, f.REVOLVING, 6),
    *_rows("axi-jet", revolved.round_jet, f.REVOLVING, 6, 12),
    *_rows("axi-burgers", revolved.burgers_vortex, f.REVOLVING, 6),
    *_rows("axi-column", revolved.column, f.REVOLVING, 6),
    *_rows("axi-lid", revolved.turning_lid, f.REVOLVING, 10),
]

# The rows in which the defaults have more than 1.5 times the classical error, with that ratio.
# docs/measurements.md lists them with their causes.
EXCEPTIONS = {
    "stretched/TaylorHood-trig-3/6": 2.4,
    "stretched/TaylorHood-quad-3/6": 3.6,
    "stretched/CrouzeixRaviart-trig-1/6": 2.0,
    "stretched/Nonconforming-trig-2/6": 1.8,
    "kovasznay/Matthies-quad-2/6": 1.6,
    "kovasznay/Matthies-quad-2/12": 1.8,
    "oseen-kovasznay/Matthies-quad-2/6": 1.8,
    "oseen-lattice/Matthies-quad-2/12": 2.7,
    "oseen-cavity/Matthies-quad-2/12": 1.8,
    "taylor-green/QkPdisc-quad-2/6": 1.6,
    "womersley/Matthies-quad-2/6": 2.5,
    "mantle/BubblePdisc-trig-2/10": 3.6,
    "mantle/QkPdisc-quad-2/10": 1.8,
    "axi-jet/QkPdisc-quad-2/6": 1.6,
}
