"""The baseline to beat: logistic regression on band power and heart rate."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from torch import nn

from physiofuse.features.examples import Examples
from physiofuse.features.frames import Bands, band_powers, log_power
from physiofuse.methods.base import Method
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.channels import ELECTRICAL
from physiofuse.signals.trial import Trial
from physiofuse.training.linear import CValues, LinearModel, fit_linear
from physiofuse.training.loop import Loop


class Logreg(Method):
    """Log band powers of electrical signals, and the level and log variance of all others."""

    name: ClassVar[str] = "logreg"
    earlier_names: ClassVar = {"strengths": "C_values"}
    feature_settings: ClassVar[frozenset[str]] = frozenset({"bands"})

    bands: Bands
    C_values: CValues

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        features = {}
        for modality, signal in trial.signals.items():
            frames = self.windows(trial, modality)
            bands = {name: band for name, band in self.bands.items() if band[0] < 0.45 * signal.sfreq}
            if modality in ELECTRICAL and bands:
                features[modality] = band_powers(frames, signal.sfreq, bands)
            else:
                features[modality] = np.stack([frames.mean(axis=2), log_power(frames.var(axis=2))], axis=1)
        return features

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        return LinearModel(sum(map(math.prod, shapes.values())), n_classes)

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        assert isinstance(network, LinearModel)
        return fit_linear(network, "ridge", self.C_values, Examples.means, train, validation, loop, max_iter=500)
