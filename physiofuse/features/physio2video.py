"""A recording as the videos of Liu et al., section III, for people to look at."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from physiofuse.features.frames import frame_count, frames_of, spectrogram
from physiofuse.features.topomap import Topomap, mappable
from physiofuse.features.video import eeg_frames
from physiofuse.signals.trial import Trial

WINDOW_S, HOP_S = 2.0, 0.5
BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
_PIXELS = 32


@dataclass(frozen=True)
class Videos:
    """`times` are the frames' centres in seconds, and `frames[modality]` has a frame for each.

    EEG with known positions gives topomaps of log band power, `(frames, 3, 32, 32)`, which are 0 off the scalp.
    Any other signal gives log spectra, `(frames, channels, bins)`, with bins 0.5 Hz apart from 0 Hz.
    """

    times: np.ndarray
    frames: Mapping[str, np.ndarray]

    def lags(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each modality in a table from `Model.align`, its lag in seconds at `times`."""
        groups = table.groupby("modality", sort=False)
        return {
            str(name): np.interp(self.times, rows["time"], rows["lag"]) for name, rows in groups if name in self.frames
        }

    def aligned(self, lags: Mapping[str, np.ndarray]) -> "Videos":
        """With each frame of a modality in `lags` replaced by the one that matches the reference at that time."""
        numbers, last = np.arange(len(self.times)), len(self.times) - 1
        moved = {
            name: self.frames[name][(numbers + lag / HOP_S).round().astype(int).clip(0, last)]
            for name, lag in lags.items()
        }
        return Videos(self.times, {**self.frames, **moved})


def videos_of(trial: Trial) -> Videos:
    """The videos of a preprocessed trial."""
    frames = {}
    for modality, signal in trial.signals.items():
        rows = mappable(signal.channels) if modality == "eeg" and signal.sfreq >= 2 * BANDS["beta"][0] + 2 else []
        if rows:
            topomap = Topomap([signal.channels[row] for row in rows], size=_PIXELS)
            frames[modality] = topomap(torch.tensor(eeg_frames(trial, WINDOW_S, HOP_S, BANDS, None)).float()).numpy()
        else:
            frames[modality] = spectrogram(frames_of(signal, trial.duration, WINDOW_S, HOP_S), signal.sfreq)
    return Videos(np.arange(frame_count(trial.duration, WINDOW_S, HOP_S)) * HOP_S + WINDOW_S / 2, frames)
