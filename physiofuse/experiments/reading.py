"""Reading a data set into a corpus, one trial at a time."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.datasets.base import Dataset, Item, Skipped
from physiofuse.datasets.findings import Copies, Findings
from physiofuse.datasets.overlaps import Overlaps
from physiofuse.evaluation.tasks import Classification, Regression, Task
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.targets import classes_of, rating_of
from physiofuse.features.cache import Entry, FeatureCache
from physiofuse.features.examples import Examples
from physiofuse.methods.base import Method
from physiofuse.models.collection import Collection
from physiofuse.models.extraction import Extractor
from physiofuse.models.model import Model
from physiofuse.preprocessing.layout import Layout
from physiofuse.preprocessing.pipeline import Preprocess, UnusableTrial, formats_of
from physiofuse.signals.channels import MODALITIES
from physiofuse.signals.recordings import shared_period
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, counted, listed
from physiofuse.support.progress import track


def extract(
    dataset: Dataset,
    preprocess: Preprocess,
    method: Method,
    cache: FeatureCache,
    like: Layout | None = None,
    calibration_s: float | None = None,
    *,
    rated: bool = False,
    history_s: float = 0.0,
) -> Corpus:
    """Read a data set, one trial at a time.

    The layout depends on all trials. It is guessed from the first, which is right when all were recorded
    alike; otherwise the data set is read a second time. A modality with the same channels as in `like`
    takes their order. If `rated`, the targets are ratings.
    """
    recorded: list[Layout] = []

    def surveyed() -> Iterator[Item]:
        for item in dataset.trials():
            if isinstance(item, Trial):
                recorded.append(formats_of(item))
            yield item

    def extractor() -> Extractor:
        layout = preprocess.layout(recorded, dataset.modalities, method.takes_masks)
        for modality, entry in (like or {}).items():
            if modality in layout and set(layout[modality].channels) == set(entry.channels):
                layout[modality] = layout[modality].replace(channels=entry.channels)
        return Extractor(preprocess, method, layout, calibration_s, history_s)

    stream = iter(track(surveyed(), "Reading trials"))
    builder = _Builder(dataset, cache, rated)
    for item in stream:
        if recorded and builder.extractor is None:
            try:
                builder.extractor = extractor()
            except PhysiofuseError:
                break
            method.check(builder.extractor.layout)
        if recorded and recorded[-1] != recorded[0]:
            break
        builder.add(item)
    else:
        return builder.finish(recorded)

    for _ in stream:
        pass
    builder = _Builder(dataset, cache, rated)
    builder.extractor = extractor()
    method.check(builder.extractor.layout)
    for item in track(dataset.trials(), "Reading trials", len(recorded)):
        builder.add(item)
    return builder.finish(recorded)


def read_for(model: Model, dataset: Dataset) -> Corpus:
    """Read a data set as `model` needs it, with the model's classes."""
    builder = _Builder(dataset, FeatureCache(None), rated=not model.classes)
    builder.extractor = model.extractor
    for item in track(dataset.trials(), "Reading trials"):
        if isinstance(item, Trial) and model.classes and item.label not in (*model.classes, None):
            raise PhysiofuseError(
                f"{item.name} has the label {item.label!r}, and the model's classes are {listed(model.classes, 20)}",
                remedy="Rename the labels to those, or leave the other trials out",
            )
        builder.add(item)
    return builder.finish([], model.task)


