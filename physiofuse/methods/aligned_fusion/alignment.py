"""Aligned fusion's aligner as a job of its own, which needs no labels and trains no classifier."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from torch import nn

from physiofuse.features.examples import Examples
from physiofuse.methods.aligned_fusion.aligner import Aligner
from physiofuse.methods.aligned_fusion.method import AlignedFusion
from physiofuse.methods.aligned_fusion.sequences import timing_view
from physiofuse.methods.base import Tables
from physiofuse.preprocessing.layout import Layout, same_channels
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError
from physiofuse.training.loop import Loop


class AlignerOnly(nn.Module):
    """`experiment=alignment`: the aligner with no classifier, which needs no labels."""

    def __init__(self, aligner: Aligner | None) -> None:
        super().__init__()
        self.aligner = aligner


class Alignment(AlignedFusion):
    """It has the keys of aligned fusion, and ignores those of the classifier."""

    name: ClassVar[str] = "alignment"
    supervised: ClassVar[bool] = False

    def check(self, layout: Layout) -> list[str]:
        if len(layout) < 2 or self.fusion != "aligned":
            raise PhysiofuseError(
                f"experiment=alignment needs two or more modalities and method.fusion=aligned, and has "
                f"{', '.join(layout)} and {self.fusion}. Name them in data.modalities, the time reference first."
            )
        return super().check(layout)

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        return timing_view(super().features(trial))

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        return AlignerOnly(self.build_aligner(layout, shapes))

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        return self.fit_aligner(network, train, validation, loop)

    def reusable(self, network: nn.Module, old: Layout, new: Layout) -> tuple[list[str], list[str] | None]:
        return (["aligner"], ["aligner"]) if same_channels(old, new) else ([], [])

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        return {}
