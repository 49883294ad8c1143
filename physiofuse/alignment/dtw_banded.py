"""The compiled inner loops of dynamic time warping within a band, with open ends or a price for changing the lag.

Each cell waits for its left neighbour, so one pair cannot fill a processor. Several go side by side, as the `lanes`
of a vector. `cost[i, k, lane]` is the distance from `x[i]` to `y[first[i] + k]`, and `total[i + 1, k + 1, lane]` the
least cost up to there. A cell beyond a shorter pair's end holds nonsense, which no cell within it reads.
"""

import numpy as np

from physiofuse.alignment.vectors import filled, load, lower, store
from physiofuse.support.compiling import compiled

_WIDE, _ONE = (0,) * 8, (0,)
_MOST_CELLS = 2_000_000  # for each of several lanes


def warp_frames(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, band: int, open_ends: bool, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """All paths end to end from exact distances, and the number of steps in each: 0 for a pair that is not finite."""
    longest, excess = max(x.shape[1], y.shape[1]), sizes[:, 0] - sizes[:, 1]
    one_band = band >= longest or (excess == excess[:1]).all()
    is_small = x.shape[1] * min(y.shape[1], 2 * band + 1 + np.abs(excess).max(initial=0)) < _MOST_CELLS
    return _warp(x, y, sizes, band, open_ends, penalty, _WIDE if len(x) > 2 and one_band and is_small else _ONE)


@compiled(nogil=True)
def _warp(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, band: int, open_ends: bool, penalty: float, lanes: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    steps, counts, used = np.empty((sizes.sum(), 2), np.int64), np.zeros(len(x), np.int64), 0
    paths = np.empty((len(lanes), x.shape[1] + y.shape[1], 2), np.int64)
    for start in range(0, len(x), len(lanes)):
        own = sizes[start : start + len(lanes)]
        n, m, excess = own[:, 0].max(), own[:, 1].max(), own[0, 0] - own[0, 1]
        first, last = np.empty(n, np.int64), np.empty(n, np.int64)
        for i in range(n):
            first[i], last[i] = max(i - band - max(excess, 0), 0), min(i + band + max(-excess, 0) + 1, m)
        (xs, x_finite), (ys, y_finite) = (
            _beside(x[start:], own[:, 0], n, lanes),
            _beside(y[start:], own[:, 1], m, lanes),
        )
        cost, largest = _costs(xs, ys, first, last, lanes)
        total = np.empty((n + 1, cost.shape[1] + 3, len(lanes)))
        # Dinkelbach's iteration for open ends: pay each step back the best mean so far, until no path does better.
        means, begins = (largest + penalty) * open_ends, np.zeros(len(own), np.int64)
        waiting = x_finite & y_finite & np.isfinite(largest[: len(own)])
        for _ in range(20):
            _accumulate(cost, total, first, last, own, penalty, means, open_ends, lanes)
            for lane in range(len(own)):
                if waiting[lane]:
                    begins[lane], mean = _trace(
                        cost, total, first, last, own, lane, penalty, means[lane], open_ends, paths[lane]
                    )
                    counts[start + lane] = paths.shape[1] - begins[lane]
                    waiting[lane] = open_ends and mean < means[lane] * (1 - 1e-9)
                    means[lane] = mean * (1 + 1e-10) + 1e-300  # of equally good paths, the longest wins
            if not waiting.any():
                break
        for lane in range(len(own)):
            for step in range(begins[lane], begins[lane] + counts[start + lane]):
                steps[used, 0], steps[used, 1] = paths[lane, step, 0], paths[lane, step, 1]
                used += 1
    return steps[:used], counts


@compiled()
def _beside(
    views: np.ndarray, lengths: np.ndarray, frames: int, lanes: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """`(frames, dim, lanes)` in double precision, and which lanes are finite."""
    out, finite = np.zeros((frames * views.shape[2], len(lanes))), np.ones(len(lengths), np.bool_)
    for lane in range(len(lengths)):
        values, is_finite = views[lane].ravel(), True
        for place in range(np.uint64(lengths[lane] * views.shape[2])):
            out[place, np.uint64(lane)] = values[place]
            is_finite &= values[place] - values[place] == 0
        finite[lane] = is_finite
    return out.reshape(frames, views.shape[2], len(lanes)), finite


@compiled()
def _costs(
    xs: np.ndarray, ys: np.ndarray, first: np.ndarray, last: np.ndarray, lanes: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The costs, and the largest of each lane."""
    count, dim, zero = len(lanes), xs.shape[1], filled(0.0, lanes)
    cost, largest, lowest = np.empty((len(xs), (last - first).max(), count)), np.empty(count), zero
    for i in range(len(xs)):
        for k in range(last[i] - first[i]):
            distance, ours, theirs = zero, i * dim * count, (first[i] + k) * dim * count
            for place in range(0, dim * count, count):
                difference = load(xs, ours + place, lanes) - load(ys, theirs + place, lanes)
                distance = distance + difference * difference
            store(cost, (i * cost.shape[1] + k) * count, distance)
            lowest = lower(zero - distance, lowest)
    store(largest, 0, zero - lowest)
    return cost, largest


@compiled(inline="always")
def _may_start(i: int, j: int, n: int, m: int, open_ends: bool) -> bool:
    return i + j == 0 or (open_ends and ((i == 0 and 2 * j < m) or (j == 0 and 2 * i < n)))


@compiled()
def _accumulate(
    cost: np.ndarray,
    total: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    sizes: np.ndarray,
    penalty: float,
    refunds: np.ndarray,
    open_ends: bool,
    lanes: tuple[int, ...],
) -> None:
    """One pass of dynamic programming. With open ends a diagonal step counts twice, as it covers two frames."""
    count, stride, opening = len(lanes), total.shape[1] * len(lanes), np.full(len(lanes), np.inf)
    weight, price = filled(2.0 if open_ends else 1.0, lanes), filled(penalty, lanes)
    refund, never = load(refunds, 0, lanes), filled(np.inf, lanes)
    total[0] = np.inf
    for i in range(len(cost)):
        width, left = last[i] - first[i], never
        own, row, above = (
            i * cost.shape[1] * count,
            (i + 1) * stride,
            i * stride + (first[i] - first[max(i - 1, 0)]) * count,
        )
        starts = width if i == 0 else 1 if first[i] == 0 else 0
        for k in range(width):
            diagonal = load(total, above + k * count, lanes)
            if k < starts:
                for lane in range(len(sizes)):
                    opening[lane] = 0.0 if _may_start(i, k, sizes[lane, 0], sizes[lane, 1], open_ends) else np.inf
                diagonal = load(opening, 0, lanes)
            here = load(cost, own + k * count, lanes) - refund
            aside = here + price
            left = lower(
                left + aside, lower(diagonal + weight * here, load(total, above + (k + 1) * count, lanes) + aside)
            )
            store(total, row + (k + 1) * count, left)
        for edge in (0, width + 1, width + 2):
            store(total, row + edge * count, never)


@compiled()
def _trace(
    cost: np.ndarray,
    total: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    sizes: np.ndarray,
    lane: int,
    penalty: float,
    refund: float,
    open_ends: bool,
    path: np.ndarray,
) -> tuple[int, float]:
    """Write one lane's path at the end of `path`. Returns where it begins there, and its mean cost."""
    n, m = sizes[lane]
    weight, best, i, j = 2.0 if open_ends else 1.0, np.inf, n - 1, m - 1
    for row in range(n // 2 if open_ends else n, n):
        for column in range(max(first[row], m // 2) if row == n - 1 else m - 1, min(last[row], m)):
            if total[row + 1, column - first[row] + 1, lane] <= best:
                best, i, j = total[row + 1, column - first[row] + 1, lane], row, column
    step, paid, frames = len(path), 0.0, i + j + 2
    while True:
        step -= 1
        path[step, 0], path[step, 1] = i, j
        k, above = j - first[i], j - first[max(i - 1, 0)]
        own = cost[i, k, lane]
        both, aside = weight * (own - refund), own - refund + penalty
        diagonal, down, right = (
            total[i, above, lane] + both,
            total[i, above + 1, lane] + aside,
            total[i + 1, k, lane] + aside,
        )
        if (i == 0 or j == 0) and _may_start(i, j, n, m, open_ends) and (i + j == 0 or both < min(down, right)):
            return step, (paid + 2 * own) / (frames - i - j)
        if i > 0 and j > 0 and diagonal <= down and diagonal <= right:
            i, j, paid = i - 1, j - 1, paid + 2 * own
        elif j == first[i] or (i > 0 and down <= right):
            i, paid = i - 1, paid + own + penalty
        else:
            j, paid = j - 1, paid + own + penalty
