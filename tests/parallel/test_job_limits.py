"""What a job learns from its surroundings: its launcher, cores and memory."""

import math
import os
import shlex
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import finish

from hpcch.parallel import resources
from hpcch.parallel.launch import find_launch

EIGHT = set(range(8))
# What `srun --pty --ntasks=4 bash` sets, what each MPI plugin adds, and what a step in that shell overwrites.
SHELL = {
    "SLURM_PTY_PORT": "1",
    "SLURM_JOB_ID": "7",
    "SLURM_STEP_ID": "0",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_PROCID": "0",
}
SHELL_PMI = {"PMI_JOBID": "7.0", "PMI_SIZE": "4", "PMI_RANK": "0"}
SHELL_PMIX = {"PMIX_NAMESPACE": "slurm.pmix.7.0", "PMIX_RANK": "0"}
SHELL_CRAY = SHELL_PMI | {"PMI_JOBID": "7", "PALS_APID": "7.0"}
SECOND_TASK = {"SLURM_STEP_ID": "1", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}
PRINT_SIZE = "from hpcch.parallel.launch import find_launch; print('size', find_launch().size)"
PROBE = shlex.join([sys.executable, "-c", PRINT_SIZE])
ON_TERMINAL = [sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]


@pytest.mark.parametrize(
    ("environment", "size", "rank"),
    [
        ({}, 1, 0),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, 1, 0),  # A batch shell.
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3"}, 8, 3),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, 1, 0),
        ({"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1", "SLURM_PTY_PORT": "1"}, 2, 1),
        (SHELL | SHELL_PMI, 1, 0),
        (SHELL | SHELL_PMIX, 1, 0),
        (SHELL | SHELL_PMIX | {"PMIX_NAMESPACE": "slurm.pmix.7.-6"}, 1, 0),
        (SHELL | SHELL_CRAY, 1, 0),
        (SHELL | SHELL_PMI | {"PMI_JOBID": "7"}, 1, 0),
        (SHELL | SHELL_CRAY | {"MPI_LOCALNRANKS": "2", "PMI_SIZE": "2"}, 2, 0),
        (SHELL | SHELL_CRAY | {"PALS_APID": "5f1c0e2a-77b3-4d0e", "PMI_SIZE": "2"}, 2, 0),  # Cray's mpiexec.
        (SHELL | SHELL_CRAY | SECOND_TASK, 2, 1),  # With --mpi=none.
        (SHELL | SHELL_PMI | SECOND_TASK | {"PMI_JOBID": "7"}, 2, 1),
        (SHELL | SHELL_CRAY | SECOND_TASK | {"PALS_APID": "7.1", "PMI_SIZE": "6", "PMI_RANK": "5"}, 6, 5),
        (SHELL | SHELL_CRAY | SECOND_TASK | {"PMI_JOBID": "7.1", "PMI_SIZE": "6", "PMI_RANK": "5"}, 6, 5),
        (SHELL | SHELL_PMI | {"MPI_LOCALNRANKS": "4"}, 4, 0),  # An mpiexec in the shell.
        (SHELL | SHELL_PMI | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, 2, 0),
        (SHELL | {"PMIX_RANK": "1", "PMIX_NAMESPACE": "prterun-node-9@1"}, None, 1),
        (SHELL | SHELL_PMI | SECOND_TASK, 2, 1),
        (SHELL | SECOND_TASK | {"PMI_JOBID": "7.1", "PMI_SIZE": "6", "PMI_RANK": "5"}, 6, 5),
        (SHELL | SECOND_TASK | SHELL_PMI | {"SLURM_HET_SIZE": "2", "PMI_RANK": "3"}, 4, 3),
        ({"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1", "PMI_SIZE": "8", "PMI_RANK": "5"}, 8, 5),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "2", "PMIX_RANK": "2"}, 4, 2),
        ({"PMIX_RANK": "2"}, None, 2),
    ],
)
def test_launchers_are_recognised(environment, size, rank):
    launch = find_launch(environment)
    assert (launch.size, launch.rank) == (size, rank)


@pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs only on Linux")
@pytest.mark.parametrize(
    ("keeper", "task", "size"),
    [
        ([], f"exec {PROBE}", 4),
        ([], f"{PROBE}; true", 4),
        (ON_TERMINAL, f"exec {PROBE}", 4),
        (ON_TERMINAL, f"timeout 600 {PROBE}; true", 4),
        (ON_TERMINAL, f"exec bash --norc -ic {shlex.quote(f'{PROBE}; true')}", 1),
        (ON_TERMINAL, f"sh -ic {shlex.quote(f'{PROBE} & wait')}; true", 1),
        (ON_TERMINAL, f"echo {shlex.quote(PRINT_SIZE)} | {shlex.quote(sys.executable)} -i", 1),
        (["sh", "-c", '"$@"; true', "slurmstepd: [8.batch]"], f"{PROBE}; true", 1),
    ],
    ids=["step", "wrapper", "pty step", "pty wrapper", "shell", "background", "python prompt", "batch"],
)
def test_task_zero_is_alone_only_at_a_prompt_or_in_a_batch_script(keeper, task, size):
    command = [*keeper, "sh", "-c", f"export SLURM_TASK_PID=$$; {task}"]
    assert f"size {size}" in finish(command, env=os.environ | SHELL | SHELL_PMI, start_new_session=True)


@pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs only on Linux")
@pytest.mark.parametrize(
    ("task", "size"), [(f"exec {PROBE}", 4), (f"exec bash --norc -ic {shlex.quote(f'{PROBE}; true')}", 1)]
)
def test_a_shell_under_the_cray_plugin_is_one_process(task, size):
    command = [*ON_TERMINAL, "sh", "-c", f"export SLURM_TASK_PID=$$; {task}"]
    assert f"size {size}" in finish(command, env=os.environ | SHELL | SHELL_CRAY, start_new_session=True)


@pytest.mark.parametrize(
    ("node", "quota", "environment", "threads"),
    [
        ([EIGHT], math.inf, {}, 8),
        ([EIGHT] * 3, math.inf, {}, 2),
        ([EIGHT] * 16, math.inf, {}, 1),
        ([{0, 1, 2, 3}, {4, 5, 6, 7}], math.inf, {}, 4),
        ([{0, 1, 2}] * 3 + [{3, 4, 5}], math.inf, {}, 1),
        ([EIGHT] * 2, 4.5, {}, 2),
        ([EIGHT], math.inf, {"SLURM_CPUS_PER_TASK": "3"}, 3),
        ([EIGHT] * 2, math.inf, {"SLURM_CPUS_ON_NODE": "2"}, 1),
        ([EIGHT], math.inf, {"OMP_NUM_THREADS": "2,1"}, 2),
        ([EIGHT] * 4, math.inf, {"OMP_NUM_THREADS": "8"}, 2),
        ([EIGHT], math.inf, {"OMP_NUM_THREADS": ""}, 8),
    ],
)
def test_threads_are_a_fair_share(node, quota, environment, threads):
    cores = resources.fair_cores(node[0], node, quota, environment)
    assert resources.default_threads(cores, environment) == threads


@given(st.lists(st.frozensets(st.integers(0, 15), min_size=1), min_size=1, max_size=6))
def test_ranks_never_oversubscribe_a_node(node):
    threads = min(resources.fair_cores(mine, node, math.inf, {}) for mine in node)
    assert threads == 1 or threads * len(node) <= len(frozenset().union(*node))


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/memory.max": "5000000\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/cpu.max": "max 100000\n",
            "sys/fs/cgroup/job/step/cpu.max": "150000 100000\n",
        },
        {
            "proc/self/cgroup": "4:memory:/job\n3:cpu,cpuacct:/job\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
            "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "5000000\n",
            "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "150000\n",
            "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_control_groups_and_slurm_limit_a_job(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert resources.core_quota(tmp_path) == 1.5
    assert resources.memory_limit({"SLURM_MEM_PER_NODE": "0"}, tmp_path)[0] == 5e6
    assert resources.memory_limit({"SLURM_MEM_PER_CPU": "2", "SLURM_CPUS_ON_NODE": "2"}, tmp_path)[0] == 2**22
