"""The recurrence network of named measures: the courses of rates and envelopes, in place of samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from physiofuse.features.courses import by_channel, courses
from physiofuse.features.history import PAST
from physiofuse.nn.classical import Logistic
from physiofuse.recurrence.embedding import choose_delay, choose_dimension
from physiofuse.recurrence.features import known_mean, merged, network_features
from physiofuse.recurrence.plots import fixed_radius_plots, joint_measures
from physiofuse.training.packed import Batch

_FITTED_WINDOWS, _FITTED_STATES, _PAIRS_AT_ONCE = 400, 32, 500_000
_LIMIT = 8.0  # standard deviations


@dataclass(frozen=True)
class Design:
    """What follows from the settings and the channels. A value is one measure of one channel."""

    modalities: Sequence[str]
    shapes: Sequence[tuple[int, ...]]
    nodes: Sequence[str]
    node_of: np.ndarray
    """The node of each value."""
    width: int
    """The frames of one network. A new one starts every half of that."""
    measures: Sequence[str]
    kinds: Sequence[str]
    min_line: int
    mean_lengths: bool


class BodyRecurrence(Logistic):
    """Each value's embedding and radius, each edge's threshold, the scaling of the features, and the regression."""

    dims: Tensor
    delays: Tensor
    radii: Tensor
    thresholds: Tensor
    mean: Tensor
    deviation: Tensor

    def __init__(self, design: Design, names: list[str], n_classes: int) -> None:
        super().__init__(len(names), n_classes)
        self.design, self.names, values, nodes = design, names, len(design.node_of), len(design.nodes)
        self.register_buffer("dims", torch.ones(values, dtype=torch.int64))
        self.register_buffer("delays", torch.ones(values, dtype=torch.int64))
        self.register_buffer("radii", torch.ones(values))
        self.register_buffer("thresholds", torch.zeros(len(design.measures), nodes, nodes))
        self.register_buffer("mean", torch.zeros(len(names)))
        self.register_buffer("deviation", torch.ones(len(names)))

    def forward(self, batch: Batch) -> Tensor:
        return super().forward(self.embed(batch))

    def embed(self, batch: Batch) -> Tensor:
        return self.scaled(self.unscaled(batch))

    def scaled(self, features: np.ndarray) -> Tensor:
        """Standardised, with 0 for what is masked."""
        values = torch.tensor(features, dtype=torch.float32).to(self.mean.device)
        return ((values - self.mean) / self.deviation).nan_to_num().clamp(-_LIMIT, _LIMIT)

    def unscaled(self, batch: Batch) -> np.ndarray:
        """`(batch, features)` in the order of `names`. In training, the rows take turns among the cuts of the past."""
        design, thresholds = self.design, self.thresholds.cpu().numpy()
        pasts, features = self._pasts(batch), np.empty((len(batch["lengths"]), len(self.names)))
        for rows, values in courses(batch, design.modalities):
            edges, own = self.weights(values)
            columns, levels = [network_features(edges, thresholds, design.kinds)], known_mean(values, axis=2)
            if "weights" in design.kinds:
                columns.append(known_mean(own, axis=1).reshape(len(rows), -1))
            if "levels" in design.kinds:
                columns.append(levels)
            columns.append(np.where(np.isnan(levels)[:, None], np.nan, pasts[rows]).reshape(len(rows), -1))
            features[rows] = np.concatenate(columns, axis=1)
        return features

    def _pasts(self, batch: Batch) -> np.ndarray:
        """`(batch, summaries, values)`, with no summaries unless there is history."""
        design, rows, parts = self.design, torch.arange(len(batch["lengths"])), []
        if design.modalities[0] + PAST not in batch:
            return np.empty((len(rows), 0, len(design.node_of)))
        for modality, shape in zip(design.modalities, design.shapes, strict=True):
            cuts = batch[modality + PAST].cpu()
            parts.append(by_channel(cuts[rows, rows % cuts.shape[1]].unflatten(1, (-1, *shape)), modality).flatten(2))
        return torch.cat(parts, dim=2).numpy()

    def weights(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The joint recurrence of `(examples, values, frames)` in each window. It is NaN where a frame is masked.

        Returns that of the nodes, `(examples, steps, measures, nodes, nodes)`, and that of each value with itself,
        `(examples, steps, measures, values)`.
        """
        design, windows = self.design, self._windows(values)
        embedding = [buffer.cpu().numpy() for buffer in (self.dims, self.delays, self.radii)]
        flat, edges, own = windows.reshape(-1, *windows.shape[2:]), [], []
        for part in np.array_split(flat, min(len(flat), 1 + len(flat) * flat.shape[1] ** 2 // _PAIRS_AT_ONCE)):
            found = joint_measures(fixed_radius_plots(part, *embedding), design.min_line, design.mean_lengths)
            joint = np.stack([found[measure] for measure in design.measures], axis=1)
            edges.append(merged(joint, design.node_of))
            own.append(joint.diagonal(axis1=2, axis2=3).copy())
        is_masked = np.isnan(flat).any(axis=2)[:, None]
        is_lost = is_masked @ (design.node_of[:, None] == np.arange(len(design.nodes)))
        by_node = np.where(is_lost[..., :, None] | is_lost[..., None, :], np.nan, np.concatenate(edges))
        by_value = np.where(is_masked, np.nan, np.concatenate(own))
        return by_node.reshape(*windows.shape[:2], *by_node.shape[1:]), by_value.reshape(
            *windows.shape[:2], *by_value.shape[1:]
        )

    def _windows(self, values: np.ndarray) -> np.ndarray:
        """`(examples, steps, values, width)`. An example that is shorter than a network is mirrored to its length."""
        width = self.design.width
        values = np.pad(values, ((0, 0), (0, 0), (0, max(0, width - values.shape[2]))), "symmetric")
        return np.lib.stride_tricks.sliding_window_view(values, width, axis=2)[:, :, :: width // 2].swapaxes(1, 2)

    def fit_embedding(
        self, batches: Iterator[Batch], dim: int | None, delay: int | None, max_dim: int, rate: float
    ) -> None:
        """Give each value its own delay and dimension, and the radius within which `rate` of its states recur."""
        parts = [
            self._windows(values)[:, 0] for batch in batches for _, values in courses(batch, self.design.modalities)
        ]
        windows = np.concatenate(parts)
        windows = windows[:: -(-len(windows) // _FITTED_WINDOWS)].astype(np.float64)
        longest = max(1, self.design.width // 4 // max((dim or max_dim) - 1, 1))
        for number, course in enumerate(windows.swapaxes(0, 1)):
            course = course[~np.isnan(course).any(axis=1)]
            if not len(course):
                continue
            joined = (course - course.mean(axis=1, keepdims=True)).ravel()
            own_delay = delay or choose_delay(joined, longest)
            own_dim = dim or choose_dimension(joined, own_delay, max_dim)
            states = np.arange(max(2, self.design.width - (own_dim - 1) * own_delay))
            states = states[:: -(-len(states) // _FITTED_STATES)]
            embedded = course.take(states[:, None] + own_delay * np.arange(own_dim), axis=1, mode="clip")
            first, second = np.triu_indices(len(states), 1)
            distances = np.abs(embedded[:, first] - embedded[:, second]).sum(axis=2)
            self.dims[number], self.delays[number] = own_dim, own_delay
            self.radii[number] = float(np.quantile(distances, rate)) + 1e-6  # so that a flat course recurs

    def fit_thresholds(self, batches: Iterator[Batch], density: float, per_edge: bool) -> None:
        """Set them such that `density` of the edges are on."""
        parts = [self.weights(values)[0] for batch in batches for _, values in courses(batch, self.design.modalities)]
        weights = np.concatenate([part.reshape(-1, *part.shape[2:]) for part in parts])
        weights = np.where(np.isnan(weights), np.nan_to_num(known_mean(weights, axis=0)), weights)
        if per_edge:
            thresholds = np.quantile(weights, 1 - density, axis=0)
        else:
            pairs = weights[..., *np.triu_indices(weights.shape[-1], 1)]
            thresholds = np.quantile(pairs, 1 - density, axis=(0, 2))[:, None, None]
        self.thresholds.copy_(torch.tensor(thresholds))
