"""`physiofuse.sync`: tries what two recordings share, the heart first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from physiofuse.clocks.beats import match_beats
from physiofuse.clocks.courses import match_courses
from physiofuse.clocks.search import Evidence, NoMatch
from physiofuse.io.recording import read_recording
from physiofuse.signals.heart import MIN_SFREQ, Beats, beats_of
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed, shown

Source = Trial | str | PathLike[str]


@dataclass(frozen=True)
class Match:
    """Time `t` of the other recording is `offset + t * (1 + drift_ppm / 1e6)` of the reference, in seconds.

    `matched` says what was compared, over `overlap_s`, and `correlation` how alike it was. `margin` is how many times
    stronger that is than the best other offset, and `scatter_s` how far single beats or pieces lie from the line.
    """

    offset: float
    drift_ppm: float
    matched: str
    correlation: float
    margin: float
    overlap_s: float
    scatter_s: float
    notes: tuple[str, ...]
    evidence: Evidence = field(repr=False, compare=False)


def sync(reference: Source, other: Source, **reading: Any) -> Match:
    """Find the offset and drift between two devices that recorded one person at one time. It needs no marker.

    It matches their heart beats, or else their movement or another modality that both have. A pulse arrives after its
    heart beat, and that travel time is part of the offset.

    Args:
        reference, other: each a `Trial`, or the path of a recording. Their rates and lengths may differ.
        reading: options of `read_recording`, for the paths.

    Returns:
        A `Match`. Time `t` of `other` is `match.offset + t * (1 + match.drift_ppm / 1e6)` of `reference`, in seconds.

    Raises:
        PhysiofuseError: if no match is certain, as with two people, no overlap, or a device that lost samples.
    """
    first, second = (s if isinstance(s, Trial) else read_recording(s, **reading) for s in (reference, other))
    reasons = []
    for matched, notes, attempt in _ways(first, second):
        try:
            found = attempt()
        except NoMatch as reason:
            reasons.append(f"By {matched}, {reason}.")
            continue
        line = found.line
        overlap = min(first.duration, line.offset + second.duration * (1 + line.drift)) - max(0, line.offset)
        scatter = float(np.median(np.abs(line(found.times) - found.times - found.lags)))
        return Match(
            line.offset, line.drift * 1e6, matched, found.correlation, found.margin, overlap, scatter, notes, found
        )
    names = [s.name if isinstance(s, Trial) else shown(s) for s in (reference, other)]
    if not reasons:
        has = [listed(trial.signals) or "no recognised channel" for trial in (first, second)]
        raise PhysiofuseError(
            f"{names[0]} has {has[0]}, and {names[1]} has {has[1]}: nothing to match their clocks by. Both need an "
            "ECG or a pulse, or else the same modality. Name their channels if they have one."
        )
    raise PhysiofuseError(
        f"No match of {names[1]} to {names[0]} is certain. {' '.join(reasons)} "
        "Check that both recorded one person at one time, or place them by start times or a marker."
    )


def _ways(first: Trial, second: Trial) -> Iterator[tuple[str, tuple[str, ...], Callable[[], Evidence]]]:
    ours, theirs = _beats(first), _beats(second)
    # Like with like first, as nothing then travels between the two.
    for a, b in sorted(((a, b) for a in ours for b in theirs), key=lambda pair: pair[0] != pair[1]):
        notes: tuple[str, ...] = ()
        if a != b:
            notes = (
                "The pulse's travel time from the heart, with any delay in its sensor, is part of the offset: it "
                f"places the other recording that much too {'late' if a == 'bvp' else 'early'}, usually 0.1 to 0.6 s.",
            )
        elif a == "bvp":
            notes = ("Any difference in the pulse's travel time to the two sensors is part of the offset.",)
        yield f"heart beats ({a} and {b})", notes, partial(match_beats, ours[a], theirs[b])
    shared = [modality for modality in first.signals if modality in second.signals and modality not in MIN_SFREQ]
    for modality in sorted(shared, key=lambda modality: (modality != "acc", modality in ("hr", "temp", "spo2"))):
        attempt = partial(match_courses, first.signals[modality], second.signals[modality], modality)
        yield "movement (acc)" if modality == "acc" else f"the course of {modality}", (), attempt


def _beats(trial: Trial) -> dict[str, Beats]:
    found = {}
    for kind in filter(trial.signals.__contains__, MIN_SFREQ):
        signal = trial.signals[kind]
        whole = repair(signal, kind, most_missing=1).signal
        found[kind] = beats_of(whole.data if whole else np.zeros((1, 1)), signal.sfreq, kind)
    return found
