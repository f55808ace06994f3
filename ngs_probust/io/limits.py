"""How much a file may claim. The manual's page on file formats lists these limits.

Most counts need none: they are compared with the data that follow them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ..support.errors import TooLargeError
from ..support.memory import require_memory

MOST_DEPTH = 50
MOST_HEADER_BYTES = 2**25
MOST_XML_ELEMENTS = 1_000_000
MOST_REGIONS = 100_000
MOST_SEAMS = 1_000
MOST_ORDER = 50
MOST_NAME_LENGTH = 4096  # of a file
_MOST_COMPARISONS = 5 * 10**9

ALWAYS_ALLOWED = 64 * 2**20  # bytes that any file may unpack to
MESH_GROWTH = 100  # and so many more for each of its own
ARCHIVE_GROWTH = 250  # releases packed results at zlib's level 1, which shrinks zeros by 229
# What handling a thing in Python costs of that, beside its bytes.
LINE_COST, BLOCK_COST, FILE_COST = 32, 1_000, 10_000
_COPIES = 4  # of the unpacked data that reading holds at one time, at least


class LimitError(ValueError):
    """A file claims more than any real one does."""


def at_most(claimed: float, limit: int, what: str) -> None:
    if claimed > limit:
        raise LimitError(
            f"{what} is {claimed:,}, and the limit is {limit:,}. If the file is not damaged, simplify what it holds."
        )


def check_work_of_netgen(faces: int, edges: int, elements: int) -> None:
    """Its reader compares each face of the geometry with each 2D element, and several times with each edge."""
    at_most(faces * (elements + 10 * edges), _MOST_COMPARISONS, "the work for its many faces, edges and elements")


class Budget:
    """The bytes that a file may still turn into, by unpacking its data or by using them several times."""

    def __init__(self, growth: int = MESH_GROWTH) -> None:
        self._growth = growth
        self._allowed = ALWAYS_ALLOWED
        self._spent = 0

    @property
    def left(self) -> int:
        return self._allowed - self._spent

    def earn(self, stored: int) -> None:
        """Count so many bytes of a file on disk."""
        self._allowed += self._growth * stored

    def spend(self, size: int) -> None:
        """To be called before the bytes are allocated."""
        if size < 0:
            raise ValueError("a length is negative")
        if size > self.left:
            raise LimitError(
                f"its data would grow to more than {self._growth} times its size, which is the limit. "
                "If the file is not damaged, save it without compression."
            )
        self._spent += size
        require_memory(_COPIES * self._spent, "unpacking it", "Use a larger machine.")


@contextmanager
def within_memory() -> Iterator[None]:
    """A file within the limits may still be too large for the memory that is free."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError("it needs more memory than is free. Use a smaller mesh or a larger machine.") from None
