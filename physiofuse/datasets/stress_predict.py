"""The Stress-Predict data set (Iqbal et al., 2022): rests between a Stroop test, an interview and hyperventilation."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from physiofuse.datasets.base import Dataset, Item, Skipped
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.io.archives import Place, opened, visible
from physiofuse.io.devices.empatica_e4 import read_folder
from physiofuse.io.header import read_header
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.table import column_key
from physiofuse.signals.trial import Trial, assemble
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.settings import UserPath

_CLASSES = ("rest", "stress")
_COLUMNS = ("participant", "time", "label")
_WHERE = "Get it from https://github.com/italha-d/Stress-Predict-Dataset, and set data.root to that folder or its zip."


class StressPredict(Dataset):
    """A trial per unbroken stretch of one label. `conf/data/stress_predict.yaml` explains the settings."""

    result_name: ClassVar[str] = "stress_predict"

    root: UserPath | None
    subjects: tuple[PositiveInt, ...] | None

    def class_order(self) -> tuple[str, ...]:
        return _CLASSES

    def credit(self) -> str:
        return "Stress-Predict: recorded and labelled by Iqbal et al., Sensors 22(21):8135, 2022. MIT licence."

    def trials(self) -> Iterator[Item]:
        if self.root is None:
            raise PhysiofuseError(f"data=stress_predict is not downloaded for you. {_WHERE}")
        root, name = opened(self.root), "Improved_All_Combined_hr_rsp_binary.csv"
        (sheet,) = one_folder(root, find_files(root, name), f"Raw_data/ beside Processed_data/{name}. {_WHERE}")
        participants, times, labels = _read_labels(sheet)
        raw = sheet.parent.parent / "Raw_data"
        if not raw.is_dir():
            raise PhysiofuseError(f"{shown(raw)} does not exist. {_WHERE}")
        for folder in visible(raw):
            number = int(folder.name[1:]) if folder.is_dir() and folder.name[1:].isdigit() else None
            if number is None or (self.subjects is not None and number not in self.subjects):
                continue
            rows = participants == number
            if not rows.any():
                yield Skipped(folder.name, "the publisher gives no labels for it")
                continue
            try:
                yield from _periods(folder, times[rows], labels[rows])
            except PhysiofuseError as error:
                yield self.skip(folder, error)


def _read_labels(path: Place) -> list[np.ndarray]:
    text = Text(path)
    header = read_header(path, text.head)
    body = read_body(text, header, times=range(len(header.names)))  # which keeps Unix seconds whole
    columns = {column_key(header.names[place]): values for place, values in body.numbers.items()}
    if not set(_COLUMNS) <= set(columns) or not np.isin(columns["label"], (0, 1)).all():
        raise PhysiofuseError(
            f"{shown(path)} needs the columns {listed(_COLUMNS)}, with labels of 0 and 1. Use it as it was published."
        )
    return [columns[name] for name in _COLUMNS]


def _periods(folder: Place, times: np.ndarray, labels: np.ndarray) -> Iterator[Trial]:
    """`times` are the Unix seconds that have `labels`."""
    recording = assemble(read_folder(folder), folder.name)
    seconds = times - (recording.start_time or 0)
    inside = (seconds >= 0) & (seconds + 1 <= recording.duration)
    if not inside.any():
        raise PhysiofuseError(f"No label falls within the recording in {shown(folder)}. Use the files as published.")
    seconds, labels = seconds[inside], labels[inside].astype(int)
    breaks = np.flatnonzero((np.diff(labels) != 0) | (np.diff(seconds) != 1)) + 1
    for number, (first, stop) in enumerate(pairwise([0, *breaks, len(labels)]), start=1):
        period = recording.cut(float(seconds[first]), float(stop - first))
        yield replace(period, subject=folder.name, id=str(number), label=_CLASSES[labels[first]])
