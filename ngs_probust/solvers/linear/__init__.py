"""Linear solves. `plan` lists the methods for a system, and `solver` goes through them."""

from .info import Iteration, SolveInfo

__all__ = ["Iteration", "SolveInfo"]  # where the pickles of a release look for them
