"""Locks that hold between the nodes of a cluster, where `flock` may hold within one node only."""

from pathlib import Path

from filelock import SoftFileLease, Timeout

_LEASE_S = 60.0


def lock_at(path: Path) -> SoftFileLease:
    """A lock that is a file, made atomically. Its holder touches the file every few seconds.

    The lock of a dead process is free at once on its own node. Another node takes it after a minute without a touch.
    """
    return SoftFileLease(path, lease_duration=_LEASE_S, heartbeat_interval=_LEASE_S / 6, thread_local=False)


def take_if_free(path: Path) -> SoftFileLease | None:
    """The lock at `path`, held, or None if a living process holds it. It does not wait."""
    if _has_lapsed(path):
        path.unlink(missing_ok=True)
    lock = lock_at(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        return None
    return lock


def _has_lapsed(path: Path) -> bool:
    """By the file server's clock, from which a node's own may differ."""
    probe = path.with_name(".now")
    try:
        touched = path.stat().st_mtime
    except FileNotFoundError:
        return False
    probe.touch()
    return probe.stat().st_mtime - touched > 2 * _LEASE_S
