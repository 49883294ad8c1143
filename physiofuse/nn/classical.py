"""Models that scikit-learn has fitted, kept as tensors of a fixed size, so that they save and run like a network."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

_NEVER = -1e4  # the logit of a class that the training rows lack


class Logistic(nn.Module):
    """`(batch, features) -> (batch, classes)` logits."""

    weight: Tensor
    bias: Tensor

    def __init__(self, n_features: int, n_classes: int) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(n_classes, n_features))
        self.register_buffer("bias", torch.zeros(n_classes))

    def forward(self, features: Any) -> Tensor:
        return nn.functional.linear(features, self.weight, self.bias)

    def adopt(self, estimator: Any) -> None:
        """Take over the coefficients of a fitted linear model."""
        weight, bias = np.atleast_2d(estimator.coef_), np.atleast_1d(estimator.intercept_)
        rows = getattr(estimator, "classes_", [0])
        if len(rows) == 2:
            weight, bias = np.concatenate([-weight, weight]) / 2, np.concatenate([-bias, bias]) / 2
        self.weight.zero_()[np.asarray(rows)] = torch.tensor(weight).to(self.weight)
        self.bias.fill_(_NEVER)[np.asarray(rows)] = torch.tensor(bias).to(self.bias)


class KernelMap(nn.Module):
    """Nystroem's features of a Gaussian kernel, `(batch, features) -> (batch, landmarks)`."""

    landmarks: Tensor
    whitening: Tensor

    def __init__(self, n_features: int, n_landmarks: int, gamma: float) -> None:
        super().__init__()
        self.gamma = gamma
        self.register_buffer("landmarks", torch.zeros(n_landmarks, n_features))
        self.register_buffer("whitening", torch.zeros(n_landmarks, n_landmarks))

    def forward(self, features: Tensor) -> Tensor:
        return (self._similarities(features) @ self.whitening.double().T).float()

    def logits(self, features: Tensor, regression: Logistic) -> Tensor:
        """`regression(self(features))`, with the two matrices multiplied first, which is far less work."""
        weight = regression.weight.double() @ self.whitening.double()
        return (self._similarities(features) @ weight.T).float() + regression.bias

    def _similarities(self, features: Tensor) -> Tensor:
        return torch.cdist(features.double(), self.landmarks.double()).square_().mul_(-self.gamma).exp_()

    def adopt(self, nystroem: Any) -> None:
        count = len(nystroem.components_)
        self.landmarks.zero_()[:count] = torch.tensor(nystroem.components_).to(self.landmarks)
        self.whitening.zero_()[:count, :count] = torch.tensor(nystroem.normalization_).to(self.whitening)


class Forest(nn.Module):
    """`(batch, features) -> (batch, classes)` probabilities. All trees take each step down together."""

    feature: Tensor
    threshold: Tensor
    children_: Tensor
    value: Tensor

    def __init__(self, n_trees: int, max_leaves: int, max_depth: int, n_classes: int) -> None:
        super().__init__()
        nodes, self.max_depth = 2 * max_leaves - 1, max_depth
        self.register_buffer("feature", torch.zeros(n_trees, nodes, dtype=torch.int32))
        self.register_buffer("threshold", torch.zeros(n_trees, nodes))
        self.register_buffer("children_", torch.zeros(n_trees, nodes, 2, dtype=torch.int32))
        self.register_buffer("value", torch.zeros(n_trees, nodes, n_classes))

    def forward(self, features: Tensor) -> Tensor:
        """Nodes are numbered through all trees. Indices of 32 bits, tree by tree, nearly halve the time."""
        (n_trees, n_nodes), (n_rows, n_features) = self.feature.shape, features.shape
        roots = n_nodes * torch.arange(n_trees, dtype=torch.int32, device=features.device)
        rows = torch.arange(n_rows, dtype=torch.int32, device=features.device).repeat(n_trees)
        by_feature, thresholds = features.T.flatten(), self.threshold.flatten()
        feature_starts = n_rows * self.feature.clamp(0, n_features - 1).flatten()
        children = (self.children_.clamp(0, n_nodes - 1) + roots[:, None, None]).flatten()
        nodes = roots[:, None].expand(-1, n_rows).flatten()
        for _ in range(self.max_depth):
            values = by_feature.index_select(0, feature_starts.index_select(0, nodes).add_(rows))
            goes_right = values.gt_(thresholds.index_select(0, nodes)).int()
            nodes = children.index_select(0, goes_right.add_(nodes, alpha=2))
        return self.value.flatten(0, 1).index_select(0, nodes).unflatten(0, (n_trees, n_rows)).mean(dim=0)

    def adopt(self, forest: Any) -> None:
        """A leaf is its own child, so that it stays put while deeper trees go on."""
        for number, tree in enumerate(estimator.tree_ for estimator in forest.estimators_):
            own, is_leaf = np.arange(tree.node_count), tree.children_left < 0
            value = np.zeros((tree.node_count, self.value.shape[2]))
            value[:, getattr(forest, "classes_", [0])] = tree.value[:, 0]
            children = np.where(is_leaf, own, [tree.children_left, tree.children_right]).T
            parts = {"feature": tree.feature.clip(min=0), "threshold": tree.threshold, "children_": children}
            for name, values in {**parts, "value": value}.items():
                buffer = self.get_buffer(name)[number].zero_()
                buffer[: tree.node_count] = torch.tensor(values).to(buffer)
