"""Ctrl-C while the command is still importing. It would give a traceback, or break an extension module's set-up.

The package imports this first. In any other program it does nothing.
"""

import os
import signal
import sys


def _leave(number: int, frame: object) -> None:
    os._exit(130)


def _is_command() -> bool:
    program = os.path.basename(sys.argv[0]) if sys.argv else ""
    if program == "-m":  # as long as Python is looking for the module
        return sys.orig_argv[-len(sys.argv)] in ("ngs_probust", "-mngs_probust")
    return program in ("ngs-probust", "ngs-probust.exe")


def end_startup() -> None:
    """From here on Ctrl-C raises KeyboardInterrupt again, so that files are cleaned up."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
