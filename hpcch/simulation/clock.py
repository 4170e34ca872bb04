"""Decisions by the wall clock: when to write a checkpoint, and when to stop."""

import math
import os
import re
import signal
import subprocess
import time
from collections.abc import Mapping

import numpy as np

from hpcch.errors import InputError
from hpcch.parallel.world import World
from hpcch.simulation.observers import Stop, Tick
from hpcch.simulation.signals import Signals

# Ranks confer about this often, in seconds, and at least every so many steps.
_CONFER_SECONDS = 0.05
_CONFER_STEPS = 16
_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_duration(value: float | str) -> float:
    """Seconds, from a number, "90m", "1.5h", or SLURM's "MM:SS" and "[D-]HH:MM:SS"."""
    text, seconds = str(value).strip(), math.nan
    if not isinstance(value, str):
        seconds = float(value)
    elif match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|d|)", text):
        seconds = float(match[1]) * _UNITS[match[2]]
    elif match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text):
        days, hours, minutes, rest = map(int, match.groups("0"))
        seconds = 86400 * days + 3600 * hours + 60 * minutes + rest
    if not seconds > 0:
        raise InputError(
            f"the wall time {text!r} is not a duration above zero, such as 600, 90m, 12h or 12:00:00"
        )
    return seconds


def slurm_seconds_left(environment: Mapping[str, str] = os.environ) -> float:
    """Until SLURM ends this job; infinite outside a job, or where SLURM does not say."""
    if "SLURM_JOB_ID" not in environment:
        return math.inf
    if environment.get("SLURM_JOB_END_TIME", "").isdigit():
        left = int(environment["SLURM_JOB_END_TIME"]) - time.time()
        if left > 0:  # Otherwise the limit has been raised since the job began.
            return left
    command = ["squeue", "--noheader", "--format=%A %L", f"--jobs={environment['SLURM_JOB_ID']}"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, timeout=10, env=environment).stdout
        # The last task of an array has the array's own number, for which all tasks are listed.
        jobs = dict(line.split() for line in listing.splitlines())
        return parse_duration(jobs[environment["SLURM_JOB_ID"]])
    except (OSError, subprocess.TimeoutExpired, ValueError, KeyError, InputError):
        return math.inf


def find_deadline(began: float, budget: float) -> float:
    """The moment, on the monotonic clock, by which the last checkpoint should be safe."""
    now = time.monotonic()
    left = min(began + budget - now, slurm_seconds_left())
    # A margin for a busy file system and for the job script's own last lines.
    return now + left - min(60.0, 0.1 * max(left, 0.0))


class Clock:
    """Asks for checkpoints by interval, and for a stop on a signal or before the deadline.

    Rank 0's clock decides, and a signal to any rank counts. Neither touches the trajectory.
    """

    def __init__(
        self, world: World, signals: Signals, interval: float, deadline: float, save_seconds: float
    ) -> None:
        self._world, self._signals = world, signals
        self._interval, self._deadline = interval, deadline
        self._save_seconds = save_seconds
        self._conferred = self._saved = time.monotonic()
        self._steps = self._countdown = 1
        self._ticks = 0

    def saved(self, seconds: float) -> None:
        """Note that a checkpoint has just been written, and how long it took."""
        self._saved = self._conferred = time.monotonic()
        self._save_seconds = seconds

    def __call__(self, tick: Tick) -> None:
        self._countdown -= 1
        if self._countdown > 0:
            return
        now = time.monotonic()
        gap, self._conferred = now - self._conferred, now
        # There must be time for the next steps, a snapshot and a checkpoint. However small the budget,
        # each start takes a step, so that a chain of jobs ends.
        self._ticks += 1
        late = self._ticks > 1 and now + 2 * gap + 3 * self._save_seconds > self._deadline
        steps = min(_CONFER_STEPS, 2 * self._steps, self._steps * _CONFER_SECONDS / max(gap, 1e-9))
        due = now > self._saved + self._interval
        votes = self._world.stack(np.array([self._signals.received, late, due, steps], float))
        _, late, due, steps = votes[0]
        self._steps = self._countdown = max(1, int(steps))
        tick.checkpoint |= bool(due)
        if received := votes[:, 0].max():
            tick.stop = tick.stop or (Stop.INTERRUPT if received == signal.SIGINT else Stop.SIGNAL)
        elif late:
            tick.stop = tick.stop or Stop.WALL_TIME
