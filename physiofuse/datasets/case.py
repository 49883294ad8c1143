"""CASE (Sharma et al., 2019): eight videos, rated with a joystick while they were watched."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.discovery import numbered_files
from physiofuse.datasets.ratings import Rated
from physiofuse.datasets.traces import held
from physiofuse.io.header import read_header
from physiofuse.io.parsing import read_body
from physiofuse.io.recording import existing
from physiofuse.io.stream import Text
from physiofuse.io.table import column_key
from physiofuse.signals.contents import coded_events
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.settings import UserPath

# A modality's columns, its unit, and the factor to that.
_SENSORS = {
    "ecg": (("ecg",), "uV", 1000),
    "emg": (("emg_zygo", "emg_coru", "emg_trap"), "uV", 1),
    "eda": (("gsr",), "uS", 1),
    "bvp": (("bvp",), "%", 1),
    "resp": (("rsp",), "%", 1),
    "temp": (("skt",), "degC", 1),
}
_SFREQ, _SCALES = 1000, ("valence", "arousal")
_VIDEOS, _PAUSES = tuple("12345678"), ("10", "11")
_FILES = r"(?<!/non-interpolated/)(?<!/raw/)(?<!/initial/)physiological/sub_(\d+)\.csv"
_EXPECTED = (
    "interpolated/physiological/sub_1.csv to sub_30.csv, with annotations beside it, as CASE's authors publish it."
)


class Case(Rated):
    """A trial's id is its video's number. `conf/data/case.yaml` explains the settings."""

    root: UserPath
    target: Literal["valence", "arousal", "quadrant"]
    subjects: tuple[PositiveInt, ...] | None

    def credit(self) -> str:
        return "CASE: Sharma et al., Scientific Data 6:196, 2019. Rated by its participants."

    def trials(self) -> Iterator[Item]:
        for path in numbered_files(self.root, _FILES, self.subjects, _EXPECTED).values():
            try:
                yield from self._read(path)
            except PhysiofuseError as error:
                yield self.skip(path, error)

    def _read(self, path: Path) -> Iterator[Trial | Skipped]:
        rated = _columns(path.parent.parent / "annotations" / path.name, ["jstime", *_SCALES])
        found = _columns(path, ["daqtime", "video", *(name for names, *_ in _SENSORS.values() for name in names)])
        if not np.allclose(np.diff(found["daqtime"]), 1000 / _SFREQ, atol=0.01) or (np.diff(rated["jstime"]) < 0).any():
            raise PhysiofuseError(
                f"{shown(path)} does not have a row for each millisecond, or the times of its annotations do not rise. "
                "Use CASE's folder named interpolated."
            )
        seconds = (rated["jstime"] - found["daqtime"][0]) / 1000
        signals = {
            modality: Signal(np.stack([found.pop(name) for name in names]) * factor, _SFREQ, names, unit)
            for modality, (names, unit, factor) in _SENSORS.items()
        }
        whole = Trial(signals, path.stem, ratings={scale: held(seconds, rated[scale], scale) for scale in _SCALES})
        rest: dict[str, Signal] = {}
        seen = set()
        for onset, duration, video in coded_events(found["video"], _SFREQ):
            if video in _PAUSES:
                rest = dict(whole.crop(onset, duration).signals)
            elif video in _VIDEOS:
                name = f"{video}@{onset:g}" if video in seen else video
                seen.add(video)
                yield self.labelled(replace(whole.cut(onset, duration), id=name, baseline=rest), self.target)


def _columns(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The first of `names` is the time."""
    text = Text(existing(path), None)
    header = read_header(path, text.head)
    places = {column_key(title): place for place, title in enumerate(header.names)}
    missing = [name for name in names if column_key(name) not in places]
    if missing:
        raise text.error(f"it has no column {listed(missing)}. Use CASE's folder named interpolated.")
    time, *others = (places[column_key(name)] for name in names)
    body = read_body(text, header, times=[time], only=[time, *others])
    return dict(zip(names, [body.times(time), *map(body.column, others)], strict=True))
