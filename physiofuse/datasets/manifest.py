"""A user's own recordings, listed in a CSV file."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.datasets.base import Caution, ClockRule, Item
from physiofuse.datasets.events import Cutter, Evented
from physiofuse.datasets.manifest_clocks import Clocks, on_first_clock
from physiofuse.datasets.manifest_rows import Entry, Listing, read_listing
from physiofuse.datasets.traces import read_trace
from physiofuse.io.recording import read_recording
from physiofuse.signals.channels import MODALITIES, unused_overrides
from physiofuse.signals.contents import Event
from physiofuse.signals.trial import Signal, Trial, side_by_side
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.settings import UserPath

Reader = Callable[[Path, float | None, str | None], Trial]


class Manifest(Evented):
    """`conf/data/manifest.yaml` explains the settings. With `target=None`, no labels are read."""

    root: UserPath
    target: str | None
    channels: dict[str, str]
    encoding: str | None
    sync: ClockRule | None

    def clock_rule(self) -> ClockRule | None:
        return self.sync

    def without_labels(self) -> "Manifest":
        return self.replace(target=None)

    def listing(self) -> Listing:
        rated = self.target not in ("label", None) and self.threshold is not None
        listing = read_listing(
            self.root, self.target, rated, self.encoding, one_clock=bool(self.sync), required=rated or not self.events
        )
        if not self.sync:
            return listing
        return replace(listing, trials=[on_first_clock(entries, self.root) for entries in listing.trials])

    def trials(self) -> Iterator[Item]:
        listing = self.listing()
        yield from map(Caution, listing.notes)
        for entries in listing.trials:  # a wrong path should not wait for all the files before it
            for entry in entries:
                if not self.skip_bad and not entry.path.exists():
                    self.skip(entry.path, self._error(entry, f"{shown(entry.path)} does not exist. Correct the path."))

        @lru_cache(maxsize=max(map(len, listing.trials)) + (2 if self.sync else 0))
        def read(path: Path, sfreq: float | None, modality: str | None) -> Trial:
            return read_recording(path, sfreq=sfreq, modality=modality, channels=self.channels, encoding=self.encoding)

        def whole(entry: Entry) -> Trial:
            """With the heart or movement that the row's `modality` leaves out."""
            everything, own = (read(entry.path, entry.sfreq, modality) for modality in (None, entry.modality))
            return replace(own, signals={**everything.signals, **own.signals})

        clocks = Clocks(self.sync, self.root.parent, whole) if self.sync else None
        rows = sorted((entry for entries in listing.trials for entry in entries), key=lambda entry: -entry.line)
        listed_at = {entry.path: entry.line for entry in rows}  # files count as recorded in the order listed
        owners: dict[str, Entry] = {}
        checked: set[tuple[Path, str]] = set()
        cutter = Cutter.of(self)
        for entries in listing.trials:
            try:
                trial = self._assemble(entries, read, clocks, min(listed_at[entry.path] for entry in entries))
            except PhysiofuseError as error:
                yield self.skip(f"trial {entries[0].trial} of subject {entries[0].subject}", error)
                continue
            for entry in entries:
                if (entry.path, entry.subject) not in checked:
                    checked.add((entry.path, entry.subject))
                    self._check_owner(entry, read(entry.path, entry.sfreq, entry.modality), owners)
            while clocks and clocks.new:
                yield clocks.new.pop(0)
            for part in cutter.trials(trial):
                yield self.labelled(part, str(self.target)) if isinstance(part, Trial) and part.ratings else part
        cutter.finish()

    def shared_samples(self) -> list[str]:
        by_file = defaultdict(list)
        for entries in self.listing().trials:
            for entry in entries:
                by_file[entry.path, entry.modality].append(entry)
        return [
            f"Trials {first.trial} and {second.trial} of subject {first.subject} overlap in {first.path.name}."
            for entries in by_file.values()
            for first, second in pairwise(sorted(entries, key=lambda entry: entry.onset))
            if first.key != second.key and second.onset < first.onset + (first.duration or np.inf) - 1e-3
        ]

    def _error(self, entry: Entry, problem: str) -> PhysiofuseError:
        return PhysiofuseError(f"{shown(self.root)}, line {entry.line}: {problem}")

    def _check_owner(self, entry: Entry, recording: Trial, owners: dict[str, Entry]) -> None:
        """Whole recordings are compared by their samples, whatever their names, channel order or trials."""
        rows = (row for signal in recording.signals.values() if signal.is_varied() for row in signal.data)
        varied = sorted(hashlib.sha256(row.data).hexdigest() for row in rows)
        owner = owners.setdefault(hashlib.sha256("".join(varied).encode()).hexdigest(), entry) if varied else entry
        if owner.subject != entry.subject:
            raise self._error(
                entry,
                f"{entry.path.name} of subject {entry.subject} is the same recording as {owner.path.name} of subject "
                f"{owner.subject} on line {owner.line}. "
                "That leaks into the test rows: remove one, or correct its subject.",
            )

    def _assemble(self, entries: Sequence[Entry], read: Reader, clocks: Clocks | None, order: int) -> Trial:
        signals: dict[str, Signal] = {}
        baseline: dict[str, Signal] = {}
        notes: list[str] = []
        devices, events, resting = {}, list[Event](), list[Event]()
        for entry in entries:
            try:
                recording = read(entry.path, entry.sfreq, entry.modality)
            except PhysiofuseError as error:
                raise self._error(entry, str(error)) from None
            if not recording.signals:
                problem = f"{shown(entry.path)} has no recognised channel ({'; '.join(recording.notes)})."
                raise self._error(entry, f"{problem} Add a modality column.")
            notes += recording.notes
            devices[recording.device] = recording
            for into, period in ((signals, (entry.onset, entry.duration)), (baseline, entry.baseline)):
                if period and (clocks is None or entry.path == entries[0].path):
                    self._merge(entry, into, self._cut(entry, recording, *period))
                elif period and clocks:
                    duration = min(signal.duration for signal in into.values())
                    covered = read(entries[0].path, entries[0].sfreq, entries[0].modality).duration
                    try:
                        moved = clocks.cut(entries[0], entry, recording, period[0], period[1] or duration, covered)
                    except PhysiofuseError as error:
                        raise self._error(entry, str(error)) from None
                    self._merge(entry, into, moved)
                    notes += clocks.notes.get((entries[0].path, entry.path), ())
            marked = (
                recording
                if clocks is None or entry.path == entries[0].path
                else clocks.moved(entries[0], entry, recording)
            )
            marked, known = replace(marked, signals={}), {event.text for event in events}
            # Two devices may record the same markers, a moment apart.
            events += [e for e in marked.crop(entry.onset, entry.duration).events if e.is_bad or e.text not in known]
            resting += marked.crop(*entry.baseline).events if entry.baseline else ()
        # A channel's name need only fit one of the devices.
        used = {note for note in unused_overrides([], self.channels) if notes.count(note) < len(entries)}
        notes = [note for note in notes if note not in used]
        if np.ptp([signal.duration for signal in signals.values()]) > 1:
            notes.append("its devices differ in length by more than 1 s; only the time that all cover is used")
        first = entries[0]
        trial = Trial(signals, first.subject, first.trial, first.label, baseline=baseline, notes=tuple(notes))
        about: Any = {"onset": first.onset, "order": order, "session": first.session, "device": " + ".join(devices)}
        about["dataset"] = first.dataset
        is_whole = len(entries) == 1 and not first.onset and first.duration is None
        trial = replace(trial, **about, events=tuple(sorted(set(events))), baseline_events=tuple(resting))
        if is_whole and recording.epoch_onsets:
            trial = replace(trial, events=recording.events, epoch_onsets=recording.epoch_onsets)
        if isinstance(first.rating, Path):
            trace = read_trace(first.rating, str(self.target), self.encoding)
            if trace.duration > 100 * recording.duration:
                raise self._error(
                    first,
                    f"{first.rating.name} lasts {trace.duration:g} s, and the recording {recording.duration:g} s. "
                    "If its times are milliseconds, name the column time (ms).",
                )
            return replace(trial, ratings={str(self.target): trace.crop(first.onset, first.duration)})
        return trial if first.rating is None else replace(trial, ratings={str(self.target): first.rating})

    def _cut(self, entry: Entry, recording: Trial, onset: float, duration: float | None) -> dict[str, Signal]:
        slack = max(0.05, *(1 / signal.sfreq for signal in recording.signals.values()))
        if onset >= recording.duration or onset + (duration or 0) > recording.duration + slack:
            raise self._error(
                entry,
                f"it asks for {onset:g} to {onset + (duration or 0):g} s of {shown(entry.path)}, which lasts "
                f"{recording.duration:g} s. Times are seconds within that file: check them, and its sfreq.",
            )
        take = recording.crop if recording.epoch_onsets else recording.cut
        return dict(take(onset, duration).signals)

    def _merge(self, entry: Entry, signals: dict[str, Signal], more: dict[str, Signal]) -> None:
        """Add one device's signals. Two devices may share a modality if their channels differ."""
        for modality, signal in more.items():
            known = signals.get(modality)
            if known is not None:
                twice = [name for name in signal.channels if name in known.channels]
                if twice and modality not in MODALITIES:  # most devices have an accelerometer: each keeps its own
                    signal = replace(signal, channels=tuple(f"{c} #{len(known.channels)}" for c in signal.channels))
                elif twice:
                    problem = (
                        f"trial {entry.trial} of subject {entry.subject} already has {modality} {listed(twice, 4)}."
                    )
                    raise self._error(entry, f"{problem} Give this row a trial of its own, or a modality.")
                signal = side_by_side(known, signal)
            signals[modality] = signal
