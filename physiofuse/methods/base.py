"""The one interface behind which networks and scikit-learn models sit."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from pydantic import Field, PositiveFloat, model_validator
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from physiofuse.features.examples import Examples, Frames
from physiofuse.features.frames import frames_of
from physiofuse.features.stacking import stacked_examples
from physiofuse.preprocessing.layout import Layout, same_channels
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.settings import Settings
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Batch, Collated, Packed, Padded

Tables = dict[str, pd.DataFrame]

_BUILT_IN = {name: name for name in ("aligned_fusion", "hetemotionnet", "recurrence_network", "logreg", "features")}
_BUILT_IN |= dict.fromkeys(("svm", "mlp", "gcn", "dgcnn", "mm_reslstm"), "graph_baselines")
_BUILT_IN |= dict.fromkeys(("acrnn", "sst_emotionnet"), "eeg_baselines")
_BUILT_IN |= {"alignment": "aligned_fusion.alignment", "torch_module": "torch_module"}
_KNOWN: dict[str, type["Method"]] = {}


class Method(Settings):
    """A recipe. Its fields are the `method` keys, and all that it learns lives in the module from `build`.

    A network needs only `name`, `features` and `build`. Anything else also overrides `fit`.

    Frame `k` of a trial covers `window_s` seconds from `k * hop_s`. An example is the frames within
    `segment_s` seconds, or within the whole trial if that is None.
    """

    name: ClassVar[str]
    supervised: ClassVar[bool] = True
    """False for one that needs no labels and predicts nothing: its results are the tables of `explain`."""
    feature_settings: ClassVar[frozenset[str] | None] = None
    """The fields that `features` reads, so that changing the others keeps the cache. None means all."""
    smoothing_s: ClassVar[float] = 1.0
    """How far a frame's filters and averages reach beyond its window, and so feel the end of a recording."""

    window_s: PositiveFloat
    hop_s: Annotated[float, Field(ge=0.001)]
    segment_s: PositiveFloat | None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in vars(cls):
            _KNOWN[cls.name] = cls

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        if self.segment_s is not None and self.segment_s < self.window_s:
            raise ValueError(f"window_s={self.window_s:g} must not be longer than segment_s={self.segment_s:g}")
        return self

    @classmethod
    def imports(cls, values: Mapping[str, Any]) -> dict[str, str]:
        """The keys that name an object, which a config has imported before it is parsed. A checkpoint never has."""
        return {}

    @abstractmethod
    def features(self, trial: Trial) -> Mapping[str, np.ndarray]:
        """Named arrays with frames on the first axis, from a preprocessed trial that has no label."""

    @abstractmethod
    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        """An untrained module from a batch to logits. `shapes` are those of one frame of each feature.

        Under `task=regression`, `n_classes` is 1, and the output is the rating, standardised.
        A batch has each feature as `(batch, frames, ...)`, padded with zeros, and `lengths`.
        """

    def windows(self, trial: Trial, modality: str) -> np.ndarray:
        """One modality cut into this method's frames, `(frames, channels, samples)`."""
        return frames_of(trial.signals[modality], trial.duration, self.window_s, self.hop_s)

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        """Train `network` in place. Returns what was chosen on `validation`, which may be empty."""
        from physiofuse.training.classifier import fit_classifier

        return fit_classifier(network, partial(self.pack, network), train, validation, loop)

    def check(self, layout: Layout) -> list[str]:
        """Raise if the method cannot work on `layout`. Returns notes on how it adapts to it."""
        return []

    @property
    def takes_masks(self) -> bool:
        """Whether it can do without any one modality, at any time. Its masked frames then reach it as NaN."""
        return False

    def mask(self, arrays: dict[str, np.ndarray], layout: Layout, modality: str, frames: np.ndarray) -> bool:
        """Set to NaN what these frames owe to `modality`, or return False if that cannot be told apart.

        By default that is the features named `modality` or `modality:anything`.
        """
        names = [name for name in arrays if name.partition(":")[0] == modality]
        names = [name for name in names if self.takes_masks or self.scale_axes(name) is not None]
        for name in names:
            arrays[name][frames] = np.nan
        return bool(names)

    def scale_axes(self, feature: str) -> tuple[int, ...] | None:
        """The axes of a feature that share a mean and deviation, or None to leave it unscaled."""
        return (0,)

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
        batch = {name: pad_sequence([item[name] for item in items], batch_first=True) for name in items[0]}
        return {**batch, "lengths": torch.tensor([len(next(iter(item.values()))) for item in items])}

    def embed(self, network: nn.Module, batch: Batch) -> Tensor:
        """A vector per example: `network.embed(batch)` if there is one, else the logits."""
        return getattr(network, "embed", network)(batch)

    def reusable(self, network: nn.Module, old: Layout, new: Layout) -> tuple[list[str], list[str]]:
        """For fine-tuning: the submodules that may take a checkpoint's weights, and which of them are encoders.

        By default all carry over if the channels are the same, and all but the output layers count as encoders.
        """
        layers = [name for name, module in network.named_modules() if list(module.parameters(recurse=False))]
        body = [name for name in layers if name and name not in self.output_layers(network)]
        return ([""], body) if same_channels(old, new) else ([], [])

    def output_layers(self, network: nn.Module) -> list[str]:
        """For fine-tuning: the layers that start afresh for other classes. By default `output`, or the last."""
        names = [name for name, _ in network.named_parameters() if not name.startswith("aligner.")]
        return [([name for name in names if name.startswith("output.")] or names)[-1].rpartition(".")[0]]

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        """Tables about one fold's model and its unlabelled test rows. Each is saved as `<name>.csv`."""
        return {}

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        """Tables about the unscaled features of each class, over all the data. No model sees them."""
        return {}

    def summarise(self, tables: Tables, planted_lags: Mapping[str, float]) -> dict[str, Any]:
        """Entries for `metrics.json`, from the tables of all folds."""
        return {}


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