class _Builder:
    def __init__(self, dataset: Dataset, cache: FeatureCache, rated: bool) -> None:
        self.dataset, self.cache, self.rated, self.target = dataset, cache, rated, ""
        self.extractor: Extractor | None = None
        self.findings = Findings()
        self.copies, self.overlaps = Copies(), Overlaps()
        self.marks: set[str] = set()
        self.hashes = {"recordings": hashlib.sha256(), "design": hashlib.sha256()}
        self.own_baselines: dict[int, tuple[float, float]] = {}
        """By entry, the period of a trial that is also its baseline."""
        self.last_whole: dict[tuple[str, ...], Signal] = {}
        """The recordings that were last marked, so that any other period of one is known again too."""
        self.first_baseline: Trial | None = None

    @cached_property
    def collection(self) -> Collection:
        assert self.extractor is not None
        return Collection(self.extractor, self.cache, self.findings)

    def add(self, trial: Item) -> None:
        if not isinstance(trial, Trial):
            self.findings.record(trial)
            return
        assert self.extractor is not None
        rating = None
        if self.rated:
            self.target, rating = rating_of(trial, getattr(self.dataset, "target", None))
            trial = replace(trial, label=rating.digest() if isinstance(rating, Signal) else repr(float(rating)))
        if not self.extractor.method.supervised:
            trial = replace(trial, label="")
        if trial.label is None or not trial.subject or not trial.id:
            raise PhysiofuseError(
                f"{trial.name} lacks a subject, an id or a label. Training needs all three; see data.events."
            )
        used = self.extractor.sources
        trial = replace(trial, signals={m: s for m, s in trial.signals.items() if m in (*MODALITIES, *used)})
        digests = self.copies.check(trial, used)
        try:
            self.collection.add(trial, digests, rating)
        except UnusableTrial as error:
            self.findings.skipped.append(Skipped(trial.name, f"{error.cause}."))
            return
        except PhysiofuseError as error:
            if error.source != trial.name:
                raise
            self.findings.skipped.append(self.dataset.skip(trial.name, error))
            return
        self.overlaps.add(trial)
        self.marks |= {
            signal.crop(0, 1).digest()[:12] for signal in trial.signals.values() if signal.crop(0, 1).is_varied()
        }
        self.marks |= {mark for signal in trial.signals.values() for mark in signal.landmarks()[:1]}
        for signal in trial.signals.values():
            if signal.origin and signal.origin.whole is not self.last_whole.get(signal.channels):
                self.last_whole[signal.channels] = signal.origin.whole
                self.marks.update(signal.origin.whole.landmarks()[:1])
        self.hashes["recordings"].update(json.dumps([trial.subject, trial.id, trial.label, digests]).encode())
        self.hashes["design"].update(json.dumps(_design_of(trial, self.collection.entries[-1])).encode())
        if self.extractor.calibration_s is not None or self.extractor.preprocess.baseline:
            self._look_for_baseline(trial)

    def _look_for_baseline(self, trial: Trial) -> None:
        """A trial without a baseline of its own is taken relative to its subject's first."""
        if trial.baseline and (self.first_baseline is None or self.first_baseline.subject != trial.subject):
            self.first_baseline = trial.rest()
        baseline = trial.baseline or (self.first_baseline.signals if self.first_baseline else {})
        for modality, signal in trial.signals.items():
            if modality in baseline and (period := shared_period(signal, baseline[modality])):
                self.own_baselines[len(self.collection.entries) - 1] = period
                return

    def _outside_baselines(self, examples: Examples) -> Examples:
        """Without the examples that lie in their own baseline, unless that leaves some trial with none."""
        table = examples.table
        start, stop = np.array([self.own_baselines.get(entry, (0, 0)) for entry in table["entry"]]).T
        overlap = np.minimum(table["start"] + table["duration"], stop) - np.maximum(table["start"], start)
        table["in_baseline"] = (overlap / table["duration"]).clip(0, 1)
        is_outside = table["in_baseline"] < 0.05
        if is_outside.all() or not is_outside.groupby(table["entry"]).any().all():
            return examples
        left_out = counted(int((~is_outside).sum()), "example")
        self.findings.remarks.append(f"{left_out} lie in their own baseline, and are neither trained on nor scored.")
        return examples.subset(np.flatnonzero(is_outside))

    def _task(self, table: pd.DataFrame) -> Task:
        assert self.extractor is not None
        if not self.extractor.method.supervised:
            return Classification(())
        if not self.rated:
            return classes_of(table, self.dataset.class_order())
        if table["rating"].nunique() < 2:
            raise PhysiofuseError(
                f"Every trial has the same {self.target}, so there is nothing to predict. Check data.target."
            )
        return Regression(self.target)

    def finish(self, recorded: Sequence[Layout], task: Task | None = None) -> Corpus:
        """The `task` is by default that of the labels or ratings that were read."""
        if self.extractor is None or not self.collection.entries:
            reasons = " ".join(self.findings.sentences()[:3]) or "Check data.root and data.subjects."
            raise PhysiofuseError(f"The data set gave no usable trial. {reasons}")
        examples = self._outside_baselines(self.collection.examples())
        table, counts = examples.table, Counter(modality for formats in recorded for modality in formats)
        self.findings.remarks += [
            f"{modality} is not used, as only {count} of {len(recorded)} trials have it. "
            "experiment=aligned_fusion and baseline/features use it where it is present."
            for modality, count in counts.items()
            if self.dataset.modalities is None and modality in MODALITIES and count <= len(recorded) / 2
            if modality not in self.extractor.layout
        ]
        task = task or self._task(table)
        table["block"] = self.overlaps.joined(table)
        labels = pd.Index(table.pop("label"))
        table["target"] = table.pop("rating") if self.rated else pd.Index(task.classes or ("",)).get_indexer(labels)
        self.findings.shared_samples = [*self.copies.within_subjects, *self.dataset.shared_samples()]
        self.findings.shared_between_subjects = self.copies.between_subjects
        return Corpus(
            self.extractor,
            replace(examples, classes=task.classes),
            task,
            self.findings,
            {name: digest.hexdigest() for name, digest in self.hashes.items()},
            frozenset(self.marks),
            frozenset(counts),
        )


def _design_of(trial: Trial, entry: Entry) -> list[Any]:
    """All of a trial, besides its samples and label, that can change a result."""
    formats = [(m, s.sfreq, s.channels, s.unit) for m, s in trial.signals.items()]
    baseline = [(m, s.sfreq, s.digest()) for m, s in trial.baseline.items()]
    place = [trial.session, trial.block, float(trial.onset), int(trial.order), entry.facts.get("margins")]
    return [trial.dataset, place, formats, baseline, trial.bad_periods().tolist()]
