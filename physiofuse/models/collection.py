"""From trials, read one at a time, to one table of examples over their frames."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from physiofuse.datasets.base import Item
from physiofuse.datasets.findings import Findings
from physiofuse.features.cache import Entry, FeatureCache
from physiofuse.features.examples import Examples, segments
from physiofuse.models.entries import FrameReader
from physiofuse.models.extraction import Extractor
from physiofuse.models.scaling import relative_to_rest
from physiofuse.preprocessing.layout import Layout, channel_key
from physiofuse.preprocessing.pipeline import UnusableTrial
from physiofuse.signals.periods import within
from physiofuse.signals.trial import Signal, Trial, means_over
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.progress import log, track


class Collection:
    """The examples of trials, added one at a time. Their table keeps any `label` as text.

    An example that is missing for over a quarter of its time is left out, unless `keeps_gaps`.
    """

    def __init__(
        self, extractor: Extractor, cache: FeatureCache, findings: Findings, *, keeps_gaps: bool = False
    ) -> None:
        self.extractor, self.findings, self.keeps_gaps = extractor, findings, keeps_gaps
        self.entries: list[Entry] = []
        self._reader = FrameReader(extractor, cache)
        self._tables: list[pd.DataFrame] = []
        self._trials: list[dict[str, object]] = []
        self._baselines: dict[int, Entry] = {}

    def add(self, trial: Trial, digests: Mapping[str, str], rating: float | Signal | None = None) -> None:
        """With a `rating`, each example gets its mean rating."""
        entry = self._reader.entry(trial, digests)
        table = self._rows(trial, entry)
        if rating is not None:
            table["rating"] = means_over(rating, table["start"].to_numpy(), table["duration"].to_numpy())
            if table["rating"].isna().all():
                raise UnusableTrial("it has no rating", source=trial.name)
            if table["rating"].hasnans:
                self.findings.add(trial.name, ["examples without a rating were left out"])
        self._tables.append(table if rating is None else table.dropna(subset="rating"))
        if self.extractor.calibration_s is not None and trial.baseline:
            try:
                self._baselines[len(self.entries)] = self._reader.entry(trial.rest(), {})
            except PhysiofuseError as error:
                self.findings.add(trial.name, [f"its marked baseline cannot be the resting reference: {error.cause}"])
        about = {"subject": trial.subject, "trial": trial.id, "label": trial.label}
        about |= {"dataset": trial.dataset, "session": trial.session, "block": trial.block or trial.id}
        self._trials.append({**about, "entry": len(self.entries), "onset": trial.onset, "recording": trial.order})
        self.entries.append(entry)

    def _rows(self, trial: Trial, entry: Entry) -> pd.DataFrame:
        method, duration = self.extractor.method, entry.facts["duration"]
        gaps = np.reshape([] if self.keeps_gaps else entry.facts["gaps"], (-1, 2))
        table = segments(duration, gaps, method.window_s, method.hop_s, method.segment_s)
        if table.empty:
            raise UnusableTrial("more than a quarter of every example is missing", source=trial.name)
        notes = [*trial.notes, *entry.facts["notes"], *_unused_channels(trial, self.extractor.layout)]
        last = table.iloc[-1]
        remainder = duration - last["start"] - last["duration"]
        if len(table) <= last["order"] or not last["last"]:
            notes.append("examples with more than a quarter missing were left out")
        elif remainder >= 0.9 * last["duration"]:
            notes.append(f"its last {remainder:.4g} s are just too short for an example, and are not scored")
        self.findings.add(trial.name, notes)
        return table

    def examples(self, classes: tuple[str, ...] = ()) -> Examples:
        method, trials = self.extractor.method, pd.DataFrame(self._trials)
        trial_of_example = trials.loc[trials.index.repeat(list(map(len, self._tables)))].reset_index(drop=True)
        table = pd.concat(self._tables, ignore_index=True).join(trial_of_example)
        table = table.drop(columns=[name for name in ("dataset", "session") if table[name].eq("").all()])
        examples = self.extractor.examples(self.entries, table, classes)
        if self.extractor.calibration_s is not None:
            examples = relative_to_rest(examples, self._baselines, method, self.extractor.calibration_s, self.findings)
        frames = sum(entry.facts["frames"] for entry in self.entries)
        for modality in self.extractor.layout:
            runs = [run for entry in self.entries for run in entry.facts["masked"].get(modality, ())]
            lost = sum(stop - first for first, stop in runs)
            if lost:
                self.findings.masked[modality] = lost / frames
        return examples


def _unused_channels(trial: Trial, layout: Layout) -> list[str]:
    """Notes on the channels of used modalities that the layout lacks."""
    notes = []
    for modality, signal in trial.signals.items():
        if modality in layout and len(signal.channels) > 1 and layout[modality].source == modality:
            wanted = {channel_key(name, modality) for name in layout[modality].channels}
            extra = [name for name in signal.channels if channel_key(name, modality) not in wanted]
            if 0 < len(extra) < len(signal.channels):  # if no name matches, `stand_in` has chosen among them
                notes.append(f"{modality} {listed(extra)}: not among the channels in use")
    return notes


def read_examples(extractor: Extractor, items: Iterable[Item], classes: tuple[str, ...]) -> Examples:
    """The examples of new trials, for a trained model."""
    findings = Findings()
    collection = Collection(extractor, FeatureCache(None), findings, keeps_gaps=extractor.method.takes_masks)
    names: Counter[str] = Counter()
    for trial in track(items, "Reading trials"):
        if not isinstance(trial, Trial):
            findings.record(trial)
            continue
        names[trial.name] += 1
        count = names[trial.name]
        if count > 1:
            trial = replace(trial, id=f"{trial.id} ({count})")
        collection.add(trial, {})
    examples = collection.examples(classes) if collection.entries else None
    for note in (*findings.cautions, *findings.sentences()):
        log.warning(note)
    if examples is None:
        raise PhysiofuseError("There is nothing to read. Give at least one recording.")
    return examples


def quality_of(examples: Examples, modalities: Iterable[str]) -> np.ndarray:
    """The share of each example's frames that is not masked, averaged over `modalities`."""
    shares = []
    for modality in modalities:
        masked = np.zeros(len(examples))
        for number, rows in examples.table.groupby("entry").indices.items():
            entry = examples.entries[cast(int, number)]
            is_masked = within(
                np.arange(entry.facts["frames"]), np.reshape(entry.facts["masked"].get(modality, []), (-1, 2))
            )
            totals = np.concatenate([[0], is_masked.cumsum()])
            first, stop = (examples.table[column].to_numpy()[rows] for column in ("first", "stop"))
            masked[rows] = (totals[stop] - totals[first]) / (stop - first)
        shares.append(1 - masked)
    return np.mean(shares, axis=0)
