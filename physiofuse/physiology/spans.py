"""The segments of one recording, and sums over each of them."""

from dataclasses import dataclass

import numpy as np

from physiofuse.signals import periods

Columns = dict[str, np.ndarray]

LEAST_USABLE = 0.5


@dataclass(frozen=True)
class Spans:
    """Segments from `starts` to `stops`, in seconds. `poor` are the `(n, 2)` periods whose signal cannot be used."""

    starts: np.ndarray
    stops: np.ndarray
    poor: np.ndarray

    @property
    def durations(self) -> np.ndarray:
        return self.stops - self.starts

    def sums(self, begins: np.ndarray, ends: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum of `values` over the items that lie wholly in each segment. `begins` and `ends` are sorted."""
        first = np.searchsorted(begins, self.starts - 1e-9)
        stop = np.maximum(first, np.searchsorted(ends, self.stops - 1e-9))
        totals = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
        return totals[stop] - totals[first]

    def means(self, begins: np.ndarray, ends: np.ndarray, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The mean of the `values` that `counts` marks, as for `sums`. NaN where there is none."""
        return ratio(self.sums(begins, ends, np.where(counts, values, 0)), self.sums(begins, ends, counts))

    def is_good(self, times: np.ndarray) -> np.ndarray:
        return ~periods.within(times, self.poor)

    def sample_means(self, samples: np.ndarray, sfreq: float) -> np.ndarray:
        """The mean of one channel's usable samples in each segment."""
        times = (np.arange(len(samples)) + 0.5) / sfreq
        return self.means(times, times, samples, self.is_good(times))

    def usable(self) -> np.ndarray:
        """The share of each segment that is not poor, to a quarter of a second."""
        times = np.arange(0.125, self.stops.max(), 0.25)
        return np.nan_to_num(self.means(times, times, self.is_good(times), np.ones(len(times), bool)))

    def if_long_enough(self, seconds: float, values: np.ndarray) -> np.ndarray:
        """`values`, or NaN for a segment that is shorter than `seconds` by more than a marker's rounding."""
        return np.where(self.durations >= 0.975 * seconds, values, np.nan)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """NaN where `denominator` is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
