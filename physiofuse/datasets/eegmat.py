"""PhysioNet's "EEG During Mental Arithmetic Tasks": rest against serial subtraction, with EEG and ECG."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import NonNegativeInt, PositiveFloat

from physiofuse.datasets.base import Dataset, Skipped
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.io.recording import read_recording
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, first_line, shown
from physiofuse.support.progress import log, track
from physiofuse.support.settings import UserPath

_NAME = r"Subject(\d\d)_([12])\.edf"
_LABELS = {"1": "rest", "2": "arithmetic"}
_PADDING_S = 2.0


class Eegmat(Dataset):
    """One trial per file. `conf/data/eegmat.yaml` explains the settings."""

    root: UserPath | None
    subjects: tuple[NonNegativeInt, ...] | None
    duration_s: PositiveFloat | None
    url: str
    download_dir: UserPath

    def class_order(self) -> tuple[str, ...]:
        return tuple(_LABELS.values())

    def credit(self) -> str:
        return (
            "EEG During Mental Arithmetic Tasks 1.0.0, PhysioNet (doi:10.13026/C2JQ1P); "
            "Zyma et al., Data 4(1):14, 2019. ODC-By 1.0."
        )

    def trials(self) -> Iterator[Trial | Skipped]:
        if self.root is None:
            paths = self._download()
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

    def _download(self) -> list[Path]:
        import pooch

        pooch.get_logger().setLevel("WARNING")
        base = self.url.rstrip("/")
        sums = self.download_dir / "SHA256SUMS.txt"
        name = sums.name
        try:
            if not sums.exists():
                log.info(f"Downloading eegmat from {base} to {shown(self.download_dir)}")
                pooch.retrieve(f"{base}/{name}", None, name, self.download_dir)
            lines = re.findall(r"^([0-9a-f]{64})\s+\*?(\S+)\s*$", sums.read_text(errors="replace"), re.M)
            hashes = {name: digest for digest, name in lines if self._wanted(name)}
            if not hashes:
                sums.unlink()
                raise ValueError("it lists none of the recordings asked for")
            paths = []
            for name in track(sorted(hashes), "Fetching eegmat", len(hashes)):
                paths.append(Path(pooch.retrieve(f"{base}/{name}", hashes[name], name, self.download_dir)))
        except (OSError, ValueError) as error:
            raise PhysiofuseError(
                f"Could not download {base}/{name}: {first_line(error)}. Run again to fetch what is missing, "
                "or download the files yourself and set data.root."
            ) from None
        return paths


def _unpadded_duration(recording: Trial) -> float:
    """Files end in 2 s of padding, which is no signal. A copy that has been trimmed keeps its length."""
    eeg = recording.signals.get("eeg")
    if eeg is None or recording.duration <= 2 * _PADDING_S:
        return recording.duration
    tail = eeg.crop(recording.duration - _PADDING_S / 2).data
    return recording.duration - _PADDING_S * (tail.std(axis=1).mean() < 0.05 * eeg.data.std(axis=1).mean())
