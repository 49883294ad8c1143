"""Locks that hold between the nodes of a cluster, where `flock` may hold within one node only."""

from pathlib import Path

from filelock import SoftFileLease, Timeout

_LEASE_S, _HEARTBEAT_S = 60.0, 10.0


class Lock:
    """A lock that is a file, made atomically. Its holder touches the file every few seconds.

    The lock of a dead process is free at once on its own node. Another node takes it after two minutes without a touch.
    A process that is killed while it makes the file leaves it empty, with no owner. Such a lock is free after 30 s.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lease = SoftFileLease(path, lease_duration=_LEASE_S, heartbeat_interval=_HEARTBEAT_S, thread_local=False)

    def acquire_within(self, seconds: float) -> bool:
        """Take the lock, unless a living process holds it for all of `seconds`. Returns whether it was taken."""
        if self._has_lapsed():
            self.path.unlink(missing_ok=True)
        try:
            self._lease.acquire(timeout=seconds)
        except Timeout:
            return False
        return True

    def acquire(self) -> None:
        """Wait for the lock, for as long as it takes."""
        while not self.acquire_within(1.0):
            pass

    def release(self) -> None:
        self._lease.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def _has_lapsed(self) -> bool:
        """By the file server's clock, from which a node's own may differ."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return False
        probe = self.path.with_name(".now")
        probe.touch()
        untouched_s = probe.stat().st_mtime - status.st_mtime
        return untouched_s > (2 * _LEASE_S if status.st_size else 3 * _HEARTBEAT_S)


def take_if_free(path: Path) -> Lock | None:
    """The lock at `path`, held, or None if a living process holds it. It does not wait."""
    lock = Lock(path)
    return lock if lock.acquire_within(0) else None
