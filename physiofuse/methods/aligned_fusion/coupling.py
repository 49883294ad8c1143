"""Lags in seconds, and whether they mean anything.

DTW finds a path through unrelated signals too. So each held-out trial's correlation along its path is set
against the correlation that the same search reaches with the other modality taken from other trials.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from scipy import stats
from torch import Tensor

from physiofuse.alignment.lags import constant_unless_clear, frame_lags
from physiofuse.alignment.warping import on_cpu
from physiofuse.features.examples import Examples
from physiofuse.methods.aligned_fusion.aligner import Aligner
from physiofuse.methods.aligned_fusion.sequences import Sequences
from physiofuse.signals.trial import trial_keys

_PARTNERS, _PROBE_SEQUENCES, _PROBE_ROUNDS = 4, 64, 5


def measure(aligner: Aligner, examples: Examples, window_s: float) -> dict[str, pd.DataFrame]:
    """The `lags` of the frames of `examples`, timed at their centres, and the `coupling` of every trial.

    A frame that is masked in either modality has no lag.
    """
    spans, keys = examples.spans(), trial_keys(examples.table)
    sequences = Sequences(examples, spans).pack()
    views, lengths = aligner.embed(sequences)
    masked = {name: frames.flatten(1).isnan().any(dim=1).numpy() for name, frames in sequences.frames.items()}
    lags, coupling = [], []
    for name, view in views.items():
        xs, ys = (part.split(lengths) for part in on_cpu(aligner.project(name, *view)))
        for number, path, matched, mismatched in _against_chance(aligner, name, view, lengths):
            span = spans[number]
            key = {**{column: examples.table[column].iloc[span.rows[0]] for column in keys}, "modality": name}
            lag = _lags(aligner, name, xs[number], ys[number], path).double().numpy()
            frames = np.arange(len(lag))
            own, other = (masked[m][sequences.firsts[number] + frames] for m in (aligner.reference, name))
            known = ~own & ~other[(frames + lag).round().astype(int).clip(0, len(lag) - 1)]
            times = ((span.first + frames) * aligner.hop_s + window_s / 2).round(6)
            lags.append(pd.DataFrame({**key, "time": times, "lag": (lag * aligner.hop_s).round(3)})[known])
            coupling.append(
                {**key, "correlation": matched, "mismatched": mismatched, "aligned": name in aligner.active()}
            )
    columns = [*keys, "modality", "time", "lag"]
    return {
        "lags": pd.concat(lags, ignore_index=True) if lags else pd.DataFrame(columns=columns),
        "coupling": pd.DataFrame(coupling, columns=[*columns[:-2], "correlation", "mismatched", "aligned"]),
    }


def _lags(aligner: Aligner, name: str, x: Tensor, y: Tensor, path: Tensor) -> Tensor:
    """The lag of each frame of `x`, in frames."""
    settings, band = aligner.settings, aligner.warp.band_frames
    if name not in aligner.active():
        return x.new_zeros(len(x))
    lags = frame_lags(x, y, path, refine_frames=settings.refine_s / aligner.hop_s)
    if settings.least_wander_z is None or band is None:
        return lags
    return constant_unless_clear(x, y, lags, reach=min(band, len(x) // 2), least_z=settings.least_wander_z)


def fit_probe(aligner: Aligner, train: Sequences) -> Aligner:
    """A linear aligner, fitted on some of `train`."""
    fitted = train.at_most(_PROBE_SEQUENCES).pack()
    probe = aligner.linear_twin({name: frames.shape[1:] for name, frames in fitted.frames.items()})
    probe.fit_spaces(fitted, _PROBE_ROUNDS, probe.first_guess(fitted))
    return probe


def coupling_of(probe: Aligner, validation: Sequences) -> dict[str, Literal["none", "likely", "clear"]]:
    """How each modality is coupled to the reference, going by how far above chance `probe` gets on `validation`.

    The coupling is clear if that gain exceeds `least_coupling` by two standard errors. It is likely if the gain exceeds
    it at all, or if the sequences are too few to be sure and the gain might well be clear.
    """
    found: dict[str, Literal["none", "likely", "clear"]] = {}
    least = probe.settings.least_coupling or 0
    for name, gains in _gains(probe, validation, probe.others).items():
        gain = gains.mean() if len(gains) else -np.inf
        error = gains.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 2 else 1.0
        if gain - 2 * error > least:
            found[name] = "clear"
        else:
            found[name] = "likely" if gain > least or gain + error > 1.5 * least else "none"
    return found


def beats_linear(aligner: Aligner, linear: Aligner, validation: Sequences) -> bool:
    """Whether `aligner` gets further above chance than `linear` on `validation`, by more than a standard error."""
    deep_gains, linear_gains = (_gains(each, validation, aligner.learning()) for each in (aligner, linear))
    comparable = [name for name in deep_gains if len(deep_gains[name]) == len(linear_gains[name])]
    leads = np.concatenate([[], *(deep_gains[name] - linear_gains[name] for name in comparable)])
    return len(leads) > 1 and bool(leads.mean() > leads.std(ddof=1) / np.sqrt(len(leads)))


def _gains(aligner: Aligner, validation: Sequences, names: Sequence[str]) -> dict[str, np.ndarray]:
    """For each modality in `names`, each sequence's correlation along its path, less that of mismatched sequences."""
    views, lengths = aligner.embed(validation.at_most(_PROBE_SEQUENCES).pack(), names)
    return {
        name: np.array([matched - chance for *_, matched, chance in _against_chance(aligner, name, view, lengths)])
        for name, view in views.items()
    }


