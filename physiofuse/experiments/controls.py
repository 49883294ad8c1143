"""What can pass for stress in a protocol with a fixed order: the time, how people move, and the signals' drift."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from physiofuse.datasets.base import Dataset
from physiofuse.evaluation.tasks import Regression
from physiofuse.evaluation.verdict import MOVEMENT, TIME
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.overrides import compose
from physiofuse.experiments.reading import extract
from physiofuse.features.cache import Entry, Excerpt, FeatureCache
from physiofuse.features.history import recording_of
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
            "",
            {"time": onsets.get(number, 0.0) + method.hop_s * np.arange(entry.facts["frames"])[:, None]},
            entry.facts,
        )
        for number, entry in enumerate(real.examples.entries)
    ]
    examples = replace(real.examples, entries=entries, offsets={}, masks=True, history=None)
    return replace(real, extractor=replace(real.extractor, method=method, history_s=0), examples=examples)


def drift_alone(real: Corpus, seed: int) -> Corpus | None:
    """`real` with nothing left of the body's response but each recording's drift, and the time that has passed.

    Each value keeps its straight-line trend over the recording, and the rest is rotated by a random time. Any
    history is computed from that. Returns None where no recording holds two trials: a rotation within one trial
    keeps its level, and so would be no control.
    """
    recordings = [recording_of(entry) for entry in real.examples.entries]
    wholes, rng = {id(whole): whole for whole, _ in recordings}, np.random.default_rng(seed)
    if len(wholes) > len(recordings) / 2:
        return None
    rotated = {}
    for key, whole in wholes.items():
        shift = round(rng.uniform(0.1, 0.9) * whole.facts["frames"])
        rotated[key] = Entry({name: _rotated(values, shift) for name, values in whole.arrays.items()}, whole.facts)
    entries = [
        Excerpt(rotated[id(whole)], first, first + entry.facts["frames"], entry.facts)
        for entry, (whole, first) in zip(real.examples.entries, recordings, strict=True)
    ]
    return replace(real, examples=replace(real.examples, entries=entries))


def _rotated(frames: Tensor, shift: int) -> Tensor:
    """Masked frames are NaN. They are left out of the trend, and rotate with the rest."""
    values = frames.flatten(1).double()
    steps = torch.arange(len(values), dtype=torch.float64)[:, None]
    times = steps - (steps + 0 * values).nanmean(dim=0)
    slopes = (times * (values - values.nanmean(dim=0))).nansum(dim=0) / (times.square() + 0 * values).nansum(dim=0)
    trend = slopes.nan_to_num() * times
    return (trend + (values - trend).roll(shift, dims=0)).float().view_as(frames)
