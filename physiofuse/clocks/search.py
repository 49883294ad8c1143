"""Where a piece of one course fits into another, and the straight line through such fits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from physiofuse.support.errors import PhysiofuseError

LARGEST_DRIFT = 2e-3
_USUAL_DRIFT = 5e-4
_CHUNK_S = 480  # over which the largest drift smears a peak by less than a beat
_MOST_CHUNKS = 16
_PIECE_S, _REACH_S = 40, 120  # of the search for lost samples


class NoMatch(PhysiofuseError):
    """Why one way of matching is not certain."""


class Line(NamedTuple):
    """Time `t` of the other recording is `offset + t * (1 + drift)` of the reference."""

    offset: float
    drift: float

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.offset + times * (1 + self.drift)


@dataclass(frozen=True, eq=False)
class Evidence:
    """A match, and what shows it.

    `times` of the other recording have measured `lags`. `courses` are what was compared, as `(times, values)` on each
    device's own clock. `margin` is how many times stronger the match is than the best other one.
    """

    line: Line
    correlation: float
    margin: float
    times: np.ndarray
    lags: np.ndarray
    courses: tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def strength(correlation: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
    """Fisher's z: unlike a correlation, it tells 0.99 from 0.9 clearly, and a long overlap from a short one."""
    return np.arctanh(np.clip(correlation, -0.999, 0.999)) * np.sqrt(count)


def slide(reference: np.ndarray, piece: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    """The correlation and the overlap with `piece` starting at each sample from `1 - len(piece)` of `reference`.

    Both have a mean of 0, and are 0 where they are missing. An overlap of under `least` samples gives 0.
    """
    products = signal.oaconvolve(reference, piece[::-1])
    starts = np.arange(1 - len(piece), len(reference))

    def sums(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        so_far = np.concatenate([[0], np.cumsum(values)])
        return so_far[stop.clip(0, len(values))] - so_far[first.clip(0, len(values))]

    theirs, ours = (starts, starts + len(piece)), (-starts, len(reference) - starts)
    energies = sums(reference**2, *theirs) * sums(piece**2, *ours)
    overlap = np.minimum(sums(reference != 0, *theirs), sums(piece != 0, *ours))
    usable = (overlap >= least) & (energies > 1e-12 * energies.max())
    return np.where(usable, products / np.sqrt(np.where(usable, energies, 1)), 0), overlap


class Peak(NamedTuple):
    """Around `time` of the other recording, the reference's clock reads `lag` more."""

    strength: float
    correlation: float
    time: float
    lag: float


def peaks(
    reference: np.ndarray, other: np.ndarray, sfreq: float, part: slice, least_s: float, apart_s: float, most: int
) -> list[Peak]:
    """The best places for `other[part]`, best first, refined to below a sample."""
    piece = other[part]
    correlation, overlap = slide(reference, piece, round(least_s * sfreq))
    scores = strength(correlation, overlap / sfreq)
    found = signal.find_peaks(scores, height=1e-9)[0]
    chosen: list[Peak] = []
    for place in found[np.argsort(-scores[found])[: 50 * most]]:
        before, at, after = correlation[place - 1 : place + 2]
        start = place + 1 - len(piece)
        shift = np.clip(0.5 * (before - after) / min(before - 2 * at + after, -1e-12), -0.5, 0.5)
        middle = part.start + (max(0, -start) + min(len(piece), len(reference) - start)) / 2
        lag = (start + shift - part.start) / sfreq
        if len(chosen) < most and all(abs(lag - peak.lag) > apart_s for peak in chosen):
            chosen.append(Peak(float(scores[place]), float(at), middle / sfreq, float(lag)))
    return chosen


def chunks(length: int, reference_length: int, sfreq: float) -> list[slice]:
    """The parts of the other course to seek in the reference. Both lengths are in samples.

    Long recordings need only some: an overlap holds an end of the other course, or else all of the reference.
    """
    edges = np.linspace(0, length, 1 + max(1, round(length / sfreq / _CHUNK_S))).astype(int).tolist()
    count = max(_MOST_CHUNKS, round(4 * length / reference_length))
    chosen = np.unique(np.linspace(0, len(edges) - 2, count).round().astype(int))
    return [slice(edges[number], edges[number + 1]) for number in chosen]


def check_no_jump(reference: np.ndarray, other: np.ndarray, sfreq: float, line: Line, close_s: float) -> None:
    """Raise `NoMatch` if successive pieces of `other` fit clearly better at one offset beside `line`."""
    size, reach = round(_PIECE_S * sfreq), round(_REACH_S * sfreq)
    firsts = np.linspace(0, max(0, len(other) - size), len(other) // size).astype(int)
    on_line, best, jumps = np.zeros((3, len(firsts)))
    for number, first in enumerate(firsts):
        expected = round(float(line(np.array((first + size / 2) / sfreq))) * sfreq - size / 2)
        if not 0 <= expected <= len(reference) - size:
            continue
        start = max(0, expected - reach)
        correlation, _ = slide(reference[start : expected + size + reach], other[first : first + size], size // 2)
        shifts_s = (np.arange(len(correlation)) + 1 - size + start - expected) / sfreq
        on_line[number] = correlation[np.abs(shifts_s) <= close_s].max()
        best[number], jumps[number] = correlation.max(), shifts_s[correlation.argmax()]
    usual = np.quantile(on_line[on_line > 0], 0.75) if (on_line > 0).any() else 1.0
    fits_elsewhere = (best > max(0.55, 0.75 * usual)) & (on_line < 0.6 * best)
    has_jumped = fits_elsewhere[:-1] & fits_elsewhere[1:] & (np.abs(np.diff(jumps)) <= close_s)
    if has_jumped.any():
        number = int(has_jumped.argmax())
        raise NoMatch(
            f"the part at {firsts[number] / sfreq:.0f} s fits {abs(jumps[number]):.1f} s away from the rest, as when "
            "a device lost samples"
        )


def fit_line(times: np.ndarray, lags: np.ndarray) -> Line:
    """Least squares without the outliers of a Theil-Sen line. A drift that the times cannot show stays near 0."""
    centre, some = times.mean(), np.unique(np.linspace(0, len(times) - 1, 300).astype(int))
    slope = stats.theilslopes(lags[some], times[some]).slope if np.ptp(times) > 0 else 0.0
    residuals = lags - slope * (times - centre)
    residuals -= np.median(residuals)
    spread = 1.5 * np.median(np.abs(residuals)) + 1e-4
    kept = np.abs(residuals) <= 3 * spread
    x, y = times[kept] - times[kept].mean(), lags[kept]
    drift = float(np.clip(x @ y / (x @ x + (spread / _USUAL_DRIFT) ** 2), -LARGEST_DRIFT, LARGEST_DRIFT))
    return Line(float(y.mean() - drift * times[kept].mean()), drift)
