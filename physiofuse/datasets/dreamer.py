"""DREAMER (Katsigiannis and Ramzan, 2018): one MATLAB file, which can only be read whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from physiofuse.datasets.amigos import EPOC
from physiofuse.datasets.base import Item
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.ratings import Rated
from physiofuse.io.arrays import read_cells
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, first_line, listed, shown
from physiofuse.support.settings import UserPath

_SIGNALS = {"eeg": ("EEG", 128, EPOC), "ecg": ("ECG", 256, ("ECG1", "ECG2"))}
_SCALES = ("valence", "arousal", "dominance")
_EXPECTED = "DREAMER.mat. DREAMER is licensed by its authors."


class Dreamer(Rated):
    """A trial's id is its clip's number, from 1. `conf/data/dreamer.yaml` explains the settings."""

    root: UserPath
    target: Literal["valence", "arousal", "dominance", "quadrant"]
    subjects: tuple[PositiveInt, ...] | None

    def credit(self) -> str:
        return (
            "DREAMER: Katsigiannis and Ramzan, IEEE Journal of Biomedical and Health Informatics 22(1), 2018. "
            "Rated by its participants."
        )

    def trials(self) -> Iterator[Item]:
        path = self.root
        if not (path.is_file() and path.suffix.lower() == ".mat"):
            path = one_folder(path, find_files(path, r"DREAMER\.mat"), _EXPECTED)[0]
        (whole,) = read_cells(path, ["DREAMER"])
        if "Data" not in (whole.dtype.names or ()):
            raise PhysiofuseError(f"{shown(path)} has no DREAMER.Data. Use the file as it was published.")
        people = whole["Data"][0].ravel()
        absent = [number for number in self.subjects or () if number > len(people)]
        if absent:
            raise PhysiofuseError(f"{shown(path)} has no subject {listed(absent)}. Correct data.subjects.")
        for number in sorted(set(self.subjects or range(1, len(people) + 1))):
            try:
                trials = _read(path, people[number - 1], f"s{number:02d}")
            except PhysiofuseError as error:
                yield self.skip(path, error)
                continue
            people[number - 1] = None  # which frees its samples
            yield from (self.labelled(trial, self.target) for trial in trials)


def _read(path: Path, person: Any, subject: str) -> list[Trial]:
    def field(struct: Any, name: str) -> Any:
        return np.ravel(struct[name])[0]

    def signals(part: str, clip: int) -> dict[str, Signal]:
        return {
            modality: Signal(field(field(person, name), part).ravel()[clip].T, sfreq, channels)
            for modality, (name, sfreq, channels) in _SIGNALS.items()
        }

    try:
        scores = np.column_stack([field(person, f"Score{scale.title()}").ravel() for scale in _SCALES]).astype(float)
        rated = [dict(zip(_SCALES, row, strict=True)) for row in scores.tolist()]
        return [
            Trial(signals("stimuli", clip), subject, str(clip + 1), ratings=own, baseline=signals("baseline", clip))
            for clip, own in enumerate(rated)
        ]
    except (ValueError, IndexError, TypeError, AttributeError) as error:
        cause = f"subject {subject} is not laid out as in DREAMER: {first_line(error)}"
        raise PhysiofuseError(cause, remedy="Use the file as it was published", source=shown(path)) from None
