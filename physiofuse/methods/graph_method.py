"""What HetEmotionNet and five of its baselines share: one graph per window."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from physiofuse.features.entropy import bands_of, check_bands
from physiofuse.features.frames import Band, frame_count
from physiofuse.features.graphs import graph_features
from physiofuse.methods.window_method import WindowMethod
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.channels import Modality
from physiofuse.signals.trial import Trial


class GraphMethod(WindowMethod):
    """`conf/graph_features.yaml` explains the settings."""

    feature_settings: ClassVar[frozenset[str]] = frozenset({"nodes", "sfreq", "bands", "bins", "bias_correction"})
    reads: ClassVar[tuple[str, ...]] = ("signals", "entropy", "adjacency")

    bands: dict[Modality, tuple[Band, Band, Band, Band] | None]
    bins: Annotated[int, Field(ge=2, le=256)]
    bias_correction: bool

    def check(self, layout: Layout) -> list[str]:
        for modality in filter(self.uses, layout):
            check_bands(modality, layout[modality].sfreq, self.bands.get(modality) or bands_of(modality))
        return super().check(layout)

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        return graph_features(
            self.used(trial),
            frame_count(trial.duration, self.window_s, self.hop_s),
            window_s=self.window_s,
            sfreq=self.sfreq,
            bands=self.bands,
            bins=self.bins,
            bias_correction=self.bias_correction,
        )
