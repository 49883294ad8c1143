"""Stopping early: Ctrl-C, SIGTERM and a full disk each unwind the program, with a note on how to go on."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from physiofuse.support.errors import MachineFault, cannot_write, is_disk_full


class Terminated(KeyboardInterrupt):
    """The process received SIGTERM."""


def _terminate(*_: object) -> NoReturn:
    raise Terminated


@contextmanager
def sigterm_unwinds() -> Iterator[None]:
    """Within this block, SIGTERM raises `Terminated`, so that work is saved as after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def new_processes_ignore_ctrl_c() -> Iterator[None]:
    """A process that starts within this block inherits a blocked SIGINT, so Ctrl-C cannot interrupt its imports."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting the tracker unblocks SIGINT, so that must come first
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def resumable(how: str) -> Iterator[None]:
    """If the block is stopped or the machine fails, `how` becomes the exception's note, in place of any other."""
    try:
        yield
    except (KeyboardInterrupt, MachineFault) as stop:
        stop.__notes__ = [how]
        raise
    except OSError as error:
        if not is_disk_full(error):
            raise
        fault = cannot_write(error.filename, error)
        fault.add_note(how)
        raise fault from None
