"""The one place that turns time stamps into a clock: a sampling rate, and the samples that were lost.

A stamp is the time of its sample plus a delay. The delay comes from rounding, jitter, or a buffer that delivers rows in
bursts, and it always falls back. A loss makes all later rows late for good, which tells it from a delay.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

USUAL_TOLERANCE_S = 0.25
_AT_ONCE = 100_000
_WINDOW = 32  # stamps, within which a mere delay has passed


class UnusableTimes(ValueError):
    """Stamps that give no clock. `row` is where that shows."""

    def __init__(self, cause: str, row: int) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True)
class Clock:
    """A rate for `rows`. `positions` are their sample numbers, if any samples were lost.

    `start` is the first stamp in seconds. `has_zone` is False if that is a time on the wall, in an unknown time zone.
    `stray_s` is how far the stamps wander from the even rate, if that is beyond the tolerance.
    """

    sfreq: float
    rows: int
    positions: np.ndarray | None = None
    start: float = 0.0
    has_zone: bool = False
    stray_s: float = 0.0

    @property
    def length(self) -> int:
        return self.rows if self.positions is None else int(self.positions[-1]) + 1

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.length > self.rows:
            notes.append(f"it skips {self.length - self.rows} samples, which count as missing")
        if self.stray_s:
            notes.append(f"its stamps stray by {self.stray_s:.2g} s from an even rate, so times are that uncertain")
        return notes

    def place(self, values: np.ndarray) -> np.ndarray:
        """A column, with NaN for the samples that were lost."""
        if self.positions is None:
            return values
        samples = np.full(self.length, np.nan, np.float32)
        samples[self.positions] = values
        return samples

    def seconds(self, rows: np.ndarray) -> np.ndarray:
        return (rows if self.positions is None else self.positions[rows]) / self.sfreq


@dataclass(frozen=True)
class Counter:
    """What a counter that wraps around says: each row's sample number, but for losses of whole `cycle`s."""

    positions: np.ndarray
    cycle: int

    @classmethod
    def of(cls, column: np.ndarray) -> "Counter | None":
        """None for a column that mostly does not count. One may count blocks of rows, if all are of one size."""
        steps = np.diff(column.astype(np.float64))
        firsts = np.flatnonzero(steps) + 1
        sizes = np.diff(firsts)
        if len(sizes) and (size := int(sizes[0])) > 1 and (sizes == size).all():
            blocks = cls.of(column[np.append(0, firsts)])
            if blocks is None:
                return None
            numbers = np.searchsorted(firsts, np.arange(len(column)), "right")
            return cls(np.arange(len(column)) + size * (blocks.positions[numbers] - numbers), size * blocks.cycle)
        if len(steps) < 8 or not np.isfinite(steps).all():
            return None
        step, span = np.median(steps), float(np.ptp(column))
        if step < 1 or np.mean(steps == step) < 0.8:
            return None
        advances = (np.where(steps < 0, steps + span + step, steps) / step).round().clip(min=1)
        advances[advances > 2**16] = 1  # a counter that was reset
        return cls(np.concatenate([[0], advances.cumsum()]).astype(np.int64), round(span / step) + 1)


def counted_clock(column: np.ndarray, sfreq: float) -> Clock:
    """The clock of rows that have a counter and a stated rate, and no stamps."""
    counter = Counter.of(column)
    return _clock(sfreq, counter.positions) if counter else Clock(sfreq, len(column))


