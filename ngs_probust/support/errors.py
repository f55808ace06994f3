"""The package's own exceptions."""


class SolverError(RuntimeError):
    """A solve did not reach its tolerance."""


class TooLargeError(MemoryError, ValueError):
    """A request needs more memory than the machine has."""
