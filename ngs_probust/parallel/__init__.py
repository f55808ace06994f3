"""Distributed meshes. All communication is here, and mpi4py is reached only through a mesh that is distributed.

Every rank runs the same code on its own cells, of which it may have none. As in NGSolve, the entries that ranks
share are either cumulated (each holds the value) or distributed (the value is the sum). An `Operator` takes
cumulated entries to cumulated ones, so its transpose takes distributed ones to distributed ones.
"""

from ..compat.requests import repair_on_import

repair_on_import()
