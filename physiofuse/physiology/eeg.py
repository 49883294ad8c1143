"""EEG band power by Welch's method, and frontal alpha asymmetry (Allen, Coan and Nazarian, 2004)."""

import numpy as np

from physiofuse.features.frames import cut, frame_count, power_spectra
from physiofuse.physiology.spans import Columns, Spans
from physiofuse.signals.montage import electrode
from physiofuse.signals.trial import Signal

_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
_WINDOW_S, _HOP_S, _WINDOWS_AT_ONCE = 2.0, 1.0, 256


def eeg_measures(signal: Signal, spans: Spans) -> Columns:
    """Each band's power, averaged over the channels in the reference that they were recorded in."""
    count = frame_count(signal.duration, _WINDOW_S, _HOP_S)
    bands = {name: band for name, band in _BANDS.items() if band[1] <= signal.sfreq / 2}
    if not count or not bands:
        return {}
    parts = []
    for first in range(0, count, _WINDOWS_AT_ONCE):
        windows = cut(signal.data, signal.sfreq, min(count, first + _WINDOWS_AT_ONCE), _WINDOW_S, _HOP_S, first)
        hz, density = power_spectra(windows, signal.sfreq)
        parts.append([density[..., (hz >= low) & (hz < high)].sum(axis=2) * hz[1] for low, high in bands.values()])
    powers = dict(zip(bands, np.concatenate(parts, axis=1), strict=True))  # each (windows, channels)
    begins = _HOP_S * np.arange(count)
    is_good = np.all([spans.is_good(begins + offset) for offset in np.linspace(0.01, _WINDOW_S - 0.01, 5)], axis=0)

    def mean(values: np.ndarray) -> np.ndarray:
        return spans.means(begins, begins + _WINDOW_S - 1e-3, values, is_good)

    is_in_microvolts = signal.unit == "uV"
    columns = {f"eeg_{name}_uv2": mean(power.mean(axis=1)) for name, power in powers.items() if is_in_microvolts}
    sites = [electrode(name) for name in signal.channels]
    if "alpha" in powers and "F3" in sites and "F4" in sites:
        left, right = (mean(powers["alpha"][:, sites.index(site)]) for site in ("F3", "F4"))
        columns["frontal_alpha_asymmetry"] = np.log(right) - np.log(left)
    return columns
