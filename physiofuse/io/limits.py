"""How much one file may hold. Larger input is refused before it is read."""

import io
import os
from collections.abc import Collection
from typing import Protocol

from physiofuse.support.errors import PhysiofuseError, shown

MAX_SAMPLES = 1_000_000_000
_SLOWEST_HZ, _FASTEST_HZ = 1 / 601, 1e6


class Sized(Protocol):
    """A file whose size can be asked for."""

    def stat(self) -> os.stat_result: ...


def check_samples(path: object, count: int) -> None:
    """Refuse a recording that declares more than `MAX_SAMPLES` over all channels."""
    if count > MAX_SAMPLES:
        raise PhysiofuseError(
            f"{shown(path)} declares {count:,} samples, and the limit for one file is {MAX_SAMPLES:,}. "
            "If its header is right, split the recording."
        )


def check_size(path: Sized, limit: int, kind: str) -> None:
    """Refuse a file of more than `limit` bytes."""
    check_bytes(path, path.stat().st_size, limit, kind)


def check_bytes(path: object, size: int, limit: int, kind: str) -> None:
    """Refuse a `size` in bytes above `limit`. `kind` names the kind of file in the message."""
    if size > limit:
        raise PhysiofuseError(
            f"{shown(path)} has {size / 1e6:,.0f} MB, and the limit for {kind} is {limit / 1e6:,.0f} MB. "
            "Check that it is the right file, or split it."
        )


def check_rates(path: object, rates: Collection[float]) -> None:
    """Refuse a recording whose channels' `rates`, in Hz, no device has. Resampling it would take terabytes."""
    if rates and not _SLOWEST_HZ <= max(rates) <= _FASTEST_HZ:
        raise PhysiofuseError(
            f"{shown(path)} has a rate of {max(rates):.3g} Hz, and rates run from one sample in ten minutes to "
            f"{_FASTEST_HZ:,.0f} Hz. Correct the rate that it states, or the unit of its times."
        )


class BoundedReader(io.BufferedReader):
    """Asks for no more memory than the file could fill, whatever size a damaged header declares."""

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size, os.fstat(self.fileno()).st_size) if size and size > 2**16 else size)
