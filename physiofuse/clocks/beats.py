"""Matching by heart beats: their intervals are a fingerprint that an ECG and a pulse sensor share."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from physiofuse.clocks.search import Evidence, Line, NoMatch, Peak, check_no_jump, chunks, fit_line, peaks, strength
from physiofuse.signals.heart import Beats, departures, held
from physiofuse.signals.periods import within

_HZ, _LEAST_BEATS, _RIVALS = 10, 25, 12
_PAIRED_S, _IN_STEP_S, _BLOCK = 0.2, 0.08, 30
# Strangers' best match reaches a strength of about 4, and their next best is as good.
_LEAST_STRENGTH, _LEAST_MARGIN, _LEAST_IN_STEP = 5.0, 1.25, 0.85


class _Fit(NamedTuple):
    strength: float
    correlation: float
    line: Line


def match_beats(reference: Beats, other: Beats) -> Evidence:
    """The intervals say roughly where; pairing the beats there gives the line, and tells it from its rivals."""
    if min(reference.good.sum(), other.good.sum()) < _LEAST_BEATS:
        which = "the reference" if reference.good.sum() < _LEAST_BEATS else "the other recording"
        raise NoMatch(f"{which} has fewer than {_LEAST_BEATS} clear beats")
    marks = [departures(beats) for beats in (reference, other)]
    first, second = (held(beats, values[[0, 2]], _HZ) for beats, values in zip((reference, other), marks, strict=True))
    parts = product(zip(first, second, strict=True), chunks(second.shape[1], first.shape[1], _HZ))
    seeds = [peak for (ours, theirs), part in parts for peak in peaks(ours, theirs, _HZ, part, 20, 0.4, _RIVALS)]
    fits: list[_Fit] = []
    for seed in sorted(seeds, reverse=True):
        if len(fits) < _RIVALS and not any(_is_on(fit.line, seed.time, seed.lag) for fit in fits):
            line = _grown(reference, other, seed)
            if not any(_is_on(fit.line, seed.time, line(np.array(seed.time)) - seed.time) for fit in fits):
                fits.append(_scored(reference, other, marks, line))
    no_fit = _Fit(0, 0, Line(0, 0))
    best, rival, *_ = [*sorted(fits, reverse=True), no_fit, no_fit]
    rows, errors = _pairs(reference, other, best.line)
    in_step = np.abs(errors) < _IN_STEP_S
    blocks = np.array(
        [block.mean() > 0.6 for block in np.array_split(in_step, max(1, len(rows) // _BLOCK)) if len(block)]
    )
    stays_in_step = bool(len(blocks)) and blocks.mean() >= _LEAST_IN_STEP
    margin = best.strength / max(rival.strength, 1e-3)
    if best.strength < _LEAST_STRENGTH or margin < _LEAST_MARGIN:
        if (stays_in_step and len(rows) > min(reference.good.sum(), other.good.sum()) / 2) or max(
            _unsteadiness(reference), _unsteadiness(other)
        ) < 0.004:
            raise NoMatch("the rhythm is too steady to tell one beat from another")
        raise NoMatch("no stretch of beats is clearly the same, as with two people, no overlap or a poor signal")
    if not stays_in_step:
        raise NoMatch(
            f"the beats stay in step for only {blocks.mean():.0%} of the overlap, as when a device lost samples"
        )
    check_no_jump(first[1], second[1], _HZ, best.line, 0.3)
    times = other.times[rows[in_step]]
    lags = best.line(times) - times + errors[in_step]
    courses = [(beats.middles[beats.good], beats.intervals[beats.good]) for beats in (reference, other)]
    return Evidence(best.line, best.correlation, margin, times, lags, (courses[0], courses[1]))


def _is_on(line: Line, time: float, lag: float | np.ndarray) -> bool:
    return bool(abs(line.offset + line.drift * time - lag) < 0.25)


def _unsteadiness(beats: Beats) -> float:
    return float(np.quantile(np.abs(beats.intervals - ndimage.median_filter(beats.intervals, 9))[beats.good], 0.75))


def _pairs(reference: Beats, other: Beats, line: Line) -> tuple[np.ndarray, np.ndarray]:
    """The trusted beats of `other` where the reference has a rate, and how much later its nearest beat is."""
    rows = np.flatnonzero(other.good)
    placed = line(other.times[rows])
    inside = (placed > reference.times[0]) & (placed < reference.times[-1]) & ~within(placed, reference.poor)
    rows, placed = rows[inside], placed[inside]
    nearest = np.searchsorted(reference.middles, placed)
    return rows, reference.times[nearest] - placed


def _grown(reference: Beats, other: Beats, seed: Peak) -> Line:
    """From the seed outwards, so that the drift is known before it could carry a beat to its neighbour."""
    line, reach = Line(seed.lag, 0.0), 60.0
    for _ in range(2 + max(1, int(np.ceil(np.log2(other.duration / reach))))):
        rows, errors = _pairs(reference, other, line)
        times = other.times[rows]
        near = (np.abs(times - seed.time) < reach) & (np.abs(errors) < _PAIRED_S)
        if near.sum() >= 8:
            line = fit_line(times[near], line(times[near]) - times[near] + errors[near])
        reach *= 2
    return line


def _scored(reference: Beats, other: Beats, marks: list[np.ndarray], line: Line) -> _Fit:
    """By how alike the intervals are that lie side by side."""
    placed = line(other.middles)
    rows = np.searchsorted(reference.times, placed) - 1
    inside = (
        (rows >= 0)
        & (rows < len(reference.intervals))
        & ~within(other.middles, other.poor)
        & ~within(placed, reference.poor)
    )
    if inside.sum() < _LEAST_BEATS:
        return _Fit(0.0, 0.0, line)
    x, y = (values - values.mean(axis=1, keepdims=True) for values in (marks[0][:, rows[inside]], marks[1][:, inside]))
    correlations = (x * y).sum(axis=1) / np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1) + 1e-30)
    return _Fit(float(strength(correlations, inside.sum()).mean()), float(correlations.max()), line)
