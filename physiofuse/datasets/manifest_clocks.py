"""`data.sync`: the files of a manifest's trial, on the clock of the one that is listed first."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from physiofuse.clocks.matching import sync
from physiofuse.clocks.placing import placed
from physiofuse.datasets.base import ClockRule, Correction
from physiofuse.datasets.manifest_rows import Entry
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, shown


def on_first_clock(entries: Sequence[Entry], manifest: Path) -> list[Entry]:
    """The rows of one trial as they were listed, each with the period and baseline that any of them gives."""
    entries = sorted(entries, key=lambda entry: entry.line)
    shared = {}
    for name in ("onset", "duration", "baseline"):
        given = [entry for entry in entries if getattr(entry, name)]
        other = next((entry for entry in given if getattr(entry, name) != getattr(given[0], name)), None)
        if other:
            raise PhysiofuseError(
                f"{shown(manifest)}, line {other.line}: its {name} differs from that on line {given[0].line}. With "
                "data.sync, all times of a trial count in its first file: make them equal, or leave this one empty."
            )
        shared[name] = getattr((given or entries)[0], name)
    return [replace(entry, **shared) for entry in entries]


class Clocks:
    """Each pair of files is matched once, by all that they hold, however many trials they serve."""

    def __init__(self, rule: ClockRule, folder: Path, whole: Callable[[Entry], Trial]) -> None:
        self.rule, self.folder, self.whole = rule, folder, whole
        self.known: dict[tuple[Path, Path], Correction | PhysiofuseError] = {}
        self._placed = lru_cache(maxsize=16)(placed)
        self._moved = lru_cache(maxsize=16)(_with_events_moved)
        self.new: list[Correction] = []
        self.notes: dict[tuple[Path, Path], tuple[str, ...]] = {}

    def cut(
        self, first: Entry, entry: Entry, recording: Trial, onset: float, duration: float, first_duration: float
    ) -> dict[str, Signal]:
        """The signals of `recording` in a period of the first file, which lasts `first_duration` seconds."""
        found = self._correction(first, entry)
        end = found.offset + recording.duration * (1 + found.drift_ppm / 1e6)
        if end <= onset or found.offset >= onset + duration:
            raise PhysiofuseError(
                f"by {found.matched}, {shown(entry.path)} covers {found.offset:.1f} to {end:.1f} s of "
                f"{first.path.name}, and none of {onset:g} to {onset + duration:g} s. "
                "Check the times, and the devices' time zones."
            )
        bad, span = self.moved(first, entry, recording).bad_periods(), max(first_duration, onset + duration)
        return {
            modality: self._placed(signal, found.offset, found.drift_ppm, 0, span).cut(onset, duration, bad)
            for modality, signal in recording.signals.items()
        }

    def moved(self, first: Entry, entry: Entry, recording: Trial) -> Trial:
        """`recording` with its events at their times in the first file."""
        found = self._correction(first, entry)
        return self._moved(recording, found.offset, found.drift_ppm)

    def _correction(self, first: Entry, entry: Entry) -> Correction:
        pair = first.path, entry.path
        if pair not in self.known:
            try:
                self.known[pair] = found = self._match(first, entry)
                self.new.append(found)
            except PhysiofuseError as error:
                self.known[pair] = error
        known = self.known[pair]
        if isinstance(known, PhysiofuseError):
            raise known
        return known

    def _match(self, first: Entry, entry: Entry) -> Correction:
        names = [Path(os.path.relpath(each.path, self.folder)).as_posix() for each in (first, entry)]
        reference, other = (
            replace(self.whole(each), id=name) for each, name in zip((first, entry), names, strict=True)
        )
        if self.rule == "signals":
            match = sync(reference, other)
            self.notes[first.path, entry.path] = match.notes
            return Correction(entry.subject, names[0], names[1], match.offset, match.drift_ppm, match.matched)
        offset = _start(entry, other) - _start(first, reference)
        pairs = ((first, reference), (entry, other))
        unzoned = [each.path for each, recording in pairs if not (recording.start_has_zone or each.time_zone)]
        if len(unzoned) == 1 and _may_be_a_zone(offset):
            raise PhysiofuseError(
                f"{names[1]} starts {offset / 3600:+.2f} h from {names[0]}, and {shown(unzoned[0])} states no time "
                "zone. Add a time_zone column, such as Europe/Berlin, or UTC if that difference is real."
            )
        return Correction(entry.subject, names[0], names[1], offset, 0.0, "start times")


def _with_events_moved(recording: Trial, offset: float, drift_ppm: float) -> Trial:
    events = (event._replace(onset=offset + event.onset * (1 + drift_ppm / 1e6)) for event in recording.events)
    return replace(recording, events=tuple(events))


def _start(entry: Entry, recording: Trial) -> float:
    """In Unix seconds. A row's `time_zone` applies only to a file that states none."""
    if recording.start_time is None:
        raise PhysiofuseError(
            f"{shown(entry.path)} states no start time, which data.sync=clock needs. Try data.sync=signals."
        )
    if recording.start_has_zone or entry.time_zone is None:
        return recording.start_time
    return datetime.fromtimestamp(recording.start_time, UTC).replace(tzinfo=entry.time_zone).timestamp()


def _may_be_a_zone(offset_s: float) -> bool:
    """Whether two starts lie whole hours apart, to within the minutes that it takes to start two devices.

    The zones that lie half an hour off are all over 3 hours from UTC.
    """
    hours = abs(offset_s) / 3600
    step = 1 if hours < 3.25 else 0.5
    return 0.5 < hours < 14.5 and abs(hours - step * round(hours / step)) <= 0.25
