"""The compiled inner loops of dynamic time warping, within a band, with open ends or a price for changing the lag.

Row `i` of a band covers the frames `first[i]` to `last[i]` of `y`. `cost[i, k]` is the squared distance from `x[i]` to
`y[first[i] + k]`, and `total[i + 1, k + 1]` the least cost of a path up to there, inside a border of infinities.
"""

import numpy as np

from physiofuse.support.compiling import compiled


@compiled(nogil=True)
def warp_frames(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, band: int, open_ends: bool, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """All paths end to end, and the number of steps in each: 0 for a pair that is not finite."""
    steps, counts, used = np.empty((sizes.sum(), 2), np.int64), np.zeros(len(x), np.int64), 0
    path = np.empty((x.shape[1] + y.shape[1], 2), np.int64)
    for pair in range(len(x)):
        n, m = sizes[pair, 0], sizes[pair, 1]
        first, last = np.empty(n, np.int64), np.empty(n, np.int64)
        for i in range(n):
            first[i], last[i] = max(i - band - max(n - m, 0), 0), min(i + band + max(m - n, 0) + 1, m)
        cost, cost_sum = _costs(x[pair, :n], y[pair, :m], first, last)
        if not np.isfinite(cost_sum):
            continue
        total = np.empty((n + 1, cost.shape[1] + 3))
        # Dinkelbach's iteration for open ends: pay each step back the best mean so far, until no path does better.
        refund, begin = cost.max() + penalty if open_ends else 0.0, 0
        for _ in range(20):
            _accumulate(cost, total, first, last, penalty, refund, open_ends)
            begin, mean = _trace(cost, total, first, last, penalty, refund, open_ends, path)
            if not open_ends or mean >= refund * (1 - 1e-9):
                break
            refund = mean * (1 + 1e-10) + 1e-300  # of equally good paths, the longest wins
        counts[pair] = len(path) - begin
        for step in range(begin, len(path)):
            steps[used, 0], steps[used, 1] = path[step, 0], path[step, 1]
            used += 1
    return steps[:used], counts


@compiled(fastmath={"reassoc", "contract"})
def _costs(x: np.ndarray, y: np.ndarray, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, float]:
    """The costs in double precision, and their sum.

    The innermost loop runs along `y`, which the compiler vectorises, and takes four dimensions at a time.
    """
    width, cost_sum, dims = 0, 0.0, -(-x.shape[1] // 4) * 4
    for i in range(len(x)):
        width = max(width, last[i] - first[i])
    cost, frame, by_dim = np.zeros((len(x), width)), np.zeros(dims), np.zeros((dims, len(y)))
    for j in range(len(y)):
        for dim in range(y.shape[1]):
            by_dim[dim, j] = y[j, dim]
    for i in range(len(x)):
        row, start, count = cost[i], np.uint64(first[i]), np.uint64(last[i] - first[i])
        for dim in range(x.shape[1]):
            frame[dim] = x[i, dim]
        for dim in range(0, dims, 4):
            a, b, c, d = frame[dim], frame[dim + 1], frame[dim + 2], frame[dim + 3]
            for k in range(count):  # unsigned, which spares the test for a negative index
                at = start + k
                row[k] += (a - by_dim[dim, at]) ** 2 + (b - by_dim[dim + 1, at]) ** 2
                row[k] += (c - by_dim[dim + 2, at]) ** 2 + (d - by_dim[dim + 3, at]) ** 2
        for k in range(count):
            cost_sum += row[k]
    return cost, cost_sum


@compiled(inline="always")
def _least(a: float, b: float) -> float:
    return a if a < b else b  # one instruction, where min() also tests for NaN


@compiled(inline="always")
def _may_start(i: int, j: int, n: int, m: int, open_ends: bool) -> bool:
    return i + j == 0 or (open_ends and ((i == 0 and 2 * j < m) or (j == 0 and 2 * i < n)))


@compiled()
def _accumulate(
    cost: np.ndarray,
    total: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    penalty: float,
    refund: float,
    open_ends: bool,
) -> None:
    """One pass of dynamic programming. With open ends a diagonal step counts twice, as it covers two frames."""
    weight = 2.0 if open_ends else 1.0
    total[0] = np.inf
    for i in range(len(cost)):
        width, left = last[i] - first[i], np.inf
        own, row, above = cost[i], total[i + 1], total[i, first[i] - first[max(i - 1, 0)] :]
        starts = np.uint64(width if i == 0 else 1 if first[i] == 0 else 0)
        for k in range(np.uint64(width)):
            diagonal, following = above[k], k + np.uint64(1)
            if k < starts:
                diagonal = 0.0 if _may_start(i, np.int64(k), len(cost), last[-1], open_ends) else np.inf
            here = own[k] - refund
            aside = here + penalty
            left = _least(left + aside, _least(diagonal + weight * here, above[following] + aside))
            row[following] = left
        row[0] = row[width + 1] = row[width + 2] = np.inf


@compiled()
def _trace(
    cost: np.ndarray,
    total: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    penalty: float,
    refund: float,
    open_ends: bool,
    path: np.ndarray,
) -> tuple[int, float]:
    """Write the path at the end of `path`. Returns where it begins there, and its mean cost."""
    n, m = len(cost), last[-1]
    weight, best, i, j = 2.0 if open_ends else 1.0, np.inf, n - 1, m - 1
    for row in range(n // 2 if open_ends else n, n):
        for column in range(max(first[row], m // 2) if row == n - 1 else m - 1, min(last[row], m)):
            if total[row + 1, column - first[row] + 1] <= best:
                best, i, j = total[row + 1, column - first[row] + 1], row, column
    step, paid, frames = len(path), 0.0, i + j + 2
    while True:
        step -= 1
        path[step, 0], path[step, 1] = i, j
        k, above = j - first[i], j - first[max(i - 1, 0)]
        own = cost[i, k]
        both, aside = weight * (own - refund), own - refund + penalty
        diagonal, down, right = (
            total[i, above] + both,
            total[i, above + 1] + aside,
            total[i + 1, k] + aside,
        )
        if (i == 0 or j == 0) and _may_start(i, j, n, m, open_ends) and (i + j == 0 or both < min(down, right)):
            return step, (paid + 2 * own) / (frames - i - j)
        if i > 0 and j > 0 and diagonal <= down and diagonal <= right:
            i, j, paid = i - 1, j - 1, paid + 2 * own
        elif j == first[i] or (i > 0 and down <= right):
            i, paid = i - 1, paid + own + penalty
        else:
            j, paid = j - 1, paid + own + penalty