def read_clock(
    seconds: np.ndarray,
    *,
    nominal: Sequence[float] = (),
    within: float = 0.0,
    tolerance_s: float = USUAL_TOLERANCE_S,
    bursts: bool = False,
    counter: Counter | None = None,
) -> Clock:
    """The clock of rows with these stamps. Raises `UnusableTimes` if they run backwards, stand still or change pace.

    The rate is the measured one, unless a whole or `nominal` rate is as good: the stamps cannot tell the two apart, or
    the nominal rate lies `within` that share and puts no row more than `tolerance_s` from its stamp.
    `bursts` says that a computer stamped the rows as they arrived, so that the stamps may even step back a little.
    """
    elapsed = seconds[-1] - seconds[0]
    if counter is None and (step_range := _even_steps(seconds, tolerance_s)) is not None:
        sfreq = _likely_rate((len(seconds) - 1) / elapsed, step_range / elapsed, nominal)
        return Clock(_nominal_rate(sfreq, elapsed, nominal, within, tolerance_s), len(seconds))

    seconds = seconds - seconds[0]
    steps = np.diff(seconds)
    period = rough_period(seconds)
    if steps.min() < -max(5 if bursts else 0.25, 4 * period) or period <= 0:
        raise UnusableTimes("does not advance", int(np.argmin(steps)) + 1)
    if steps.max() > 60 and np.mean(steps == 0) > 0.99 and np.count_nonzero(steps) < 3 + len(steps) / 5000:
        raise UnusableTimes("does not advance", 1)

    positions = counter.positions if counter else np.arange(len(seconds))
    # Only the last row of a burst is stamped near the time of its sample.
    is_in_bursts = np.median(steps) < 0.6 * period
    anchors = np.flatnonzero(np.append(steps >= (1 if is_in_bursts else 0.25) * period, True))
    if len(anchors) < 3:
        anchors = np.array([0, len(seconds) - 1])
    stamps = _Stamps(seconds[anchors], positions[anchors])
    if counter is None and len(anchors) == len(seconds) and (losses := _losses_on_a_grid(steps, nominal)) is not None:
        period, doubt = stamps.period(losses, period)
    else:  # a busy computer can fall behind by a sample or two for good
        losses, period, doubt = stamps.losses(period, least_samples=3 if bursts else 0.6)
    sfreq = _likely_rate(1 / period, doubt, nominal)

    lost = np.zeros(len(seconds), np.int64)
    lost[anchors[losses] + 1] = stamps.lost_samples(losses, 1 / sfreq)
    if counter:  # it misses only whole cycles, unless it jumps because it starts anew after a pause
        by_stamps = lost[anchors[losses] + 1]
        in_cycles = (by_stamps / counter.cycle).round().astype(np.int64) * counter.cycle
        jumps = np.diff(stamps.positions)[losses] != np.diff(anchors)[losses]
        starts_anew = jumps & (np.abs(by_stamps - in_cycles) > 3 + 2 * stamps.jitter(period) * sfreq)
        lost[anchors[losses] + 1] = np.where(starts_anew, by_stamps, in_cycles)
    positions = positions + lost.cumsum()
    stamps = _Stamps(seconds[anchors], positions[anchors])
    period, doubt = stamps.period(np.empty(0, int), period)
    if abs(sfreq * period - 1) > doubt:
        sfreq = _likely_rate(1 / period, doubt, nominal)

    stray_s, row = stamps.stray(period)
    if stray_s <= max(USUAL_TOLERANCE_S, 2 * period, 2 * stamps.jitter(period)):
        return _clock(_nominal_rate(sfreq, elapsed, nominal, within, tolerance_s), positions)
    if counter and counter.cycle > 1:  # a counter may also stand still during a pause
        options: Any = {"nominal": nominal, "within": within, "tolerance_s": tolerance_s, "bursts": bursts}
        return read_clock(seconds, **options, counter=replace(counter, cycle=1))
    fastest = 1 / stamps.shortest_period()
    rates = [rate for rate in nominal if rate > sfreq and abs(fastest / rate - 1) < 0.005]
    if rates:
        return at_rate(_clock(sfreq, positions), seconds, rates[0])  # losses too short to find one by one
    if stray_s > max(2.0, 0.05 * elapsed, 10 * period):
        raise UnusableTimes("changes its pace", int(anchors[row]))
    return replace(_clock(sfreq, positions), stray_s=stray_s)


def at_rate(clock: Clock, seconds: np.ndarray, sfreq: float) -> Clock:
    """`clock` at a rate that is known to hold. Samples count as lost wherever the rows fall behind it for good."""
    positions = np.arange(clock.rows) if clock.positions is None else clock.positions
    if clock.sfreq < sfreq:
        positions = _with_losses(positions, seconds, sfreq)
    return replace(_clock(sfreq, positions), start=clock.start, has_zone=clock.has_zone)


def exact_clock(seconds: np.ndarray, sfreq: float) -> Clock:
    """The clock of rows that a device stamped by its own sampling clock. The stamps may be rounded down."""
    is_forward = np.diff(seconds) >= 0
    if not is_forward.all():
        raise UnusableTimes("does not advance", int(is_forward.argmin()) + 1)
    return _clock(sfreq, _with_losses(np.arange(len(seconds)), seconds, sfreq))


