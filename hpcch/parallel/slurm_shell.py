"""Telling an interactive SLURM shell from the tasks of a step, which inherit its variables."""

import re
import signal
import sys
from collections.abc import Mapping
from pathlib import Path

import psutil

# JOB.STEP. The pmix plugin prints the number of a special step with a sign.
_STEP = r"\d+\.-?\d+"


def inherited_variables(environment: Mapping[str, str]) -> set[str]:
    """The launch variables that describe an interactive SLURM shell, and not this process.

    `srun --pty bash` is one shell, however many tasks it asked for, but all that it starts gets its
    variables: commands, further steps and batch jobs. Each launcher overwrites only its own.
    """
    if "SLURM_PTY_PORT" not in environment:
        return set()
    inherited, own_step = set(), None
    if _is_step_task(environment):
        own_step = f"{environment.get('SLURM_JOB_ID')}.{environment.get('SLURM_STEP_ID')}"
    else:
        inherited.add("SLURM_STEP_NUM_TASKS")
    pmix_step = environment.get("PMIX_NAMESPACE", "").removeprefix("slurm.pmix.")
    # The parts of a heterogeneous job have several ids, so there the names cannot be compared.
    if own_step is None or "SLURM_HET_SIZE" not in environment:
        for prefixes, step in ((("PMI_", "PALS_"), _pmi_step(environment)), (("PMIX_",), pmix_step)):
            if re.fullmatch(_STEP, step) and step != own_step:
                inherited |= {name for name in environment if name.startswith(prefixes)}
    return inherited


def _pmi_step(environment: Mapping[str, str]) -> str:
    """The step whose plugin has set PMI_RANK and PMI_SIZE. No step's name if an mpiexec has."""
    job, application = environment.get("PMI_JOBID", ""), environment.get("PALS_APID", "")
    # MPICH's mpiexec leaves PMI_JOBID alone, but adds its own mark. Cray's gives PALS_APID another form.
    if "MPI_LOCALNRANKS" in environment or (application and not re.fullmatch(_STEP, application)):
        return ""
    # pmi2 names the step in PMI_JOBID. cray_shasta names only the job there, and the step in PALS_APID.
    if not job.isdecimal():
        return job
    pairs = ("PMI_SIZE", "SLURM_STEP_NUM_TASKS"), ("PMI_RANK", "SLURM_PROCID")
    fits = all(environment.get(first) == environment.get(second) for first, second in pairs)
    return application or f"{job}.{environment.get('SLURM_STEP_ID', 0) if fits else -1}"


def _is_step_task(environment: Mapping[str, str]) -> bool:
    """Whether every task of the step runs this program. Not so if it was typed, or is in a batch script."""
    if environment.get("SLURM_PROCID", "0") != "0":
        return True  # Only task 0 can have the terminal.
    if not environment.get("SLURM_TASK_PID", "").isdecimal():
        return False
    try:
        task = psutil.Process(int(environment["SLURM_TASK_PID"]))
        if task.terminal() is None:
            keeper = task.parent()  # Its title is "slurmstepd: [JOB.STEP]".
            return keeper is None or ".batch]" not in " ".join(keeper.cmdline())
        return not _was_typed(task)
    except (psutil.Error, OSError):
        # A container may hide the task.
        return psutil.Process().terminal() is None


def _was_typed(task: psutil.Process) -> bool:
    """Whether a prompt lies between a task that has a terminal and this code."""
    if hasattr(sys, "ps1"):
        return True
    process: psutil.Process | None = psutil.Process()
    while process is not None and not _controls_jobs(process):
        if process == task:
            return False
        process = process.parent()
    return True  # Under an interactive shell, or detached from one.


def _controls_jobs(process: psutil.Process) -> bool:
    """An interactive shell ignores Ctrl-Z. One that runs a script does not."""
    ignored = re.search(r"SigIgn:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())
    return ignored is not None and bool(int(ignored[1], 16) >> (signal.SIGTSTP - 1) & 1)
