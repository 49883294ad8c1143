"""A heterogeneous graph per window, with a node per channel (Jia et al., section 4.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from physiofuse.features.entropy import bands_of, check_bands, differential_entropy
from physiofuse.features.frames import cut, frame_count
from physiofuse.features.information import mutual_information
from physiofuse.signals.filters import resample
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError

_MOST_FRAMES, _PAIRS_AT_ONCE = 256, 4_000_000

ModalityBands = Mapping[str, Sequence[tuple[float, float]] | None]


def common_windows(
    signals: Mapping[str, Signal], count: int, window_s: float, hop_s: float, sfreq: float
) -> np.ndarray:
    """All channels at one rate, `(windows, channels, samples)`."""
    parts = [cut(resample(s.data, s.sfreq, sfreq), sfreq, count, window_s, hop_s) for s in signals.values()]
    width = min(part.shape[2] for part in parts)
    return np.concatenate([part[..., :width] for part in parts], axis=1, dtype=np.float32)


def graph_features(
    signals: Mapping[str, Signal],
    count: int,
    *,
    window_s: float,
    sfreq: float,
    bands: ModalityBands,
    bins: int,
    bias_correction: bool,
) -> dict[str, np.ndarray]:
    """Per window: `signals` `(nodes, steps)`, `entropy` `(nodes, 4)`, and `adjacency` without self-loops."""
    entropy = []
    for modality, signal in signals.items():
        chosen = bands.get(modality) or bands_of(modality)
        check_bands(modality, signal.sfreq, chosen)
        entropy.append(differential_entropy(signal, chosen, count, window_s))
    windows = common_windows(signals, count, window_s, window_s, sfreq)
    adjacency = mutual_information(windows, bins=bins, bias_correction=bias_correction) * (1 - np.eye(windows.shape[1]))
    return {"signals": windows, "entropy": np.concatenate(entropy, axis=1), "adjacency": adjacency}


def measure_information(courses: np.ndarray, sizes: Sequence[int], *, bins: int, bias_correction: bool) -> np.ndarray:
    """The edges between nodes of several measures each: `(examples, values, frames) -> (examples, nodes, nodes)`.

    An edge is the mean mutual information over the pairs of the two nodes' measures. `sizes` gives each node's number
    of measures. A masked frame, which is NaN, counts as the mean; a course that is half masked has no edges.
    """
    courses = courses[..., :: -(-courses.shape[2] // _MOST_FRAMES)]
    is_known = ~np.isnan(courses)
    means = np.nansum(courses, axis=2, keepdims=True) / is_known.sum(axis=2, keepdims=True).clip(min=1)
    courses = np.where(is_known & (is_known.mean(axis=2, keepdims=True) > 0.5), courses, means)
    members = np.repeat(np.eye(len(sizes)) / sizes, sizes, axis=1)
    parts = np.array_split(courses, min(len(courses), 1 + len(courses) * courses.shape[1] ** 2 // _PAIRS_AT_ONCE))
    edges = [members @ mutual_information(x, bins=bins, bias_correction=bias_correction) @ members.T for x in parts]
    return np.concatenate(edges) * (1 - np.eye(len(sizes)))


def edge_types(kinds: Sequence[str]) -> tuple[list[str], torch.Tensor]:
    """Names such as `eeg-emg` for the types that some edge has, and each edge's type, `(nodes, nodes)`."""
    order = list(dict.fromkeys(kinds))
    pairs = [(a, b) for n, a in enumerate(order) for b in order[n:] if a != b or kinds.count(a) > 1]
    number = {pair: n for n, (a, b) in enumerate(pairs) for pair in ((a, b), (b, a))}
    return [f"{a}-{b}" for a, b in pairs], torch.tensor([[number.get((a, b), 0) for b in kinds] for a in kinds])


def hetero_graphs(trial: Trial, *, window_s: float = 1.0, sfreq: float = 128.0, bins: int = 10) -> list[Any]:
    """Make each window of a trial a graph, as in HetEmotionNet: a node for each channel, typed by its modality.

    Args:
        trial: its signals are taken as they are, without preprocessing.
        window_s: the length of a window in seconds. Windows do not overlap.
        sfreq: the rate in Hz to which all channels are resampled.
        bins: the number of histogram bins behind the mutual information.

    Returns:
        A list with torch-geometric's `HeteroData` for each window. `graph[modality]` has `x` `(channels, samples)`,
        `entropy` `(channels, bands)` and the `channels`' names. The edges `(a, "informs", b)` between modalities have
        the channels' mutual information, in nats, as `edge_weight`.
    """
    from torch_geometric.data import HeteroData

    trial = replace(trial, signals=trial.usual_signals())
    count = frame_count(trial.duration, window_s, window_s)
    if not count:
        raise PhysiofuseError(f"{trial.name} lasts {trial.duration:g} s, less than window_s={window_s:g}. Lower it.")
    arrays = graph_features(
        trial.signals, count, window_s=window_s, sfreq=sfreq, bands={}, bins=bins, bias_correction=False
    )
    signals, entropy, adjacency = (torch.tensor(values, dtype=torch.float32) for values in arrays.values())
    sizes = [len(signal.channels) for signal in trial.signals.values()]
    nodes = dict(zip(trial.signals, torch.arange(sum(sizes)).split(sizes), strict=True))
    edges = {(a, b): (nodes[a][:, None] != nodes[b]).nonzero().T for a in nodes for b in nodes}
    graphs = [HeteroData() for _ in range(count)]
    for window, graph in enumerate(graphs):
        for modality, rows in nodes.items():
            graph[modality].x, graph[modality].entropy = signals[window, rows], entropy[window, rows]
            graph[modality].channels = list(trial.signals[modality].channels)
        for (a, b), index in edges.items():
            if index.numel():
                graph[a, "informs", b].edge_index = index
                graph[a, "informs", b].edge_weight = adjacency[window, nodes[a][index[0]], nodes[b][index[1]]]
    return graphs
