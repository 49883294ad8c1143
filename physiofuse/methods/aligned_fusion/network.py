"""A fusion network in its place: built and checked, beside the aligner, and fed frames along the aligner's paths."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from physiofuse.features.examples import Examples
from physiofuse.features.history import pasts_of
from physiofuse.features.stacking import stacked
from physiofuse.methods.aligned_fusion.aligner import Aligner
from physiofuse.nn.checks import check_memory, limited_tensors, logits_and_penalty, training_bytes, try_batch
from physiofuse.nn.encoders import Video
from physiofuse.nn.parts import Network
from physiofuse.support.errors import PhysiofuseError, is_out_of_memory
from physiofuse.training.inputs import FusionInputs
from physiofuse.training.packed import Batch, Padded


class AlignedNetwork(nn.Module):
    """All that the method learns. `aligner` is None where there is nothing to align."""

    def __init__(self, inputs: FusionInputs, classifier: nn.Module, aligner: Aligner | None) -> None:
        super().__init__()
        self.inputs, self.classifier, self.aligner = inputs, classifier, aligner
        self.bytes_per_example = 0.0

    def forward(self, batch: Batch) -> Tensor:
        return logits_and_penalty(self.classifier(*self.inputs(batch)))[0]

    def embed(self, batch: Batch) -> Tensor:
        """What the network's `embed` method gives, or else its logits."""
        classifier: Any = self.classifier
        has_method = callable(getattr(type(classifier), "embed", None))  # a layer may have that name too
        return classifier.embed(*self.inputs(batch)) if has_method else self(batch)


def build_classifier(
    network: Network, videos: Mapping[str, Video], n_outputs: int, steps: int
) -> tuple[nn.Module, float]:
    """The module that `network` names, tried on a batch of `steps`, and the bytes that an example takes in training.

    Its weights are first counted on the meta device, so a network too large for memory allocates nothing.
    """
    widths = {name: math.prod(video.stored) for name, video in videos.items()}
    supplied: dict[str, Any] = {"widths": dict(widths), "n_outputs": n_outputs}
    if network.takes("videos"):
        supplied["videos"] = dict(videos)
    outline = None
    # A constructor that looks at values fails only on the meta device.
    with limited_tensors(network.path), suppress(PhysiofuseError), torch.device("meta"):
        outline = network.build(**supplied)
    if outline is not None:
        if torch.empty(0).is_meta and not any(map(nn.parameter.is_lazy, outline.parameters())):
            return outline, 0.0  # a checkpoint is only asking for the shapes
        check_memory(training_bytes(outline), torch.device("cpu"), network.path, "Make the network smaller")
    with torch.device("cpu"):
        classifier = network.build(**supplied)
        try:
            return classifier, try_batch(classifier, widths, n_outputs, steps)
        except Exception as error:  # a user's class can fail in any way
            if is_out_of_memory(error):
                raise
            raise network.failure(f"fails on {steps} steps of the widths {widths}", error) from error


def pack_along_paths(examples: Examples, modalities: list[str], paths: Iterator[np.ndarray], scramble: bool) -> Padded:
    """`paths` gives `(steps, modalities)` frame numbers for each of the examples' spans.

    An example has the steps whose reference frame lies in it. `scramble` puts each modality in one fixed random order.
    """
    spans, bounds = examples.spans(apart=examples.are_causal), examples.table[["first", "stop"]].to_numpy()
    frames, starts = stacked(examples, spans, {name: name for name in modalities})
    steps = [
        path[first:stop] - span.first + start
        for span, path, start in zip(spans, paths, starts, strict=True)
        for first, stop in np.searchsorted(path[:, 0], bounds[span.rows]).tolist()
    ]
    if scramble:
        steps = [np.take_along_axis(path, np.random.default_rng(0).random(path.shape).argsort(0), 0) for path in steps]
    lengths = np.array([len(path) for path in steps])
    table = np.zeros((len(steps), lengths.max(), len(modalities)), np.int64)
    table[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(steps)
    # Modalities that keep the reference's times share its table, which a batch then looks up once.
    reference, *others = (np.ascontiguousarray(column) for column in np.moveaxis(table, 2, 0))
    columns = [reference, *(reference if np.array_equal(column, reference) else column for column in others)]
    return Padded(
        frames, len(table), dict(zip(modalities, columns, strict=True)), lengths, per_example=pasts_of(examples)
    )
