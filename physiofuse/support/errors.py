"""The error that a user can put right, and helpers for its wording."""

import difflib
import errno
import importlib.util
import re
import shlex
from collections.abc import Iterable
from typing import Self


class PhysiofuseError(ValueError):
    """A mistake in a file or a setting. The message names the file or setting, the cause and the remedy.

    An error that other code handles is raised with those three apart, as `source`, `cause` and `remedy`, each
    without a full stop. Any other error gives its whole message as the `cause`.
    """

    def __init__(self, cause: str = "", *, remedy: str = "", source: str = "") -> None:
        message = f"{source}: {cause}" if source else str(cause)
        if source or remedy:
            message = f"{message.rstrip('.')}."
        super().__init__(f"{message} {remedy}." if remedy else message)
        self.cause, self.remedy, self.source = cause, remedy, source

    def about(self, source: str) -> Self:
        """A copy of the error that names `source` as the file or setting at fault."""
        return type(self)(self.cause, remedy=self.remedy, source=source)


class MachineFault(PhysiofuseError):
    """An error of the machine, such as a full disk or a killed process, and not of the settings."""


def shown(path: object) -> str:
    """A path as it can be pasted into a shell."""
    return shlex.quote(str(path))


def listed(names: Iterable[object], limit: int = 8) -> str:
    """Names joined by commas, cut short after `limit`."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in `1 trial` and `2 trials`."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def suggestion(given: str, allowed: Iterable[str]) -> str:
    """A sentence that offers the nearest allowed name, or else all of them."""
    names = list(allowed)
    parent = given[: given.rfind(".") + 1]  # sharing it is no likeness
    by_rest = {name.removeprefix(parent): name for name in names}
    close = difflib.get_close_matches(given.removeprefix(parent), by_rest, n=1)
    return f"Did you mean {by_rest[close[0]]}?" if close else f"Choose from: {listed(names, 20)}."


def first_line(error: BaseException) -> str:
    """What a library's exception says, short enough to quote."""
    lines = str(error).strip().splitlines()
    if lines and lines[0].rstrip().endswith(":"):  # what it announces follows
        lines = [" ".join(" ".join(lines[:8]).split()).rstrip(":")]
    return lines[0][:200].rstrip(".") if lines else type(error).__name__


def is_out_of_memory(error: BaseException) -> bool:
    """torch raises a `RuntimeError`, on the CPU and on a GPU."""
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError)
        and bool(re.search("out of memory|can't allocate memory|ALLOC_FAILED", str(error)))
    )


def is_disk_full(error: BaseException) -> bool:
    """Whether a write failed for lack of space: a full disk, a used-up quota, or a limit on file size."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def cannot_write(path: object, error: OSError) -> PhysiofuseError:
    """The error to raise for a failed write. `path` is None where a library does not say which file it was."""
    cause = f"{'A file' if path is None else shown(path)} cannot be written: {error.strerror or error}"
    if is_disk_full(error):
        return MachineFault(cause, remedy="Choose another place, or free some space")
    return PhysiofuseError(cause, remedy="Choose another place, or check its permissions")


def is_machine_fault(error: BaseException | None) -> bool:
    """Whether `error`, or its context, comes from the machine more than from the settings.

    The process may be unusable afterwards, as a CUDA error outlasts the task that caused it.
    """
    if error is None:
        return False
    if isinstance(error, MachineFault) or is_out_of_memory(error) or is_disk_full(error):
        return True
    cuda_errors = r"CUDA (driver )?error|CU(BLAS|DNN)_STATUS_(?!NOT_SUPPORTED|BAD_PARAM)|NCCL error|CUDA out of memory"
    if not isinstance(error, PhysiofuseError) and re.search(cuda_errors, str(error)):
        return True
    return is_machine_fault(error.__context__)


def require(package: str, extra: str) -> None:
    """Raise unless an optional dependency is installed."""
    if importlib.util.find_spec(package) is None:
        raise PhysiofuseError(f'This needs {package}. In the checkout, run: pip install ".[{extra}]"')


def shortened(name: str, width: int) -> str:
    """With its middle left out if it is too long, since names often differ only at the end."""
    return name if len(name) <= width else f"{name[: width // 2]}…{name[-(width - 1) // 2 :]}"


def span_of(seconds: float) -> str:
    """To three digits, and never with an exponent for a long time."""
    return f"{seconds:.3g} s" if seconds < 999 else f"{seconds:.0f} s"
