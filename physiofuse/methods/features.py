"""The classical model that our networks must match, on the same frames as aligned fusion."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from physiofuse.features.examples import Examples
from physiofuse.features.history import PAST, pasts_of
from physiofuse.methods.measured import MeasuredMethod, Measures
from physiofuse.nn.classical import Forest, KernelMap, Logistic
from physiofuse.nn.masking import frames_and_masks, mean_and_spread, nan_if_absent
from physiofuse.preprocessing.layout import Layout
from physiofuse.training.feeding import batches
from physiofuse.training.loop import Loop, device_of
from physiofuse.training.objectives import forest_estimator, linear_estimator
from physiofuse.training.packed import Batch, Packed

_LANDMARKS, _LEAVES, _DEPTH = 300, 128, 16
_KERNEL_WIDTH, _FEATURES_TRIED = 0.3, 0.3
_MOST_THREADS = 4  # for the trees, of whose time a third is spent in Python


class Committee(nn.Module):
    """Logistic regression, kernel regression and extra trees on each value's mean, spread and past, averaged."""

    centre: Tensor
    scale: Tensor

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], n_classes: int, trees: int) -> None:
        super().__init__()
        self.names = sorted(name for name in shapes if not name.endswith(PAST))
        self.pasts = sorted(set(shapes) - set(self.names))
        width = sum(math.prod(shapes[name]) for name in (*self.names, *self.names, *self.pasts))
        self.register_buffer("centre", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))
        self.linear, self.forest = Logistic(width, n_classes), Forest(trees, _LEAVES, _DEPTH, n_classes)
        self.kernel, self.curved = KernelMap(width, _LANDMARKS, _KERNEL_WIDTH / width), Logistic(_LANDMARKS, n_classes)

    def summaries(self, batch: Batch) -> Tensor:
        """`(batch, cuts of the past, values)`, with NaN for a modality that is masked throughout."""
        frames, masks = frames_and_masks(batch, self.names)
        summaries = [nan_if_absent(mean_and_spread(frames[name], masks[name]), masks[name]) for name in self.names]
        pasts = [nan_if_absent(batch[name], masks[name.removesuffix(PAST)]) for name in self.pasts]
        own = torch.cat([summary.flatten(1) for summary in summaries], dim=1)[:, None]
        return torch.cat([own.expand(-1, pasts[0].shape[1], -1), *pasts], dim=2) if pasts else own

    def embed(self, batch: Batch) -> Tensor:
        return self.scaled(self.summaries(batch)[:, 0])

    def scaled(self, summaries: Tensor) -> Tensor:
        return ((summaries - self.centre) / self.scale).nan_to_num().clamp(-8, 8)

    def forward(self, batch: Batch) -> Tensor:
        x = self.embed(batch)
        linear, curved, trees = self.linear(x), self.kernel.logits(x, self.curved), self.forest(x)
        if linear.shape[1] == 1:  # a rating
            return (linear + curved + trees) / 3
        return torch.stack([linear.softmax(dim=1), curved.softmax(dim=1), trees]).mean(dim=0).clamp(min=1e-12).log()


class Features(MeasuredMethod, Measures):
    """`conf/method/features.yaml` explains the settings. It chooses nothing, so it fits on the validation rows too."""

    name: ClassVar[str] = "features"
    earlier_names: ClassVar = {"strength": "C", "kernel_strength": "kernel_C"}

    C: PositiveFloat
    kernel_C: PositiveFloat
    trees: Annotated[int, Field(ge=1, le=5000)]
    leaf_size: PositiveInt

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> Committee:
        return Committee(shapes, n_classes, self.trees)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        return replace(super().pack(network, examples), per_example=pasts_of(examples))

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        from sklearn.kernel_approximation import Nystroem

        assert isinstance(network, Committee)
        rows = train.joined(validation)
        summaries = torch.cat(list(map(network.summaries, batches(self.pack(network, rows), device_of(network)))))
        cuts, summaries = summaries.shape[1], summaries.flatten(0, 1)  # each cut is a row, which counts 1 / cuts
        network.centre.copy_(summaries.nanmean(dim=0))
        spread = (summaries - network.centre).square().nanmean(dim=0).sqrt()
        network.scale.copy_(torch.where(spread > 1e-4, spread, 1))
        scaled = network.scaled(summaries)
        x, y, seed = scaled.cpu().numpy(), rows.targets.repeat(cuts), loop.seed

        def regression(C: float, features: np.ndarray) -> Any:
            return linear_estimator(loop, "ridge", C / cuts, len(y), max_iter=1000).fit(features, y)

        network.linear.adopt(regression(self.C, x))
        kernel = Nystroem(gamma=network.kernel.gamma, n_components=min(_LANDMARKS, len(x)), random_state=seed)
        network.kernel.adopt(kernel.fit(x.astype(np.float64)))
        network.curved.adopt(regression(self.kernel_C, network.kernel(scaled).cpu().numpy()))
        forest = forest_estimator(
            loop,
            self.trees,
            max_depth=_DEPTH,
            max_leaf_nodes=_LEAVES,
            min_samples_leaf=cuts * max(1, min(self.leaf_size, len(rows) // 20)),
            max_features=_FEATURES_TRIED,
            random_state=seed,
            n_jobs=min(_MOST_THREADS, torch.get_num_threads()),
        )
        network.forest.adopt(forest.fit(np.asfortranarray(x), y))  # a split reads one column
        return {}
