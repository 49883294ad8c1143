"""From a stream of trials to a table of examples over cached features."""

import hashlib
import inspect
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from physiofuse.datasets.base import Dataset, Item, Skipped
from physiofuse.datasets.findings import Copies, Findings
from physiofuse.errors import PhysiofuseError, listed
from physiofuse.features.cache import Entry, FeatureCache
from physiofuse.features.examples import Examples, segments
from physiofuse.features.frames import frame_count
from physiofuse.methods.base import Method
from physiofuse.ordering import natural_order
from physiofuse.preprocessing.layout import Layout, channel_key
from physiofuse.preprocessing.pipeline import Preprocess, UnusableTrial, formats_of
from physiofuse.progress import track
from physiofuse.trial import Trial


@dataclass(frozen=True)
class Extractor:
    """Everything between a trial and its features. It fits nothing and passes no label on."""

    preprocess: Preprocess
    method: Method
    layout: Layout

    def entry(self, trial: Trial, cache: FeatureCache, digests: dict[str, str]) -> Entry:
        key = self._key(trial, digests) if cache.folder else ""
        if entry := cache.get(key):
            return entry
        prepared = self.preprocess.apply(trial, self.layout)
        duration = prepared.trial.duration
        count = frame_count(duration, self.method.window_s, self.method.hop_s)
        if not count:
            raise PhysiofuseError(
                f"{trial.name} lasts {duration:.3g} s, less than one window of {self.method.window_s:g} s. "
                "Lower method.window_s, or give a longer recording."
            )
        arrays = self.method.features(prepared.trial)
        for name, values in arrays.items():
            if len(values) != count or not np.isfinite(values).all():
                raise PhysiofuseError(
                    f"{trial.name}: the feature {name} of {self.method.name} must be {count} frames of finite "
                    f"numbers, and has {len(values)} frames with {np.sum(~np.isfinite(values))} values that are not."
                )
        facts = {"duration": duration, "gaps": prepared.gaps.tolist(), "notes": list(prepared.trial.notes)}
        return cache.put(key, arrays, facts)

    def rows(self, trial: Trial, entry: Entry, number: int, findings: Findings) -> pd.DataFrame:
        """The trial's examples, as rows that point to entry `number`."""
        method, gaps = self.method, np.reshape(entry.facts["gaps"], (-1, 2))
        table = segments(entry.facts["duration"], gaps, method.window_s, method.hop_s, method.segment_s)
        if table.empty:
            raise UnusableTrial(f"{trial.name}: more than a quarter of every example is missing.")
        findings.add(trial.name, [*trial.notes, *entry.facts["notes"]])
        if len(table) <= table["order"].max() or not table["last"].any():
            findings.add(trial.name, ["examples with more than a quarter missing were left out"])
        return table.assign(subject=trial.subject, trial=trial.id, label=trial.label, entry=number)

    def _key(self, trial: Trial, digests: dict[str, str]) -> str:
        method = self.method
        names = method.feature_settings
        used = None if names is None else {*names, "window_s", "hop_s"}
        baseline = trial.baseline if self.preprocess.baseline else {}
        content = {
            "signals": [(m, digests[m], s.sfreq, s.channels, s.unit) for m, s in trial.signals.items()],
            "baseline": [(m, s.digest(), s.sfreq, s.channels, s.unit) for m, s in baseline.items()],
            "layout": [(modality, entry.model_dump()) for modality, entry in self.layout.items()],
            "preprocess": self.preprocess.model_dump(),
            "method": [type(method).features.__qualname__, method.model_dump(mode="json", include=used)],
            "code": _code_digest(type(method)),
        }
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


@cache
def _code_digest(method: type[Method]) -> str:
    """Editing the code that computes features must not leave stale ones in use."""
    package = Path(__file__).parent
    files = [path for folder in ("preprocessing", "features", "recurrence") for path in (package / folder).glob("*.py")]
    sources = [path.read_bytes() for path in sorted([*files, package / "montage.py", Path(__file__)])]
    try:
        sources.append(Path(inspect.getfile(method.features)).read_bytes())
    except (OSError, TypeError):  # defined in a notebook
        code = method.features.__code__
        sources.append(code.co_code + repr((code.co_consts, code.co_names)).encode())
    return hashlib.sha256(b"".join(sources)).hexdigest()


