"""A study stored as BIDS: its runs, and their labels from events, tasks or participants."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.bids_runs import Run, find_runs
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.events import Cutter, Evented
from physiofuse.io.bids_files import read_events
from physiofuse.io.table import column_key, read_table
from physiofuse.io.text import spelling_key
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.settings import UserPath

_NONE = ("", "n/a")


class Bids(Evented):
    """`conf/data/bids.yaml` explains the settings. A trial's id starts with its task and run."""

    root: UserPath
    target: str
    subjects: tuple[str, ...] | None
    sessions: tuple[str, ...] | None
    tasks: tuple[str, ...] | None
    runs: tuple[str, ...] | None
    channels: dict[str, str]

    def trials(self) -> Iterator[Item]:
        expected = "dataset_description.json beside folders named sub-01, sub-02, ..."
        root = one_folder(self.root, find_files(self.root, r"dataset_description\.json"), expected)[0].parent
        people, cutter, spellings = self._participants(root), Cutter.of(self), dict[str, tuple[str, str]]()
        is_cut = bool(self.events) or (self.target != "task" and people is None)
        for order, run in enumerate(self._runs(root)):
            try:
                whole = replace(run.read(self.channels, from_first_sample=is_cut), order=order)
                labels = self._labels(whole, run, people)
            except PhysiofuseError as error:
                yield self.skip(run.files[0], error)
                continue
            if isinstance(labels, str) and labels in _NONE:
                yield Skipped(whole.name, f"participants.tsv gives no {self.target}")
                continue
            if isinstance(labels, str):
                whole, labels = replace(whole, label=labels), [labels] * len(whole.events) if self.events else None
            for trial in cutter.trials(whole, labels, zero=-whole.onset):
                if isinstance(trial, Trial) and self.threshold is None:
                    self._check_spelling(trial, spellings)
                yield self._classed(trial) if isinstance(trial, Trial) else trial
        cutter.finish()

    def _runs(self, root: Path) -> list[Run]:
        wanted = {"sub": self.subjects, "ses": self.sessions, "task": self.tasks, "run": self.runs}
        runs = [
            run
            for run in find_runs(root)
            if all(
                names is None or _plain(run.entities.get(key, "")) in map(_plain, names)
                for key, names in wanted.items()
            )
        ]
        if not runs:
            raise PhysiofuseError(
                f"data.root={shown(root)} has no EEG, EMG, fNIRS or physio recording among those asked for. "
                "Check data.subjects, data.sessions, data.tasks and data.runs."
            )
        return runs

    def _check_spelling(self, trial: Trial, seen: dict[str, tuple[str, str]]) -> None:
        """`seen` has the first label of each spelling, and its trial."""
        label = trial.label or ""
        other, where = seen.setdefault(spelling_key(label), (label, trial.name))
        if other != label:
            raise PhysiofuseError(
                f"{self.target} {label!r} of {trial.name} looks like {other!r} of {where}. "
                "Spell them the same if they are one, or clearly apart if they are two."
            )

    def _participants(self, root: Path) -> dict[str, str] | None:
        """Each subject's target, if that is a column of theirs."""
        if self.target in ("task", "trial_type") or not (root / "participants.tsv").is_file():
            return None
        table, key = read_table(root / "participants.tsv", ["participant_id"]), column_key(self.target)
        people: dict[str, str] = {}
        for row in table.rows if key in table.columns else ():
            if people.setdefault(row["participant_id"].removeprefix("sub-"), row[key]) != row[key]:
                raise table.error(
                    row, f"{row['participant_id']} has another {self.target} in an earlier row. Keep one."
                )
        return people or None

    def _labels(self, whole: Trial, run: Run, people: dict[str, str] | None) -> str | list[str | None] | None:
        """One label for the recording, or one for each event, or None to take those of `events`."""
        if people is not None:
            return people.get(whole.subject, "")
        if self.target == "task":
            return run.entities.get("task", "")
        if self.target == "trial_type":
            return None if self.events else [None if event.text in _NONE else event.text for event in whole.events]
        listing = run.events_file()
        if listing is None:
            raise PhysiofuseError(
                f"{shown(run.files[0])} has no _events.tsv, and participants.tsv no column {self.target}. "
                "Add the file, or correct data.target."
            )
        events, _ = read_events(listing, column_key(self.target))
        labels = [None if event.text in _NONE else event.text for event in events]
        return labels + [None] * (len(whole.events) - len(labels))

    def _classed(self, trial: Trial) -> Trial | Skipped:
        if self.threshold is None:
            return trial
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", trial.label or ""):
            raise PhysiofuseError(
                f"{trial.name} has {self.target} {listed([trial.label])}, which is no number. Set data.threshold=null."
            )
        return self.labelled(replace(trial, ratings={self.target: float(trial.label or "")}), self.target)


def _plain(name: str) -> str:
    """`sub-01`, `01` and `1` are one subject."""
    return re.sub(r"^((sub|ses|task|run)-)?0*(?=.)", "", name)
