"""Python's garbage collector, in the processes that are ours."""

import atexit
import gc


def spare_the_imports() -> None:
    """Torch and Lightning bring a million objects that never die. Searching those takes a fifth of a short command."""
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)
