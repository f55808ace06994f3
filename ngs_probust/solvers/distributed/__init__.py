"""Linear solvers for a mesh that is distributed over ranks."""
