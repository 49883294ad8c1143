"""The data model: a `Signal` is one modality, and a `Trial` is the signals of one recording period."""

import hashlib
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.signals.channels import (
    MODALITIES,
    REPEAT,
    UNRECOGNISED,
    Channel,
    Verdict,
    in_order,
    modality_name,
    modality_of,
    recognise,
    unused_overrides,
)
from physiofuse.signals.contents import Contents, Event, Events
from physiofuse.signals.mne_raw import mne_contents
from physiofuse.signals.plausibility import derived, repeats, unit_notes
from physiofuse.signals.units import UNKNOWN, normalise
from physiofuse.support.errors import PhysiofuseError, listed, span_of


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a signal was cut from: `start` seconds into `whole`, whose `(n, 2)` periods `bad` are annotated as bad."""

    whole: "Signal"
    start: float
    bad: np.ndarray


@dataclass(frozen=True, eq=False)
class Signal:
    """The samples of one modality, such as all EEG channels, at one sampling rate.

    Args:
        data: `(channels, samples)`, or `(samples,)` for one channel. It is stored as float32. NaN is a missing sample.
        sfreq: the sampling rate in Hz.
        channels: a distinct name for each row of `data`.
        unit: of the samples. Readers give `uV`, `uS`, `degC`, `bpm`, `g`, `counts`, or `a.u.` where it is unknown.

    >>> eda = Signal(np.full(240, 2.5), sfreq=4, channels=["EDA"], unit="uS")
    >>> eda.duration, eda.crop(10, 5).data.shape
    (60.0, (1, 20))
    """

    data: np.ndarray
    sfreq: float
    channels: tuple[str, ...]
    unit: str = UNKNOWN
    origin: Origin | None = field(default=None, init=False, repr=False)
    """Set by `cut` alone, so a signal that is changed in any way forgets it."""
    beats: np.ndarray | None = field(default=None, init=False, repr=False)
    """For a heart rate that was read from beat intervals: their `(n, 2)` starts and stops, in seconds."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", np.ascontiguousarray(np.atleast_2d(self.data), dtype=np.float32))
        object.__setattr__(self, "sfreq", float(self.sfreq))
        object.__setattr__(self, "channels", tuple(self.channels))
        if self.data.ndim != 2 or len(self.data) != len(self.channels):
            raise PhysiofuseError(
                f"A signal with {len(self.channels)} channel names has data of shape {self.data.shape}. "
                "Give (channels, samples)."
            )
        if len(set(self.channels)) < len(self.channels):
            raise PhysiofuseError(f"Channel names repeat in {listed(self.channels)}. Give each its own name.")
        if not 0 < self.sfreq < np.inf:
            raise PhysiofuseError(f"sfreq={self.sfreq} is not a sampling rate. Give a positive number of Hz.")

    @property
    def duration(self) -> float:
        """The length of the signal in seconds."""
        return self.data.shape[1] / self.sfreq

    def crop(self, start: float, duration: float | None = None) -> "Signal":
        """A new `Signal` of the `duration` seconds from `start` seconds. With no `duration`, it runs to the end."""
        first = round(start * self.sfreq)
        last = None if duration is None else first + round(duration * self.sfreq)
        part = replace(self, data=self.data[:, first:last])
        if self.beats is None:
            return part
        inside = slice(*np.searchsorted(self.beats[:, 1], [start, start + part.duration + 1 / self.sfreq]))
        return part.with_beats(self.beats[inside] - start)

    def with_beats(self, beats: np.ndarray | None) -> "Signal":
        """A copy of the signal whose `beats` are these `(n, 2)` starts and stops of beat intervals, in seconds."""
        copy = replace(self)
        object.__setattr__(copy, "beats", beats)
        return copy

    def cut(self, start: float, duration: float | None, bad: np.ndarray) -> "Signal":
        """As `crop`, but the part keeps its `origin`. `bad` are this signal's bad periods, `(n, 2)` in seconds."""
        part, origin = self.crop(start, duration), Origin(self, start, bad)
        outer = self.origin
        if outer:
            is_outside = (outer.bad[:, 1] <= outer.start) | (outer.bad[:, 0] >= outer.start + self.duration)
            origin = Origin(
                outer.whole, outer.start + start, np.concatenate([outer.bad[is_outside], bad + outer.start])
            )
        object.__setattr__(part, "origin", origin)
        return part

    def is_varied(self) -> bool:
        """Whether the samples take enough distinct values that another recording could not equal them by chance."""
        return len(np.unique(self.data[:, :: max(1, self.data.shape[1] // 1000)])) >= 16

    def digest(self) -> str:
        """The SHA-256 of the samples alone, in hexadecimal, by which copies of a recording are found."""
        return hashlib.sha256(self.data.data).hexdigest()

    def landmarks(self) -> list[str]:
        """Hashes of the samples after each channel's peak, highest first. Most survive a cut, and all a reordering."""
        if not self.data.size:
            return []
        finite = np.where(np.isfinite(self.data), self.data, -np.inf)
        peaks = finite.argmax(axis=1)
        pieces = [finite[row, peaks[row] : peaks[row] + 32] for row in np.argsort(-finite.max(axis=1))]
        return [hashlib.sha256(piece.data).hexdigest()[:12] for piece in pieces if len(np.unique(piece)) >= 24]


@dataclass(frozen=True, eq=False)
class Trial:
    """One period of one person's signals, with its label and what else is known of it. All signals start at time 0.

    Args:
        signals: a `Signal` for each modality, such as `eeg`, `ecg`, `eda` or `bvp`. Their rates may differ.
        subject: who was recorded. By default, cross-validation holds out whole subjects.
        id: the trial's name, which is unique within its subject and session.
        label: the class, as text.
        ratings: by the scale's name, a number, or a `Signal` of one channel that gives the rating over time.
        baseline: the same modalities over a resting period. `baseline_events` are that period's events.
        notes: sentences on what the reader left out or assumed.
        start_time: time 0 in Unix seconds, if the file states it. Without `start_has_zone`, the file gave a time on
            the wall, which is taken as UTC.
        events: the marks in the trial, each with `onset` and `duration` in seconds, and `text`.
        onset: the seconds of its recording that came before the trial.
        order: ranks a subject's recordings in time, for a source that does not yield them in that order.
        session: the visit.
        dataset: the study, where several are pooled.
        block: shared by trials that overlap in time, which no split then divides.
        device: the name of the device or file format.
        epoch_onsets: for a file of epochs laid end to end, the seconds at which each began in the recording.

    >>> eda = Signal(np.full(240, 2.5), sfreq=4, channels=["EDA"], unit="uS")
    >>> trial = Trial({"eda": eda}, subject="p01", id="1", label="rest")
    >>> trial.duration, trial.crop(30).duration
    (60.0, 30.0)
    """

    signals: Mapping[str, Signal]
    subject: str = ""
    id: str = ""
    label: str | None = None
    ratings: Mapping[str, "float | Signal"] = field(default_factory=dict)
    baseline: Mapping[str, Signal] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _: KW_ONLY
    start_time: float | None = None
    events: tuple[Event, ...] = ()
    onset: float = 0.0
    order: int = 0
    session: str = ""
    dataset: str = ""
    block: str = ""
    device: str = ""
    epoch_onsets: tuple[float, ...] = ()
    baseline_events: tuple[Event, ...] = ()
    start_has_zone: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "events", self._indexed_events())
        for part in ("signals", "baseline"):
            object.__setattr__(self, part, {modality_name(m): s for m, s in getattr(self, part).items()})
        for part in ("subject", "id", "label", "session", "dataset"):
            if getattr(self, part) is not None:
                object.__setattr__(self, part, str(getattr(self, part)))

    @property
    def duration(self) -> float:
        """The length in seconds of the shortest signal, which is the time that every signal covers."""
        return min((signal.duration for signal in self.signals.values()), default=0.0)

    @property
    def name(self) -> str:
        """A phrase for messages, such as `trial 1 of subject p01`."""
        session = f" in session {self.session}" if self.session else ""
        return f"trial {self.id} of subject {self.subject}{session}" if self.subject else f"recording {self.id}".strip()

    def crop(self, start: float, duration: float | None = None) -> "Trial":
        """A new `Trial` of the `duration` seconds from `start` seconds. With no `duration`, it runs to the end.

        It keeps the events that begin in that period, and the bad periods that reach into it, with times from its
        start.
        """
        stop = np.inf if duration is None else start + duration
        events = self._indexed_events().between(start, stop) if self.events else []
        return replace(
            self,
            signals={modality: signal.crop(start, duration) for modality, signal in self.signals.items()},
            ratings={name: r.crop(start, duration) if isinstance(r, Signal) else r for name, r in self.ratings.items()},
            start_time=None if self.start_time is None else self.start_time + start,
            events=tuple(event._replace(onset=event.onset - start) for event in events),
            onset=self.onset + start,
            epoch_onsets=(),
        )

    def cut(self, start: float, duration: float | None = None) -> "Trial":
        """As `crop`, but the signals keep their `origin`, so that frames can be computed on the whole recording."""
        bad = self.bad_periods()
        signals = {modality: signal.cut(start, duration, bad) for modality, signal in self.signals.items()}
        return replace(replace(self, signals={}).crop(start, duration), signals=signals)

    def bad_periods(self) -> np.ndarray:
        """The periods that are annotated as bad, as an `(n, 2)` array of starts and stops in seconds."""
        numbers, periods = self._indexed_events().bad
        return periods[numbers >= len(self.epoch_onsets)]

    def _indexed_events(self) -> Events:
        return self.events if isinstance(self.events, Events) else Events(self.events)

    def rest(self) -> "Trial":
        """The resting `baseline` as a `Trial` of its own."""
        about: Any = {"events": self.baseline_events, "baseline_events": self.baseline_events}
        return Trial(self.baseline, self.subject, self.id, baseline=self.baseline, **about)

    def mean_rating(self, name: str) -> float:
        """The rating on the scale `name`, averaged over the trial if it changes. NaN if the trial has none."""
        rating = self.ratings.get(name, np.nan)
        return float(means_over(rating, np.zeros(1), np.array([self.duration]))[0])

    def usual_signals(self) -> dict[str, Signal]:
        """The signals by modality, less `acc`, `spo2`, `pupil` and `aux_NAME`, which runs use only on request."""
        return {modality: signal for modality, signal in self.signals.items() if modality in MODALITIES}

    @classmethod
    def from_mne(
        cls, raw: Any, *, modality: str | None = None, channels: Mapping[str, str] | None = None, **about: Any
    ) -> "Trial":
        """Make a `Trial` from an MNE object, with its channels sorted into modalities in standard units.

        Args:
            raw: an `mne.io.Raw`, or `mne.Epochs`. Epochs are laid end to end, and a run takes them apart again.
            modality, channels: as for `read_recording`.
            about: other fields of the trial, such as `subject`, `session` and `label`.
        """
        source = next(iter(getattr(raw, "filenames", ())), None)
        name = Path(source).stem if source else "raw"
        try:
            contents = mne_contents(raw)
        except PhysiofuseError as error:
            raise PhysiofuseError(f"recording {name}: {error}.") from None
        return replace(assemble(contents, name, modality=modality, overrides=channels), **about)


def trial_keys(columns: Container[Any]) -> list[str]:
    """The columns that together name a trial in a table."""
    return ["subject", *(name for name in ("dataset", "session") if name in columns), "trial"]


def means_over(rating: "float | Signal", starts: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """A rating in each period. NaN where a trace has no value."""
    if not isinstance(rating, Signal):
        return np.full(len(starts), float(rating))
    values = rating.data[0].astype(np.float64)
    sums, counts = (np.concatenate([[0], part.cumsum()]) for part in (np.nan_to_num(values), np.isfinite(values)))
    first = np.floor(starts * rating.sfreq + 1e-6).astype(int).clip(0, len(values))
    stop = np.ceil((starts + durations) * rating.sfreq - 1e-6).astype(int).clip(0, len(values))
    return (sums[stop] - sums[first]) / np.where(counts[stop] > counts[first], counts[stop] - counts[first], np.nan)


def assemble(
    contents: Contents,
    name: str,
    *,
    modality: str | None = None,
    overrides: Mapping[str, str] | None = None,
) -> Trial:
    """Sort one file's channels into modalities, in standard units, noting each one that is left out."""
    left_out: dict[str, list[str]] = defaultdict(list)
    doubted: dict[str, list[str]] = defaultdict(list)
    groups: dict[str, dict[tuple[float, str], dict[str, np.ndarray]]] = defaultdict(dict)
    channels = contents.channels
    verdicts = recognise(channels, modality=modality, overrides=overrides)
    copies = _copies(channels, verdicts)
    if copies:
        channels = [replace(channel, kind=REPEAT) if id(channel) in copies else channel for channel in channels]
        verdicts = recognise(channels, modality=modality, overrides=overrides)
    for channel, verdict in zip(channels, verdicts, strict=True):
        if verdict.modality is None:
            left_out[verdict.reason].append(channel.name.strip() or "(no name)")
            continue
        if verdict.reason:
            doubted[f"{verdict.reason}, but taken as {verdict.modality} on request"].append(verdict.name)
        samples, unit = normalise(channel.samples, channel.unit)
        group = groups[verdict.modality].setdefault((channel.sfreq, unit), {})
        group[verdict.name if verdict.name not in group else f"{verdict.name} #{len(group) + 1}"] = samples

    signals, notes = {}, [*contents.notes, *unused_overrides(channels, overrides)]
    for kind in in_order(groups):
        by_format = groups[kind]
        (sfreq, unit), group = max(by_format.items(), key=lambda item: (len(item[1]), item[0][0]))
        for other in by_format.values():
            if other is not group:
                left_out[f"another rate or unit than the other {kind} channels"] += other
        rows, longest = list(group.values()), max(map(len, group.values()))
        data = np.empty((len(rows), longest), np.float32)
        for row, samples in zip(data, rows, strict=True):
            row[: len(samples)], row[len(samples) :] = samples, np.nan  # two streams need not end together
        notes += unit_notes(kind, data, sfreq, unit)
        beats = next((each.beats for each in channels if each.beats is not None and each.name in group), None)
        signals[kind] = Signal(data, sfreq, tuple(group), unit).with_beats(beats)
        is_bare_column = len(channels) == 1 and not modality_of(channels[0].name)
        if kind == "hr" and is_bare_column and 300 < np.nanmedian(data) < 2500:
            raise PhysiofuseError(
                f"recording {name} holds values of about {np.nanmedian(data):.0f}, which are no heart rate. If they "
                "are the intervals between beats, put the header RR (ms) above them."
            )
    for reason, names in left_out.items():
        remedy = "; name their modality with the channels setting" if reason == UNRECOGNISED else ""
        if reason:  # none is given for the other modalities when one was asked for
            notes.append(f"left out {listed(names, 12)}: {reason}{remedy}")
    notes += [f"{listed(names)}: {doubt}" for doubt, names in doubted.items()]
    seconds = sum(event.duration for event in contents.events[len(contents.epoch_onsets) :] if event.is_bad)
    if seconds:
        notes.append(f"{span_of(seconds)} are annotated as bad")
    about: Any = {key: getattr(contents, key) for key in ("start_time", "start_has_zone", "device", "epoch_onsets")}
    return Trial(signals, id=name, notes=tuple(notes), events=tuple(contents.events), **about)


def _copies(channels: Sequence[Channel], verdicts: Sequence[Verdict]) -> set[int]:
    """The `id` of each channel that only repeats a sensor that another channel has."""
    by_modality = defaultdict(list)
    for channel, verdict in zip(channels, verdicts, strict=True):
        if verdict.modality in MODALITIES:
            by_modality[verdict.modality].append(channel)
    copies = {copy for group in by_modality.values() for copy in derived(group)}
    return copies | repeats([channel for channel in by_modality["eda"] if id(channel) not in copies])


def side_by_side(first: Signal, second: Signal) -> Signal:
    """The channels of two devices as one signal, at the higher rate, for as long as both last."""
    from physiofuse.signals.filters import resample

    sfreq = max(first.sfreq, second.sfreq)
    parts = [resample(part.data, part.sfreq, sfreq) for part in (first, second)]
    data = np.concatenate([part[:, : min(each.shape[1] for each in parts)] for part in parts])
    return Signal(data, sfreq, first.channels + second.channels, first.unit)
