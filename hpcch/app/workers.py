"""Processes that share out tasks within the memory. One that dies takes no other with it, and none outlives
its parent for long.

They need no turns at compiling: the kernels' cache lets one process fill an entry while the others wait.
"""

import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from multiprocessing import get_context, parent_process, resource_tracker
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from hpcch.errors import HpcchError
from hpcch.parallel.resources import release_memory
from hpcch.simulation.signals import Signals

#: A worker whose parent has died has so long to save its run.
ORPHAN_SECONDS = 15.0
# How often the parent asks whether to stop.
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Task:
    #: It must pickle, and is called with the signals that tell it to stop.
    work: Callable[[Signals], Any]
    #: The peak of its process, in bytes.
    memory: float


class Reply(NamedTuple):
    value: Any = None
    error: str = ""
    #: Whether its process can take no other task.
    last: bool = False


class Interrupted(HpcchError):
    """A signal came while the runs were measured."""


def until_stopped(signals: Signals, indices: Iterable[int]) -> Iterator[int]:
    """For the `track` of a measurement."""
    for index in indices:
        if signals.received:
            raise Interrupted
        yield index


def attempt(task: Task, signals: Signals) -> Reply:
    try:
        return Reply(task.work(signals), last=bool(signals.received))
    except HpcchError as error:
        return Reply(error=str(error), last=bool(signals.received))
    except MemoryError:
        return Reply(error="out of memory. Run fewer at once (--jobs), or use fewer grid.points", last=True)
    except Exception as error:
        return Reply(error="unexpected failure:\n" + "".join(traceback.format_exception(error)), last=True)


def spread(
    tasks: Sequence[Task], jobs: int, memory: float, signals: Signals, too_late: Callable[[], bool]
) -> Iterator[tuple[int, Reply]]:
    """Each task's index and reply, as they come. A signal is passed on, and no more tasks begin after it."""
    waiting, busy, idle = dict(enumerate(tasks)), dict[_Worker, int](), list[_Worker]()
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs and not signals.received:
                room = memory - sum(tasks[index].memory for index in busy.values())
                fitting = (index for index, task in waiting.items() if task.memory <= room or not busy)
                if (index := next(fitting, None)) is None:
                    break
                busy[worker := idle.pop() if idle else _Worker()] = index
                worker.give(waiting.pop(index))
            while idle:
                idle.pop().end()
            ready = wait([worker.pipe for worker in busy], _POLL_SECONDS)
            for worker in [worker for worker in busy if worker.pipe in ready]:
                reply, index = worker.reply(), busy.pop(worker)
                if reply.last:
                    worker.end()
                else:
                    idle.append(worker)
                yield index, reply
            if signals.received or too_late():
                waiting.clear()
            for worker in busy if signals.received else ():
                worker.lifeline.close()
    finally:
        for worker in [*busy, *idle]:
            worker.end()


class _Worker:
    def __init__(self) -> None:
        # A fork would inherit the parent's locks, and could start no threads.
        context = get_context("spawn")
        self.pipe, theirs = context.Pipe()
        #: It carries nothing. When the parent closes it, or dies, the worker saves its run and stops.
        watched, self.lifeline = context.Pipe(duplex=False)
        self._process = context.Process(target=_serve, args=(theirs, watched))
        with _signals_held():
            self._process.start()
        theirs.close()
        watched.close()

    def give(self, task: Task) -> None:
        with suppress(OSError):  # If it has died, its reply says so.
            self.pipe.send(task)

    def reply(self) -> Reply:
        try:
            return Reply(*self.pipe.recv())
        except (EOFError, OSError):
            self._process.join()
        code = self._process.exitcode or 0
        cause = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return Reply(error=f"its process {cause}. If memory ran out, run fewer at once (--jobs)", last=True)

    def end(self) -> None:
        """It holds nothing that must be saved, unless the parent has given up on saving."""
        self._process.kill()
        self._process.join()
        self.pipe.close()
        self.lifeline.close()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C reaches the workers too. A new one inherits this, so that it waits until it can be handled."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # Starting this would let the signals through again.
    _mask("SIG_BLOCK")
    try:
        yield
    finally:
        _mask("SIG_UNBLOCK")


def _mask(how: str) -> None:
    if os.name == "posix":
        signal.pthread_sigmask(getattr(signal, how), (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1))


def _serve(pipe: Any, lifeline: Any) -> None:
    signals = Signals()
    signals.install()
    _mask("SIG_UNBLOCK")
    threading.Thread(target=_watch_parent, args=[lifeline], daemon=True).start()
    # The lines of several runs would mix, and each has its log.
    with open(os.devnull, "w") as silence, redirect_stdout(silence), redirect_stderr(silence):  # noqa: SIM117
        with suppress(EOFError, OSError, KeyboardInterrupt):
            while True:
                task = pipe.recv()
                reply = Reply(last=True) if signals.received else attempt(task, signals)
                release_memory()
                pipe.send(reply)


def _watch_parent(lifeline: Any) -> None:
    wait([lifeline])
    signal.raise_signal(signal.SIGTERM)
    if parent := parent_process():
        parent.join()
    time.sleep(ORPHAN_SECONDS)
    os._exit(1)
