"""Electrode names and where they are on the head."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from physiofuse.support.errors import PhysiofuseError, suggestion

# MNE's idealised sphere: symmetric, with Cz on the vertex and the 10-20 ring 72 degrees below it.
STANDARD = "spherical_1005"

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_LIKE_A_SITE = re.compile(r"[a-z]{1,3}(z|\d\d?h?)")
_REFERENCE = re.compile(
    r"\s*[-:_/ ]\s*(ref\w*|le|re|ar|av|avg|average|car|cms|gnd|[am][12]|a1\+?a2|m1\+?m2|[am]12|x)$", re.I
)


@cache
def _montage(name: str) -> dict[str, tuple[str, np.ndarray]]:
    """Lower-case name -> (name as the montage spells it, direction from the centre of the head)."""
    import mne

    known = mne.channels.get_builtin_montages()
    if name not in known:
        raise PhysiofuseError(f"{name!r} is not one of MNE's montages. {suggestion(name, known)}")
    positions = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {site.lower(): (site, xyz / np.linalg.norm(xyz)) for site, xyz in positions.items()}


def bare(name: str) -> str:
    """A channel name without its `EEG` or `RAW` prefix, its reference and padding dots."""
    name = re.sub(r"^(eeg[\s:_.-]*|raw[_ ])(?=[a-z])", "", name.strip(), flags=re.I).strip(". ")
    return _REFERENCE.sub("", name).strip(". ")


def electrode(name: str) -> str | None:
    """The 10-05 site that a channel name means: `EEG FP1-REF` is Fp1, and `T3` is T7."""
    key = bare(name).lower()
    if not _LIKE_A_SITE.fullmatch(key):  # spares a wristband's file the import of MNE
        return None
    entry = _montage(STANDARD).get(_OLD_NAMES.get(key, key))
    return entry[0] if entry else None


def locate(channels: Sequence[str], montage: str | None = None) -> np.ndarray:
    """Unit vectors `(channels, 3)`, x to the right, y to the nose, z up; NaN where a name is unknown.

    Without `montage`, names are 10-05 sites, or else those of the smallest MNE montage that has them all.
    """
    import mne

    if montage is not None:
        return _look_up(channels, montage)
    standard = _look_up(channels, STANDARD)
    if np.isfinite(standard[:, 0]).mean() >= 0.75:
        return standard
    for name in sorted(mne.channels.get_builtin_montages(), key=lambda name: len(_montage(name))):
        found = _look_up(channels, name)
        if np.isfinite(found).all():
            return found
    # On a numbered cap, a few names such as C3 equal 10-05 sites by accident.
    return np.full_like(standard, np.nan)


def _look_up(channels: Sequence[str], montage: str) -> np.ndarray:
    sites = _montage(montage)
    found = np.full((len(channels), 3), np.nan)
    for row, name in enumerate(channels):
        keys = (name.lower(), name.lower().replace(" ", ""), bare(name).lower(), (electrode(name) or "").lower())
        key = next((key for key in keys if key in sites), None)
        if key:
            found[row] = sites[key][1]
    return found
