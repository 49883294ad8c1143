"""What an example sees of its recording's past: five summaries of each value in its frames.

| Summary | Is |
|---|---|
| three recent means | the mean over the last 1, 2 and 5 minutes up to the example's end, less the example's own mean |
| departure | the example's mean, less the mean over the whole past and the example |
| rank | where the example's mean lies among the means of the past's 10 s blocks, from -1 to 1 |

Each is 0 where there is no past, and none changes if a constant is added to a value. So they say how a person has
changed, and nothing of their level. Masked frames are left out. No label is used, and no frame after the example.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from physiofuse.features.cache import Entry, Excerpt
from physiofuse.features.examples import Examples

PAST = ":past"
SUMMARIES = ("mean_1_min", "mean_2_min", "mean_5_min", "departure", "rank")

_RECENT_S, _BLOCK_S = (60, 120, 300), 10
_PRIOR_BLOCKS = 6  # a rank among few blocks is drawn towards 0, as if this many more had tied
_TIE = 1e-7  # a smaller difference is rounding, as between two blocks without a skin conductance response
_CUTS = ("past_whole", "past_since_trial", "past_at_random")
_COMPARISONS_AT_ONCE = 4_000_000


def summarise(frames: Tensor, first: Tensor, stop: Tensor, past: Tensor, hop_s: float) -> Tensor:
    """`(examples, summaries, values)` from one recording's `(frames, values)`, in which a masked frame is NaN.

    An example is the frames from `first` up to `stop`, and it sees the `past` frames before those.
    """
    sums = torch.nn.functional.pad(frames.double().nan_to_num().cumsum(dim=0), (0, 0, 1, 0))
    counts = torch.nn.functional.pad((~frames.isnan()).cumsum(dim=0), (0, 0, 1, 0))

    def mean(start: Tensor, end: Tensor) -> Tensor:
        return ((sums[end] - sums[start]) / (counts[end] - counts[start])).float()

    own, oldest, block = mean(first, stop), first - past, max(1, round(_BLOCK_S / hop_s))
    recent = [mean((stop - round(seconds / hop_s)).clamp(oldest, first), stop) - own for seconds in _RECENT_S]
    steps_back, ranks = block * torch.arange(1, int(past.max()) // block + 1), []
    at_once = max(1, _COMPARISONS_AT_ONCE // (1 + len(steps_back) * frames.shape[1]))
    for rows in torch.arange(len(first)).split(at_once):
        starts = first[rows, None] - steps_back
        differences = own[rows, None] - mean(starts.clamp(min=0), (starts + block).clamp(min=0))
        counted = (starts >= oldest[rows, None])[..., None] & ~differences.isnan()
        signs = differences.sign().where(counted & (differences.abs() > _TIE), 0)
        ranks.append(signs.sum(dim=1) / (counted.sum(dim=1) + _PRIOR_BLOCKS))
    return torch.stack([*recent, own - mean(oldest, stop), torch.cat(ranks)], dim=1).nan_to_num()


def input_shapes(examples: Examples) -> dict[str, tuple[int, ...]]:
    """The shape of a frame of each feature, and under history that of each `modality:past`."""
    shapes = examples.shapes
    if not examples.history:
        return shapes
    return shapes | {name + PAST: (len(SUMMARIES), *shape) for name, shape in shapes.items() if ":" not in name}


def pasts_of(examples: Examples) -> dict[str, Tensor]:
    """Each `modality:past`, as `(examples, cuts, summaries * values)`. Only training examples have several cuts."""
    if not examples.history:
        return {}
    table = examples.table
    recordings, shifts = zip(*(recording_of(examples.entries[entry]) for entry in table["entry"]), strict=True)
    first, stop = (torch.tensor(table[column].to_numpy() + shifts) for column in ("first", "stop"))
    lengths = table[list(_CUTS)].to_numpy(np.int64) if _CUTS[0] in table else _available(examples)[:, None]
    pasts = {}
    for name in (name for name in examples.shapes if ":" not in name):
        found = torch.empty(*lengths.shape, len(SUMMARIES) * int(np.prod(examples.shapes[name])))
        for rows in table.groupby(list(map(id, recordings))).indices.values():
            frames = recordings[rows[0]].arrays[name].flatten(1)
            for cut, past in enumerate(torch.tensor(lengths[rows].T)):
                found[rows, cut] = summarise(frames, first[rows], stop[rows], past, examples.history.hop_s).flatten(1)
        pasts[name + PAST] = found
    return pasts


def with_cut_pasts(examples: Examples, classes: np.ndarray, seed: int) -> Examples:
    """For training: each example with its whole past, its past since its trial began, and one cut at random.

    The second prepares for a cold start. Its length would tell how long a class's trials are, so it is cut until the
    lengths are alike in every class. So is the whole past of a trial that has a recording to itself.
    """
    table, rng, whole = examples.table, np.random.default_rng(seed), _available(examples)
    recordings = [id(recording_of(examples.entries[entry])[0]) for entry in table["entry"]]
    is_alone = table["entry"].groupby(recordings).transform("nunique").to_numpy() == 1
    since_trial = _alike_in_all_classes(np.minimum(table["first"].to_numpy(), whole), classes, rng)
    whole = np.where(is_alone, _alike_in_all_classes(whole, classes, rng), whole)
    cuts = whole, since_trial, (whole * rng.random(len(whole))).astype(int)
    return replace(examples, table=table.assign(**dict(zip(_CUTS, cuts, strict=True))))


def past_coverage(examples: Examples) -> float:
    """The mean length of the examples' pasts, as a share of the 5 minutes that the summaries span. It is at most 1."""
    assert examples.history
    return min(1.0, float(_available(examples).mean()) * examples.history.hop_s / max(_RECENT_S))


def recording_of(entry: Entry) -> tuple[Entry, int]:
    """The entry of a trial's recording, and the frame of it at which the trial starts."""
    return (entry.whole, entry.first) if isinstance(entry, Excerpt) else (entry, 0)


def _available(examples: Examples) -> np.ndarray:
    """The number of frames before each example, up to the limit of `history_s`."""
    assert examples.history
    shifts: Sequence[int] = [recording_of(examples.entries[entry])[1] for entry in examples.table["entry"]]
    return np.minimum(examples.table["first"].to_numpy() + shifts, examples.history.frames)


def _alike_in_all_classes(lengths: np.ndarray, classes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cut each length to the shortest that any class has at the same quantile."""
    by_class = pd.Series(lengths + rng.random(len(lengths)) / 2).groupby(classes)  # ties are ranked at random
    quantiles = ((by_class.rank() - 0.5) / by_class.transform("size")).to_numpy()
    own = [np.quantile(lengths[classes == each], quantiles, method="inverted_cdf") for each in np.unique(classes)]
    return np.min(own, axis=0).astype(int)
