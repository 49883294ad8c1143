"""What a stream of trials holds, for `physiofuse inspect`."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median

from physiofuse.datasets.base import Item, Skipped
from physiofuse.datasets.findings import Copies, Findings
from physiofuse.signals.quality import beat_notes, screened
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.progress import track


@dataclass
class Recorded:
    """One modality over all trials. `channels` counts the trials that have each. The rest is by the trial's name."""

    channels: Counter[str] = field(default_factory=Counter)
    montages: dict[str, frozenset[str]] = field(default_factory=dict)
    rates: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    durations: dict[str, float] = field(default_factory=dict)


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


_LEAST_TO_COMPARE, _RARE = 8, 0.1
_NAMED, _NAMED_IN_FULL = 5, 200


def survey(items: Iterable[Item], *, in_full: bool = False) -> Survey:
    """Count what the trials hold, and gather their problems. `in_full` names far more of the trials with each."""
    most_named = _NAMED_IN_FULL if in_full else _NAMED
    found, findings, copies = Survey(), Findings(), Copies()
    names = []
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
        names.append(trial.name)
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
            modality.montages[trial.name] = frozenset(signal.channels)
            modality.rates[trial.name], modality.units[trial.name] = signal.sfreq, signal.unit
            modality.durations[trial.name] = signal.duration
            repaired = repair(signal, name)
            beats = beat_notes(repaired.signal, name) if repaired.signal else []
            findings.add(trial.name, [*repaired.notes, *screened(signal, name)[1], *beats])

    found.problems += [*findings.cautions, *copies.between_subjects[:5]]
    for name, modality in found.modalities.items():
        found.problems += _odd_ones(name, modality, names, most_named)
    if len(found.classes) == 1:
        found.problems.append("there is only one class, and training needs two")
    found.problems += findings.sentences(most_named)
    if not found.modalities and not found.failures:
        if found.first:
            found.problems.append(f"{found.first.name} has no signal")
            found.failures.append(
                f"There is no signal to use in {found.first.name}. If a channel above is one, name it with "
                "--channel NAME=KIND."
            )
        else:
            found.problems.append("no recording was found")
            found.failures.append("There is no signal to use in the data. Check its path and its settings.")
    return found


def _odd_ones(name: str, modality: Recorded, trials: Sequence[str], most_named: int) -> list[str]:
    """A sentence for each way in which some `trials` differ from the rest in one modality."""
    problems = []
    absent = [trial for trial in trials if trial not in modality.durations]
    if absent:
        is_rare = 2 * len(absent) > len(trials)
        who = f"only in {listed(modality.durations, most_named)}" if is_rare else listed(absent, most_named)
        problems.append(f"{name} is missing from {len(absent)} of {len(trials)} trials: {who}")
    patchy = [channel for channel, count in modality.channels.items() if count < len(modality.durations)]
    if patchy:
        who = listed(_unusual(modality.montages), most_named)
        problems.append(f"{name} {listed(patchy)}: missing from some trials; the channels differ in {who}")
    odd = _unusual(modality.units)
    if odd:
        problems.append(f"{name} comes in units that cannot be converted into one: {listed(odd, most_named)}")
    if len(modality.durations) < _LEAST_TO_COMPARE:
        return problems
    for what, unit, values, factor in (("rate", "Hz", modality.rates, 1.02), ("length", "s", modality.durations, 2.0)):
        usual = median(values.values())
        odd = [
            f"{trial} ({value:g})" for trial, value in values.items() if not usual / factor <= value <= usual * factor
        ]
        if 0 < len(odd) <= max(1, _RARE * len(values)):
            problems.append(f"{name}'s {what} is {usual:g} {unit} in most, but not in {listed(odd, most_named)}")
    return problems


def _unusual(by_trial: Mapping[str, Hashable]) -> list[str]:
    ((commonest, _),) = Counter(by_trial.values()).most_common(1)
    return [trial for trial, value in by_trial.items() if value != commonest]
