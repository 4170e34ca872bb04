"""Keeping what other projects' readers print off the user's terminal."""

import ctypes
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress


@contextmanager
def silenced() -> Iterator[None]:
    """Drops prints, warnings and log records, also from compiled code. It acts on the whole process."""
    with ExitStack() as undo:
        _flush()
        sink = undo.enter_context(open(os.devnull, "wb"))
        for descriptor in (1, 2):
            # A process may have been started with either closed.
            with suppress(OSError):
                original = os.dup(descriptor)
                undo.callback(os.close, original)
                undo.callback(os.dup2, original, descriptor)
                os.dup2(sink.fileno(), descriptor)
        undo.callback(_flush)
        # In a notebook, Python's streams do not pass through the descriptors.
        undo.enter_context(redirect_stdout(io.StringIO()))
        undo.enter_context(redirect_stderr(io.StringIO()))
        undo.enter_context(warnings.catch_warnings(action="ignore"))
        undo.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.CRITICAL)
        yield


def _flush() -> None:
    """Buffered text would otherwise go wherever the descriptors point later."""
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        if stream is not None:
            with suppress(OSError, ValueError):
                stream.flush()
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
