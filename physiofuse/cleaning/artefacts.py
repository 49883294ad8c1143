"""Removing eye and pulse artefacts from EEG and fNIRS, with reference channels at any rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from physiofuse.cleaning import dropping, guided
from physiofuse.cleaning.modes import emd
from physiofuse.signals.filters import resample
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Signal
from physiofuse.support.errors import PhysiofuseError

TARGETS, REFERENCES = ("eeg", "fnirs"), ("eog", "ecg", "bvp")
_SHORTEST_S = 2


class NoReference(PhysiofuseError):
    """The recording has no EOG, ECG or pulse to clean against."""


@dataclass(frozen=True)
class Cleaned:
    """The cleaned signal, and the `(channels, samples)` that were subtracted from it, by cause."""

    signal: Signal
    removed: dict[str, np.ndarray]


def clean(
    signal: Signal,
    references: Mapping[str, Signal],
    *,
    method: Literal["default", "paper"] = "default",
    envelope: Literal["linear", "cubic"] = "linear",
    sifts: int = 1,
    cut: float = 0.4,
    frequency_traces: bool = False,
    drifts_hz: float | None = None,
    spikes: bool = False,
    stimuli: np.ndarray | None = None,
) -> Cleaned:
    """Remove eye and pulse artefacts from EEG or fNIRS, guided by signals that show those artefacts.

    Args:
        signal: the `Signal` to clean.
        references: `Signal`s by modality, over the same period, such as a trial's `signals`. Any `eog`, `ecg` and
            `bvp` among them are used. Their rates may differ.
        method: `default` subtracts what the references explain, and the blinks that they confirm. `paper` splits each
            channel into modes by `emd`, and drops the modes that cluster with a reference's.
        envelope, sifts: the `envelope` and `max_sifts` of `emd`.
        cut: for `paper`, the distance, as 1 minus a correlation, up to which modes join a cluster.
        frequency_traces: for `paper`, cluster instantaneous frequencies as well as amplitudes.
        drifts_hz: also drop the modes that are slower than this.
        spikes: also drop brief outliers of the fastest modes.
        stimuli: `(n, 2)` onsets and offsets in seconds; keep only the modes that follow them. This uses the
            marks, so never classify the result by them.

    Returns:
        An object whose `.signal` is the cleaned `Signal`, of the same shape, rate and unit. Its `.removed` is a
        dict of the `(channels, samples)` that were subtracted, by their cause: `eyes` and `pulse`, or `references` for
        `paper`, and `spikes`, `drift` and `unlocked` where asked for. Both methods take those three options.

    Raises:
        PhysiofuseError: if there is no reference, and none of the three options is given.
    """
    if method not in ("default", "paper") or not 0 < cut <= 2:
        raise PhysiofuseError(f"Cleaning needs the method default or paper and a cut from 0 to 2, not {method}, {cut}.")
    if sifts < 1:
        raise PhysiofuseError(f"sifts={sifts} is not allowed: give 1 or more.")
    if signal.duration < _SHORTEST_S:
        raise PhysiofuseError(f"{signal.duration:g} s are too short to clean. Give at least {_SHORTEST_S} s.")
    usable = {kind: _beside(references[kind], kind, signal) for kind in REFERENCES if kind in references}
    guides = {kind: rows for kind, rows in usable.items() if rows is not None}
    if not (guides or drifts_hz or spikes or stimuli is not None):
        raise NoReference("there is no reference channel (EOG, ECG or pulse) to clean against")

    decompose, sfreq = partial(emd, max_sifts=sifts, envelope=envelope, max_imfs=16), signal.sfreq
    bridged = repair(signal, "").signal
    live = np.isfinite(signal.data).mean(axis=1) >= 0.5
    if bridged is None:
        return Cleaned(signal, {})
    data = bridged.data[live].astype(np.float64)
    data -= data.mean(axis=1, keepdims=True)
    removed = {}

    def subtract(cause: str, part: np.ndarray) -> None:
        data[:] -= part
        removed[cause] = np.zeros_like(signal.data)
        removed[cause][live] = part

    if method == "paper" and guides:
        rows, modes = np.concatenate(list(guides.values())), partial(decompose, max_imfs=10)
        subtract("references", dropping.clustered_modes(data, rows, sfreq, modes, cut=cut, frequency=frequency_traces))
    elif guides:
        if "eog" in guides:
            subtract("eyes", guided.eye_artefacts(data, guides.pop("eog"), sfreq, decompose))
        if guides:
            subtract("pulse", guided.pulse_artefacts(data, np.concatenate(list(guides.values())), sfreq))
    if spikes:
        subtract("spikes", dropping.spikes(data, decompose))
    if drifts_hz:
        subtract("drift", dropping.drifts(data, sfreq, decompose, drifts_hz))
    if stimuli is not None:
        subtract("unlocked", dropping.unlocked_modes(data, sfreq, decompose, np.reshape(stimuli, (-1, 2))))
    return Cleaned(replace(signal, data=signal.data - sum(removed.values())), removed)


def _beside(reference: Signal, kind: str, signal: Signal) -> np.ndarray | None:
    """A reference's live channels at the rate and length of `signal`, or None if it has none."""
    bridged = repair(reference, kind).signal
    if bridged is None:
        return None
    rows = resample(bridged.data.astype(np.float64), reference.sfreq, signal.sfreq)[:, : signal.data.shape[1]]
    return np.pad(rows - rows.mean(axis=1, keepdims=True), ((0, 0), (0, signal.data.shape[1] - rows.shape[1])))
