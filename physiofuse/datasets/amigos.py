"""AMIGOS (Miranda-Correa et al., 2021): the preprocessed MATLAB files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.discovery import numbered_files
from physiofuse.datasets.ratings import Rated
from physiofuse.io.arrays import read_cells
from physiofuse.signals.trial import Signal, Trial
from physiofuse.signals.units import conductance
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.settings import UserPath

EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
_SFREQ, _SHORT_VIDEOS = 128, 16
_LEAST_OHMS = 10_000  # 100 uS, which is more than skin conducts
_CHANNELS = {"eeg": EPOC, "ecg": ("ECG right", "ECG left"), "eda": ("GSR",)}
_SCALES = ("arousal", "valence", "dominance", "liking", "familiarity")  # arousal first, unlike DEAP
_EXPECTED = "Data_Preprocessed_P01.mat to P40.mat. AMIGOS is licensed by its authors."


class Amigos(Rated):
    """A trial's id is its cell's number, from 1. `conf/data/amigos.yaml` explains the settings."""

    root: UserPath
    target: Literal["arousal", "valence", "dominance", "liking", "familiarity", "quadrant"]
    videos: Literal["all", "short", "long"]
    baseline_s: NonNegativeFloat
    subjects: tuple[PositiveInt, ...] | None

    def credit(self) -> str:
        return (
            "AMIGOS: Miranda-Correa et al., IEEE Transactions on Affective Computing 12(2), 2021. "
            "Rated by its participants."
        )

    def trials(self) -> Iterator[Item]:
        paths = numbered_files(self.root, r"Data_Preprocessed_P(\d+)\.mat", self.subjects, _EXPECTED)
        for number, path in paths.items():
            try:
                yield from self._read(path, f"P{number:02d}")
            except PhysiofuseError as error:
                yield self.skip(path, error)

    def _read(self, path: Path, subject: str) -> Iterator[Trial | Skipped]:
        recordings, ratings = read_cells(path, ("joined_data", "labels_selfassessment"))
        for cell, samples in enumerate(recordings):
            if self.videos not in ("all", "short" if cell < _SHORT_VIDEOS else "long"):
                continue
            rated = ratings[cell].ravel() if cell < len(ratings) else np.empty(0)
            if not samples.size or not rated.size:
                yield Skipped(
                    f"trial {cell + 1} of subject {subject}", f"it has no {'rating' if samples.size else 'signal'}"
                )
                continue
            if samples.shape[1:] != (17,) or len(rated) != 12 or {samples.dtype.kind, rated.dtype.kind} - set("fiu"):
                raise PhysiofuseError(
                    f"{shown(path)}: cell {cell + 1} has data of shape {samples.shape} and {len(rated)} labels, where "
                    "AMIGOS has (samples, 17) and 12. Use the preprocessed file as it was published."
                )
            parts = zip(_CHANNELS.items(), np.split(samples.T, [14, 16]), strict=True)
            signals = {modality: Signal(part, _SFREQ, channels) for (modality, channels), part in parts}
            notes: tuple[str, ...] = ()
            if np.nanmedian(signals["eda"].data) > _LEAST_OHMS:
                signals["eda"] = replace(signals["eda"], data=conductance(signals["eda"].data), unit="uS")
                notes = ("its GSR has the level of a resistance in ohms, and was converted to conductance",)
            ratings_by_scale = dict(zip(_SCALES, rated.tolist(), strict=False))
            trial = Trial(signals, subject, str(cell + 1), ratings=ratings_by_scale, notes=notes)
            if self.baseline_s:
                trial = replace(trial.crop(self.baseline_s), baseline=trial.crop(0, self.baseline_s).signals)
            yield self.labelled(trial, self.target)
