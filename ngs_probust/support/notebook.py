"""An output of a notebook's cell that changes in its place."""

import sys
from typing import Any


def _shell() -> Any:
    """IPython's shell if it serves a notebook, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


def in_notebook() -> bool:
    return _shell() is not None


def cell_number() -> int:
    """It is another one for each cell that is run."""
    return _shell().execution_count


class LiveOutput:
    """It needs no widget library. In each cell that shows something, it takes one new place."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._cell: int | None = None

    def show(self, bundle: dict[str, Any]) -> None:
        """`bundle` has the content by its MIME types."""
        from IPython.display import display

        cell = cell_number()
        if self._handle is not None and cell == self._cell:
            self._handle.update(bundle, raw=True)
        else:
            self._handle, self._cell = display(bundle, raw=True, display_id=True), cell

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)
