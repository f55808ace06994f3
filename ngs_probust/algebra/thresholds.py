"""All numbers by which the linear solvers choose. They change the time of a solve, never its answer.

Each comes with the script in benchmarks/ that set it. A time is counted in iterations of the method in use.
"""

# Which code factors a matrix

PARDISO_FROM = 5000  # unknowns; below that there is nothing to gain (stokes.py)
# For each dimension, the unknowns up to which SuperLU's quick solves make up for its slow factorisation (stokes.py).
SUPERLU_UP_TO = {1: float("inf"), 2: 500_000, 3: 0}
UNSYMMETRIC_SUPERLU_UP_TO = {2: 500_000, 3: 15_000}  # (scoreboard.py)

# Which methods are planned

SCHUR_FROM = 10_000  # unknowns, above which Cholesky with CG beats LDL^T (stokes.py, A and B)
# In 3D, the unknowns of one velocity component above which GMRES beats its factors: up to degree 2 on good meshes, and
# always (stokes.py, C; scaling_3d.py).
GMRES_TRIED_FROM, GMRES_FROM = 8000, 60_000
GMRES_WITH_CONVECTION_FROM = 12_000  # all unknowns, in 3D (cylinder_3d.py)
PROJECTED_FROM = 8000  # unknowns of a time step in 3D (steps_3d.py)
# The shares of the memory above which factors are not the first choice, and are none at all (cylinder_3d.py).
MEMORY_FOR_FIRST_CHOICE, MEMORY_FOR_LAST_CHOICE = 1 / 3, 1 / 2
MULTIPLIED_ROWS = 10  # how many times as long the patch corrections make a row (own_scripts.py)
SMALL_IN_3D = 2000  # unknowns of a user's own matrix, up to which its rows are too short to matter (own_scripts.py)
NEARLY_EQUAL_ROWS = 0.1  # how far each row may differ from an earlier matrix whose factors serve (own_scripts.py)
FEW_SOLVES = 2  # an inverse that served no more tells that the next one will be used once too (own_scripts.py)

# When a method is left. Each pass has an allowance, and what it takes beyond that adds up against the patience.

RESTART = 250  # the most vectors that GMRES stores; also its allowance (cylinder_3d.py)
# Of projected GMRES, for each digit. Where viscosity far outweighs inertia, the next method is faster (steps_3d.py).
PROJECTED_ALLOWANCE, PROJECTED_PATIENCE = 15, 45
TRIED_ALLOWANCE = 90  # of GMRES where factors are nearly as fast (stokes.py, C)
CG_ALLOWANCE = {2: 100, 3: 400}  # for each dimension, what LDL^T of the whole matrix costs (stokes.py)
# For the factors of the stand-in: what a solve with those of the multiplied matrix costs, and what making them does.
STAND_IN_ALLOWANCE, STAND_IN_PATIENCE = 12, 300  # (own_scripts.py)
# Without pivoting they are cheaper. Then the patience is at most this times the root of the unknowns (scoreboard.py).
UNPIVOTED_PATIENCE = 0.9
FACTORS_RESTART = 80  # of the GMRES that factors precondition (navier_stokes.py)
# What was set up for an earlier matrix is renewed when a pass takes this many more iterations than it did for that.
ITERATIONS_PER_FACTORISATION = 25  # (navier_stokes.py)

# Inside the iterative method

# The gain of an inner solve, and the steps from which starting each anew costs more than it saves (steps_3d.py).
INNER_GAIN, INNER_STEPS = 0.1, 12
LONGEST_PASS = 2000  # of CG and MINRES, which store no vectors
# For each dimension, the unknowns of a coarse or pressure problem from which multigrid beats factors on one rank.
# In 3D its solves are 2.5 times as fast at 32,000, which pays for PETSc's start. In 2D they are half as fast as
# SuperLU's at 250,000, so it takes over only where SuperLU ends.
MULTIGRID_FROM = {2: 500_000, 3: 20_000}
# What the cycles of one such solve must gain, and the most that may be needed for it (mpi_scaling.py).
MULTIGRID_GAIN, MOST_CYCLES = 0.1, 12
