"""What the methods share for which each window of samples is one example."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from torch import nn

from physiofuse.features.examples import Examples
from physiofuse.features.frames import frame_count
from physiofuse.features.graphs import common_windows
from physiofuse.features.stacking import stacked_examples
from physiofuse.methods.base import Method
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError
from physiofuse.training.packed import Numbers, Packed

Nodes = Literal["all", "eeg", "peripheral"]


def is_node(modality: str, nodes: Nodes) -> bool:
    """Whether the channels of `modality` are in use under `method.nodes`."""
    return nodes == "all" or (modality == "eeg") == (nodes == "eeg")


class WindowMethod(Method):
    """A node is a channel in use. A batch has the features `reads`, without a frame axis.

    `signals` is `(batch, nodes, samples)` at `sfreq`, each node scaled as a whole.
    """

    feature_settings: ClassVar[frozenset[str]] = frozenset({"nodes", "sfreq"})
    reads: ClassVar[tuple[str, ...]] = ("signals",)

    nodes: Nodes
    sfreq: Annotated[PositiveFloat, Field(le=4096)]

    @model_validator(mode="after")
    def _one_window_each(self) -> Self:
        if not self.window_s == self.hop_s == self.segment_s:
            raise ValueError("each window is one example here, so set window_s and leave hop_s and segment_s alone")
        if self.window_s * self.sfreq < 4:
            raise ValueError("a window must hold at least 4 samples: raise window_s or sfreq")
        return self

    def uses(self, modality: str) -> bool:
        return is_node(modality, self.nodes)

    def used(self, trial: Trial) -> dict[str, Signal]:
        return {modality: signal for modality, signal in trial.signals.items() if self.uses(modality)}

    def node_names(self, layout: Layout) -> list[tuple[str, str]]:
        """The modality and channel of each node."""
        return [(name, channel) for name, entry in layout.items() if self.uses(name) for channel in entry.channels]

    def check(self, layout: Layout) -> list[str]:
        if not self.node_names(layout):
            raise PhysiofuseError(f"method.nodes={self.nodes} leaves none of {', '.join(layout)}. Set it to all.")
        return []

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        count = frame_count(trial.duration, self.window_s, self.hop_s)
        return {"signals": common_windows(self.used(trial), count, self.window_s, self.hop_s, self.sfreq)}

    def mask(self, arrays: dict[str, np.ndarray], layout: Layout, modality: str, frames: np.ndarray) -> bool:
        """Its nodes lose their values, and any edges."""
        masked = frames[:, None] & np.array([name == modality for name, _ in self.node_names(layout)])
        for name, values in arrays.items():
            if name == "adjacency":
                values[masked[:, :, None] | masked[:, None]] = 0
            else:
                values[masked] = np.nan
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
