"""Whole recordings as MNE holds them, with their annotations: what `clean` rewrites and `changes` marks."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.channels import IGNORE, Channel
from physiofuse.errors import PhysiofuseError, first_line, shown
from physiofuse.io.delimited import read_delimited
from physiofuse.io.edf import open_edf
from physiofuse.io.recording import EDF_SUFFIXES, TEXT_SUFFIXES, read_raw
from physiofuse.trial import assemble, mne_channels
from physiofuse.units import parse_unit

_MNE_TYPES = {"eeg": "eeg", "eog": "eog", "emg": "emg", "ecg": "ecg"}


def open_raw(path: Path, sfreq: float | None, encoding: str | None) -> tuple[Any, list[Channel]]:
    """The file as an `mne.io.Raw`, and its channels in the same order and scale."""
    import mne

    if path.suffix.lower() not in TEXT_SUFFIXES:
        if path.suffix.lower() in EDF_SUFFIXES:
            open_edf(path)  # MNE would accept a truncated file
        raw = read_raw(path)
        return raw, mne_channels(raw)
    channels, kinds = [], []
    for channel in read_delimited(path, sfreq, encoding)[0]:
        kind = _MNE_TYPES.get(next(iter(assemble([channel], "").signals), ""), "misc")
        unit, factor = parse_unit(channel.unit) or ("", 1.0)
        # FIF holds volts. A body signal without a unit is taken as microvolts, as everywhere else.
        if unit == "uV" or kind != "misc":
            channel = Channel(channel.name, channel.samples * (factor * 1e-6), channel.sfreq, "V", channel.kind)
        if channel.kind != IGNORE:
            channels.append(channel)
            kinds.append(kind)
    with mne.use_log_level("error"):
        info = mne.create_info([channel.name for channel in channels], channels[0].sfreq, kinds)
        return mne.io.RawArray(np.stack([channel.samples for channel in channels]), info), channels


def save_fif(raw: Any, path: Path) -> None:
    """Write `raw` whole or not at all. MNE splits a file over 2 GB into parts that name each other."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial") as folder:
            raw.save(Path(folder, path.name), verbose="error")
            for part in Path(folder).iterdir():
                part.replace(path.with_name(part.name))
    except (OSError, ValueError) as error:
        raise PhysiofuseError(f"{shown(path)} cannot be written: {first_line(error)}. Choose another --out.") from None


def stimulus_marks(raw: Any) -> np.ndarray:
    """The `(n, 2)` onsets and offsets, in seconds from the first sample, of annotations or else of triggers."""
    notes = raw.annotations
    kept = np.array([not text.lower().startswith(("bad", "edge", "new segment")) for text in notes.description], bool)
    onsets, durations = notes.onset[kept] - raw.first_time, notes.duration[kept]
    if not len(onsets) and "stim" in raw.get_channel_types():
        codes = raw.get_data("stim")[0].astype(np.int64) & 0xFFFF
        onsets = (np.flatnonzero(np.diff(codes) > 0) + 1) / raw.info["sfreq"]
        durations = np.zeros(len(onsets))
    return np.stack([onsets, onsets + durations], axis=1)
