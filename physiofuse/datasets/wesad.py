"""WESAD (Schmidt et al., 2018): a chest band and a wristband, in one pickle for each subject."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from physiofuse.datasets.base import Dataset, Item
from physiofuse.datasets.discovery import numbered_files
from physiofuse.io.arrays import read_arrays
from physiofuse.signals.contents import coded_events
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.settings import UserPath

Condition = Literal["baseline", "stress", "amusement", "meditation"]

_LABEL_HZ, _SHORTEST_S = 700, 1
_CONDITIONS: dict[str, Condition] = {"1": "baseline", "2": "stress", "3": "amusement", "4": "meditation"}
# A modality's key under `signal`, its rate, its unit, and the factor to that.
_Sensor = tuple[str, int, str, float]
_CHEST: dict[str, _Sensor] = {
    "ecg": ("chest/ECG", 700, "uV", 1000),
    "emg": ("chest/EMG", 700, "uV", 1000),
    "eda": ("chest/EDA", 700, "uS", 1),
    "resp": ("chest/Resp", 700, "%", 1),
    "temp": ("chest/Temp", 700, "degC", 1),
    "acc": ("chest/ACC", 700, "g", 1),
}
_WRIST: dict[str, _Sensor] = {
    "eda": ("wrist/EDA", 4, "uS", 1),
    "bvp": ("wrist/BVP", 64, "a.u.", 1),
    "temp": ("wrist/TEMP", 4, "degC", 1),
    "acc": ("wrist/ACC", 32, "g", 1 / 64),
}
_DEVICES = {"chest": _CHEST, "wrist": _WRIST, "both": _CHEST | {"bvp": _WRIST["bvp"]}}
_EXPECTED = "S2/S2.pkl to S17/S17.pkl. WESAD is published by its authors."


class Wesad(Dataset):
    """A trial is an unbroken stretch of one condition. `conf/data/wesad.yaml` explains the settings."""

    root: UserPath
    device: Literal["chest", "wrist", "both"]
    labels: dict[Condition, str | None]
    subjects: tuple[PositiveInt, ...] | None

    def credit(self) -> str:
        return "WESAD: Schmidt et al., ACM International Conference on Multimodal Interaction, 2018."

    def class_order(self) -> tuple[str, ...]:
        rising: tuple[Condition, ...] = ("baseline", "meditation", "amusement", "stress")
        return tuple(dict.fromkeys(filter(None, map(self.labels.get, rising))))

    def trials(self) -> Iterator[Item]:
        for number, path in numbered_files(self.root, r"S(\d+)\.pkl", self.subjects, _EXPECTED).items():
            try:
                trials = self._read(path, f"S{number}")
            except PhysiofuseError as error:
                yield self.skip(path, error)
                continue
            while trials:  # so that none is still held while the next file is read
                yield trials.pop(0)

    def _read(self, path: Path, subject: str) -> list[Trial]:
        sensors = _DEVICES[self.device]
        arrays = read_arrays(path, ["label", *(f"signal/{key}" for key, *_ in sensors.values())])
        codes = arrays.pop("label").ravel()
        for (key, sfreq, *_), values in zip(sensors.values(), arrays.values(), strict=True):
            width = 3 if key.endswith("ACC") else 1
            if values.size != len(values) * width or abs(len(values) / sfreq - len(codes) / _LABEL_HZ) > 2:
                raise PhysiofuseError(
                    f"{shown(path)}: {key} has the shape {values.shape}, which at {sfreq} Hz does not fit its "
                    f"{len(codes):,} labels. Use the file as it was published."
                )
        trials = []
        for onset, duration, code in coded_events(codes, _LABEL_HZ):
            if duration < _SHORTEST_S or code not in _CONDITIONS or not (label := self.labels.get(_CONDITIONS[code])):
                continue
            signals = {
                modality: _signal(modality, values, about, onset, duration)
                for (modality, about), values in zip(sensors.items(), arrays.values(), strict=True)
            }
            trials.append(Trial(signals, subject, f"{_CONDITIONS[code]}@{onset:.0f}", label, onset=onset))
        return trials


def _signal(modality: str, values: np.ndarray, about: _Sensor, onset: float, duration: float) -> Signal:
    key, sfreq, unit, factor = about
    first = round(onset * sfreq)
    data = values.reshape(len(values), -1)[first : first + round(duration * sfreq)].T.astype(np.float32, order="C")
    data *= factor
    if modality == "temp":
        data[data < -273] = np.nan  # a dropout
    name = key.partition("/")[2].upper()
    return Signal(data, sfreq, (name,) if len(data) == 1 else tuple(f"{name} {axis}" for axis in "xyz"), unit)
