"""PhysioNet's "Non-EEG Dataset for Assessment of Neurological Status": three kinds of stress, at the wrist."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pydantic import PositiveInt

from physiofuse.datasets.base import Item
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.physionet import PhysioNet
from physiofuse.io.archives import Place, opened
from physiofuse.io.devices.wfdb import read_record
from physiofuse.signals.trial import Trial, assemble
from physiofuse.support.errors import PhysiofuseError, shown
from physiofuse.support.ordering import natural_key

_FILE = r"Subject(\d+)_(AccTempEDA|SpO2HR)\.(hea|dat|atr)"
_CLASSES = ("Relax", "PhysicalStress", "CognitiveStress", "EmotionalStress")


class Noneeg(PhysioNet):
    """A trial per annotated period. `conf/data/noneeg.yaml` explains the settings."""

    subjects: tuple[PositiveInt, ...] | None

    def class_order(self) -> tuple[str, ...]:
        return _CLASSES

    def credit(self) -> str:
        return (
            "Non-EEG Dataset for Assessment of Neurological Status 1.0.0, PhysioNet; recorded and labelled by "
            "Birjandtalab et al., 2016. ODC-By 1.0."
        )

    def trials(self) -> Iterator[Item]:
        if self.root is None:
            self.download(self._wanted)
        root = opened(self.root or self.download_dir)
        expected = f"Subject1_AccTempEDA.hea, ... as at {self.url}; without data.root they are downloaded."
        headers = one_folder(root, find_files(root, r"Subject\d+_AccTempEDA\.hea"), expected)
        for header in sorted(headers, key=lambda file: natural_key(file.name)):
            try:
                yield from _periods(header) if self._wanted(header.name) else ()
            except PhysiofuseError as error:
                yield self.skip(header, error)

    def _wanted(self, name: str) -> bool:
        found = re.fullmatch(_FILE, name, re.I)
        return found is not None and (self.subjects is None or int(found[1]) in self.subjects)


def _periods(header: Place) -> Iterator[Trial]:
    """The oximeter's record states no start, so it is taken to start with the other."""
    subject, contents = header.stem.partition("_")[0], read_record(header)
    oximeter = header.parent / f"{subject}_SpO2HR.hea"
    if oximeter.is_file():
        contents = replace(contents, channels=[*contents.channels, *read_record(oximeter).channels])
    recording = assemble(contents, header.stem)
    marks = [event for event in recording.events if event.text in _CLASSES]
    if not marks:
        raise PhysiofuseError(f"{shown(header)} has no .atr file that marks its periods. Download it again.")
    ends = [*(mark.onset for mark in marks[1:]), recording.duration]
    for number, (mark, end) in enumerate(zip(marks, ends, strict=True), start=1):
        period = recording.cut(mark.onset, min(end, recording.duration) - mark.onset)
        yield replace(period, subject=subject, id=str(number), label=mark.text)
