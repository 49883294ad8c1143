"""Measures of a network that changes over time (Fan et al., section II-C).

A journey crosses at most one edge per time step, and may wait at a node.
"""

from dataclasses import dataclass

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
    """The measures of a binary, symmetric `(steps, nodes, nodes)` network. Self-loops are ignored."""
    network = np.asarray(network)
    if network.ndim != 3 or network.shape[1] != network.shape[2] or not network.size:
        raise PhysiofuseError(f"A temporal network is (steps, nodes, nodes), not shape {network.shape}.")
    steps, nodes = network.shape[:2]
    others = ~np.eye(nodes, dtype=bool)
    network = np.ascontiguousarray((network != 0) & others)
    pairs = max(others.sum(), 1)

    def path_lengths(arrivals: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(arrivals), arrivals, steps + 1)

    arrivals, counts = _journeys(network)
    pair_efficiency = _mean_inverse_arrival(network)
    correlation, reached = _node_correlation(network), np.isfinite(arrivals) & others
    shuffled = [network[order] for order in shuffled_orders(steps)]
    chance_correlation = np.mean([_node_correlation(other).mean() for other in shuffled])
    chance_length = np.mean([path_lengths(_journeys(other)[0]).sum() for other in shuffled])
    divisor = chance_correlation * path_lengths(arrivals).sum()
    return TemporalMeasures(
        shortest_paths=path_lengths(arrivals),
        fastest_paths=counts * others,
        pair_efficiency=pair_efficiency,
        efficiency=float(pair_efficiency.sum() / pairs),
        node_correlation=correlation,
        correlation=float(correlation.mean()),
        small_worldness=float(correlation.mean() * chance_length / divisor) if divisor else 0.0,
        strongly_connected=float((reached & reached.T).sum() / pairs),
        weakly_connected=float((reached ^ reached.T).sum() / pairs),
    )


def shuffled_orders(steps: int) -> np.ndarray:
    """The fixed orders behind `small_worldness`."""
    return np.random.RandomState(0).rand(_SHUFFLES, steps).argsort(axis=1)  # this generator's stream never changes


def _node_correlation(network: np.ndarray) -> np.ndarray:
    degrees = network.sum(axis=2)
    overlaps = (network[:-1] & network[1:]).sum(axis=2) / np.sqrt(np.maximum(degrees[:-1] * degrees[1:], 1))
    return overlaps.sum(axis=0) / max(len(network) - 1, 1)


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
