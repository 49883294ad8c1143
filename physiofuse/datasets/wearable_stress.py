"""PhysioNet's "Wearable Device Dataset from Induced Stress and Structured Exercise Sessions"."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal

from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.physionet import PhysioNet
from physiofuse.datasets.ratings import Rated
from physiofuse.io.archives import Place, opened, visible
from physiofuse.io.devices.empatica_e4 import read_folder
from physiofuse.io.table import column_key, read_table
from physiofuse.signals.trial import Trial, assemble
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.settings import UserPath

_SHEET = r"Stress_Level_v[12]\.csv"
# By a subject's first letter: each period, and the button press that starts it, from 1. The next press ends it.
_PERIODS = {
    "S": {"Baseline": 1, "Stroop": 3, "First Rest": 4, "TMCT": 5, "Second Rest": 6}
    | {"Real Opinion": 7, "Opposite Opinion": 9, "Subtract": 11},
    "f": {"Baseline": 1, "TMCT": 2, "First Rest": 3, "Real Opinion": 4, "Opposite Opinion": 6}
    | {"Second Rest": 7, "Subtract": 8},
}
_PRESSES = {"S": 13, "f": 9}
_RESTS = ("Baseline", "First Rest", "Second Rest")
# As the publisher's data_constraints.txt has them. S02's files repeat themselves, but only after its last period.
_FAULTY = {"f07": "a cover was left on its pulse and temperature sensors", "f14": "its recording broke in two"}


class WearableStress(PhysioNet, Rated):
    """A trial per period, with its self-rated `stress`. `conf/data/wearable_stress.yaml` explains the settings."""

    result_name: ClassVar[str] = "wearable_stress"

    subjects: tuple[str, ...] | None
    target: Literal["label", "stress"]
    exercise: bool
    exercise_root: UserPath | None

    def class_order(self) -> tuple[str, ...]:
        if self.target != "label":
            return super().class_order()
        return ("rest", "stress", "exercise") if self.exercise or self.exercise_root else ("rest", "stress")

    def credit(self) -> str:
        return (
            "Wearable Device Dataset from Induced Stress and Structured Exercise Sessions, PhysioNet; recorded and "
            "marked by Hongn et al., 2025. ODC-By 1.0. Which marks bound the periods is our reading."
        )

    def trials(self) -> Iterator[Item]:
        if self.root is None:
            self.download(self._is_needed)
        root = opened(self.root or self.download_dir)
        sessions: dict[Place, list[Place]] = {}
        for folder in find_files(root, r"tags\.csv", depth=5):
            if folder.parent.name.upper() not in ("AEROBIC", "ANAEROBIC") and self._is_wanted(folder.name):
                sessions.setdefault(folder.parent, []).append(folder)
        expected = f"Wearable_Dataset/STRESS/S01/EDA.csv, ... as at {self.url}; without data.root they are downloaded."
        folders = one_folder(root, sessions, expected)
        ratings = _read_ratings(folders[0].parent.parent.parent)
        for subject, reason in _FAULTY.items():
            if any(folder.name.startswith(subject) for folder in folders):
                yield Skipped(subject, f"the publisher says that {reason}")
        for folder in folders:
            try:
                for trial in _periods(folder, ratings.get(folder.name, {})) if folder.name[:3] not in _FAULTY else ():
                    yield trial if self.target == "label" else self.labelled(trial, self.target)
            except PhysiofuseError as error:
                yield self.skip(folder, error)
        if self.exercise or self.exercise_root:
            yield from self._cycling(opened(self.exercise_root) if self.exercise_root else root)

    def _cycling(self, root: Place) -> Iterator[Item]:
        """The aerobic sessions, from the second button press to the last but one."""
        if self.target != "label":
            raise PhysiofuseError("The cycling has no rating of stress. Set data.exercise=false, or data.target=label.")
        folders = [each for each in find_files(root, r"tags\.csv", depth=5) if each.parent.name.upper() == "AEROBIC"]
        if not folders:
            raise PhysiofuseError(
                f"{shown(root)} has no AEROBIC/S01/tags.csv. Say where that is in data.exercise_root."
            )
        for folder in (folder for folder in folders if self._is_wanted(folder.name)):
            try:
                recording = assemble(read_folder(folder), folder.name)
            except PhysiofuseError as error:
                yield self.skip(folder, error)
                continue
            presses = [event.onset for event in recording.events]
            if len(presses) < 4:
                yield Skipped(f"the cycling of {folder.name}", "it has too few marks to bound the exercise")
                continue
            period = recording.cut(presses[1], presses[-2] - presses[1])
            yield replace(period, subject=folder.name[:3], id=f"Cycling{folder.name[3:]}", label="exercise", order=1)

    def _is_wanted(self, folder: str) -> bool:
        return bool(re.fullmatch(r"[Sf]\d\d(_\w)?", folder)) and (self.subjects is None or folder[:3] in self.subjects)

    def _is_needed(self, name: str) -> bool:
        parts = "STRESS|AEROBIC" if self.exercise and not self.exercise_root else "STRESS"
        found = re.fullmatch(rf"Wearable_Dataset/(?:{parts})/(\w+)/(ACC|BVP|EDA|HR|TEMP|tags)\.csv", name)
        return self._is_wanted(found[1]) if found else bool(re.fullmatch(_SHEET, name))


def _read_ratings(folder: Place) -> dict[str, dict[str, float]]:
    """By subject and period. The sheets are not needed for the classes, so they may be absent."""
    ratings: dict[str, dict[str, float]] = {}
    for sheet in (file for file in visible(folder) if re.fullmatch(_SHEET, file.name)):
        table = read_table(sheet, ["baseline"])
        numbers = table.numbers(table.columns)
        ratings |= {row[""]: numbers[row.line] for row in table.rows}
    return ratings


def _periods(folder: Place, ratings: dict[str, float]) -> Iterator[Trial]:
    recording, version = assemble(read_folder(folder), folder.name), folder.name[0]
    presses = [event.onset for event in recording.events]
    if len(presses) != _PRESSES[version] or presses != sorted(presses) or presses[-1] > recording.duration + 15:
        raise PhysiofuseError(
            f"{shown(folder)} has {len(presses)} marks in tags.csv, where its protocol has {_PRESSES[version]} in "
            "rising order within the recording. Use the files as they were published."
        )
    for name, press in _PERIODS[version].items():
        period = recording.cut(presses[press - 1], presses[press] - presses[press - 1])
        rated = {"stress": ratings[column_key(name)]} if column_key(name) in ratings else {}
        label = "rest" if name in _RESTS else "stress"
        yield replace(period, subject=folder.name, id=name, label=label, ratings=rated)
