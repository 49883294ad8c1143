"""Trials that a program already holds."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from physiofuse.datasets.base import Item
from physiofuse.datasets.events import Cutter, Evented
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError


class Memory(Evented):
    """`held` is no setting, so a run's folder records only that its trials came from memory."""

    target: str
    held: Any = Field(default=None, exclude=True, repr=False)

    def holding(self, given: Any) -> "Memory":
        """`given` is as `trials` of `physiofuse.train`. Trials without an id of their own are numbered."""
        if isinstance(given, Mapping):
            groups = [
                (subject, parts if isinstance(parts, list | tuple) else [parts]) for subject, parts in given.items()
            ]
        else:
            groups = [(None, [given] if isinstance(given, Trial | str) or hasattr(given, "ch_names") else given)]
        trials = [_as_trial(part, subject) for subject, parts in groups for part in parts]
        seen: Counter[tuple[str, str, str]] = Counter()
        for order, trial in enumerate(trials):
            key = (trial.subject, trial.session, trial.id)
            seen[key] += 1
            name = f"{trial.id}{seen[key]}" if trial.id in ("", "raw") else trial.id
            trials[order] = replace(trial, id=name, order=trial.order or order)
        return self.replace(held=trials)

    def credit(self) -> str:
        return "Trials that were given in memory, from no file that this run knows."

    def trials(self) -> Iterator[Item]:
        if self.held is None:
            raise PhysiofuseError(
                "This run's trials came from memory. Give them again: physiofuse.train(..., trials=...)."
            )
        cutter = Cutter.of(self)
        for trial in (trial for whole in self.held for trial in cutter.trials(whole)):
            yield self.labelled(trial, self.target) if isinstance(trial, Trial) and self.target != "label" else trial
        cutter.finish()


def _as_trial(part: Any, subject: Any) -> Trial:
    if not isinstance(part, Trial) and not hasattr(part, "ch_names"):
        raise PhysiofuseError(
            f"trials holds a {type(part).__name__}. Give each as a Trial, an mne.io.Raw or mne.Epochs."
        )
    trial = part if isinstance(part, Trial) else Trial.from_mne(part)
    if subject is None and not trial.subject:
        raise PhysiofuseError(
            f"{trial.name} has no subject. Give trials as a dict by subject, or set Trial(subject=...)."
        )
    return trial if subject is None else replace(trial, subject=subject)
