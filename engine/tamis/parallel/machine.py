"""What this process may use of the machine, and how its children are tied to it."""

import ctypes
import math
import os
import re
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_NICENESS = 5
_MPICH_SEGMENT = re.compile(rb"/dev/shm/mpich_\S+$", re.MULTILINE)


def available_cores() -> int:
    """The cores that affinity and a container's CPU quota leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return max(cores, 1)


def parent_guard(parent: int) -> Callable[[], None]:
    """A function to call in a child of `parent`, after which Linux kills the child when `parent` dies.

    Linux watches the thread that started the child, so that thread must outlive it.
    """
    if sys.platform != "linux":
        return lambda: None
    prctl = ctypes.CDLL(None).prctl  # looked up here: loading a library just after a fork can deadlock

    def guard() -> None:
        prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)

    return guard


def give_way() -> None:
    """Lower this process's priority, and its session's, by which Linux may share out the cores first."""
    os.nice(_NICENESS)
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(_NICENESS))


def present_core() -> int | None:
    """The core that this thread is on, where the system says."""
    ask = getattr(ctypes.CDLL(None), "sched_getcpu", None)
    return ask() if ask and hasattr(os, "sched_setaffinity") else None


def leave_shared_core(cores: Sequence[int | None], own: int) -> None:
    """`cores` are those of a host's ranks. Moves this one, number `own`, to a free core if an earlier one is on its."""
    crowded = [number for number, core in enumerate(cores) if core is not None and cores.index(core) < number]
    if own in crowded:
        allowed = os.sched_getaffinity(0)
        with suppress(IndexError, OSError):
            os.sched_setaffinity(0, {sorted(allowed.difference(cores))[crowded.index(own)]})
            os.sched_setaffinity(0, allowed)


def describe_exit(status: int) -> str:
    """A `Popen.returncode` in words."""
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-status).name}"
    return f"exited with status {status}"


def unlink_shared_memory(process: int) -> None:
    """Remove the names of the MPICH segments that a rank has mapped; a killed job would leave them for ever."""
    with suppress(OSError):
        for path in set(_MPICH_SEGMENT.findall(Path(f"/proc/{process}/maps").read_bytes())):
            with suppress(OSError):
                os.unlink(path)


def kill_starting_ranks(launcher: int) -> None:
    """Ranks that are still in MPI_Init have not yet unlinked their shared memory, so freeze them and do it for them."""
    import psutil

    family = []
    with suppress(psutil.Error):
        family = psutil.Process(launcher).children(recursive=True)
    for process in family:
        with suppress(psutil.Error):
            process.suspend()
    for process in family:
        unlink_shared_memory(process.pid)
        with suppress(psutil.Error):
            for file in process.open_files():  # made, but not yet mapped
                if file.path.startswith(("/dev/shm/mpich_", "/dev/shm/ucx_")):
                    Path(file.path).unlink(missing_ok=True)
    for process in family:
        with suppress(psutil.Error):
            process.kill()
