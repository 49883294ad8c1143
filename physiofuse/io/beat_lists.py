"""Lists with a row for each heart beat, as chest straps export them. Their rows are no samples."""

import re

import numpy as np

from physiofuse.io.limits import check_samples
from physiofuse.signals.channels import Channel
from physiofuse.support.errors import PhysiofuseError, shown

INTERVALS = re.compile(r"(r-?r|nn|pp|ibi|rri|ppi|inter-?beat)([ _-]?(intervals?|ms))?s?", re.I)
_RATE_HZ, _LONGEST_BRIDGE_S = 4.0, 3.0
_POSSIBLE_S = (0.05, 60.0)


def in_seconds(intervals: np.ndarray) -> np.ndarray | None:
    """Beat intervals that are given in s or ms. None for other values, such as a respiration rate named RR."""
    known = intervals[np.isfinite(intervals) & (intervals > 0)]
    for unit_s in (1.0, 1e-3) if len(known) > 1 else ():
        if 0.25 <= np.median(known) * unit_s <= 2.5:
            return intervals.astype(np.float64) * unit_s
    return None


def is_row_per_beat(intervals_s: np.ndarray, stamps_s: np.ndarray) -> bool:
    """Whether the rows lie as far apart as the beats, unlike rows at an even rate that hold the last interval."""
    steps, span = np.diff(stamps_s), min(10, len(stamps_s) - 1)
    if steps.max() < 1.05 * steps.min() and np.nanmax(np.abs(steps - intervals_s[1:])) > 0.02:
        return False
    if np.mean(np.abs(steps - intervals_s[1:]) < 0.02) > 0.5:  # exact stamps, with any number of gaps
        return True
    sums = np.nan_to_num(intervals_s, posinf=0).cumsum()
    passed, summed = stamps_s[span:] - stamps_s[:-span], sums[span:] - sums[:-span]
    return bool(np.mean(np.abs(passed - summed) < 0.1 * summed + 0.1) > 0.7)


def heart_rate(source: object, name: str, intervals_s: np.ndarray, stamps_s: np.ndarray | None) -> Channel:
    """The rate on an even grid, with its beats. It is missing where the list skips over a few seconds.

    `stamps_s` are the seconds from time 0 at which the intervals ended, or arrived. They only place the gaps: between
    gaps the beats follow from the intervals, which are more exact. Without stamps, a missing interval is a gap
    of the usual length.
    """
    is_listed = np.isfinite(intervals_s) & (intervals_s > 0)
    is_known = is_listed & (intervals_s > _POSSIBLE_S[0]) & (intervals_s < _POSSIBLE_S[1])
    if is_known.sum() < 0.9 * is_listed.sum():
        raise PhysiofuseError(
            f"{shown(source)}: many intervals in {name} are impossible beside the rest, as when 1,035 ms is taken for "
            "1.035. Write them all in one unit, with no thousands separator."
        )
    ends = np.where(np.isfinite(intervals_s), intervals_s.clip(min=0), np.median(intervals_s[is_known])).cumsum()
    intervals_s, ends = intervals_s[is_known], ends[is_known]
    if stamps_s is not None:
        ends = intervals_s.cumsum()
        lateness = stamps_s[is_known] - ends
        lasting = np.minimum.accumulate(lateness[::-1])[::-1]
        is_gap = np.diff(lasting) > 0.25 + 4 * np.median(np.abs(np.diff(lateness)))
        firsts = np.flatnonzero(np.concatenate([[True], is_gap]))
        ends = ends + np.repeat(lasting[firsts], np.diff(firsts, append=len(ends)))
    count = max(2, round(ends[-1] * _RATE_HZ))
    check_samples(source, count)
    times, middles = np.arange(count) / _RATE_HZ, ends - intervals_s / 2
    samples = np.interp(times, middles, 60 / intervals_s).astype(np.float32)
    following = np.searchsorted(ends, times).clip(max=len(ends) - 1)
    starts = ends - intervals_s
    gaps = starts - np.concatenate([[0], ends[:-1]])
    samples[(times < starts[following]) & (gaps[following] > _LONGEST_BRIDGE_S)] = np.nan
    return Channel(name, samples, _RATE_HZ, "bpm", "hr", beats=np.stack([starts, ends], axis=1))
