"""The order in which people expect numbered names."""

import re
from collections.abc import Iterable


def natural_key(name: str) -> tuple[str, str]:
    """A key that sorts `s2` before `s10`."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name), name


def natural_order(names: Iterable[str]) -> list[str]:
    """Distinct names, with `s2` before `s10`."""
    return sorted(set(names), key=natural_key)
