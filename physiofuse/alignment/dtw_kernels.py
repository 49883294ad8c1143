"""The compiled inner loops of dynamic time warping.

The `warp_` functions return all paths end to end, and the number of steps in each: 0 for a pair they gave up on.
"""

import numba
import numpy as np

_DIAGONAL, _DOWN, _RIGHT, _START = 0, 1, 2, 3


@numba.njit(cache=True, inline="always")
def _least(a: float, b: float) -> float:
    return a if a < b else b  # one instruction, where min() also tests for NaN


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def _squared_norms(x: np.ndarray) -> np.ndarray:
    norms = np.zeros(len(x), x.dtype)
    for frame in range(len(x)):
        total = norms[frame]
        for k in range(x.shape[1]):
            total += x[frame, k] * x[frame, k]
        norms[frame] = total
    return norms


@numba.njit(cache=True, inline="always")
def _add_four_rows(cost: np.ndarray, total: np.ndarray, m: int) -> None:
    """Fill `total[1:]` from `total[0]`. Each cell waits for its left neighbour, so several rows go faster at once."""
    corner = total[0, 0]
    a = b = c = d = np.inf
    for j in range(np.uint64(m)):
        column = j + np.uint64(1)  # unsigned, which spares the test for a negative index
        above = total[0, column]
        new_a = cost[0, j] + _least(_least(corner, above), a)
        new_b = cost[1, j] + _least(_least(a, new_a), b)
        new_c = cost[2, j] + _least(_least(b, new_b), c)
        d = cost[3, j] + _least(_least(c, new_c), d)
        corner, a, b, c = above, new_a, new_b, new_c
        total[1, column], total[2, column], total[3, column], total[4, column] = a, b, c, d


