"""From one trial to its features and its examples."""

import hashlib
import inspect
import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from physiofuse.datasets.base import Item
from physiofuse.datasets.findings import Findings
from physiofuse.features.cache import Entry, FeatureCache
from physiofuse.features.examples import Examples, segments
from physiofuse.features.frames import frame_count
from physiofuse.methods.base import Method
from physiofuse.models.scaling import relative_to_rest
from physiofuse.preprocessing.layout import Layout, channel_key
from physiofuse.preprocessing.pipeline import AbsentModality, Prepared, Preprocess, UnusableTrial
from physiofuse.signals.periods import within
from physiofuse.signals.trial import Signal, Trial, means_over
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.progress import log, track


@dataclass(frozen=True)
class Extractor:
    """Everything between a trial and its features. It fits nothing and passes no label on."""

    preprocess: Preprocess
    method: Method
    layout: Layout
    calibration_s: float | None = None
    """For `scaling=baseline`, how long a subject's resting reference is where none is marked."""

    def entry(self, trial: Trial, cache: FeatureCache, digests: dict[str, str]) -> Entry:
        key = self._key(trial, digests) if cache.folder else ""
        if entry := cache.get(key):
            return entry
        method = self.method
        try:
            prepared = self.preprocess.apply(trial, self.layout, method.takes_masks)
        except AbsentModality as error:
            others = " This method cannot do without it; experiment=aligned_fusion and baseline/features can."
            raise PhysiofuseError(f"{error}{others * (not method.takes_masks)}") from None
        duration = prepared.trial.duration
        count = frame_count(duration, method.window_s, method.hop_s)
        if not count:
            raise PhysiofuseError(
                f"{trial.name} lasts {duration:.3g} s, less than one window of {method.window_s:g} s. "
                "Lower method.window_s, or give a longer recording."
            )
        arrays = {name: np.array(values, np.float32) for name, values in method.features(prepared.trial).items()}
        for name, values in arrays.items():
            wrong = np.isinf(values) if method.takes_masks else ~np.isfinite(values)
            if len(values) != count or wrong.any():
                raise PhysiofuseError(
                    f"{trial.name}: the feature {name} of {method.name} must be {count} frames of finite "
                    f"numbers, and has {len(values)} frames with {wrong.sum()} values that are not."
                )
        facts = {"duration": duration, "gaps": prepared.gaps.tolist(), "notes": list(prepared.trial.notes)}
        return cache.put(key, arrays, {**facts, "frames": count, "masked": self._mask(arrays, prepared, count)})

    def _mask(self, arrays: dict[str, np.ndarray], prepared: Prepared, count: int) -> dict[str, int]:
        """Mask each frame that is missing for a quarter or more. Returns how many each modality has lost."""
        method, lost = self.method, {}
        centres = np.arange(count) * method.hop_s + method.window_s / 2
        for modality, missing in prepared.missing.items():
            frames = within(centres, missing + np.array([-1, 1]) * method.window_s / 4)
            if modality in arrays:
                frames |= np.isnan(arrays[modality]).reshape(count, -1).any(axis=1)
            if frames.any() and method.mask(arrays, self.layout, modality, frames):
                lost[modality] = int(frames.sum())
            elif frames.all():
                raise UnusableTrial(
                    f"{prepared.trial.name}: {method.name} cannot do without {modality}, and there is none. "
                    f"{'; '.join(prepared.trial.notes)}."
                )
        return lost

    def rows(self, trial: Trial, entry: Entry, number: int, findings: Findings) -> pd.DataFrame:
        """The trial's examples, as rows that point to entry `number`."""
        method, gaps = self.method, np.reshape(entry.facts["gaps"], (-1, 2))
        table = segments(entry.facts["duration"], gaps, method.window_s, method.hop_s, method.segment_s)
        if table.empty:
            raise UnusableTrial(f"{trial.name}: more than a quarter of every example is missing.")
        findings.add(trial.name, [*trial.notes, *entry.facts["notes"], *_unused_channels(trial, self.layout)])
        if len(table) <= table["order"].max() or not table["last"].any():
            findings.add(trial.name, ["examples with more than a quarter missing were left out"])
        about = {"subject": trial.subject, "trial": trial.id, "label": trial.label}
        about |= {"session": trial.session, "block": trial.block or trial.id}
        return table.assign(**about, entry=number, onset=trial.onset, recording=trial.order)

    def _key(self, trial: Trial, digests: dict[str, str]) -> str:
        baseline = trial.baseline if self.preprocess.baseline else {}
        content = {
            "signals": [(m, digests[m], s.sfreq, s.channels, s.unit) for m, s in trial.signals.items()],
            "baseline": [(m, s.digest(), s.sfreq, s.channels, s.unit) for m, s in baseline.items()],
            "layout": [(modality, entry.model_dump()) for modality, entry in self.layout.items()],
            "preprocess": self.preprocess.model_dump(),
            "method": self.method.feature_key(),
            "masks": self.method.takes_masks,
            "bad": trial.bad_periods().tolist() * self.preprocess.mask_bad,
            "bad baseline": trial.rest().bad_periods().tolist() if baseline else [],
            "code": _code_digest(type(self.method)),
        }
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


