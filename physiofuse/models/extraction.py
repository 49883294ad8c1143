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
from physiofuse.preprocessing.layout import Layout, channel_key
from physiofuse.preprocessing.pipeline import Preprocess, UnusableTrial
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.progress import log, track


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
        findings.add(trial.name, [*trial.notes, *entry.facts["notes"], *_unused_channels(trial, self.layout)])
        if len(table) <= table["order"].max() or not table["last"].any():
            findings.add(trial.name, ["examples with more than a quarter missing were left out"])
        return table.assign(subject=trial.subject, trial=trial.id, label=trial.label, entry=number)

    def _key(self, trial: Trial, digests: dict[str, str]) -> str:
        baseline = trial.baseline if self.preprocess.baseline else {}
        content = {
            "signals": [(m, digests[m], s.sfreq, s.channels, s.unit) for m, s in trial.signals.items()],
            "baseline": [(m, s.digest(), s.sfreq, s.channels, s.unit) for m, s in baseline.items()],
            "layout": [(modality, entry.model_dump()) for modality, entry in self.layout.items()],
            "preprocess": self.preprocess.model_dump(),
            "method": self.method.feature_key(),
            "code": _code_digest(type(self.method)),
        }
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


@cache
def _code_digest(method: type[Method]) -> str:
    """Editing the code that computes features must not leave stale ones in use."""
    package = Path(__file__).parents[1]
    folders = ("signals", "cleaning", "preprocessing", "features", "recurrence")
    files = [path for folder in folders for path in (package / folder).glob("*.py")]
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


def read_examples(extractor: Extractor, items: Iterable[Item], classes: tuple[str, ...]) -> Examples:
    """The examples of new trials, for a trained model. Their table keeps any `label` as text."""
    findings = Findings()
    tables: list[pd.DataFrame] = []
    entries: list[Entry] = []
    names: Counter[tuple[str, str]] = Counter()
    for trial in track(items, "Reading trials"):
        if not isinstance(trial, Trial):
            findings.record(trial)
            continue
        names[trial.subject, trial.id] += 1
        if (count := names[trial.subject, trial.id]) > 1:
            trial = replace(trial, id=f"{trial.id} ({count})")
        entries.append(extractor.entry(trial, FeatureCache(None), {}))
        tables.append(extractor.rows(trial, entries[-1], len(tables), findings))
    for note in (*findings.cautions, *findings.sentences()):
        log.warning(note)
    if not tables:
        raise PhysiofuseError("There is nothing to read. Give at least one recording.")
    return Examples(entries, pd.concat(tables, ignore_index=True).assign(target=-1), classes)
