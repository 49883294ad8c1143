"""Garbage collection, memory allocation and idle threads, in the processes that are ours. None changes a result."""

import atexit
import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # as in glibc's malloc.h
_KEPT_BYTES, _LARGEST_KEPT_BLOCK_BYTES = 256 * 2**20, 32 * 2**20


def tune_process() -> None:
    """Prepare a command's or a worker's process. Call it before NumPy is imported."""
    _collect_seldom()
    _keep_freed_memory()
    # An idle OpenBLAS thread spins for 2 ** this many cycles. Its default keeps cores from torch's own threads.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")


def _collect_seldom() -> None:
    """Search the oldest objects seldom, and not at all when the process ends.

    Torch and Lightning bring a million objects that never die. Searching them takes a third of a short command.
    """
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)


def _keep_freed_memory() -> None:
    """Have glibc keep some freed memory for reuse, unless the user has tuned its allocator.

    By default it returns the tensors of each training step to the system, and the next step takes page faults for
    them again. That is up to a third of a small network's time.
    """
    is_tuned = {"MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_", "GLIBC_TUNABLES"} & set(os.environ)
    if platform.libc_ver()[0] != "glibc" or is_tuned:
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK_BYTES)
    libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


@contextmanager
def paused_collector() -> Iterator[None]:
    """No search for garbage at all, for a block that imports large libraries."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.freeze()  # these two move every object to the oldest generation, without a search
            gc.unfreeze()
            gc.enable()
