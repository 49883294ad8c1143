"""Putting a trial back into the recording that it was cut from, and finding samples that two signals share."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from physiofuse.signals.contents import Event
from physiofuse.signals.trial import Signal, Trial

_PROBE_SAMPLES, _MARGIN_S = 32, 60.0


@dataclass(frozen=True)
class Recording:
    """All that a trial's devices recorded together. Equal for the trials of one recording.

    `parts` has each modality, its whole signal, and the seconds of that signal which came before the recording.
    A `duration` of None reaches to the signals' ends.
    """

    parts: tuple[tuple[str, Signal, float], ...]
    bad: tuple[tuple[float, float], ...]
    duration: float | None = None

    def as_trial(self, like: Trial) -> Trial:
        """The recording as one long trial, with the subject and id of `like`."""
        signals = {modality: whole.crop(skipped, self.duration) for modality, whole, skipped in self.parts}
        events = tuple(Event(start, stop - start, "BAD") for start, stop in self.bad)
        return Trial(signals, like.subject, like.id, session=like.session, events=events)


def recording_of(
    trial: Trial, modalities: Iterable[str], step_s: float = 0.0, past_s: float = 0.0
) -> tuple[Recording, float] | None:
    """The recording of the trial's `modalities`, and the seconds into it at which the trial starts.

    With `step_s`, the recording begins a whole number of steps before the trial, to within a quarter of a second.
    Where devices were given different onsets, each trial may pair them in its own way, and so have a recording of its
    own. That then holds only `past_s` and `_MARGIN_S` before the trial, and `_MARGIN_S` after it.
    Returns None if any of the signals was not cut from a recording.
    """
    wanted = set(modalities)
    signals = {modality: signal for modality, signal in trial.signals.items() if modality in wanted}
    origins = {modality: signal.origin for modality, signal in signals.items() if signal.origin}
    if not origins or len(origins) < len(signals):
        return None
    starts = [origin.start for origin in origins.values()]
    start, duration = min(starts), None
    if max(starts) - start > 1e-3:
        start = min(start, past_s + _MARGIN_S)
        duration = start + max(signal.duration for signal in signals.values()) + _MARGIN_S
    if step_s > 0.5:
        start -= round(2 * (round(start, 3) % step_s)) / 2
    parts, bad = [], set()
    for modality, origin in origins.items():
        skipped = round(origin.start - start, 3)
        parts.append((modality, origin.whole, skipped))
        bad |= {(first, stop) for first, stop in (origin.bad - skipped).round(6).tolist()}
    return Recording(tuple(parts), tuple(sorted(bad)), duration), max(0.0, start)


def shared_period(signal: Signal, other: Signal) -> tuple[float, float] | None:
    """The start and stop, in seconds of `signal`, of a stretch at either's start that has the same samples in both."""
    ours, theirs = signal.data[0], other.data[0]
    for inner, outer, is_ours_outer in ((theirs, ours, True), (ours, theirs, False)):
        first, misfit = divmod(outer.tobytes().find(inner[:_PROBE_SAMPLES].tobytes()), outer.itemsize)
        length = min(len(inner), len(outer) - first)
        if first < 0 or misfit or len(np.unique(inner[:length])) < 16:
            continue
        if np.array_equal(inner[:length], outer[first : first + length], equal_nan=True):
            start = first if is_ours_outer else 0
            return start / signal.sfreq, (start + length) / signal.sfreq
    return None