@cache
def _code_digest(method: type[Method]) -> str:
    """Editing the code that computes features must not leave stale ones in use."""
    package = Path(__file__).parents[1]
    folders = ("signals", "cleaning", "preprocessing", "features", "recurrence")
    files = [path for folder in folders for path in (package / folder).rglob("*.py")]
    sources = [path.read_bytes() for path in sorted([*files, Path(__file__)])]
    try:
        sources.append(Path(inspect.getfile(method.features)).read_bytes())
    except (OSError, TypeError):  # defined in a notebook
        code = method.features.__code__
        sources.append(code.co_code + repr((code.co_consts, code.co_names)).encode())
    return hashlib.sha256(b"".join(sources)).hexdigest()


def _unused_channels(trial: Trial, layout: Layout) -> list[str]:
    """Notes on the channels of used modalities that the layout lacks."""
    notes = []
    for modality, signal in trial.signals.items():
        if modality in layout and len(signal.channels) > 1 and layout[modality].source == modality:
            wanted = {channel_key(name, modality) for name in layout[modality].channels}
            if extra := [name for name in signal.channels if channel_key(name, modality) not in wanted]:
                notes.append(f"{modality} {listed(extra)}: not among the channels in use")
    return notes


class Collection:
    """The examples of trials, added one at a time. Their table keeps any `label` as text."""

    def __init__(self, extractor: Extractor, cache: FeatureCache, findings: Findings) -> None:
        self.extractor, self.cache, self.findings = extractor, cache, findings
        self.entries: list[Entry] = []
        self._tables: list[pd.DataFrame] = []
        self._baselines: dict[int, Entry] = {}

    def add(self, trial: Trial, digests: dict[str, str], rating: float | Signal | None = None) -> None:
        """With a `rating`, each example gets its mean of that."""
        entry = self.extractor.entry(trial, self.cache, digests)
        table = self.extractor.rows(trial, entry, len(self.entries), self.findings)
        if rating is not None:
            table["rating"] = means_over(rating, table["start"].to_numpy(), table["duration"].to_numpy())
            if table["rating"].isna().all():
                raise UnusableTrial(f"{trial.name}: it has no rating.")
            self.findings.add(trial.name, ["examples without a rating were left out"] * table["rating"].hasnans)
        self._tables.append(table if rating is None else table.dropna(subset="rating"))
        if self.extractor.calibration_s is not None and trial.baseline:
            rest = trial.rest()
            digests = {modality: signal.digest() for modality, signal in rest.signals.items()}
            try:
                self._baselines[len(self.entries)] = self.extractor.entry(rest, self.cache, digests)
            except PhysiofuseError as error:
                cause = str(error).removeprefix(trial.name).lstrip(": ").partition(". ")[0]
                self.findings.add(trial.name, [f"its marked baseline cannot be the resting reference: {cause}"])
        self.entries.append(entry)

    def examples(self, classes: tuple[str, ...] = ()) -> Examples:
        method, table = self.extractor.method, pd.concat(self._tables, ignore_index=True).assign(target=-1)
        table = table if table["session"].ne("").any() else table.drop(columns="session")
        examples = Examples(self.entries, table, classes, masks=method.takes_masks)
        if self.extractor.calibration_s is not None:
            examples = relative_to_rest(examples, self._baselines, method, self.extractor.calibration_s, self.findings)
        frames = sum(entry.facts["frames"] for entry in self.entries)
        for modality in self.extractor.layout:
            if lost := sum(entry.facts["masked"].get(modality, 0) for entry in self.entries):
                self.findings.masked[modality] = lost / frames
        return examples


def read_examples(extractor: Extractor, items: Iterable[Item], classes: tuple[str, ...]) -> Examples:
    """The examples of new trials, for a trained model."""
    findings = Findings()
    collection = Collection(extractor, FeatureCache(None), findings)
    names: Counter[str] = Counter()
    for trial in track(items, "Reading trials"):
        if not isinstance(trial, Trial):
            findings.record(trial)
            continue
        names[trial.name] += 1
        if (count := names[trial.name]) > 1:
            trial = replace(trial, id=f"{trial.id} ({count})")
        collection.add(trial, {})
    examples = collection.examples(classes) if collection.entries else None
    for note in (*findings.cautions, *findings.sentences()):
        log.warning(note)
    if examples is None:
        raise PhysiofuseError("There is nothing to read. Give at least one recording.")
    return examples
