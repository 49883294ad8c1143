"""Differential entropy in each modality's own four bands (Jia et al., section 5.2 and Table S.2)."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from physiofuse.features.frames import band_powers, cut, log_power
from physiofuse.signals.trial import Signal
from physiofuse.support.errors import PhysiofuseError


def _between(*edges: float) -> tuple[tuple[float, float], ...]:
    return tuple(zip(edges[:-1], edges[1:], strict=True))  # noqa: RUF007


BANDS = {
    **dict.fromkeys(("eeg", "eog", "emg", "ecg"), _between(4, 8, 14, 31, 45)),
    **dict.fromkeys(("eda", "resp"), _between(0, 0.6, 1.2, 1.8, 2.4)),
    "bvp": _between(0, 0.1, 0.2, 0.3, 0.4),
    "temp": _between(0, 0.05, 0.1, 0.15, 0.2),
    # The paper has neither of these. For hr they are the customary bands of its variability.
    "hr": _between(0, 0.04, 0.15, 0.4, 1.0),
    "fnirs": _between(0, 0.02, 0.08, 0.2, 0.5),
    "spo2": _between(0, 0.02, 0.08, 0.2, 0.5),
    "acc": _between(0, 0.5, 1, 2, 4),
}


def bands_of(modality: str) -> tuple[tuple[float, float], ...]:
    """The four bands of a modality. One that has none of its own is taken to be slow."""
    return BANDS.get(modality, BANDS["hr"])


def check_bands(modality: str, sfreq: float, bands: Sequence[tuple[float, float]]) -> None:
    """Refuse a band, in Hz, that a modality sampled at `sfreq` cannot show."""
    empty = [band for band in bands if band[0] >= sfreq / 2]
    if empty:
        raise PhysiofuseError(
            f"{modality} at {sfreq:g} Hz holds nothing in the band {empty[0][0]:g} to {empty[0][1]:g} Hz. Set "
            f"method.bands.{modality} to four bands below {sfreq / 2:g} Hz, or leave it out of data.modalities."
        )


def differential_entropy(
    signal: Signal, bands: Sequence[tuple[float, float]], count: int, window_s: float
) -> np.ndarray:
    """`0.5 log(2 pi e P)` for the power `P` of each band in `count` adjacent windows, `(count, channels, bands)`.

    A window's Fourier transform gives `P` where it has at least two frequencies in every band. Slower bands
    are filtered out of the whole trial, which sets their resolution.
    """
    widths = np.array([min(high, signal.sfreq / 2) - low for low, high in bands], np.float32)
    if widths.min() * window_s >= 2 and min(low for low, _ in bands) > 0:
        windows = cut(signal.data, signal.sfreq, count, window_s, window_s)
        named = {str(number + 1): band for number, band in enumerate(bands)}
        logs = band_powers(windows, signal.sfreq, named).swapaxes(1, 2) + np.log(widths)
    else:
        powers = [cut(_power(signal, *band), signal.sfreq, count, window_s, window_s).mean(axis=2) for band in bands]
        logs = log_power(np.stack(powers, axis=2))
    return 0.5 * (logs + np.log(2 * np.pi * np.e))


def _power(signal: Signal, low: float, high: float) -> np.ndarray:
    """The power in a band at every sample. It is the envelope's, so that it does not swing with a slow wave."""
    data = signal.data.astype(np.float64)
    level, length = data.mean(axis=1, keepdims=True), data.shape[1]
    spectrum = fft.rfft(np.concatenate([data, data[:, ::-1]], axis=1) - level)  # mirrored, so that the ends meet
    hz = fft.rfftfreq(2 * length, 1 / signal.sfreq)
    offset = hz / high if low == 0 else (2 * hz - low - high) / (high - low)
    spectrum *= (1 + offset**16) ** -0.5
    if low == 0:
        return (fft.irfft(spectrum, 2 * length)[:, :length] + level) ** 2
    return 2 * np.abs(fft.ifft(spectrum, 2 * length)[:, :length]) ** 2
