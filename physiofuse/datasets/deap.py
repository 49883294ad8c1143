"""DEAP (Koelstra et al., 2012): the preprocessed Python and MATLAB files, and the raw recordings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from physiofuse.datasets import deap_raw
from physiofuse.datasets.base import Caution, Item, Skipped
from physiofuse.datasets.biosemi import GENEVA_ORDER
from physiofuse.datasets.deap_ratings import SCALES, Ratings, find_ratings, read_ratings
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.ratings import Rated
from physiofuse.io.arrays import read_arrays
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.settings import UserPath

_SFREQ, _PRE_TRIAL = 128, 384
_SUFFIXES = {"python": "dat", "matlab": "mat", "raw": "bdf"}
# In file order. The pre-trial mean has been subtracted, so skin resistance is signed and cannot be inverted.
_CHANNELS = {
    "eeg": (GENEVA_ORDER, "uV"),
    "eog": (("hEOG", "vEOG"), "uV"),
    "emg": (("zEMG", "tEMG"), "uV"),
    "eda": (("GSR",), "ohm"),
    "resp": (("Resp",), "a.u."),
    "bvp": (("Plet",), "a.u."),
    "temp": (("Temp",), "degC"),
}
_EXPECTED = (
    "s01.dat to s32.dat (data_preprocessed_python), s01.mat ... (data_preprocessed_matlab) or s01.bdf ... "
    "(data_original). DEAP is licensed by its authors: https://www.eecs.qmul.ac.uk/mmv/datasets/deap/"
)


class Deap(Rated):
    """A trial's id is its video's `Experiment_id` in every format. `conf/data/deap.yaml` explains the settings."""

    root: UserPath
    format: Literal["auto", "python", "matlab", "raw"]
    target: Literal["valence", "arousal", "dominance", "liking", "quadrant"]
    labels: Literal["file", "csv"]
    ratings_csv: UserPath | None
    subjects: tuple[PositiveInt, ...] | None

    def credit(self) -> str:
        return "DEAP: Koelstra et al., IEEE Transactions on Affective Computing 3(1), 2012. Rated by its participants."

    def trials(self) -> Iterator[Item]:
        paths = [path for path in self._paths() if self.subjects is None or int(path.stem[1:]) in self.subjects]
        raw = any(path.suffix.lower() == ".bdf" for path in paths)
        sheet = None
        if paths and (raw or self.labels == "csv" or self.ratings_csv):
            sheet = read_ratings(self.ratings_csv or find_ratings(self.root, paths[0].parent))
        seen = []
        for path in paths:
            try:
                for item in deap_raw.read(path, sheet) if raw and sheet else _read_preprocessed(path, sheet):
                    if isinstance(item, Trial):
                        seen.append([item.mean_rating(scale) for scale in ("valence", "arousal")])
                    yield self.labelled(item, self.target) if isinstance(item, Trial) else item
            except PhysiofuseError as error:
                yield self.skip(path, error)
        if sheet is None and (sign := _sign_of_alteration(np.reshape(seen, (-1, 2)))):
            yield Caution(
                f"This looks like the copy of DEAP whose valence and arousal ratings were altered: {sign}. Scores "
                "on those two are then meaningless. Set data.labels=csv to take them from participant_ratings.csv."
            )

    def _paths(self) -> list[Path]:
        found: dict[Path, list[Path]] = {}
        for name, suffix in _SUFFIXES.items():
            if self.format in ("auto", name) and not found:
                found = find_files(self.root, rf"s\d\d\.{suffix}")
        return one_folder(self.root, found, _EXPECTED)


def _read_preprocessed(path: Path, sheet: Ratings | None) -> Iterator[Trial | Skipped]:
    data, labels = read_arrays(path, ("data", "labels")).values()
    if data.ndim != 3 or data.shape[1] != 40 or data.shape[2] <= _PRE_TRIAL or labels.shape != (len(data), 4):
        raise PhysiofuseError(
            f"{shown(path)} has data of shape {data.shape} and labels of shape {labels.shape}, where DEAP has "
            "(40, 40, 8064) and (40, 4). Use the file as it was published."
        )
    notes = () if data.shape == (40, 40, 8064) else (f"data of shape {data.shape}, where DEAP has (40, 40, 8064)",)
    ratings = [dict(zip(SCALES, row, strict=True)) for row in labels.tolist()]
    if sheet is not None:
        ratings = [sheet.checked(path, video, own) for video, own in enumerate(ratings, start=1)]
    edges = np.cumsum([len(channels) for channels, _ in _CHANNELS.values()])[:-1]
    for video, (samples, rated) in enumerate(zip(data, ratings, strict=True), start=1):
        parts = list(zip(_CHANNELS.items(), np.split(samples, edges), strict=True))
        yield Trial(
            {modality: Signal(part[:, _PRE_TRIAL:], _SFREQ, *about) for (modality, about), part in parts},
            subject=path.stem.lower(),
            id=str(video),
            ratings=rated,
            baseline={modality: Signal(part[:, :_PRE_TRIAL], _SFREQ, *about) for (modality, about), part in parts},
            notes=notes,
        )


def _sign_of_alteration(ratings: np.ndarray) -> str:
    """In that copy, trials with both ratings above 5 hold 9 minus each rating."""
    below = int((ratings < 1).sum())
    if below:
        return f"{below} of them are under 1"
    return "no trial has both above 5" if len(ratings) >= 20 and not (ratings > 5).all(axis=1).any() else ""
