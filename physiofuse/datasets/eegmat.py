"""PhysioNet's "EEG During Mental Arithmetic Tasks": rest against serial subtraction, with EEG and ECG."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import NonNegativeInt, PositiveFloat

from physiofuse.datasets.base import Skipped
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.physionet import PhysioNet
from physiofuse.io.recording import read_recording
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError

_NAME = r"Subject(\d\d)_([12])\.edf"
_LABELS = {"1": "rest", "2": "arithmetic"}
_PADDING_S = 2.0


class Eegmat(PhysioNet):
    """One trial per file. `conf/data/eegmat.yaml` explains the settings."""

    subjects: tuple[NonNegativeInt, ...] | None
    duration_s: PositiveFloat | None

    def class_order(self) -> tuple[str, ...]:
        return tuple(_LABELS.values())

    def credit(self) -> str:
        return (
            "EEG During Mental Arithmetic Tasks 1.0.0, PhysioNet (doi:10.13026/C2JQ1P); "
            "Zyma et al., Data 4(1):14, 2019. ODC-By 1.0."
        )

    def trials(self) -> Iterator[Trial | Skipped]:
        if self.root is None:
            paths = self.download(self._wanted)
        else:
            expected = f"Subject00_1.edf, Subject00_2.edf, ... as at {self.url}; without data.root they are downloaded."
            paths = one_folder(self.root, find_files(self.root, _NAME), expected)
        for path in filter(lambda path: self._wanted(path.name), paths):
            try:
                yield self._read(path)
            except PhysiofuseError as error:
                yield self.skip(path, error)

    def _wanted(self, name: str) -> bool:
        found = re.fullmatch(_NAME, name, re.I)
        return found is not None and (self.subjects is None or int(found[1]) in self.subjects)

    def _read(self, path: Path) -> Trial:
        recording = read_recording(path)
        duration = min(_unpadded_duration(recording), self.duration_s or np.inf)
        subject, condition = path.stem.split("_")
        signals = {modality: signal.crop(0, duration) for modality, signal in recording.signals.items()}
        return replace(recording, signals=signals, subject=subject, label=_LABELS[condition])


def _unpadded_duration(recording: Trial) -> float:
    """Files end in 2 s of padding, which is no signal. A copy that has been trimmed keeps its length."""
    eeg = recording.signals.get("eeg")
    if eeg is None or recording.duration <= 2 * _PADDING_S:
        return recording.duration
    tail = eeg.crop(recording.duration - _PADDING_S / 8).data  # the padding has a blip in its middle
    is_padded = tail.std(axis=1).mean() < 0.05 * eeg.data.std(axis=1).mean()
    return recording.duration - _PADDING_S if is_padded else recording.duration
