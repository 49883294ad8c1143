"""An Optuna study in a folder, which any number of workers share and any of them can resume."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from physiofuse.evaluation.runs import Differences
from physiofuse.io.output import write_text
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.locks import Lock, take_if_free
from physiofuse.training.loop import derive_seed

FORMAT_VERSION = 2


class _JournalLock:
    """Optuna takes this before each write. Its own lock would outlive a killed worker for half a minute."""

    def __init__(self, folder: Path) -> None:
        self.lock, self.journal = Lock(folder / ".locks" / "journal.lease"), folder / "study.log"

    def acquire(self) -> bool:
        """Also drops the half line that a full disk leaves, which the next entry would be appended to."""
        self.lock.acquire()
        with self.journal.open("r+b") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 1))
            if file.read() not in (b"", b"\n"):
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)
        return True

    def release(self) -> None:
        self.lock.release()


def _mend_torn_lines(journal: Path) -> None:
    """Release 0.2 appended to the half line that a full disk left. Keep the whole entry at the end of such a line."""
    start, text = '{"op_code"', journal.read_text(encoding="utf-8", errors="replace")
    if not start.startswith(text[: len(start)]):
        raise PhysiofuseError(f"{shown(journal)} is no study, and is never overwritten. Choose another hydra.run.dir.")
    *lines, _ = text.split("\n")
    mended = [line[max(0, line.rfind(start)) :] for line in lines]
    try:
        json.loads(f"[{','.join(mended)}]")
    except ValueError:
        raise PhysiofuseError(f"{shown(journal)} is damaged. Restore it, or choose another hydra.run.dir.") from None
    if mended != lines:
        write_text(journal, "".join(f"{line}\n" for line in mended))


def open_study(folder: Path) -> optuna.Study:
    """The study in `folder`, created if there is none."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    (folder / ".locks").mkdir(parents=True, exist_ok=True)
    lock: Any = _JournalLock(folder)
    if (folder / "study.log").exists():
        with lock.lock:
            _mend_torn_lines(folder / "study.log")
    storage = JournalStorage(JournalFileBackend(str(folder / "study.log"), lock))
    study = optuna.create_study(storage=storage, study_name="sweep", direction="maximize", load_if_exists=True)
    version = study.user_attrs.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise PhysiofuseError(f"{shown(folder)} has the newer format version {version}. Upgrade physiofuse.")
    return study


def stored_identity(folder: Path) -> Mapping[str, Any] | None:
    """The settings and data of the study in `folder`, if there is one."""
    return open_study(folder).user_attrs.get("identity") if (folder / "study.log").exists() else None


class SharedStudy:
    """A worker holds a lock for as long as its trial runs, which tells a running trial from a killed one."""

    def __init__(
        self, folder: Path, identity: Mapping[str, Any], differences: Differences, seed: int, prune: bool
    ) -> None:
        self.folder, self.seed, self.study = folder, seed, open_study(folder)
        self.study.pruner = optuna.pruners.MedianPruner(n_startup_trials=4) if prune else optuna.pruners.NopPruner()
        self.turn = Lock(folder / ".locks" / "turn.lease")
        with self.turn:
            if "identity" not in self.study.user_attrs:
                self.study.set_user_attr("format_version", FORMAT_VERSION)
                self.study.set_user_attr("identity", dict(identity))
            before = self.study.user_attrs["identity"]
        changed = differences(before)
        if changed:
            raise PhysiofuseError(
                f"{shown(folder)} holds a sweep that differs in its {listed(changed)}. "
                "Repeat its command to resume it, or choose another hydra.run.dir."
            )

    @contextmanager
    def next_trial(self, budget: int) -> Iterator[optuna.Trial | None]:
        """A new trial, or None once `budget` trials have been started. A killed one is tried again."""
        with self.turn:
            self.others_are_running()
            trial = None
            if self.started() < budget and "winner" not in self.study.user_attrs:
                self.study.sampler = optuna.samplers.TPESampler(seed=derive_seed(self.seed, len(self.study.trials)))
                trial = self.study.ask()
                lock = Lock(self._lock_file(trial.number))
                lock.acquire()
        try:
            yield trial
        finally:
            if trial is not None:
                lock.release()

    def started(self) -> int:
        """The trials that count against the budget."""
        return sum(t.state != TrialState.WAITING and "interrupted" not in t.user_attrs for t in self.study.trials)

    def others_are_running(self) -> bool:
        """Also fails the trials of dead workers, and queues their settings again. Call it holding `turn`."""
        alive = False
        for trial in self.study.get_trials(states=[TrialState.RUNNING]):
            lock = take_if_free(self._lock_file(trial.number))
            if lock is None:
                alive = True
                continue
            try:
                if self.study.trials[trial.number].state == TrialState.RUNNING:
                    optuna.Trial(self.study, trial._trial_id).set_user_attr("interrupted", True)
                    self.study.tell(trial.number, state=TrialState.FAIL)
                    self.study.enqueue_trial(trial.params)
            finally:
                lock.release()
        return alive

    def _lock_file(self, number: int) -> Path:
        return self.folder / ".locks" / f"trial_{number}.lease"
