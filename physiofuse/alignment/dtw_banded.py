"""The compiled inner loops of dynamic time warping within a band, with open ends or a price for changing the lag."""

import numba
import numpy as np

from physiofuse.alignment.dtw_kernels import least, transpose


@numba.njit(cache=True, nogil=True)
def warp_frames(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, band: int, open_ends: bool, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Paths under any constraint, from exact distances within the band. Gives up on a pair that is not finite."""
    steps = np.empty((sizes.sum(), 2), np.int64)
    counts = np.zeros(len(x), np.int64)
    used = 0
    for pair in range(len(x)):
        n, m = sizes[pair]
        first = np.maximum(np.arange(n) - band - max(n - m, 0), 0)
        last = np.minimum(np.arange(n) + band + max(m - n, 0) + 1, m)
        cost = _banded_cost(x[pair, :n], y[pair, :m], first, last)
        if not np.isfinite(_total(cost)):
            continue
        if open_ends:
            path = _lowest_mean(cost, first, last, m, penalty)
        else:
            path = _search(cost, first, last, m, penalty, 0.0, False)
        steps[used : used + len(path)] = path
        counts[pair] = len(path)
        used += len(path)
    return steps[:used], counts


@numba.njit(cache=True, fastmath={"reassoc"})
def _total(cost: np.ndarray) -> float:
    total = 0.0
    for value in cost.ravel():
        total += value
    return total


@numba.njit(cache=True, fastmath={"contract"})
def _banded_cost(x: np.ndarray, y: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """`cost[i, k]` is the distance from `x[i]` to `y[first[i] + k]`. Four values of a frame are added at a time."""
    cost = np.zeros((len(x), (last - first).max()))
    dim = -(-x.shape[1] // 4) * 4
    columns, frame = np.zeros((dim, len(y))), np.zeros(dim)
    transpose(y, columns)
    for i in range(np.uint64(len(x))):
        for k in range(np.uint64(x.shape[1])):
            frame[k] = x[i, k]
        start, width = np.uint64(first[i]), np.uint64(last[i] - first[i])
        for k in range(np.uint64(0), np.uint64(dim), np.uint64(4)):
            k1, k2, k3 = k + np.uint64(1), k + np.uint64(2), k + np.uint64(3)
            a, b, c, d = frame[k], frame[k1], frame[k2], frame[k3]
            for place in range(width):
                j = start + place
                pair = (a - columns[k, j]) ** 2 + (b - columns[k1, j]) ** 2
                cost[i, place] += pair + (c - columns[k2, j]) ** 2 + (d - columns[k3, j]) ** 2
    return cost


@numba.njit(cache=True)
def _lowest_mean(cost: np.ndarray, first: np.ndarray, last: np.ndarray, m: int, penalty: float) -> np.ndarray:
    """Dinkelbach's iteration: pay each step back the best mean so far, until no path does better."""
    mean = _largest(cost) + penalty
    for _ in range(20):
        path = _search(cost, first, last, m, penalty, mean, True)
        total = 0.0
        for step in range(len(path)):
            i, j = path[step]
            both = step == 0 or (i > path[step - 1, 0] and j > path[step - 1, 1])
            total += 2 * cost[i, j - first[i]] if both else cost[i, j - first[i]] + penalty
        found = total / (path[-1].sum() - path[0].sum() + 2)
        if found >= mean * (1 - 1e-9):
            break
        mean = found * (1 + 1e-10) + 1e-300  # of equally good paths, the longest wins
    return path


@numba.njit(cache=True)
def _search(
    cost: np.ndarray, first: np.ndarray, last: np.ndarray, m: int, penalty: float, refund: float, open_ends: bool
) -> np.ndarray:
    """One pass of dynamic programming. With open ends a diagonal step counts twice, as it covers two frames.

    `total[i + 1, k + 1]` is the least cost up to `cost[i, k]`. No move is stored: going back finds each again.
    """
    n, weight, one = len(cost), 2.0 if open_ends else 1.0, np.uint64(1)
    total = np.full((n + 1, cost.shape[1] + 3), np.inf)
    best, end_i, end_j = np.inf, n - 1, m - 1
    for i in range(n):
        row, width = np.uint64(i), np.uint64(last[i] - first[i])
        shift, left = np.uint64(first[i] - first[i - 1] if i else 0), np.inf
        starts = np.uint64(_starts(i, first[i], n, m, open_ends))
        for k in range(width):
            here = cost[row, k] - refund
            diagonal = 0.0 if k < starts else total[row, k + shift]
            from_above = least(diagonal + weight * here, total[row, k + shift + one] + here + penalty)
            left = least(left + (here + penalty), from_above)
            total[row + one, k + one] = left
        if open_ends and (i == n - 1 or (last[i] == m and 2 * i >= n - 1)):
            for j in range(max(first[i], m // 2) if i == n - 1 else m - 1, last[i]):
                if total[i + 1, j - first[i] + 1] <= best:
                    best, end_i, end_j = total[i + 1, j - first[i] + 1], i, j

    path = np.empty((n + m, 2), np.int64)
    step, i, j = n + m, end_i, end_j
    while True:
        step -= 1
        path[step, 0], path[step, 1] = i, j
        k = j - first[i]
        here, above = cost[i, k] - refund, k + (first[i] - first[i - 1] if i else 0)
        diagonal, down = total[i, above] + weight * here, total[i, above + 1] + here + penalty
        right = total[i + 1, k] + (here + penalty)
        if k < _starts(i, first[i], n, m, open_ends) and (i + j == 0 or weight * here < least(down, right)):
            return path[step:]
        if diagonal <= down and diagonal <= right:
            i, j = i - 1, j - 1
        elif down <= right:
            i -= 1
        else:
            j -= 1


@numba.njit(cache=True, inline="always")
def _starts(i: int, first: int, n: int, m: int, open_ends: bool) -> int:
    """In how many of the first cells of row `i` a path may begin."""
    if i == 0:
        return (m + 1) // 2 if open_ends else 1
    return 1 if open_ends and first == 0 and 2 * i < n else 0


@numba.njit(cache=True, fastmath=True)
def _largest(cost: np.ndarray) -> float:
    largest = 0.0
    for value in cost.ravel():
        largest = value if value > largest else largest
    return largest
