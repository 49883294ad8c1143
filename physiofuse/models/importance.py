"""Permutation importance (Breiman, 2001): how far the test score falls when a measure is shuffled among examples."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from physiofuse.evaluation.metrics import interval, resample_weights
from physiofuse.evaluation.scoring import Scoring
from physiofuse.features.examples import Examples
from physiofuse.features.history import PAST
from physiofuse.methods.measured import MeasuredMethod
from physiofuse.models.model import Model
from physiofuse.signals.trial import trial_keys
from physiofuse.training.feeding import placed
from physiofuse.training.loop import device_of
from physiofuse.training.packed import Batch

_AT_ONCE = 512


@torch.no_grad()
def shuffled_statistics(model: Model, test: Examples, unit: str, seed: int) -> pd.DataFrame | None:
    """The scoring's statistics of each subject or trial (`unit`), with nothing, each modality or each measure shuffled.

    A measure is shuffled in all its channels together, and with its history. Returns None unless frames are named.
    """
    method, network, device = model.extractor.method, model.network.eval(), device_of(model.network)
    if not isinstance(method, MeasuredMethod) or not method.supervised:
        return None
    names = {modality: method.measure_names(modality) for modality in model.extractor.layout}
    if not all(names.values()) or not set(names) <= set(test.shapes):
        return None
    items = placed(method.pack(network, model.scaled(test.unlabelled())), device)
    rng, outputs = np.random.default_rng(seed), dict[tuple[str, str], list[Tensor]]()
    donors = rng.permutation(len(test))
    for rows in np.array_split(np.arange(len(test)), -(-len(test) // _AT_ONCE)):
        own, other = (
            {key: each.to(device) for key, each in items.batch(some).items()} for some in (rows, donors[rows])
        )
        for key, batch in _variants(own, other, names):
            outputs.setdefault(key, []).append(network(batch))
    table = test.table[trial_keys(test.table)].assign(label=model.task.labels(test.targets))
    groups = sorted(set(table["subject"])) if unit == "subject" else None
    parts = []
    for (modality, measure), values in outputs.items():
        predicted = model.task.predictions(torch.cat(values).double().cpu().numpy())["predicted"]
        statistics = model.task.scoring.statistics(table.assign(predicted=predicted), unit)
        about = {"modality": modality, "measure": measure, "group": groups or ""}
        parts.append(pd.DataFrame(statistics.reshape(len(statistics), -1)).add_prefix("statistic_").assign(**about))
    return pd.concat(parts, ignore_index=True)


def _variants(own: Batch, other: Batch, names: dict[str, list[str]]) -> Iterator[tuple[tuple[str, str], Batch]]:
    """`own` as it is, and with each modality, and each of its measures, taken from the examples of `other`."""
    yield ("", ""), own
    for modality, measures in names.items():
        frames, past = own[modality], modality + PAST
        # A shorter donor is repeated.
        steps = torch.arange(frames.shape[1], device=frames.device) % other["lengths"][:, None]
        donated = other[modality].take_along_dim(steps[..., None, None], dim=1)
        yield (modality, ""), own | {modality: donated} | {key: other[key] for key in (past,) if key in own}
        # One measure brings no mask along: a masked frame stays so, and a donor's masked value is the mean.
        donated = torch.where(frames.isnan(), frames, donated.nan_to_num())
        for number, measure in enumerate(measures):
            is_measure = torch.zeros(frames.shape[2:], dtype=torch.bool, device=frames.device)
            is_measure.select(0 if modality == "eeg" else 1, number).fill_(True)
            changed = {modality: torch.where(is_measure, donated, frames)}
            if past in own:
                in_past = is_measure.flatten().repeat(own[past].shape[2] // is_measure.numel())
                changed[past] = torch.where(in_past, other[past], own[past])
            yield (modality, measure), own | changed


def importance(shuffled: pd.DataFrame, scoring: Scoring, n_classes: int) -> pd.DataFrame:
    """`importance.csv`, largest first, from all folds' `shuffled_statistics`. Its intervals resample their groups."""
    totals = {}
    for key, rows in shuffled.fillna("").groupby(["modality", "measure"], sort=False):
        values = rows.filter(like="statistic_")
        by_group = values.groupby(rows["group"]).sum() if rows["group"].ne("").all() else values
        totals[key] = by_group.to_numpy(float).reshape(len(by_group), *((n_classes, n_classes) if n_classes else (-1,)))
    intact = totals.pop(("", ""))
    weights = np.concatenate([np.ones((1, len(intact))), resample_weights(len(intact))])
    scores, found = scoring.score(np.tensordot(weights, intact, 1)), []
    for key, statistics in totals.items():
        falls = scores - scoring.score(np.tensordot(weights, statistics, 1))
        found.append([*key, falls[0], *(interval(falls[1:], len(intact)) if len(intact) > 1 else (np.nan, np.nan))])
    table = pd.DataFrame(found, columns=["modality", "measure", "importance", "ci_low", "ci_high"])
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)
