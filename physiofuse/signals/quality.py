"""Samples that no body gives: what a sensor reports when it is off, loose or broken."""

from dataclasses import replace

import numpy as np

from physiofuse.signals import heart, periods
from physiofuse.signals.channels import ELECTRICAL
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Signal
from physiofuse.signals.units import COUNTS
from physiofuse.support.errors import listed, span_of

# Wide, since some data sets give a temperature as its change, and a saturation as a fraction.
_POSSIBLE = {"hr": (20, 260), "temp": (-60, 130), "spo2": (1e-6, 101)}
_STUCK_S = 1.0


def screened(signal: Signal, modality: str) -> tuple[Signal, list[str]]:
    """`signal` with such samples as NaN, and a note on them."""
    data = signal.data
    if modality in _POSSIBLE and signal.unit != COUNTS:
        low, high = _POSSIBLE[modality]
        wrong, cause = (data < low) | (data > high), "impossible values"
    elif modality == "eda":
        wrong, cause = _lasting(data == 0, signal.sfreq), "no conductance"
    elif modality in (*ELECTRICAL, "bvp", "resp"):
        seconds = 20 if modality == "resp" else _STUCK_S
        stuck = (np.diff(data, axis=1, prepend=data[:, :1]) == 0).all(axis=0, keepdims=True)
        wrong, cause = np.broadcast_to(_lasting(stuck, signal.sfreq, seconds), data.shape), "a constant value"
        if len(data) > 1 and data.size:  # one electrode may sit at the amplifier's limit while the others go on
            least, most = np.fmin.reduce(data, axis=1, keepdims=True), np.fmax.reduce(data, axis=1, keepdims=True)
            wrong = wrong | _lasting(((data == least) | (data == most)) & (least < most), signal.sfreq, seconds)
    else:
        return signal, []
    if not wrong.any():
        return signal, []
    names, seconds = listed(np.array(signal.channels)[wrong.any(axis=1)]), wrong.any(axis=0).sum() / signal.sfreq
    note = f"{modality} {names}: {cause} for {span_of(seconds)}, as when a sensor is off or loose"
    return replace(signal, data=np.where(wrong, np.nan, data)), [note]


def beat_notes(signal: Signal, modality: str) -> list[str]:
    """A note if an ECG or a pulse, whose samples are finite, has periods without clear beats."""
    if signal.sfreq < heart.MIN_SFREQ.get(modality, np.inf):
        return []
    return heart.beats_of(signal.data, signal.sfreq, modality).notes(modality, signal.channels)


def poor_periods(signal: Signal, modality: str) -> np.ndarray:
    """Where samples were recorded, and the sensor is off or shows no clear beats."""
    missing = np.isnan(signal.data).all(axis=0)
    found = periods.runs(np.isnan(screened(signal, modality)[0].data).all(axis=0) & ~missing, signal.sfreq)
    if signal.sfreq < heart.MIN_SFREQ.get(modality, np.inf) or not (
        whole := repair(signal, modality, most_missing=1).signal
    ):
        return found
    poor = periods.shared(
        [heart.beats_of(whole.data, signal.sfreq, modality).poor, periods.runs(~missing, signal.sfreq)]
    )
    return np.concatenate([found, poor])


def _lasting(marked: np.ndarray, sfreq: float, seconds: float = _STUCK_S) -> np.ndarray:
    kept = np.zeros_like(marked)
    for row in np.flatnonzero(marked.sum(axis=1) >= seconds * sfreq):
        found = periods.runs(marked[row], sfreq)
        lasting = found[np.diff(found)[:, 0] >= seconds]
        if len(lasting):
            kept[row] = periods.within((np.arange(marked.shape[1]) + 0.5) / sfreq, lasting)
    return kept
