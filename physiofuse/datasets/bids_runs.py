"""The files of one BIDS run, read and put on one clock."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from physiofuse.clocks.placing import placed
from physiofuse.io.archives import Place
from physiofuse.io.bids_files import entities, nearest, read_events, suffix
from physiofuse.io.devices.bids_physio import description
from physiofuse.io.recording import read_contents
from physiofuse.io.table import Row, find_header, read_table
from physiofuse.io.text import read_lines
from physiofuse.io.timestamps import moment
from physiofuse.signals.channels import BAD, IGNORE, Channel, modality_of
from physiofuse.signals.montage import electrode
from physiofuse.signals.trial import Signal, Trial, assemble, side_by_side
from physiofuse.signals.units import UNKNOWN, parse_unit
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.ordering import natural_key

_SUFFIXES = ("eeg", "ieeg", "emg", "nirs", "physio")
_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set", ".snirf", ".fif")
_WITHIN_A_RUN = ("sub", "ses", "recording", "proc", "space", "desc")  # entities that do not name a run
_TYPES = dict.fromkeys(("EEG", "ECOG", "SEEG"), "eeg") | dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog")
_TYPES |= {"ECG": "ecg", "EMG": "emg", "GSR": "eda", "PPG": "bvp", "RESP": "resp", "TEMP": "temp", "PUPIL": "pupil"}
_TYPES |= dict.fromkeys(("TRIG", "EYEGAZE", "AUDIO", "SYSCLOCK"), IGNORE)


@dataclass(frozen=True)
class Run:
    """`files` has the brain's first. `acquired` gives the Unix time of each that a `_scans.tsv` lists.

    `unclear` has the times in that table that are not in ISO 8601.
    """

    files: Sequence[Path]
    acquired: Mapping[Path, float]
    unclear: Mapping[Path, str] = field(default_factory=dict)

    @property
    def entities(self) -> dict[str, str]:
        return entities(self.files[0])

    @property
    def name(self) -> str:
        pairs = (f"{key}-{value}" for key, value in self.entities.items() if key not in _WITHIN_A_RUN)
        return "_".join(pairs) or suffix(self.files[0])

    def events_file(self) -> Place | None:
        return self._events_file()[0]

    def read(self, channels: Mapping[str, str], *, from_first_sample: bool) -> Trial:
        """The run as one trial, whose events are first the rows of its `_events.tsv`, in their order.

        Physio that stands alone may begin before the run's time 0. With `from_first_sample` that part is kept, and the
        trial's `onset` is negative.
        """
        parts = [_read_file(file, channels) for file in self.files]
        starts, notes = self._starts()
        notes += [note for part in parts for note in part.notes]
        begin, end = 0.0, parts[0].duration
        if suffix(self.files[0]) == "physio":
            begin = min(0.0, *starts) if from_first_sample else 0.0
            end = max(start + part.duration for start, part in zip(starts, parts, strict=True))
        signals, owners = dict[str, Signal](), dict[str, Path]()
        for file, part, start in zip(self.files, parts, starts, strict=True):
            for modality, signal in part.signals.items():
                if file != self.files[0] or start != begin:
                    signal = placed(signal, start, 0.0, begin, end - begin)
                if owners.setdefault(modality, file) == file:
                    signals[modality] = signal
                elif suffix(owners[modality]) == suffix(file) and signals[modality].unit == signal.unit:
                    signals[modality] = side_by_side(signals[modality], _named_apart(signal, signals[modality], file))
                else:
                    notes.append(f"left out the {modality} of a {suffix(file)} file: another file of its run has that")

        listing, described = self._events_file()
        events = [event._replace(onset=event.onset + starts[0]) for event in parts[0].events]
        if listing:
            zero = 0.0 if suffix(described) == "physio" else starts[self.files.index(described)]
            seams = [event for event in events if event.text == "BAD seam"]
            listed_events, event_notes = read_events(listing)
            events = [event._replace(onset=event.onset + zero) for event in listed_events] + seams
            notes += [note for note in event_notes if note not in notes]
        return Trial(
            signals,
            self.entities["sub"],
            self.name,
            notes=tuple(notes),
            session=self.entities.get("ses", ""),
            events=tuple(event._replace(onset=event.onset - begin) for event in events),
            onset=begin,
            device="BIDS",
        )

    def _events_file(self) -> tuple[Place | None, Path]:
        """The run's `_events.tsv`, and the recording from whose start its onsets count."""
        listings = ((nearest(file, "events.tsv"), file) for file in self.files)
        return next(((listing, file) for listing, file in listings if listing), (None, self.files[0]))

    def _starts(self) -> tuple[list[float], list[str]]:
        """The seconds at which each file starts, and notes. Physio counts from the recording in its own folder."""
        recordings = [file for file in self.files if suffix(file) != "physio"]
        starts, notes = dict.fromkeys(recordings, 0.0), []
        typed = [self.unclear[file] for file in self.files if file in self.unclear]
        if typed:
            problem = f"has the acq_time {typed[0][:40]!r} in _scans.tsv"
            remedy = "Write it like 2020-01-31T10:00:00"
            if len(recordings) > 1:
                raise PhysiofuseError(f"{shown(self.files[0])}: its run {problem}, which is no clear time. {remedy}.")
            notes.append(f"it {problem}, which is no clear time, so runs are ranked by their names. {remedy}")
        if all(file in self.acquired for file in recordings):
            starts = {file: self.acquired[file] - self.acquired[recordings[0]] for file in recordings}
        elif len(recordings) > 1:
            notes.append("no _scans.tsv gives the acq_time of each of its files, so they are taken to start together")
        for file in self.files[len(recordings) :]:
            beside = next((starts[other] for other in recordings if other.parent == file.parent), 0.0)
            starts[file] = beside + (description(file) or {}).get("StartTime", 0.0)
        return [starts[file] for file in self.files], notes


