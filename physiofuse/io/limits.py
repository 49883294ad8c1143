"""How much one file may hold. Larger input is refused before it is read."""

import os
from typing import Protocol

from physiofuse.support.errors import PhysiofuseError, shown

MAX_SAMPLES = 1_000_000_000


class Sized(Protocol):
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
    if size > limit:
        raise PhysiofuseError(
            f"{shown(path)} has {size / 1e6:,.0f} MB, and the limit for {kind} is {limit / 1e6:,.0f} MB. "
            "Check that it is the right file, or split it."
        )
