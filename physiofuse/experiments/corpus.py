"""A whole data set as a table of examples over cached features."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from physiofuse.datasets.base import Dataset, Item, Skipped
from physiofuse.datasets.findings import Copies, Findings
from physiofuse.datasets.overlaps import Overlaps
from physiofuse.evaluation.tasks import Classification, Regression, Task
from physiofuse.experiments.targets import classes_of, rating_of
from physiofuse.features.cache import FeatureCache
from physiofuse.features.examples import Examples
from physiofuse.methods.base import Method
from physiofuse.models.extraction import Collection, Extractor
from physiofuse.preprocessing.layout import Layout
from physiofuse.preprocessing.pipeline import Preprocess, UnusableTrial, formats_of
from physiofuse.signals.channels import MODALITIES
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, counted
from physiofuse.support.progress import log, track


@dataclass(frozen=True)
class Corpus:
    """Ready to split. `marks` are hashes of each signal's first second and peak, by which it is known again."""

    extractor: Extractor
    examples: Examples
    task: Task
    findings: Findings
    digest: str
    marks: frozenset[str]
    recorded: frozenset[str] = frozenset()
    """The modalities that any trial has, used or not."""

    def notes(self) -> list[str]:
        """What reading found, and how the method adapts to it."""
        return [*self.findings.sentences(), *self.extractor.method.check(self.extractor.layout)]

    def announce(self) -> None:
        """Log the notes, and what there is to learn from."""
        notes, table = [*self.findings.cautions, *self.notes()], self.examples.table
        for note in notes[:12]:
            log.warning(note)
        if len(notes) > 12:
            log.warning(f"{len(notes) - 12} more notes on the data are in metrics.json.")
        log.info(
            f"{counted(table['subject'].nunique(), 'subject')}, {table['entry'].nunique()} trials, {len(table)} "
            f"examples; modalities {', '.join(self.extractor.layout)}"
            + f"; {'classes' if self.task.classes else 'rating'} {', '.join(self.task.outputs)}"
            * bool(self.task.outputs)
        )


def extract(
    dataset: Dataset,
    preprocess: Preprocess,
    method: Method,
    cache: FeatureCache,
    like: Layout | None = None,
    calibration_s: float | None = None,
    *,
    rated: bool = False,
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
        return Extractor(preprocess, method, layout, calibration_s)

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


class _Builder:
    def __init__(self, dataset: Dataset, cache: FeatureCache, rated: bool) -> None:
        self.dataset, self.cache, self.rated, self.target = dataset, cache, rated, ""
        self.extractor: Extractor | None = None
        self.findings = Findings()
        self.copies, self.overlaps = Copies(), Overlaps()
        self.marks: set[str] = set()
        self.hash = hashlib.sha256()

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
        used = [entry.source for entry in self.extractor.layout.values()]
        trial = replace(trial, signals={m: s for m, s in trial.signals.items() if m in (*MODALITIES, *used)})
        digests = self.copies.check(trial, used)
        try:
            self.collection.add(trial, digests, rating)
        except UnusableTrial as error:
            self.findings.skipped.append(Skipped(trial.name, str(error).removeprefix(f"{trial.name}: ")))
            return
        except PhysiofuseError as error:
            if not str(error).startswith(trial.name):
                raise
            self.findings.skipped.append(self.dataset.skip(trial.name, error))
            return
        self.overlaps.add(trial)
        self.marks |= {
            signal.crop(0, 1).digest()[:12] for signal in trial.signals.values() if signal.crop(0, 1).is_varied()
        }
        self.marks |= {mark for signal in trial.signals.values() for mark in signal.landmarks()[:1]}
        self.hash.update(json.dumps([trial.subject, trial.id, trial.label, digests]).encode())

    def finish(self, recorded: Sequence[Layout]) -> Corpus:
        if self.extractor is None or not self.collection.entries:
            reasons = " ".join(self.findings.sentences()[:3]) or "Check data.root and data.subjects."
            raise PhysiofuseError(f"The data set gave no usable trial. {reasons}")
        examples = self.collection.examples()
        table, counts = examples.table, Counter(modality for formats in recorded for modality in formats)
        self.findings.remarks += [
            f"{modality} is not used, as only {count} of {len(recorded)} trials have it. "
            "experiment=aligned_fusion and baseline/features use it where it is present."
            for modality, count in counts.items()
            if self.dataset.modalities is None and modality in MODALITIES and count <= len(recorded) / 2
            if modality not in self.extractor.layout
        ]
        task: Task = Regression(self.target) if self.rated else Classification(())
        if self.rated and table["rating"].nunique() < 2:
            raise PhysiofuseError(
                f"Every trial has the same {self.target}, so there is nothing to predict. Check data.target."
            )
        if not self.rated and self.extractor.method.supervised:
            task = classes_of(table, self.dataset.class_order())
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
            self.hash.hexdigest(),
            frozenset(self.marks),
            frozenset(counts),
        )
