"""The processes of a sweep. Each imports this file, so it imports little."""

import os
import signal
import time
from functools import partial

from hpcch.app import workers
from hpcch.simulation.signals import Signals


def _timed(dies, _signals):
    began = time.monotonic()
    if dies:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.05)
    return began, time.monotonic()


def test_a_worker_that_dies_ends_no_other_and_large_tasks_take_turns():
    tasks = [workers.Task(partial(_timed, index == 0), 0.6) for index in range(3)]
    replies = dict(workers.spread(tasks, 3, 1.0, Signals(), lambda: False))
    assert "killed by signal 9" in replies[0].error
    assert replies[1].value[1] <= replies[2].value[0]
