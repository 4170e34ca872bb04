"""A script that sets up threads twice, as two runs do, and prints which threads then really work."""

import ctypes
import json
import os
import threading
import time
from pathlib import Path

from hpcch.checks.threads import fit_threads
from hpcch.kernels import threads
from hpcch.parallel.slab import Slab
from hpcch.parallel.transform import Transform
from hpcch.parallel.world import joined_world

POINTS = (64, 64, 64)


def kernel_threads(count):
    """TBB wakes a second thread only if the first is still busy, so each part waits for company."""
    threads.use_threads(count)
    if not threads.spreader():
        return {threading.get_native_id()}
    seen, end = set(), time.monotonic() + 5

    def part(*_):
        seen.add(threading.get_native_id())
        while len(seen) < count and time.monotonic() < end:
            time.sleep(0.001)

    task = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * 2)(part)
    spread = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * 3)(threads.spreader())
    spread(ctypes.cast(task, ctypes.c_void_p).value, count, 0)
    return seen


def processor_times():
    tasks = Path("/proc/self/task").iterdir()
    # Linux numbers a thread's clock in this way.
    return {int(task.name): time.clock_gettime(~int(task.name) << 3 | 6) for task in tasks}


def transform_threads(slab):
    transform = Transform(slab, "float64")
    before = processor_times()
    for _ in range(5):
        transform.forward()
    used = {thread: seconds - before.get(thread, 0) for thread, seconds in processor_times().items()}
    return {thread for thread, seconds in used.items() if seconds > 0.1 * max(used.values())}


def report(asked):
    environment, runs = dict(os.environ), []
    for count in asked:
        with joined_world(count) as world:
            findings = [str(finding) for finding in fit_threads(world, POINTS)]
            slab = Slab(world, POINTS, [1.0] * 3, [True, True, False])
            teams = transform_threads(slab), kernel_threads(slab.threads)
        cores = min(len(os.sched_getaffinity(thread)) for team in teams for thread in team)
        runs.append({"threads": [world.threads, *map(len, teams)], "cores": cores, "findings": findings})
    changed = sorted(name for name, _ in environment.items() ^ os.environ.items())
    print(json.dumps({"runs": runs, "changed": changed}))
