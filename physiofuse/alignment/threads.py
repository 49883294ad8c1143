"""Living with numba's thread pool, which shares OpenMP with torch."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numba
import torch

_PROCESS, _IN_USE = os.getpid(), threading.Lock()


@contextmanager
def thread_count_kept() -> Iterator[None]:
    """Starting the pool sets torch to every core, which would undo `OMP_NUM_THREADS` and change its rounding."""
    threads = torch.get_num_threads()
    try:
        yield
    finally:
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)


@contextmanager
def spare_threads() -> Iterator[int]:
    """As many threads as torch may use. Just one where the pool could abort: in a child process, or while in use."""
    threads = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)
    is_child = os.getpid() != _PROCESS or multiprocessing.parent_process() is not None
    if threads < 2 or is_child or not _IN_USE.acquire(blocking=False):
        yield 1
        return
    try:
        with thread_count_kept():
            yield threads
    finally:
        _IN_USE.release()
