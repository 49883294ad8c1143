"""From the edge weights of temporal networks to the named features of a linear model."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, permutations

import numpy as np

from physiofuse.recurrence.networks import measures_of_each

_WHOLE = ("efficiency", "correlation", "small_worldness", "strongly_connected", "weakly_connected")
_PER_PAIR = {"pair_efficiency": "efficiency", "shortest_paths": "shortest path", "fastest_paths": "fastest paths"}


def network_features(weights: np.ndarray, thresholds: np.ndarray, kinds: Sequence[str]) -> np.ndarray:
    """`(examples, steps, measures, nodes, nodes) -> (examples, features)`, in the order of `feature_names`.

    An edge is on where its weight exceeds its measure's threshold. The kind `network` gives the paper's measures of
    that network, and `weights` each edge's mean weight, which is NaN if the edge is masked throughout.
    """
    nodes, columns = weights.shape[-1], [np.empty((len(weights), 0))]
    for weight, threshold in zip(np.moveaxis(weights, 2, 0), thresholds, strict=True):
        if "network" in kinds:
            found = measures_of_each(weight > threshold)
            found["fastest_paths"] = np.log1p(found["fastest_paths"])  # counts grow exponentially
            columns += [*(found[name][:, None] for name in _WHOLE), found["node_correlation"]]
            columns += [found[name][:, ~np.eye(nodes, dtype=bool)] for name in _PER_PAIR]
        if "weights" in kinds:
            columns.append(known_mean(weight, axis=1)[:, *np.triu_indices(nodes)])
    return np.concatenate(columns, axis=1)


def feature_names(measures: Sequence[str], nodes: Sequence[str], kinds: Sequence[str]) -> list[str]:
    """The name of each column of `network_features`."""
    names = []
    if "network" in kinds:
        names += [name.replace("correlation", "temporal correlation").replace("_", " ") for name in _WHOLE]
        names += [f"temporal correlation of {node}" for node in nodes]
        names += [f"{title} from {a} to {b}" for title in _PER_PAIR.values() for a, b in permutations(nodes, 2)]
    if "weights" in kinds:
        pairs = combinations_with_replacement(nodes, 2)
        names += [f"weight within {a}" if a == b else f"weight between {a} and {b}" for a, b in pairs]
    return [f"{measure.upper()} {name}" for measure in measures for name in names]


def merged(weights: np.ndarray, node_of: np.ndarray) -> np.ndarray:
    """`(..., channels, channels) -> (..., nodes, nodes)`: the mean over the channel pairs of each pair of nodes.

    `node_of` gives each channel's node. A lone channel is paired with itself.
    """
    members = (np.arange(node_of.max() + 1)[:, None] == node_of).astype(float)
    counted = 1 - np.diag(np.bincount(node_of)[node_of] > 1)
    return members @ (weights * counted) @ members.T / (members @ counted @ members.T)


def known_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the values that are not NaN. It is NaN, without a warning, where there are none."""
    counts = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan)
