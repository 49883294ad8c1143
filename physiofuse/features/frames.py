"""Cutting signals into frames, and the spectra of frames."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat
from scipy import fft
from scipy.signal import get_window

from physiofuse.signals.trial import Signal
from physiofuse.support.errors import PhysiofuseError


def _ordered(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError("it should give the lower edge first")
    return band


Band = Annotated[tuple[NonNegativeFloat, PositiveFloat], AfterValidator(_ordered)]
Bands = Annotated[dict[str, Band], Field(min_length=1)]


def frame_count(duration: float, window_s: float, hop_s: float) -> int:
    """How many windows fit in `duration`. Frame `k` starts at `k * hop_s`."""
    return max(0, int(np.floor((duration - window_s) / hop_s + 1e-6)) + 1)


def cut(data: np.ndarray, sfreq: float, count: int, window_s: float, hop_s: float, first: int = 0) -> np.ndarray:
    """Frames `first` up to `count`: `(channels, samples)` -> `(frames, channels, samples per window)`."""
    width = min(max(1, round(window_s * sfreq)), data.shape[-1])
    starts = np.minimum(np.round(np.arange(first, count) * hop_s * sfreq).astype(int), data.shape[-1] - width)
    return np.lib.stride_tricks.sliding_window_view(data, width, axis=-1).swapaxes(0, 1)[starts]


def power_spectra(frames: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the one-sided power density of each Hann-windowed frame, less its mean.

    The bin at 0 Hz holds the power of that mean, so that an offset does not leak into the bins beside it.
    """
    width = frames.shape[-1]
    taper = get_window("hann", width).astype(np.float32) if width > 2 else np.ones(width, np.float32)
    level = frames.mean(axis=-1, keepdims=True)
    spectrum = fft.rfft((frames - level) * taper)
    spectrum[..., :1] = level * taper.sum()
    power = spectrum.real**2 + spectrum.imag**2
    return fft.rfftfreq(width, 1 / sfreq), power * np.float32(2 / (sfreq * (taper**2).sum()))


def log_power(power: np.ndarray) -> np.ndarray:
    """The natural logarithm, finite where the signal is flat."""
    return np.log(power + np.float32(1e-20))


def band_powers(frames: np.ndarray, sfreq: float, bands: Mapping[str, tuple[float, float]]) -> np.ndarray:
    """The log of the mean power density in each band, `(frames, bands, channels)`. Upper edges are left out."""
    hz, power = power_spectra(frames, sfreq)
    members = np.stack([(hz >= low) & (hz < high) & (hz > 0) for low, high in bands.values()])
    for (name, (low, high)), bins in zip(bands.items(), members, strict=True):
        if not bins.any():
            raise PhysiofuseError(
                f"The band {name} ({low:g} to {high:g} Hz) holds no frequency of a {frames.shape[-1] / sfreq:g} s "
                f"window at {sfreq:g} Hz. Change method.bands, or raise method.window_s."
            )
    weights = (members / members.sum(axis=1, keepdims=True)).astype(np.float32)
    return log_power(np.einsum("fcb,kb->fkc", power, weights, optimize=True))


def spectrogram(frames: np.ndarray, sfreq: float) -> np.ndarray:
    """The log power of every frequency below Nyquist, `(frames, channels, samples // 2)`."""
    return log_power(power_spectra(frames, sfreq)[1][..., : max(1, frames.shape[-1] // 2)])


def frames_of(signal: Signal, duration: float, window_s: float, hop_s: float) -> np.ndarray:
    """The frames of one signal in a trial of `duration` seconds."""
    return cut(signal.data, signal.sfreq, frame_count(duration, window_s, hop_s), window_s, hop_s)