def find_runs(root: Path) -> list[Run]:
    """By subject. A subject's runs are in the order of their `acq_time` if all have one, and else of their names."""
    runs: list[Run] = []
    for folder in sorted(root.glob("sub-*"), key=lambda folder: natural_key(folder.name)):
        by_run, typed = defaultdict(list), dict[Path, str]()
        for file in (*folder.glob("sub-*"), *folder.glob("*/sub-*"), *folder.glob("ses-*/*/sub-*")):
            extensions = (".tsv.gz", ".tsv") if suffix(file) == "physio" else _EXTENSIONS
            own = entities(file)
            if suffix(file) in _SUFFIXES and file.name.endswith(extensions) and int(own.get("split", 1)) == 1:
                by_run[own.get("ses", ""), Run([file], {}).name if "task" in own else ""].append(file)
            elif file.name.endswith("_scans.tsv"):
                typed |= _acquisition_times(file)
        acquired = {file: time for file, text in typed.items() if (time := moment(text)) is not None}
        unclear = {file: text for file, text in typed.items() if file not in acquired}
        own_runs = [
            Run(sorted(by_run[key], key=lambda file: (_SUFFIXES.index(suffix(file)), file.name)), acquired, unclear)
            for key in sorted(by_run, key=lambda key: list(map(natural_key, key)))
        ]
        if all(run.files[0] in acquired for run in own_runs):
            own_runs.sort(key=lambda run: run.acquired[run.files[0]])
        runs += own_runs
    return runs


def _acquisition_times(scans: Path) -> dict[Path, str]:
    """The `acq_time` of each file that has one, as it was typed."""
    lines = [line for line in read_lines(scans)[0] if line.strip()]
    if find_header(lines[:-1], "acq_time") is None:
        return {}
    rows = read_table(scans, ["filename"]).rows
    return {scans.parent / row["filename"]: row["acq_time"] for row in rows if row["acq_time"] not in ("", "n/a")}


def _read_file(file: Path, overrides: Mapping[str, str]) -> Trial:
    """The types of `_channels.tsv` go before what a channel's name suggests, and the user's `overrides` before both."""
    contents = read_contents(file)
    table = None if suffix(file) == "physio" else nearest(file, "channels.tsv")
    if table is None:
        return assemble(contents, file.name, overrides=overrides)
    rows = {row["name"]: row for row in read_table(table, ["name"]).rows}
    channels = [_as_listed(each, rows[each.name]) if each.name in rows else each for each in contents.channels]
    misnamed = [each.name for each in channels if each.kind == "eeg" and modality_of(each.name) not in (None, "eeg")]
    notes = list(contents.notes)
    if misnamed:
        notes.append(f"{listed(misnamed)}: named like another modality, but EEG in {suffix(table)}.tsv")
    overrides = {**overrides, **{name: "eeg" for name in misnamed if name not in overrides}}
    return assemble(replace(contents, channels=channels, notes=notes), file.name, overrides=overrides)


def _as_listed(channel: Channel, row: Row) -> Channel:
    kind = _TYPES.get(row["type"].upper(), IGNORE if electrode(channel.name) and row["type"] else channel.kind)
    has_unit = (parse_unit(channel.unit) or (channel.unit,))[0] != UNKNOWN
    unit = channel.unit if has_unit else row["units"]
    return replace(channel, unit=unit, kind=BAD if row["status"].lower() == "bad" else kind)


def _named_apart(signal: Signal, other: Signal, file: Path) -> Signal:
    device = entities(file).get("recording", str(len(other.channels)))
    names = (f"{name} ({device})" if name in other.channels else name for name in signal.channels)
    return replace(signal, channels=tuple(names))
