"""Breaths in a respiration signal."""

import numpy as np
from scipy import ndimage, signal

from physiofuse.signals.filters import bandpass, smooth

_SHORTEST_BREATH_S, _USUAL_OVER_S = 1.0, 240


def find_breaths(samples: np.ndarray, sfreq: float, *, knows_holds: bool = True) -> np.ndarray:
    """The time of each breath's peak, in seconds.

    A breath must be deep beside the seconds around it. With `knows_holds` it must also reach a tenth of the usual
    depth of the minutes around it, or else the heart's ripple would count as breaths while the breath is held.
    """
    wave = bandpass(samples, sfreq, 0.05, 1.0, order=2)
    reach = max(3, round(20 * sfreq))
    peaks, about = signal.find_peaks(wave, distance=max(1, round(_SHORTEST_BREATH_S * sfreq)), prominence=0, wlen=reach)
    # A sine's prominence is 2.8 times its root mean square. The heart's ripple and a pause's wobble are far less.
    size = np.sqrt(np.maximum(smooth(wave**2, sfreq, 5), 0))
    deep = about["prominences"] > np.maximum(0.6 * size[peaks], 1e-4 * size.max())
    if knows_holds:
        second = max(1, round(sfreq))
        usual = ndimage.percentile_filter(size[::second], 75, _USUAL_OVER_S, mode="reflect")
        deep &= about["prominences"] > 0.28 * usual[peaks // second]
    peaks = peaks[deep]
    before, at, after = wave[peaks - 1], wave[peaks], wave[peaks + 1]
    between_samples = 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-30)
    return (peaks + between_samples) / sfreq
