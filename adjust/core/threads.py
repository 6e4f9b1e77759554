"""The two things that the numerics ask of the machine: its threads and its memory."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from adjust.core.backends import has_cholmod
from adjust.exceptions import SolveError


@cache
def _controller() -> Any:
    # CHOLMOD brings a BLAS of its own, which has to be loaded to be seen.
    has_cholmod()
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread. Most fronts are small, and on busy cores more threads are far slower."""
    with _controller().limit(limits=1), ExitStack() as stack:
        # CHOLMOD asks OpenMP for four threads by name, whatever the limit, unless no parallel level is allowed.
        for runtime in _controller().select(user_api="openmp").lib_controllers:
            with suppress(AttributeError):
                stack.callback(runtime.dynlib.omp_set_max_active_levels, runtime.dynlib.omp_get_max_active_levels())
                runtime.dynlib.omp_set_max_active_levels(0)
        yield


def available_memory() -> float:
    """Bytes that this process could still take, or infinity where the system does not say."""
    limits = [float("inf")]
    with suppress(ValueError, OSError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text(encoding="ascii").split("MemAvailable:")[1].split()[0])
        )
    with suppress(OSError, ValueError, IndexError):
        group = Path("/sys/fs/cgroup")
        held = int((group / "memory.stat").read_text(encoding="ascii").split("anon ")[1].split()[0])
        limits.append(int((group / "memory.max").read_text(encoding="ascii")) - held)
    with suppress(ImportError, OSError):
        import resource

        ceiling = resource.getrlimit(resource.RLIMIT_AS)[0]
        if ceiling != resource.RLIM_INFINITY:
            pages = int(Path("/proc/self/statm").read_text(encoding="ascii").split()[0])
            limits.append(ceiling - pages * resource.getpagesize())
    if sys.platform == "win32":
        # MEMORYSTATUSEX, as eight words: its size in bytes comes first, and the third is the free physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            limits.append(status[2])
    return min(limits)


def require_memory(size: float, purpose: str, advice: str) -> None:
    """Refuse work that would exhaust memory, before it starts."""
    if size > 1e7 and size > (available := available_memory()):
        raise SolveError(
            f"{purpose} needs about {size / 1e9:,.2f} GB of memory and {available / 1e9:,.2f} GB is available. {advice}"
        )
