"""What reading a data set brings to light."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field

from physiofuse.datasets.base import Caution, Correction, Skipped
from physiofuse.signals.channels import MODALITIES
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed


@dataclass
class Findings:
    """Notes with the trials that they concern, what was left out, and doubts about the whole set.

    Notes that differ only in their seconds, rates or numbers of samples count as one.
    """

    notes: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    skipped: list[Skipped] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    masked: dict[str, float] = field(default_factory=dict)
    corrections: list[Correction] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    shared_samples: list[str] = field(default_factory=list)
    shared_between_subjects: list[str] = field(default_factory=list)

    def record(self, item: Skipped | Caution | Correction) -> None:
        if isinstance(item, Skipped):
            self.skipped.append(item)
        elif isinstance(item, Correction):
            self.corrections.append(item)
        else:
            self.cautions.append(item.text)

    def add(self, trial: str, notes: Iterable[str]) -> None:
        for note in dict.fromkeys(notes):
            self.notes[re.sub(r"[\d.e+]+ (s|Hz|samples)\b", "", note)].setdefault(trial, note)

    def sentences(self, most_named: int = 1) -> list[str]:
        """One for each finding. It names all that it concerns if they are at most `most_named`, and else the first."""

        def who(names: Sequence[str]) -> str:
            return listed(names, most_named if len(names) <= most_named else 1)

        by_cause = defaultdict(list)
        for skipped in self.skipped:
            by_cause[skipped.reason.removeprefix(skipped.source)].append(skipped)
        lines = [
            f"Skipped {len(alike)} ({who([each.source for each in alike])}): {alike[0].reason}"
            for alike in by_cause.values()
        ]
        if self.masked:
            shares = ", ".join(
                f"{modality} in {share:.1%}".replace("in 0.0%", "in under 0.1%")
                for modality, share in self.masked.items()
            )
            lines.append(f"Masked as missing or poor, and scored all the same: {shares} of the frames.")
        lines += self.remarks
        lines += [
            f"{each.file} starts at {each.offset:.3f} s of {each.reference} and drifts by {each.drift_ppm:.0f} ppm, "
            f"going by {each.matched}"
            + f"; sync.csv of a run has all {len(self.corrections)}"
            * (len(self.corrections) > 3)
            for each in self.corrections[: 3 if len(self.corrections) <= 3 else 1]
        ]
        for by_trial in self.notes.values():
            (first, note), *others = by_trial.items()
            if len(set(by_trial.values())) == 1:
                lines.append(f"{who(list(by_trial))}: {note}")
            elif len(by_trial) <= most_named:
                lines.append(f"{first}: {note}; likewise {who([trial for trial, _ in others])}")
            else:
                lines.append(f"{first}: {note}; likewise {len(others)} more")
        return lines


class Copies:
    """Notices the same samples, or the same id, in two trials."""

    def __init__(self) -> None:
        self.owners: dict[str, tuple[str, str]] = {}
        self.ids: set[tuple[str, ...]] = set()
        self.within_subjects: list[str] = []
        self.between_subjects: list[str] = []

    def check(self, trial: Trial, used: Container[str] = MODALITIES) -> dict[str, str]:
        """Each signal's digest. Raises if another subject has the same trial, and notes a shared part of `used`."""
        if (trial.subject, trial.dataset, trial.session, trial.id) in self.ids:
            raise PhysiofuseError(f"{trial.name} appears twice. Give each trial of a subject its own id.")
        self.ids.add((trial.subject, trial.dataset, trial.session, trial.id))
        own = trial.subject, trial.name
        digests = {modality: signal.digest() for modality, signal in trial.signals.items()}
        varied = {modality: signal for modality, signal in trial.signals.items() if signal.is_varied()}
        first = {modality: self.owners.setdefault(digests[modality], own) for modality in varied}
        if first and all(subject != trial.subject for subject, _ in first.values()):
            raise PhysiofuseError(
                f"{next(iter(first.values()))[1]} and {trial.name} have the same {listed(first)} samples. One "
                "recording under two subjects leaks into the test rows: remove one, or correct its subject."
            )
        for modality, signal in varied.items():
            if modality not in used:
                continue
            owners = [self.owners.setdefault(mark, own) for mark in signal.landmarks()]
            others = [name for subject, name in owners if subject != trial.subject]
            subject, name = first[modality]
            if subject != trial.subject or 2 * len(others) >= len(signal.channels):
                other = others[0] if others else name
                self.between_subjects.append(f"{other} and {trial.name} share {modality} samples.")
            elif name != trial.name:
                self.within_subjects.append(f"{name} and {trial.name} have the same {modality} samples.")
        return digests
