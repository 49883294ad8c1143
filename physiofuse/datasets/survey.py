"""What a stream of trials holds, for `physiofuse inspect`."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.findings import Copies, Findings
from physiofuse.signals.quality import beat_notes, screened
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.progress import track


@dataclass
class Recorded:
    """One modality over all trials. `channels` counts the trials that have each."""

    channels: Counter[str] = field(default_factory=Counter)
    rates: set[float] = field(default_factory=set)
    units: set[str] = field(default_factory=set)
    durations: list[float] = field(default_factory=list)


@dataclass
class Survey:
    """`classes` lists the subject of each trial by label. `failures` are the problems that would stop a run."""

    trials: int = 0
    subjects: set[str] = field(default_factory=set)
    modalities: dict[str, Recorded] = field(default_factory=lambda: defaultdict(Recorded))
    classes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    problems: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    devices: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    first: Trial | None = None


def survey(items: Iterable[Item]) -> Survey:
    found, findings, copies = Survey(), Findings(), Copies()
    for trial in track(items, "Reading trials"):
        if not isinstance(trial, Trial):
            findings.record(trial)
            found.failures += [trial.reason] if isinstance(trial, Skipped) and trial.failed else []
            continue
        try:
            copies.check(trial)
        except PhysiofuseError as error:
            found.problems.append(str(error))
            found.failures.append(str(error))
        found.trials += 1
        found.first = found.first or trial
        found.devices.update(filter(None, trial.device.split(" + ")))
        found.events.update(event.text for event in trial.events)
        found.subjects |= {trial.subject} - {""}
        if trial.label is not None:
            found.classes[trial.label].append(trial.subject)
        findings.add(trial.name, trial.notes)
        for name, signal in trial.signals.items():
            modality = found.modalities[name]
            modality.channels.update(signal.channels)
            modality.rates.add(signal.sfreq)
            modality.units.add(signal.unit)
            modality.durations.append(signal.duration)
            repaired = repair(signal, name)
            beats = beat_notes(repaired.signal, name) if repaired.signal else []
            findings.add(trial.name, [*repaired.notes, *screened(signal, name)[1], *beats])

    found.problems += [*findings.cautions, *findings.sentences(), *copies.between_subjects[:5]]
    for name, modality in found.modalities.items():
        if absent := found.trials - len(modality.durations):
            found.problems.append(f"{name} is missing from {absent} of {found.trials} trials")
        patchy = [channel for channel, count in modality.channels.items() if count < len(modality.durations)]
        if patchy:
            found.problems.append(f"{name} {listed(patchy)}: missing from some trials")
        if len(modality.units) > 1:
            found.problems.append(f"{name} comes in units that cannot be converted into one")
    if not found.modalities and not found.failures:
        name = found.first.name if found.first else "the data"
        found.failures.append(
            f"There is no signal to use in {name}. If a channel above is one, name it with --channel NAME=KIND."
        )
    if len(found.classes) == 1:
        found.problems.append("there is only one class, and training needs two")
    return found
