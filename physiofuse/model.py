"""A trained method with all that it needs to go from raw recordings to predictions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from physiofuse.evaluation.metrics import probability_columns
from physiofuse.extraction import Extractor
from physiofuse.features.examples import Examples
from physiofuse.features.scaling import Scaler
from physiofuse.methods.base import Method
from physiofuse.methods.loop import Batch, batches, device_of

Scaling = Literal["train", "subject"]


def fit_scaler(examples: Examples, method: Method) -> Scaler:
    """The statistics of the frames that `examples` cover, and of no others."""
    raw = replace(examples, scalers={})
    return Scaler.fit(map(raw.frames, raw.spans()), method.scale_axes)


def subject_scalers(examples: Examples, method: Method) -> dict[str, Scaler]:
    """For `scaling=subject`: each subject's statistics over all their examples, whatever their labels."""
    groups = examples.table.groupby("subject").indices
    return {str(subject): fit_scaler(examples.subset(np.asarray(rows)), method) for subject, rows in groups.items()}


@dataclass(frozen=True, eq=False)
class Model:
    """What `physiofuse.load` returns. `classes` are in the order of the probabilities."""

    extractor: Extractor
    shapes: Mapping[str, tuple[int, ...]]
    classes: tuple[str, ...]
    network: nn.Module
    scaler: Scaler | None
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @property
    def scaling(self) -> Scaling:
        return "subject" if self.scaler is None else "train"

    def scaled(self, examples: Examples) -> Examples:
        """`examples` under the training statistics, or else each subject's own."""
        if self.scaler is not None:
            return replace(examples, scalers=dict.fromkeys(examples.table["subject"], self.scaler))
        if examples.scalers:
            return examples
        return replace(examples, scalers=subject_scalers(examples, self.extractor.method))

    def predict_examples(self, examples: Examples) -> pd.DataFrame:
        """The columns of `predictions.csv` but for `fold` and `label`."""
        logits = self._apply(self.network, examples)
        probabilities = logits.double().softmax(dim=1).numpy()
        table = examples.table[["subject", "trial", "start", "duration"]].copy()
        table["predicted"] = np.array(self.classes)[probabilities.argmax(axis=1)]
        table[probability_columns(self.classes)] = probabilities
        return table

    @torch.no_grad()
    def _apply(self, function: Callable[[Batch], Tensor], examples: Examples) -> Tensor:
        method, network = self.extractor.method, self.network.eval()
        items = method.items(network, self.scaled(examples.unlabelled()))
        return torch.cat([function(batch) for batch in batches(items, method.collate, device_of(network))]).cpu()
