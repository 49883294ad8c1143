from dataclasses import astuple
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from physiofuse.recurrence import temporal_measures
from physiofuse.recurrence.networks import shuffled_orders


def random_network(seed, steps, nodes, density):
    upper = np.triu(np.random.default_rng(seed).random((steps, nodes, nodes)) < density, 1)
    return upper | upper.swapaxes(1, 2)


def journeys(network, route):
    """Every continuation of `route`, a list of (node, step of arrival), that visits no node twice."""
    node, now = route[-1]
    for step in range(now, len(network)):
        for target in set(np.flatnonzero(network[step, node])) - {visited for visited, _ in route}:
            yield [*route, (target, step + 1)]
            yield from journeys(network, [*route, (target, step + 1)])


def earliest(network):
    arrivals = np.where(np.eye(network.shape[1]), 0, np.inf)
    for source in range(len(arrivals)):
        for *_, (target, step) in journeys(network, [(source, 0)]):
            arrivals[source, target] = min(arrivals[source, target], step)
    return arrivals


def correlation(network):
    neighbours = [[set(np.flatnonzero(row)) for row in step] for step in network]
    pairs = [pair for t in range(len(network) - 1) for pair in zip(neighbours[t], neighbours[t + 1], strict=True)]
    return np.mean([len(a & b) / np.sqrt(len(a) * len(b)) if a and b else 0 for a, b in pairs])


@given(seed=st.integers(0, 999), steps=st.integers(2, 5), nodes=st.integers(2, 5), density=st.sampled_from([0.15, 0.4]))
def test_measures_equal_enumeration(seed, steps, nodes, density):
    network = random_network(seed, steps, nodes, density)
    found, arrivals, pairs = temporal_measures(network), earliest(network), list(permutations(range(nodes), 2))
    counts = np.zeros((nodes, nodes))
    for source in range(nodes):
        for route in journeys(network, [(source, 0)]):
            counts[source, route[-1][0]] += all(arrivals[source, node] == step for node, step in route)
    assert found.shortest_paths.tolist() == arrivals.clip(max=steps + 1).tolist()
    assert found.fastest_paths.tolist() == counts.tolist()
    later = [earliest(network[start:]) for start in range(steps)]
    assert found.efficiency == pytest.approx(np.mean([1 / each[pair] for each in later for pair in pairs]))
    directions = [np.isfinite([arrivals[a, b], arrivals[b, a]]).sum() for a, b in pairs]
    assert (found.strongly_connected, found.weakly_connected) == (
        directions.count(2) / len(pairs),
        directions.count(1) / len(pairs),
    )
    assert found.correlation == pytest.approx(correlation(network))
    shuffled = [network[order] for order in shuffled_orders(steps)]
    if chance := np.mean([correlation(other) for other in shuffled]):
        length = np.mean([earliest(other).clip(max=steps + 1).sum() for other in shuffled])
        assert found.small_worldness == pytest.approx(
            correlation(network) / chance * length / found.shortest_paths.sum()
        )


@pytest.mark.parametrize("shape", [(60, 40, 0.0), (60, 40, 0.002), (60, 40, 1.0), (1, 3, 0.5), (4, 1, 0.5)])
def test_empty_steps_isolated_nodes_and_large_networks_give_finite_features(shape):
    network = random_network(0, *shape)
    network[len(network) // 2], network[:, 0], network[:, :, 0] = False, False, False
    assert all(np.isfinite(value).all() for value in astuple(temporal_measures(network)))
