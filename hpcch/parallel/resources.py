"""The cores and the memory that this process may use, and each rank's part of them."""

import ctypes
import gc
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from pathlib import Path

import psutil

from hpcch.parallel import binding

_MEBIBYTE = 2**20


def usable_cores() -> frozenset[int]:
    binding.unbind()
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def fair_cores(
    mine: Set[int], node: Sequence[Set[int]], quota: float, environment: Mapping[str, str] = os.environ
) -> int:
    """This rank's part of the node's cores, given the cores that each rank on the node is bound to."""
    users = Counter(core for cores in node for core in cores)
    limits = [sum(1 / users[core] for core in mine), quota / len(node)]
    if per_task := asked_count(environment, "SLURM_CPUS_PER_TASK"):
        limits.append(per_task)
    if on_node := asked_count(environment, "SLURM_CPUS_ON_NODE"):
        limits.append(on_node / len(node))
    return max(1, math.floor(min(limits) + 1e-6))


def default_threads(cores: int, environment: Mapping[str, str] = os.environ) -> int:
    asked = (asked_count(environment, name) for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    return min([cores, *filter(None, asked)])


def core_quota(root: Path = Path("/")) -> float:
    """How many cores' worth of time a container grants."""
    quota = math.inf
    for group in _control_groups(root, "cpu"):
        version_1 = _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        words = _words(group / "cpu.max") or version_1
        if len(words) == 2 and words[0].isdigit():
            quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def memory_limit(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> tuple[float, str]:
    """The bytes that all ranks on this node may use together, and what sets that limit."""
    limits = [(float(psutil.virtual_memory().total), "this machine")]
    for group in _control_groups(root, "memory"):
        words = _words(group / "memory.max") or _words(group / "memory.limit_in_bytes")
        if words and words[0].isdigit():
            limits.append((float(words[0]), "the memory limit of this job or container"))
    per_node = asked_count(environment, "SLURM_MEM_PER_NODE")
    per_core = asked_count(environment, "SLURM_MEM_PER_CPU") * asked_count(environment, "SLURM_CPUS_ON_NODE")
    if per_node or per_core:
        limits.append((float(per_node or per_core) * _MEBIBYTE, "the job's --mem or --mem-per-cpu"))
    return min(limits)


def asked_count(environment: Mapping[str, str], name: str) -> int:
    """0 if there is none. OMP_NUM_THREADS may list one count for each level of nesting."""
    text = environment.get(name, "").split(",")[0].strip().removeprefix("+")
    return int(text) if text.isdecimal() else 0


@contextmanager
def changed_environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """For a library that reads its settings as it starts. None hides a variable."""

    def apply(changes: Mapping[str, str | None]) -> None:
        for name, value in changes.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control group and of its parents, in version 1 or 2."""
    for line in _words(root / "proc/self/cgroup"):
        _, _, rest = line.partition(":")
        controllers, _, name = rest.partition(":")
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for part in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / part


def release_memory() -> None:
    """Give the system back what is no longer in use. glibc would keep it for small arrays only."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
