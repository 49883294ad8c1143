"""From fNIRS light to haemoglobin, by the modified Beer-Lambert law."""

from typing import Any

import numpy as np

from physiofuse.signals import periods
from physiofuse.support.errors import PhysiofuseError, first_line, listed, span_of

_LIGHT = ("fnirs_cw_amplitude", "fnirs_od")
_BRIDGED_S = 1.0
_DISTANCES_M = (0.005, 0.1)


def haemoglobin(raw: Any) -> tuple[Any, list[str]]:
    """`raw` with any intensity or optical density converted, and notes. A pair with a dead wavelength is marked bad."""
    kinds = raw.get_channel_types()
    rows = [row for row, kind in enumerate(kinds) if kind in _LIGHT]
    if not rows:
        return raw, []
    import mne
    from mne.preprocessing import nirs

    with mne.use_log_level("error"):
        raw, is_intensity = raw.copy().load_data(), _LIGHT[0] in kinds
        distances = np.nan_to_num(nirs.source_detector_distances(raw.info, rows))
        if not distances.any():
            raise PhysiofuseError(
                "its fNIRS optodes have no positions, which haemoglobin needs. Export it with its montage"
            )
        raw[rows, :], dead, gaps, notes = _mended(raw.get_data(rows), raw.info["sfreq"], is_intensity)
        pairs = np.array([raw.ch_names[row].split(" ")[0] for row in rows])
        try:
            raw = nirs.beer_lambert_law(nirs.optical_density(raw) if is_intensity else raw)
        except (ValueError, RuntimeError) as error:
            raise PhysiofuseError(f"its fNIRS cannot be converted: {first_line(error)}. Export it as SNIRF") from None
        for row, name in enumerate(raw.ch_names):
            own = gaps[pairs == name.split(" ")[0]]
            if own.any():
                raw[row, :] = np.where(own.any(axis=0), np.nan, raw.get_data([row]))
    if dead.any():
        raw.info["bads"] = [
            name for name in raw.ch_names if name in raw.info["bads"] or name.split(" ")[0] in pairs[dead]
        ]
        notes.append(f"fnirs {listed(dict.fromkeys(pairs[dead]))}: a wavelength is dead, so the pair is not used")
    usual = np.median(distances)
    if not _DISTANCES_M[0] <= usual <= _DISTANCES_M[1]:
        notes.append(
            f"fnirs optodes are {1000 * usual:.3g} mm apart, where about 30 is usual: their positions are probably in "
            "another unit, and the haemoglobin is off by that factor"
        )
    return raw, notes


def _mended(
    light: np.ndarray, sfreq: float, is_intensity: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Finite light, the channels that are dead, the samples in gaps too long to bridge, and notes."""
    missing = ~np.isfinite(light)
    dead = (missing | (is_intensity & (light == 0))).mean(axis=1) > 0.5
    gaps, times = np.zeros_like(missing), np.arange(light.shape[1])
    for row in np.flatnonzero(missing.any(axis=1) & ~dead):
        light[row] = np.interp(times, times[~missing[row]], light[row, ~missing[row]])
        runs = periods.runs(missing[row], sfreq)
        gaps[row] = periods.within((times + 0.5) / sfreq, runs[np.diff(runs)[:, 0] > _BRIDGED_S])
    dead |= np.ptp(light, axis=1) == 0
    light[dead] = 1
    bridged = (missing & ~gaps)[~dead].any(axis=0).sum() / sfreq
    notes = [f"fnirs: {span_of(bridged)} of missing light (NaN), bridged"] if bridged else []
    return light, dead, gaps, notes
