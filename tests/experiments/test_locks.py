"""Another node is imitated by a lock file that names another host."""

import os
import socket
import time

from physiofuse.support.locks import Lock, take_if_free


def test_another_nodes_lock_holds_until_its_heartbeat_has_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)  # as on a disk where flock holds within one node only
    path = tmp_path / "trial.lease"
    held = take_if_free(path)
    record = path.read_text()
    assert take_if_free(path) is None
    held.release()

    assert socket.gethostname() in record
    path.write_text(record.replace(socket.gethostname(), "another-node").replace(str(os.getpid()), "4000000"))
    assert take_if_free(path) is None
    os.utime(path, (time.time() - 200,) * 2)
    take_if_free(path).release()


def test_the_empty_lock_of_a_process_that_was_killed_while_making_it_is_not_awaited_for_ever(tmp_path):
    path = tmp_path / "journal.lease"
    path.touch()
    assert take_if_free(path) is None
    os.utime(path, (time.time() - 29.5,) * 2)
    with Lock(path):
        assert str(os.getpid()) in path.read_text()
