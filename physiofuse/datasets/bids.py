"""A study stored as BIDS: recordings through mne-bids, each joined with its physio files on its clock."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.clocks.placing import placed
from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.events import Cutter, Evented
from physiofuse.io.devices.bids_physio import description, read_events
from physiofuse.io.limits import check_samples
from physiofuse.io.recording import read_recording
from physiofuse.io.table import column_key, read_table
from physiofuse.signals.channels import IGNORE
from physiofuse.signals.mne_raw import mne_contents
from physiofuse.signals.montage import electrode
from physiofuse.signals.trial import Trial, assemble
from physiofuse.support.errors import PhysiofuseError, first_line, listed, shown
from physiofuse.support.ordering import natural_key
from physiofuse.support.settings import UserPath

_SUFFIXES = ["eeg", "ieeg", "emg", "nirs", "physio"]
_EXTENSIONS = [".vhdr", ".edf", ".bdf", ".set", ".snirf", ".fif", ".tsv.gz", ".tsv"]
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
        people, cutter = self._participants(root), Cutter.of(self)
        for order, files in enumerate(self._recordings(root)):
            try:
                whole, listing = self._read(files, order)
                labels = self._labels(whole, files[0], listing, people)
            except PhysiofuseError as error:
                yield self.skip(files[0].fpath, error)
                continue
            if isinstance(labels, str) and labels in _NONE:
                yield Skipped(whole.name, f"participants.tsv gives no {self.target}")
                continue
            if isinstance(labels, str):
                whole, labels = replace(whole, label=labels), [labels] * len(whole.events) if self.events else None
            for trial in cutter.trials(whole, labels):
                yield self._classed(trial) if isinstance(trial, Trial) else trial
        cutter.finish()

    def _recordings(self, root: Path) -> list[list[Any]]:
        """The files of each run, with those of the brain first."""
        import mne_bids

        runs = defaultdict(list)
        for file in mne_bids.find_matching_paths(root, suffixes=_SUFFIXES, extensions=_EXTENSIONS, ignore_nosub=True):
            wanted = zip(
                (self.subjects, self.sessions, self.tasks, self.runs),
                (file.subject, file.session, file.task, file.run),
                strict=True,
            )
            if all(names is None or _plain(own or "") in map(_plain, names) for names, own in wanted):
                runs[file.subject, file.session or "", file.task or "", file.acquisition or "", file.run or ""].append(
                    file
                )
        if not runs:
            raise PhysiofuseError(
                f"data.root={shown(root)} has no EEG, EMG, fNIRS or physio recording among those asked for. "
                "Check data.subjects, data.sessions, data.tasks and data.runs."
            )
        keys = sorted(runs, key=lambda key: list(map(natural_key, key)))
        return [sorted(runs[key], key=lambda file: (_SUFFIXES.index(file.suffix), file.basename)) for key in keys]

    def _read(self, files: list[Any], order: int) -> tuple[Trial, Path | None]:
        first, starts, parts = files[0], [], []
        for file in files:
            is_physio = file.suffix == "physio"
            parts.append(read_recording(file.fpath, channels=self.channels) if is_physio else self._neural(file))
            starts.append((description(file.fpath) or {}).get("StartTime", 0.0) if is_physio else 0.0)
        duration = (
            max(np.add(starts, [part.duration for part in parts])) if first.suffix == "physio" else parts[0].duration
        )
        signals, notes = {}, [note for part in parts for note in part.notes]
        for file, part, start in zip(files, parts, starts, strict=True):
            for modality, signal in part.signals.items():
                if modality in signals:
                    notes.append(f"left out the {modality} of a {file.suffix} file: another file of its run has that")
                else:
                    signals[modality] = (
                        signal if file is first and not start else placed(signal, start, 0.0, 0.0, duration)
                    )
        listing = (
            first.copy().update(recording=None, check=False).find_matching_sidecar("events", ".tsv", on_error="ignore")
        )
        events = (
            read_events(Path(listing)) if listing else [e._replace(onset=e.onset + starts[0]) for e in parts[0].events]
        )
        name = "_".join(
            f"{key}-{value}"
            for key, value in (("task", first.task), ("acq", first.acquisition), ("run", first.run))
            if value
        )
        about: Any = {"session": first.session or "", "events": tuple(events), "order": order, "device": "BIDS"}
        return Trial(signals, first.subject, name or first.suffix, notes=tuple(notes), **about), listing and Path(
            listing
        )

    def _neural(self, file: Any) -> Trial:
        """The types of `_channels.tsv` go before what a channel's name suggests."""
        import mne_bids

        try:
            with warnings.catch_warnings(action="ignore"):
                raw = mne_bids.read_raw_bids(file, verbose="error")
            check_samples(file.fpath, int(raw.n_times) * len(raw.ch_names))
            contents, types = mne_contents(raw), dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        except Exception as error:  # mne-bids and MNE's readers fail in many ways
            raise PhysiofuseError(
                f"{shown(file.fpath)} cannot be read: {first_line(error)}. Run the BIDS validator."
            ) from None
        channels = [
            replace(
                each,
                kind=each.kind
                or (
                    "eeg"
                    if types.get(each.name) in ("eeg", "ecog", "seeg")
                    else IGNORE
                    if electrode(each.name)
                    else None
                ),
            )
            for each in contents.channels
        ]
        return assemble(replace(contents, channels=channels), file.basename, overrides=self.channels)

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

    def _labels(self, whole: Trial, file: Any, listing: Path | None, people: dict[str, str] | None) -> Any:
        """One label for the recording, or one for each event, or None to take those of `events`."""
        if self.target == "task" or people is not None:
            return file.task or "" if people is None else people.get(file.subject, "")
        if self.target == "trial_type" and self.events:
            return None
        if listing is None and self.target != "trial_type":
            raise PhysiofuseError(
                f"{shown(file.fpath)} has no _events.tsv, and participants.tsv no column {self.target}. "
                "Add the file, or correct data.target."
            )
        if self.target == "trial_type" or listing is None:
            return [None if event.text in _NONE else event.text for event in whole.events]
        return [None if event.text in _NONE else event.text for event in read_events(listing, column_key(self.target))]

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
