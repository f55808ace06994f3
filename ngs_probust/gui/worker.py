"""A second process that works for the window.

NGSolve holds the interpreter for long stretches and cannot be interrupted, and Netgen's window is not safe against
threads. In a process of its own a solve leaves the window alive, can be stopped, and may even run out of memory.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import ngsolve as ngs


@dataclass(frozen=True)
class Answer:
    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def _listen(answers: IO[bytes], inbox: "queue.SimpleQueue[Answer]") -> None:
    with answers:
        try:
            while True:
                inbox.put(pickle.load(answers))
        except (EOFError, OSError, pickle.UnpicklingError):
            inbox.put(Answer(error="The solver's process has ended. It may have run out of memory: use fewer cells."))


def _send(jobs: IO[bytes], message: bytes) -> None:
    with suppress(OSError, ValueError):  # the listener reports a process that is gone
        jobs.write(message)
        jobs.flush()


class Worker:
    """Runs one job at a time. A job and its value must be plain data for pickle, without NGSolve's objects."""

    def __init__(self) -> None:
        self.process: subprocess.Popen | None = None
        self._inbox: queue.SimpleQueue[Answer] = queue.SimpleQueue()

    def submit(self, job: Callable[[], Any]) -> None:
        if self.process is None or self.process.poll() is not None:
            self.stop()
            # The worker imports this very package, wherever it lies, and nothing from the current folder.
            script = "import sys; sys.path[:] = sys.argv[1:]; from ngs_probust.gui.worker import serve; serve()"
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self.process = subprocess.Popen([sys.executable, "-c", script, *sys.path], start_new_session=True, **pipes)
            threading.Thread(target=_listen, args=(self.process.stdout, self._inbox), daemon=True).start()
        threading.Thread(target=_send, args=(self.process.stdin, pickle.dumps(job)), daemon=True).start()

    def answer(self) -> Answer | None:
        """None while the job is running."""
        return None if self._inbox.empty() else self._inbox.get()

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            with suppress(OSError):
                self.process.stdin.close()  # type: ignore[union-attr]
            self.process.wait()
        self.process, self._inbox = None, queue.SimpleQueue()


def _answer(job: Callable[[], Any]) -> Answer:
    with warnings.catch_warnings(record=True) as caught, ngs.TaskManager():
        try:
            value = job()
        except Exception as error:
            return Answer(error=str(error) or type(error).__name__)
    return Answer(value, warnings=tuple(str(warning.message) for warning in caught))


def serve() -> None:
    """Answer jobs until the window is gone."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Netgen prints there
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(_answer(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
    os._exit(0)
