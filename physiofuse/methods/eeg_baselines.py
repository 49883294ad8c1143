"""The two baselines of Jia et al. that take EEG alone."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator
from torch import nn

from physiofuse.features.entropy import differential_entropy
from physiofuse.features.frames import Band
from physiofuse.features.topomap import Topomap, mappable
from physiofuse.methods.window_method import WindowMethod
from physiofuse.nn.acrnn import KERNEL, AttentiveRecurrent
from physiofuse.nn.sst_emotionnet import SstNetwork
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.settings import Share


class Acrnn(WindowMethod):
    """The baseline ACRNN (Tao et al., 2020), on windows of EEG samples."""

    name: ClassVar[str] = "acrnn"

    filters: PositiveInt
    pool: tuple[PositiveInt, PositiveInt]
    hidden: PositiveInt
    dropout: Share

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        least = KERNEL + self.pool[0] - 1
        if round(self.window_s * self.sfreq) < least:
            raise ValueError(f"ACRNN needs windows of {least} samples: raise method.window_s, or lower method.pool")
        return self

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        channels = shapes["signals"][0]
        return AttentiveRecurrent(
            channels, n_classes, filters=self.filters, pool=self.pool, hidden=self.hidden, dropout=self.dropout
        )


class SstEmotionNet(WindowMethod):
    """`conf/method/sst_emotionnet.yaml` explains the settings."""

    name: ClassVar[str] = "sst_emotionnet"
    feature_settings: ClassVar[frozenset[str]] = frozenset({"nodes", "sfreq", "bands"})
    reads: ClassVar[tuple[str, ...]] = ("signals", "entropy")

    bands: Annotated[tuple[Band, ...], Field(min_length=1)]
    image_size: Annotated[int, Field(ge=8, le=128)]
    montage: str | None
    growth: PositiveInt
    dropout: Share

    def check(self, layout: Layout) -> list[str]:
        if "eeg" not in layout or self.nodes != "eeg":
            raise PhysiofuseError("SST-EmotionNet takes EEG alone. Add eeg to data.modalities, with method.nodes=eeg.")
        channels, nyquist = layout["eeg"].channels, layout["eeg"].sfreq / 2
        rows = mappable(channels, self.montage)
        if not rows:
            raise PhysiofuseError(
                f"No scalp map can be drawn from {listed(channels)}: it takes three electrodes of known position. "
                "Name the cap with method.montage, or each electrode as in +data.channels.ch7=O1."
            )
        if max(low for low, _ in self.bands) >= nyquist:
            raise PhysiofuseError(f"The EEG holds nothing above {nyquist:g} Hz. Set method.bands to bands below that.")
        unplaced = np.delete(channels, rows)
        return [f"{listed(unplaced)}: not on the scalp maps, as no position is known"] if len(unplaced) else []

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        signals = super().features(trial)["signals"]
        entropy = differential_entropy(trial.signals["eeg"], self.bands, len(signals), self.window_s)
        return {"signals": signals, "entropy": entropy}

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        topomap = _Placed(layout["eeg"].channels, self.image_size, self.montage)
        sizes = self.image_size, shapes["entropy"][1], shapes["signals"][1], n_classes
        return SstNetwork(topomap, *sizes, growth=self.growth, dropout=self.dropout)


class _Placed(Topomap):
    """Takes all channels, and gives those without a position no weight."""

    def __init__(self, channels: tuple[str, ...], size: int, montage: str | None) -> None:
        rows = mappable(channels, montage)
        super().__init__([channels[row] for row in rows], size=size, montage=montage)
        placed, self.matrix = self.matrix, self.matrix.new_zeros(len(channels), size * size)
        self.matrix[rows] = placed
