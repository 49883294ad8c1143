"""What HetEmotionNet and its baselines share: one graph per window, and each window one example."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from torch import nn

from physiofuse.features.entropy import bands_of, check_bands
from physiofuse.features.examples import Examples
from physiofuse.features.frames import Band, frame_count
from physiofuse.features.graphs import graph_features
from physiofuse.features.stacking import stacked_examples
from physiofuse.methods.base import Method
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.channels import Modality
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError
from physiofuse.training.packed import Numbers, Packed


class GraphMethod(Method):
    """`conf/graph_features.yaml` explains the settings. A batch has no frame axis."""

    feature_settings: ClassVar[frozenset[str]] = frozenset({"nodes", "sfreq", "bands", "bins", "bias_correction"})
    reads: ClassVar[tuple[str, ...]] = ("signals", "entropy", "adjacency")

    nodes: Literal["all", "eeg", "peripheral"]
    sfreq: Annotated[PositiveFloat, Field(le=4096)]
    bands: dict[Modality, tuple[Band, Band, Band, Band] | None]
    bins: Annotated[int, Field(ge=2, le=256)]
    bias_correction: bool

    @model_validator(mode="after")
    def _one_window_each(self) -> Self:
        if not self.window_s == self.hop_s == self.segment_s:
            raise ValueError("each window is one example here, so set window_s and leave hop_s and segment_s alone")
        if self.window_s * self.sfreq < 4:
            raise ValueError("a window must hold at least 4 samples: raise window_s or sfreq")
        return self

    def uses(self, modality: str) -> bool:
        return self.nodes == "all" or (modality == "eeg") == (self.nodes == "eeg")

    def node_names(self, layout: Layout) -> list[tuple[str, str]]:
        """The modality and channel of each node."""
        return [(name, channel) for name, entry in layout.items() if self.uses(name) for channel in entry.channels]

    def check(self, layout: Layout) -> list[str]:
        if not self.node_names(layout):
            raise PhysiofuseError(f"method.nodes={self.nodes} leaves none of {', '.join(layout)}. Set it to all.")
        for modality in filter(self.uses, layout):
            check_bands(modality, layout[modality].sfreq, self.bands.get(modality) or bands_of(modality))
        return []

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        return graph_features(
            {modality: signal for modality, signal in trial.signals.items() if self.uses(modality)},
            frame_count(trial.duration, self.window_s, self.hop_s),
            window_s=self.window_s,
            sfreq=self.sfreq,
            bands=self.bands,
            bins=self.bins,
            bias_correction=self.bias_correction,
        )

    def mask(self, arrays: dict[str, np.ndarray], layout: Layout, modality: str, frames: np.ndarray) -> bool:
        """Its nodes lose their values and their edges."""
        masked = frames[:, None] & np.array([name == modality for name, _ in self.node_names(layout)])
        arrays["signals"][masked] = arrays["entropy"][masked] = np.nan
        arrays["adjacency"][masked[:, :, None] | masked[:, None]] = 0
        return True

    def scale_axes(self, feature: str) -> tuple[int, ...] | None:
        return {"signals": (0, 2), "entropy": (0,)}.get(feature)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        frames, firsts, _ = stacked_examples(examples, self.reads)
        return Windows(frames, len(examples), firsts)


@dataclass(frozen=True, eq=False)
class Windows(Packed):
    """Each example is the one frame at its place in `rows`."""

    rows: np.ndarray

    def plan(self, chosen: np.ndarray) -> tuple[Numbers, Numbers]:
        return dict.fromkeys(self.frames, self.rows[chosen]), {}