@dataclass(frozen=True)
class Corpus:
    """A whole data set, ready to split."""

    extractor: Extractor
    examples: Examples
    findings: Findings
    digest: str


def extract(dataset: Dataset, preprocess: Preprocess, method: Method, cache: FeatureCache) -> Corpus:
    """Read a data set, one trial at a time.

    The layout depends on all trials. It is guessed from the first, which is right when all were recorded
    alike; otherwise the data set is read a second time.
    """
    recorded: list[Layout] = []

    def surveyed() -> Iterator[Item]:
        for item in dataset.trials():
            if isinstance(item, Trial):
                recorded.append(formats_of(item))
            yield item

    stream = iter(track(surveyed(), "Reading trials"))
    builder = _Builder(dataset, cache)
    for item in stream:
        if recorded and builder.extractor is None:
            try:
                builder.extractor = Extractor(preprocess, method, preprocess.layout(recorded, dataset.modalities))
            except PhysiofuseError:
                break
            method.check(builder.extractor.layout)
        if recorded and recorded[-1] != recorded[0]:
            break
        builder.add(item)
    else:
        return builder.finish()

    for _ in stream:
        pass
    builder = _Builder(dataset, cache)
    builder.extractor = Extractor(preprocess, method, preprocess.layout(recorded, dataset.modalities))
    method.check(builder.extractor.layout)
    for item in track(dataset.trials(), "Reading trials", len(recorded)):
        builder.add(item)
    return builder.finish()


class _Builder:
    def __init__(self, dataset: Dataset, cache: FeatureCache) -> None:
        self.dataset, self.cache = dataset, cache
        self.extractor: Extractor | None = None
        self.findings = Findings()
        self.entries: list[Entry] = []
        self.tables: list[pd.DataFrame] = []
        self.copies = Copies()
        self.hash = hashlib.sha256()

    def add(self, trial: Item) -> None:
        if not isinstance(trial, Trial):
            self.findings.record(trial)
            return
        assert self.extractor is not None
        if trial.label is None or not trial.subject or not trial.id:
            raise PhysiofuseError(f"{trial.name} lacks a subject, an id or a label. Training needs all three.")
        digests = self.copies.check(trial)
        try:
            entry = self.extractor.entry(trial, self.cache, digests)
            self.tables.append(self.extractor.rows(trial, entry, len(self.entries), self.findings))
        except UnusableTrial as error:
            self.findings.skipped.append(Skipped(trial.name, str(error).removeprefix(f"{trial.name}: ")))
            return
        except PhysiofuseError as error:
            if not str(error).startswith(trial.name):
                raise
            self.findings.skipped.append(self.dataset.skip(trial.name, error))
            return
        self.entries.append(entry)
        self.findings.add(trial.name, unused_channels(trial, self.extractor.layout))
        self.hash.update(json.dumps([trial.subject, trial.id, trial.label, digests]).encode())

    def finish(self) -> Corpus:
        if self.extractor is None or not self.entries:
            reasons = " ".join(self.findings.sentences()[:3]) or "Check data.root and data.subjects."
            raise PhysiofuseError(f"The data set gave no usable trial. {reasons}")
        table = pd.concat(self.tables, ignore_index=True)
        labels = Counter(table["label"])
        classes = tuple(name for name in self.dataset.class_order() if name in labels)
        classes += tuple(name for name in natural_order(table["label"]) if name not in classes)
        if len(classes) < 2:
            raise PhysiofuseError(
                f"Every trial has the label {classes[0]!r}, and classifying needs two. Check the labels or threshold."
            )
        table["target"] = pd.Index(classes).get_indexer(pd.Index(table.pop("label")))
        self.findings.shared_samples = [*self.copies.within_subjects, *self.dataset.shared_samples()]
        return Corpus(self.extractor, Examples(self.entries, table, classes), self.findings, self.hash.hexdigest())


def unused_channels(trial: Trial, layout: Layout) -> list[str]:
    """Notes on the channels of used modalities that the layout lacks."""
    notes = []
    for modality, signal in trial.signals.items():
        if modality in layout and len(signal.channels) > 1 and layout[modality].source == modality:
            wanted = {channel_key(name, modality) for name in layout[modality].channels}
            if extra := [name for name in signal.channels if channel_key(name, modality) not in wanted]:
                notes.append(f"{modality} {listed(extra)}: not in most recordings, so not used")
    return notes
