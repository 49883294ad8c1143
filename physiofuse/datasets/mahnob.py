"""The emotion elicitation part of MAHNOB-HCI (Soleymani et al., 2012)."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from defusedxml import DefusedXmlException, ElementTree
from pydantic import PositiveInt

from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.biosemi import EEG, Biosemi, Wiring, rising_edges
from physiofuse.datasets.discovery import find_files, one_folder
from physiofuse.datasets.ratings import Rated
from physiofuse.io.limits import check_size
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, first_line, listed, shown
from physiofuse.support.ordering import natural_key
from physiofuse.support.settings import UserPath

_WIRING: Wiring = {
    "eeg": EEG,
    "ecg": ("uV", {"ECG": ("EXG2", "EXG3")}),
    "eda": ("ohm", {"GSR": ("GSR1",)}),
    "resp": ("uV", {"Resp": ("Resp",)}),
    "temp": ("degC", {"Temp": ("Temp",)}),
}
_SCALES = {"valence": "feltVlnc", "arousal": "feltArsl", "dominance": "feltCtrl", "predictability": "feltPred"}
_PADDING_S, _SHORTEST_S = 30, 2
_EXPECTED = (
    "Sessions/<id>/session.xml, each beside its .bdf file. "
    "MAHNOB-HCI is licensed by its authors: https://mahnob-db.eu/hci-tagging/"
)


class Mahnob(Rated):
    """A trial's id is its session's. `conf/data/mahnob.yaml` explains the settings."""

    root: UserPath
    target: Literal["valence", "arousal", "dominance", "predictability", "quadrant"]
    subjects: tuple[PositiveInt, ...] | None

    def credit(self) -> str:
        return (
            "MAHNOB-HCI: Soleymani et al., IEEE Transactions on Affective Computing 3(1), 2012. "
            "Rated by its participants."
        )

    def trials(self) -> Iterator[Item]:
        collections: dict[Path, list[Path]] = {}
        for folder, files in find_files(self.root, r"session\.xml", depth=4).items():
            collections.setdefault(folder.parent, []).extend(files)
        for xml in sorted(one_folder(self.root, collections, _EXPECTED), key=lambda path: natural_key(str(path))):
            try:
                subject, ratings = _read_session(xml)
                if self.subjects is None or subject in self.subjects:
                    yield self._trial(xml.parent, subject, ratings)
            except PhysiofuseError as error:
                yield self.skip(xml.parent, error)

    def _trial(self, folder: Path, subject: int | None, ratings: dict[str, float]) -> Trial | Skipped:
        if subject is None or not {"valence", "arousal"} <= set(ratings):
            return Skipped(f"session {folder.name}", "it has no ratings, as for a neutral clip")
        files = find_files(folder, r".*\.bdf", depth=0).get(folder, [])
        if not files:
            return Skipped(f"session {folder.name}", "it is rated but has no BDF file")
        if len(files) > 1:
            raise PhysiofuseError(f"{shown(folder)} has several BDF files: {listed(f.name for f in files)}. Keep one.")
        file = Biosemi(files[0], _WIRING)
        start, stop, notes = _stimulus(file, files[0])
        signals, baseline = file.period(start, stop), {}
        for modality, rest in file.period(start - round(_PADDING_S * file.sfreq), start).items():
            usable = _after_filler(rest, signals[modality])
            if usable:
                baseline[modality] = usable
            else:
                notes.append(f"the {modality} before the stimulus is flat filler, so it gives no baseline")
        return self.labelled(
            Trial(signals, str(subject), folder.name, None, ratings, baseline, tuple(notes)), self.target
        )


def _read_session(path: Path) -> tuple[int | None, dict[str, float]]:
    check_size(path, 5_000_000, "session.xml")
    try:
        root = ElementTree.parse(path).getroot()
        ratings = {scale: float(root.get(name)) for scale, name in _SCALES.items() if root.get(name, "").strip()}
        subject = root.find("subject")
        if ratings and subject is None:
            raise ValueError("it names no subject")
        return None if subject is None else int(subject.get("id", "")), ratings
    except DefusedXmlException:
        raise PhysiofuseError(
            f"{shown(path)} was refused: it defines XML entities, which can exhaust memory or read other files. "
            "Get an unaltered copy."
        ) from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise PhysiofuseError(f"{shown(path)} is damaged: {first_line(error)}. Download it again.") from None


def _stimulus(file: Biosemi, path: Path) -> tuple[int, int, list[str]]:
    """The samples at which the clip starts and ends. Sources disagree on the pulses' height, so any counts."""
    edges = rising_edges(file.by_label.get("status", file.channels[-1]).digital() & 0xFFFF != 0)
    if len(edges) >= 2 and edges[1] - edges[0] >= _SHORTEST_S * file.sfreq:
        notes = [] if len(edges) == 2 else ["its status channel has more than two pulses; the first two were used"]
        return int(edges[0]), int(edges[1]), notes
    padding = round(_PADDING_S * file.sfreq)
    if file.length < 2 * padding + _SHORTEST_S * file.sfreq:
        raise PhysiofuseError(
            f"{shown(path)} has no two pulses in its status channel, and is too short to hold a clip between "
            f"{_PADDING_S} s of padding at each end. Download it again."
        )
    return (
        padding,
        file.length - padding,
        [f"no two status pulses were found, so {_PADDING_S} s were cut from each end"],
    )


def _after_filler(rest: Signal, trial: Signal) -> Signal | None:
    """The baseline after its last constant half second, unless the trial is that steady too. None if under 1 s."""

    def last_flat(signal: Signal) -> int:
        width = round(signal.sfreq / 2)
        moves = np.nan_to_num(np.diff(signal.data, axis=1)) != 0
        counts = np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0)))
        flat = np.flatnonzero((counts[:, width:] == counts[:, :-width]).all(axis=0))
        return int(flat[-1]) + width + 1 if len(flat) else 0

    first = last_flat(rest)
    if first and last_flat(trial) and np.allclose(rest.data[:, first - 1], trial.data[:, 0], rtol=0.1):
        first = 0
    return replace(rest, data=rest.data[:, first:]) if rest.data.shape[1] - first >= rest.sfreq else None
