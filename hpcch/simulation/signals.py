"""Signals that ask a run to save itself and stop."""

import os
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1")


class Signals:
    """Within the block, the handlers only note the signal. Ctrl-C a second time gives up on saving."""

    def __init__(self) -> None:
        self.received = 0
        self._when = 0.0
        self._process = os.getpid()
        self._usual: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self.install()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def install(self) -> None:
        """Call again after anything that sets its own handlers, as some MPI libraries do."""
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                self._usual.setdefault(number, signal.signal(number, self._note))

    def _note(self, number: int, _: FrameType | None) -> None:
        if os.getpid() != self._process:
            # A worker that a callback forked has no run to save, and its pool must be able to end it.
            self.__exit__()
            signal.raise_signal(number)
        elif not self.received:
            self.received, self._when = number, time.monotonic()
        # One key press can arrive twice, from the terminal and from the launcher.
        elif number == signal.SIGINT and time.monotonic() > self._when + 1:
            raise KeyboardInterrupt
