"""The one interface behind which networks and scikit-learn models sit."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import torch
from torch import nn
from torch.nn.utils.rnn import pad_sequence

from physiofuse.features.examples import Examples, Frames
from physiofuse.features.stacking import stacked_examples
from physiofuse.methods.framing import Framing
from physiofuse.preprocessing.layout import Layout
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Batch, Collated, Packed, Padded

Tables = dict[str, pd.DataFrame]

_BUILT_IN = {name: name for name in ("aligned_fusion", "hetemotionnet", "recurrence_network", "logreg", "features")}
_BUILT_IN |= dict.fromkeys(("svm", "mlp", "gcn", "dgcnn", "mm_reslstm"), "graph_baselines")
_BUILT_IN |= dict.fromkeys(("acrnn", "sst_emotionnet"), "eeg_baselines")
_BUILT_IN |= {"alignment": "aligned_fusion.alignment", "torch_module": "torch_module"}
_KNOWN: dict[str, type["Method"]] = {}


class Method(Framing):
    """Subclass this to add a method: how a trial becomes frames, and a model of those frames.

    Its fields are the `method` keys of a config. `window_s` and `hop_s` place the frames, and `segment_s` is the length
    of an example, all in seconds. A network needs only `name`, `features` and `build`. Any other model also overrides
    `fit`, and keeps all that it learns in the module from `build`. docs/extending.md has a worked example.
    """

    name: ClassVar[str]
    supervised: ClassVar[bool] = True
    """False for a method that needs no labels and predicts nothing: its results are the tables of `explain`."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in vars(cls):
            _KNOWN[cls.name] = cls

    @abstractmethod
    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        """An untrained module from a batch to logits. `shapes` are those of one frame of each feature.

        Under `task=regression`, `n_classes` is 1, and the output is the rating, standardised.
        A batch has each feature as `(batch, frames, ...)`, padded with zeros, and `lengths`.
        """

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        """Train `network` in place. Returns what was chosen on `validation`, which may be empty."""
        from physiofuse.training.classifier import fit_classifier

        return fit_classifier(network, partial(self.pack, network), train, validation, loop)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        """`examples` in the form from which batches are gathered."""
        if type(self).items is not Method.items or type(self).collate is not Method.collate:
            items = self.items(network, examples)
            return Collated({}, len(items), items, self.collate)
        frames, firsts, lengths = stacked_examples(examples, list(examples.shapes))
        places, padding = np.arange(lengths.max()), len(next(iter(frames.values()))) - 1
        steps = np.where(places < lengths[:, None], firsts[:, None] + places, padding)
        return Padded(frames, len(examples), dict.fromkeys(frames, steps), lengths)

    def items(self, network: nn.Module, examples: Examples) -> Any:
        """What `collate` receives for each example. A subclass that overrides either is fed one example at a time."""
        return examples

    def collate(self, items: Sequence[Frames]) -> Batch:
        """Join some examples, each a dict of `(frames, ...)` tensors, into a batch with padding and `lengths`."""
        batch = {name: pad_sequence([item[name] for item in items], batch_first=True) for name in items[0]}
        return {**batch, "lengths": torch.tensor([len(next(iter(item.values()))) for item in items])}

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        """Tables about one fold's model and its unlabelled test rows. Each is saved as `<name>.csv`."""
        return {}


@runtime_checkable
class Describes(Protocol):
    """A method that adds tables about the data to a run's results."""

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        """Tables about the unscaled features of each class, over all the data. No model sees them."""


@runtime_checkable
class Summarises(Protocol):
    """A method that adds entries to `metrics.json`."""

    def summarise(self, tables: Tables, planted_lags: Mapping[str, float]) -> dict[str, Any]:
        """The entries, from the tables of all folds."""


@runtime_checkable
class Transfers(Protocol):
    """A method whose network can be fine-tuned on other channels than it was trained on."""

    def reusable(self, network: nn.Module, old: Layout, new: Layout) -> tuple[list[str], list[str] | None]:
        """The submodules that may take a checkpoint's weights, and the encoders among them.

        None for the encoders means all but the output layers.
        """


def known_method(name: str) -> type[Method]:
    """A built-in method, or one that the user's program has imported. Nothing else is ever imported."""
    if name not in _KNOWN and name in _BUILT_IN:
        import_module(f"physiofuse.methods.{_BUILT_IN[name]}")
    if name not in _KNOWN:
        raise PhysiofuseError(
            f"it uses the method {name[:60]!r}, which is not one of {listed(_BUILT_IN, 20)}",
            remedy="Import the module that defines it first, or add --import MODULE",
        )
    return _KNOWN[name]
