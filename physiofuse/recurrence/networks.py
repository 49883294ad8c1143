"""Measures of a network that changes over time (Fan et al., section II-C).

A journey crosses at most one edge per time step, and may wait at a node.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from physiofuse.support.compiling import compiled
from physiofuse.support.errors import PhysiofuseError

_SHUFFLES = 20


@dataclass(frozen=True)
class TemporalMeasures:
    """All finite, whatever the network. Matrices are `(from, to)` with a zero diagonal.

    Attributes:
        shortest_paths: the steps from the start until the earliest arrival; `steps + 1` if there is none.
        fastest_paths: how many journeys do that while reaching each node on the way at its earliest.
        pair_efficiency: one over those steps (0 if never), averaged over every time of departure.
        efficiency: its mean over all pairs.
        node_correlation: the overlap of each node's neighbours at successive steps (Tang et al., 2010).
        correlation: its mean over the nodes.
        small_worldness: correlation over mean shortest path, relative to the same steps in shuffled orders.
        strongly_connected: the share of pairs that reach each other.
        weakly_connected: the share of pairs of which only one reaches the other.
    """

    shortest_paths: np.ndarray
    fastest_paths: np.ndarray
    pair_efficiency: np.ndarray
    efficiency: float
    node_correlation: np.ndarray
    correlation: float
    small_worldness: float
    strongly_connected: float
    weakly_connected: float


def temporal_measures(network: np.ndarray) -> TemporalMeasures:
    """Describe a network that changes over time by its journeys: paths that wait, or cross one edge, in each step.

    Args:
        network: binary and symmetric, `(steps, nodes, nodes)`. Self-loops are ignored.

    Returns:
        A `TemporalMeasures`, all finite. Three are `(nodes, nodes)`: `shortest_paths`, the steps to the earliest
        arrival, or `steps + 1` where there is no journey; `fastest_paths`, how many journeys arrive that early; and
        `pair_efficiency`, one over those steps, averaged over all departure times. `node_correlation`, `(nodes,)`, is
        the overlap of a node's neighbours at successive steps. `efficiency` and `correlation` are the means of those
        two. `small_worldness` is correlation over path length, relative to shuffled steps. `strongly_connected` and
        `weakly_connected` are the shares of the pairs that reach each other both ways, and one way only.

    >>> temporal_measures(np.ones((5, 3, 3), bool)).efficiency
    1.0
    """
    network = np.asarray(network)
    if network.ndim != 3 or network.shape[1] != network.shape[2] or not network.size:
        raise PhysiofuseError(f"A temporal network is (steps, nodes, nodes), not shape {network.shape}.")
    found = measures_of_each(network[None])
    own: dict[str, Any] = {name: each[0] if each.ndim > 1 else float(each[0]) for name, each in found.items()}
    return TemporalMeasures(**own)


def measures_of_each(networks: np.ndarray) -> dict[str, np.ndarray]:
    """The fields of `TemporalMeasures` for `(examples, steps, nodes, nodes)`, each with examples on its first axis."""
    steps, nodes = networks.shape[1:3]
    others = ~np.eye(nodes, dtype=bool)
    networks, pairs = np.ascontiguousarray((networks != 0) & others), max(others.sum(), 1)
    arrivals, counts, pair_efficiency, correlation, chance = _measure_each(networks, shuffled_orders(steps))
    lengths, reached = np.minimum(arrivals, steps + 1), np.isfinite(arrivals) & others
    divisors = chance[:, 0] * lengths.sum(axis=(1, 2))
    return {
        "shortest_paths": lengths,
        "fastest_paths": counts * others,
        "pair_efficiency": pair_efficiency,
        "efficiency": pair_efficiency.sum(axis=(1, 2)) / pairs,
        "node_correlation": correlation,
        "correlation": correlation.mean(axis=1),
        "small_worldness": correlation.mean(axis=1) * chance[:, 1] / np.where(divisors > 0, divisors, np.inf),
        "strongly_connected": (reached & reached.mT).sum(axis=(1, 2)) / pairs,
        "weakly_connected": (reached ^ reached.mT).sum(axis=(1, 2)) / pairs,
    }


@compiled()
def _measure_each(networks: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray, ...]:
    """The last result has each network's mean correlation and summed path length, over the shuffled `orders`."""
    count, steps, nodes, _ = networks.shape
    arrivals, counts = np.empty((count, nodes, nodes)), np.empty((count, nodes, nodes))
    efficiency, correlation, chance = np.empty((count, nodes, nodes)), np.empty((count, nodes)), np.zeros((count, 2))
    for number, network in enumerate(networks):
        arrivals[number], counts[number] = _journeys(network)
        efficiency[number], correlation[number] = _mean_inverse_arrival(network), _node_correlation(network)
        for order in orders:
            shuffled = network[order]
            chance[number, 0] += _node_correlation(shuffled).mean() / len(orders)
            chance[number, 1] += np.minimum(_journeys(shuffled)[0], steps + 1).sum() / len(orders)
    return arrivals, counts, efficiency, correlation, chance


def shuffled_orders(steps: int) -> np.ndarray:
    """The fixed orders behind `small_worldness`."""
    return np.random.RandomState(0).rand(_SHUFFLES, steps).argsort(axis=1)  # this generator's stream never changes


@compiled()
def _node_correlation(network: np.ndarray) -> np.ndarray:
    steps, nodes = network.shape[:2]
    overlaps = np.zeros(nodes)
    for step, node in np.ndindex(steps - 1, nodes):
        now = later = both = 0
        for other in range(nodes):
            now, later = now + network[step, node, other], later + network[step + 1, node, other]
            both += network[step, node, other] and network[step + 1, node, other]
        overlaps[node] += both / np.sqrt(max(now * later, 1))
    return overlaps / max(steps - 1, 1)


@compiled()
def _journeys(network: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step of the earliest arrival, from 1, and the number of journeys that achieve it."""
    nodes = network.shape[1]
    arrivals, counts = np.full((nodes, nodes), np.inf), np.eye(nodes)
    for source in range(nodes):
        arrivals[source, source] = 0
        waiting = nodes - 1
        for step in range(len(network)):
            if not waiting:
                break
            for target in range(nodes):
                if arrivals[source, target] == np.inf:
                    for via in range(nodes):
                        if network[step, target, via] and arrivals[source, via] <= step:
                            counts[source, target] += counts[source, via]
                    if counts[source, target]:
                        arrivals[source, target] = step + 1
                        waiting -= 1
    return arrivals, counts


@compiled()
def _mean_inverse_arrival(network: np.ndarray) -> np.ndarray:
    """Backwards in time: one arrives as early as the best of waiting and of moving to a neighbour now."""
    steps, nodes = network.shape[:2]
    arrivals, total = np.full((nodes, nodes), np.inf), np.zeros((nodes, nodes))
    for step in range(steps - 1, -1, -1):
        np.fill_diagonal(arrivals, step + 1)
        later = arrivals.copy()
        for source, via in np.ndindex(nodes, nodes):
            if network[step, source, via]:
                for target in range(nodes):
                    arrivals[source, target] = min(arrivals[source, target], later[via, target])
        total += 1 / (arrivals - step)
    np.fill_diagonal(total, 0)
    return total / steps