def _with_losses(positions: np.ndarray, seconds: np.ndarray, sfreq: float) -> np.ndarray:
    behind = np.minimum.accumulate(((seconds - seconds[0]) * sfreq - positions)[::-1])[::-1]
    return positions + (behind - behind[0]).round().clip(max=2**40).astype(np.int64)


def rough_period(times: np.ndarray) -> float:
    """The usual time from row to row, over spans that outlast a burst and that mostly hold no long pause."""
    span = int(np.clip(len(times) // 8, 1, 2000))
    firsts = np.arange(0, len(times) - span, 1 + len(times) // 5000)
    usual = float(np.median(times[firsts + span] - times[firsts])) / span
    overall = float(times[-1] - times[0]) / (len(times) - 1)
    is_within_bursts = usual < overall / 4 and np.count_nonzero(np.diff(times) > 50 * usual) >= 4
    return overall if usual <= 0 or (is_within_bursts and span < 500) else usual


def _clock(sfreq: float, positions: np.ndarray) -> Clock:
    is_whole = positions[-1] == len(positions) - 1
    return Clock(float(sfreq), len(positions), None if is_whole else positions)


def _even_steps(seconds: np.ndarray, tolerance_s: float) -> float | None:
    """The range of the steps, if they are so even that nothing was lost. It needs no copy of a long column."""
    parts = (np.diff(seconds[first : first + _AT_ONCE + 1]) for first in range(0, len(seconds) - 1, _AT_ONCE))
    extremes = [extreme for steps in parts for extreme in (steps.min(), steps.max())]
    rows = np.linspace(0, len(seconds) - 1, 50).round().astype(int)
    stray_s = np.ptp(seconds[rows] - rows * (seconds[-1] - seconds[0]) / rows[-1])
    is_even = max(extremes) < 1.5 * min(extremes) and stray_s <= max(tolerance_s, 2 * max(extremes))
    return float(np.ptp(extremes)) if is_even else None


def _losses_on_a_grid(steps: np.ndarray, nominal: Sequence[float]) -> np.ndarray | None:
    """The steps that skip samples, if the stamps are exact multiples of one period. Even many losses show there."""
    tick = np.median(steps)
    if tick <= 0 or steps.min() <= 0.5 * tick:
        return None
    ticks = steps / tick
    is_whole, skips = np.abs(ticks - ticks.round()) < 0.15, ticks > 1.6
    short_skips = skips & (ticks < 20)  # over a long pause, the tick's own error adds up
    if is_whole.mean() < 0.95 or is_whole[short_skips].sum() < 0.8 * short_skips.sum():
        return None
    # Stamps that were rounded to a coarse tick skip one tick at regular intervals.
    apart = np.diff(np.flatnonzero(ticks.round() == 2))
    is_rounded = len(apart) >= 8 and np.mean(np.abs(apart - np.median(apart)) <= 1) > 0.8
    if is_rounded and not any(abs(rate * tick - 1) < 1e-3 for rate in nominal):
        return None
    return np.flatnonzero(skips)


def _likely_rate(sfreq: float, doubt: float, nominal: Sequence[float]) -> float:
    """A nominal or whole rate within the share `doubt` of the measured `sfreq`, or else `sfreq`."""
    doubt = min(doubt + 1e-6, 0.02)
    for rates in (nominal, [max(1, round(sfreq))]):
        near = [rate for rate in rates if abs(sfreq / rate - 1) <= doubt]
        if near:
            return float(min(near, key=lambda rate: abs(rate - sfreq)))
    return float(sfreq)


def _nominal_rate(sfreq: float, elapsed_s: float, nominal: Sequence[float], within: float, tolerance_s: float) -> float:
    near = [rate for rate in nominal if abs(sfreq / rate - 1) <= min(within, tolerance_s / elapsed_s)]
    return float(min(near, key=lambda rate: abs(rate - sfreq), default=sfreq))


@dataclass(frozen=True)
class _Stamps:
    """The `seconds` of the samples numbered `positions`. A loss is given as the index of the stamp before it."""

    seconds: np.ndarray
    positions: np.ndarray

    def lateness(self, period: float) -> np.ndarray:
        return self.seconds - self.positions * period

    def jitter(self, period: float) -> float:
        """How much the delay changes from stamp to stamp, at most but for one time in ten."""
        changes = np.diff(self.lateness(period))
        falls = -changes[changes < 0]  # no loss is among these
        return float(np.quantile(falls, 0.9)) if len(falls) else 0.0

    def losses(self, period: float, least_samples: float) -> tuple[np.ndarray, float, float]:
        """The losses, the period between them, and that period's relative doubt. Each improves the other."""
        losses, doubt = np.empty(0, int), 0.0
        for _ in range(3):
            losses = self._lasting_rises(period, least_samples)
            period, doubt = self.period(losses, period)
        return losses, period, doubt

    def period(self, losses: np.ndarray, period: float) -> tuple[float, float]:
        """The common slope of the stretches between `losses`, or else `period`, and its relative doubt."""
        stretch, weights, doubt = self._stretches(losses), np.ones(len(self.seconds)), 0.02
        for _ in range(3):  # each pass leaves out the stamps that the pass before found far too late
            counts = np.bincount(stretch, weights).clip(min=1)
            x, y = (v - (np.bincount(stretch, v * weights) / counts)[stretch] for v in (self.positions, self.seconds))
            if (weights * x) @ y <= 0:
                break
            period = float((weights * x) @ y / ((weights * x) @ x))
            errors = y - period * x
            standard_error = np.sqrt(np.average(errors**2, weights=weights) / ((weights * x) @ x))
            doubt, usual = float(4 * standard_error / period), np.median(errors)
            is_usual = errors - usual <= 6 * np.median(np.abs(errors - usual)) + period
            if np.array_equal(is_usual, weights):
                break
            weights = is_usual.astype(float)
        return period, doubt

    def lost_samples(self, losses: np.ndarray, period: float) -> np.ndarray:
        """How many samples each loss took. Rounding errors do not add up from loss to loss."""
        levels = pd.Series(self.lateness(period)).groupby(self._stretches(losses)).median().to_numpy()
        so_far = np.maximum.accumulate(((levels - levels[0]) / period).round().clip(max=2**40))
        return np.diff(so_far).astype(np.int64)

    def stray(self, period: float) -> tuple[float, int]:
        """How far the usual lateness wanders, in seconds, and the stamp at which it is farthest."""
        size = int(np.clip(len(self.seconds) // 8, 1, _WINDOW))
        levels = np.median(self.lateness(period)[: len(self.seconds) // size * size].reshape(-1, size), axis=1)
        levels = pd.Series(levels).rolling(1 + len(levels) // 8, min_periods=1).min().to_numpy()  # less any stall
        return float(np.ptp(levels)), size * int(np.abs(levels - levels[0]).argmax())

    def shortest_period(self) -> float:
        """The period in the stretches with the fewest losses."""
        edges = np.unique(np.linspace(0, len(self.seconds) - 1, 17).astype(int))
        return float(np.quantile(np.diff(self.seconds[edges]) / np.diff(self.positions[edges]), 0.25))

    def _stretches(self, losses: np.ndarray) -> np.ndarray:
        return np.searchsorted(losses, np.arange(len(self.seconds)))

    def _lasting_rises(self, period: float, least_samples: float) -> np.ndarray:
        """The stamps after which the rows are later, and do not catch up as they do when a buffer was merely late."""
        lateness, least = self.lateness(period), max(least_samples * period, 1.5 * self.jitter(period))
        ahead = pd.Series(lateness[::-1]).rolling(_WINDOW, min_periods=1).min().to_numpy()[::-1]
        rises = np.flatnonzero(np.diff(ahead) > least)
        sizes = ahead[rises + 1] - ahead[rises]
        # A long stall takes longer than the window to catch up.
        reaches = np.searchsorted(self.positions, self.positions[rises + 1] + 3 * sizes / period)
        lasts = np.ones(len(rises), bool)
        for number in np.flatnonzero(reaches > rises + 1 + _WINDOW):
            lasts[number] = (
                lateness[rises[number] + 1 : reaches[number]].min() - ahead[rises[number]] > sizes[number] / 2
            )
        # The last stamps have had no chance to catch up.
        is_near_the_end = rises >= len(lateness) - _WINDOW // 4
        return rises[lasts & ~(is_near_the_end & (sizes < max(3 * least, USUAL_TOLERANCE_S)))]
