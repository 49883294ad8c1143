"""Two things that can pass for stress in a protocol with a fixed order: the time, and how people move."""

from dataclasses import replace

import numpy as np
import pandas as pd

from physiofuse.datasets.base import Dataset
from physiofuse.evaluation.tasks import Regression
from physiofuse.evaluation.verdict import MOVEMENT, TIME
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.overrides import compose
from physiofuse.experiments.reading import extract
from physiofuse.features.cache import FeatureCache
from physiofuse.methods.base import Method
from physiofuse.methods.features import Features
from physiofuse.signals.trial import trial_keys


def confounds(real: Corpus, dataset: Dataset, cache: FeatureCache) -> dict[str, Corpus]:
    """The examples of `real` with only one of them to go by, for `baseline/features`, where the data has it."""
    method, table = _classical(real.extractor.method), real.examples.table
    corpora = {}
    if (table["onset"] + table["start"]).nunique() > 1:
        corpora[TIME] = _time_alone(real, method)
    if "acc" in real.recorded:
        moving = extract(
            dataset.model_copy(update={"modalities": ("acc",), "skip_bad": True}),
            real.extractor.preprocess,
            method,
            cache,
            rated=isinstance(real.task, Regression),
        )
        # The run's own rows, so that both are scored on the same examples, in the same folds.
        entries = moving.examples.table.drop_duplicates("entry")[[*trial_keys(table), "entry"]]
        rows = table.drop(columns="entry").merge(entries, on=trial_keys(table))
        rows = rows[rows["stop"] <= rows["entry"].map(lambda entry: moving.examples.entries[entry].facts["frames"])]
        examples = replace(moving.examples, table=rows.reset_index(drop=True), classes=real.examples.classes)
        corpora[MOVEMENT] = replace(moving, examples=examples, task=real.task)
    return corpora


def _classical(like: Method) -> Features:
    settings = {key: value for key, value in compose(["method=features"])["method"].items() if key != "_target_"}
    return Features.parse({**settings, "window_s": like.window_s, "hop_s": like.hop_s, "segment_s": like.segment_s})


def _time_alone(real: Corpus, method: Features) -> Corpus:
    table, nowhere = real.examples.table, FeatureCache(None)
    onsets: pd.Series = table.groupby("entry")["onset"].first()
    entries = [
        nowhere.put(
            "", {"time": onsets.get(number, 0.0) + method.hop_s * np.arange(entry.facts["frames"])[:, None]}, {}
        )
        for number, entry in enumerate(real.examples.entries)
    ]
    examples = replace(real.examples, entries=entries, offsets={}, masks=True)
    return replace(real, extractor=replace(real.extractor, method=method), examples=examples)