def _against_chance(
    aligner: Aligner, name: str, view: tuple[Tensor, Tensor], lengths: list[int]
) -> Iterator[tuple[int, Tensor, float, float]]:
    """For each sequence that has both modalities: its number, its path, and the two correlations."""
    projected = on_cpu(aligner.project(name, *view))
    xs, ys = (part.split(lengths) for part in projected)
    us, vs = (np.split(part.numpy(), np.cumsum(lengths)[:-1]) for part in on_cpu(aligner.space(name)(*view)))
    paths = aligner.paths(name, *projected, lengths)
    usable = [number for number in range(len(lengths)) if xs[number].any() and ys[number].any()]
    for place, number in enumerate(usable):
        found = _mismatches(place, [lengths[each] for each in usable])
        partners = [(usable[other], frames) for other, frames in found]
        wrong_paths = [paths[number]] * len(partners)  # an idle modality's path is always the diagonal
        if name in aligner.active():
            wrong = torch.cat([ys[other][frames] for other, frames in partners])
            wrong_paths = aligner.paths(name, xs[number].repeat(len(found), 1), wrong, [lengths[number]] * len(found))
        tries = zip(partners, wrong_paths, strict=True)
        chance = [_along(us[number], vs[other][frames], path) for (other, frames), path in tries]
        yield number, paths[number], _along(us[number], vs[number], paths[number]), sum(chance) / len(chance)


def _mismatches(number: int, lengths: list[int]) -> list[tuple[int, np.ndarray]]:
    """Other sequences, cut or mirrored to this one's length. A lone sequence is turned by half its length."""
    frames = np.arange(lengths[number])
    if len(lengths) == 1:
        return [(number, np.roll(frames, len(frames) // 2))]
    partners = [(number + step) % len(lengths) for step in range(1, min(_PARTNERS + 1, len(lengths)))]
    folded = [(other, frames % (2 * lengths[other])) for other in partners]
    return [(other, np.minimum(turn, 2 * lengths[other] - 1 - turn)) for other, turn in folded]


def _along(x: np.ndarray, y: np.ndarray, path: Tensor) -> float:
    """Pearson's correlation of the rows that `path` pairs, pooled over the columns."""
    rows, columns = path.numpy().T
    x, y = x[rows], y[columns]
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    return float(np.vdot(x, y) / np.sqrt(float(np.vdot(x, x)) * float(np.vdot(y, y)) + 1e-24))


def summarise(lags: pd.DataFrame, coupling: pd.DataFrame, planted: Mapping[str, float]) -> dict[str, Any]:
    """Per modality: the median lag, and a one-sided Wilcoxon test of matched against mismatched trials."""
    summary = {}
    for name, rows in coupling.groupby("modality", sort=False):
        unit = ["subject"] if rows["subject"].nunique() >= 8 else trial_keys(rows)
        gains = (rows["correlation"] - rows["mismatched"]).groupby([rows[key] for key in unit]).mean()
        p_value = float(stats.wilcoxon(gains, alternative="greater").pvalue) if gains.abs().max() > 0 else 1.0
        lag = lags.loc[lags["modality"] == name, "lag"]
        if lag.empty:
            continue
        aligned = rows["aligned"].astype(str).ne("False") if "aligned" in rows else np.ones(1)
        entry = {
            "median_lag_s": float(lag.median()),
            "correlation": float(rows["correlation"].mean()),
            "mismatched_correlation": float(rows["mismatched"].mean()),
            "p_value": p_value,
            "coupled": p_value < 0.01 and bool(aligned.any()),
            "share_aligned": float(aligned.mean()),
        }
        if name in planted:
            entry |= {
                "planted_lag_s": planted[str(name)],
                "lag_error_s": float((lag - planted[str(name)]).abs().mean()),
            }
        summary[str(name)] = entry
    return summary
