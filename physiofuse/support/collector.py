"""Python's garbage collector, in the processes that are ours.

Torch and Lightning bring a million objects that never die. Searching those takes a third of a short command.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


def spare_the_imports() -> None:
    """Search the oldest objects seldom, and not at all when the process ends."""
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)


@contextmanager
def paused_collector() -> Iterator[None]:
    """No search at all, for a block that imports large libraries."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.freeze()  # these two move every object to the oldest generation, without a search
            gc.unfreeze()
            gc.enable()
