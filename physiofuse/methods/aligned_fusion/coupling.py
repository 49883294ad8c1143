"""Lags in seconds, and whether they mean anything.

DTW finds a path through unrelated signals too. So each held-out trial's correlation along its path is set
against the correlation that the same search reaches with the other modality taken from other trials.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import torch
from scipy import stats
from torch import Tensor

from physiofuse.alignment.lags import frame_lags
from physiofuse.alignment.warping import correlation
from physiofuse.features.examples import Examples
from physiofuse.methods.aligned_fusion.aligner import Aligner

_PARTNERS = 4


def measure(aligner: Aligner, examples: Examples, window_s: float) -> dict[str, pd.DataFrame]:
    """The `lags` of every frame of `examples`, timed at its centre, and the `coupling` of every trial."""
    spans = examples.spans()
    views, lengths = aligner.embed([examples.frames(span) for span in spans])
    lags, coupling = [], []
    for name, view in views.items():
        projected = aligner.project(name, *view)
        xs, ys = (part.split(lengths) for part in projected)
        us, vs = (part.split(lengths) for part in aligner.space(name)(*view))
        for number, (span, path) in enumerate(zip(spans, aligner.warp.paths(*projected, lengths), strict=True)):
            key = {"subject": span.subject, "trial": examples.table["trial"][span.rows[0]], "modality": name}
            lag = frame_lags(xs[number], ys[number], path, refine_frames=aligner.settings.refine_s / aligner.hop_s)
            time = torch.arange(span.first, span.stop, dtype=torch.float64) * aligner.hop_s + window_s / 2
            seconds = (lag.double() * aligner.hop_s).cpu().numpy()
            lags.append(pd.DataFrame({**key, "time": time.numpy().round(6), "lag": seconds.round(3)}))
            chance = []
            for partner, frames in _mismatches(number, lengths, path.device):
                wrong = aligner.warp.paths(xs[number], ys[partner][frames], [len(frames)])[0]
                chance.append(_along(us[number], vs[partner][frames], wrong))
            matched = _along(us[number], vs[number], path)
            coupling.append({**key, "correlation": matched, "mismatched": sum(chance) / len(chance)})
    return {"lags": pd.concat(lags, ignore_index=True), "coupling": pd.DataFrame(coupling)}


def _mismatches(number: int, lengths: list[int], device: torch.device) -> list[tuple[int, Tensor]]:
    """Other sequences, cut or mirrored to this one's length. A lone sequence is turned by half its length."""
    frames = torch.arange(lengths[number], device=device)
    if len(lengths) == 1:
        return [(number, frames.roll(len(frames) // 2))]
    partners = [(number + step) % len(lengths) for step in range(1, min(_PARTNERS + 1, len(lengths)))]
    folded = [(other, frames % (2 * lengths[other])) for other in partners]
    return [(other, torch.minimum(turn, 2 * lengths[other] - 1 - turn)) for other, turn in folded]


def _along(x: Tensor, y: Tensor, path: Tensor) -> float:
    return float(correlation(x[path[:, 0]], y[path[:, 1]]))


def summarise(lags: pd.DataFrame, coupling: pd.DataFrame, planted: Mapping[str, float]) -> dict[str, Any]:
    """Per modality: the median lag, and a one-sided Wilcoxon test of matched against mismatched trials."""
    summary = {}
    for name, rows in coupling.groupby("modality", sort=False):
        unit = ["subject"] if rows["subject"].nunique() >= 8 else ["subject", "trial"]
        gains = (rows["correlation"] - rows["mismatched"]).groupby([rows[key] for key in unit]).mean()
        p_value = float(stats.wilcoxon(gains, alternative="greater").pvalue) if gains.abs().max() > 0 else 1.0
        lag = lags.loc[lags["modality"] == name, "lag"]
        entry = {
            "median_lag_s": float(lag.median()),
            "correlation": float(rows["correlation"].mean()),
            "mismatched_correlation": float(rows["mismatched"].mean()),
            "p_value": p_value,
            "coupled": p_value < 0.01,
        }
        if name in planted:
            entry |= {
                "planted_lag_s": planted[str(name)],
                "lag_error_s": float((lag - planted[str(name)]).abs().mean()),
            }
        summary[str(name)] = entry
    return summary
