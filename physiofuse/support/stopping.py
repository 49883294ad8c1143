"""Ctrl-C and SIGTERM: both unwind the program as a `KeyboardInterrupt`, which says how to go on."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


class Terminated(KeyboardInterrupt):
    """The process received SIGTERM."""


def _terminate(*_: object) -> NoReturn:
    raise Terminated


@contextmanager
def sigterm_unwinds() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def resumable(how: str) -> Iterator[None]:
    """If the block is stopped, `how` becomes the exception's note, in place of any from further in."""
    try:
        yield
    except KeyboardInterrupt as stop:
        stop.__notes__ = [how]
        raise
