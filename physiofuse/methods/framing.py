"""The half of a method that turns a trial into frames. Extraction, the cache and scaling need no more of it."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from physiofuse.features.frames import frames_of
from physiofuse.preprocessing.layout import Layout
from physiofuse.signals.trial import Trial
from physiofuse.support.settings import Settings


class Framing(Settings):
    """Frame `k` of a trial covers `window_s` seconds from `k * hop_s`.

    An example is the frames within `segment_s` seconds, or within the whole trial if that is None.
    """

    feature_settings: ClassVar[frozenset[str] | None] = None
    """The fields that `features` reads, so that changing the others keeps the cache. None means all."""
    smoothing_s: ClassVar[float] = 1.0
    """How far a frame's filters and averages reach beyond its window, and so feel the end of a recording."""
    takes_masks: ClassVar[bool] = False
    """Whether the method can do without any one modality, at any time. Masked frames then reach it as NaN."""

    window_s: PositiveFloat
    hop_s: Annotated[float, Field(ge=0.001)]
    segment_s: PositiveFloat | None

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        if self.segment_s is not None and self.segment_s < self.window_s:
            raise ValueError(f"window_s={self.window_s:g} must not be longer than segment_s={self.segment_s:g}")
        return self

    @abstractmethod
    def features(self, trial: Trial) -> Mapping[str, np.ndarray]:
        """Named arrays with frames on the first axis, from a preprocessed trial that has no label."""

    def windows(self, trial: Trial, modality: str) -> np.ndarray:
        """One modality cut into this method's frames, `(frames, channels, samples)`."""
        return frames_of(trial.signals[modality], trial.duration, self.window_s, self.hop_s)

    def check(self, layout: Layout) -> list[str]:
        """Raise if the method cannot work on `layout`. Returns notes on how the method adapts to it."""
        return []

    def mask(self, arrays: dict[str, np.ndarray], layout: Layout, modality: str, frames: np.ndarray) -> bool:
        """Set to NaN the values of `frames` that come from `modality`. Returns False if those cannot be told apart.

        By default they are the features named `modality` or `modality:anything`.
        """
        names = [name for name in arrays if name.partition(":")[0] == modality]
        names = [name for name in names if self.takes_masks or self.scale_axes(name) is not None]
        for name in names:
            arrays[name][frames] = np.nan
        return bool(names)

    def scale_axes(self, feature: str) -> tuple[int, ...] | None:
        """The axes of a feature that share a mean and deviation, or None to leave the feature unscaled."""
        return (0,)