@numba.njit(cache=True, nogil=True)
def warp_products(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unconstrained paths from inner products, as `|x - y|^2 = |x|^2 + |y|^2 - 2 x.y`.

    Gives up on a pair whose distances are so small beside its norms that rounding could decide the path.
    """
    steps = np.empty((sizes.sum(), 2), np.int64)
    counts = np.zeros(len(sizes), np.int64)
    path = np.empty((x.shape[1] + y.shape[1], 2), np.int64)
    columns, products = np.empty(y.shape[:0:-1], y.dtype), np.empty((x.shape[1], y.shape[1]), x.dtype)
    total = np.full((x.shape[1] + 4, y.shape[1] + 1), np.inf)
    total[0, 0] = 0.0
    cost = np.zeros((4, y.shape[1]))
    used = 0
    for pair in range(len(sizes)):
        n, m = sizes[pair]
        for j in range(y.shape[1]):  # BLAS has its quickest small kernel for this order
            for k in range(len(columns)):
                columns[k, j] = y[pair, j, k]
        np.dot(x[pair], columns, products)
        x_norms, y_norms = _squared_norms(x[pair, :n]), _squared_norms(y[pair, :m])
        for i in range(0, n, 4):
            for k in range(min(4, n - i)):
                dots, norm = products[i + k], x_norms[i + k]
                for j in range(m):
                    cost[k, j] = norm + y_norms[j] - (dots[j] + dots[j])
            _add_four_rows(cost, total[i : i + 5], m)
        if not 1e-3 * (x_norms.sum() + y_norms.sum()) < total[n, m] < np.inf:
            continue
        step, i, j = len(path), n, m
        while i > 0 and j > 0:
            step -= 1
            path[step, 0], path[step, 1] = i - 1, j - 1
            diagonal, down, right = total[i - 1, j - 1], total[i - 1, j], total[i, j - 1]
            if diagonal <= down and diagonal <= right:
                i, j = i - 1, j - 1
            elif down <= right:
                i -= 1
            else:
                j -= 1
        counts[pair] = len(path) - step
        for k in range(step, len(path)):
            steps[used, 0], steps[used, 1] = path[k, 0], path[k, 1]
            used += 1
    return steps[:used], counts


@numba.njit(cache=True, parallel=True)
def warp_products_in_threads(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    shares = np.empty((threads, (len(x) // threads + 1) * (x.shape[1] + y.shape[1]), 2), np.int64)
    counts, used = np.empty(len(x), np.int64), np.empty(threads, np.int64)
    for thread in numba.prange(threads):
        first, stop = np.int64(thread) * len(x) // threads, np.int64(thread + 1) * len(x) // threads
        steps, own_counts = warp_products(x[first:stop], y[first:stop], sizes[first:stop])
        _copy(own_counts, counts[first:stop])
        _copy(steps, shares[thread])
        used[thread] = len(steps)
    joined, end = shares.reshape(-1, 2), 0
    for thread in range(threads):
        _copy(shares[thread, : used[thread]], joined[end:])
        end += used[thread]
    return joined[:end], counts


@numba.njit(cache=True)
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Into the start of `target`. Beside a `prange`, an assignment to a slice would become a parallel loop too."""
    values, places = source.ravel(), target.ravel()
    for n in range(len(values)):
        places[n] = values[n]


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
        if not np.isfinite(cost.sum()):
            continue
        if open_ends:
            path = _lowest_mean(cost, first, last, m, penalty)
        else:
            path = _search(cost, first, last, m, penalty, 0.0, False)
        steps[used : used + len(path)] = path
        counts[pair] = len(path)
        used += len(path)
    return steps[:used], counts


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def _banded_cost(x: np.ndarray, y: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """`cost[i, k]` is the distance from `x[i]` to `y[first[i] + k]`."""
    cost = np.zeros((len(x), (last - first).max()))
    for i in range(len(x)):
        for j in range(first[i], last[i]):
            total = 0.0
            for k in range(x.shape[1]):
                total += (np.float64(x[i, k]) - y[j, k]) ** 2
            cost[i, j - first[i]] = total
    return cost


@numba.njit(cache=True)
def _lowest_mean(cost: np.ndarray, first: np.ndarray, last: np.ndarray, m: int, penalty: float) -> np.ndarray:
    """Dinkelbach's iteration: pay each step back the best mean so far, until no path does better."""
    mean = cost.max() + penalty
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
    """One pass of dynamic programming. With open ends a diagonal step counts twice, as it covers two frames."""
    n = len(cost)
    weight = 2.0 if open_ends else 1.0
    moves = np.empty(cost.shape, np.uint8)
    above, row = np.full(m + 1, np.inf), np.full(m + 1, np.inf)
    best, end_i, end_j = np.inf, n - 1, m - 1
    for i in range(n):
        row[first[i]] = np.inf
        for j in range(first[i], last[i]):
            here = cost[i, j - first[i]] - refund
            total, move = above[j] + weight * here, _DIAGONAL
            if above[j + 1] + here + penalty < total:
                total, move = above[j + 1] + here + penalty, _DOWN
            if row[j] + here + penalty < total:
                total, move = row[j] + here + penalty, _RIGHT
            may_start = i + j == 0 or (open_ends and ((i == 0 and 2 * j < m) or (j == 0 and 2 * i < n)))
            if may_start and weight * here < total:
                total, move = weight * here, _START
            row[j + 1], moves[i, j - first[i]] = total, move
            may_end = (i == n - 1 and 2 * j >= m - 1) or (j == m - 1 and 2 * i >= n - 1)
            if open_ends and may_end and total <= best:
                best, end_i, end_j = total, i, j
        above, row = row, above

    path = np.empty((n + m, 2), np.int64)
    step, i, j = n + m, end_i, end_j
    while True:
        step -= 1
        path[step, 0], path[step, 1] = i, j
        move = moves[i, j - first[i]]
        if move == _START:
            return path[step:]
        i, j = i - (move != _RIGHT), j - (move != _DOWN)
