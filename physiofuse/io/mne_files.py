"""The formats that MNE reads, with what it leaves to its caller: epochs, Neuroscan's sample size, and NIRx's folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.archives import Place, visible
from physiofuse.io.limits import check_samples
from physiofuse.signals.contents import Contents
from physiofuse.signals.mne_raw import mne_contents
from physiofuse.support.errors import PhysiofuseError, first_line, shown

_NAMES = {".vhdr": "BrainVision", ".ahdr": "BrainVision", ".set": "EEGLAB", ".cnt": "Neuroscan", ".hdr": "NIRx"}
_NAMES |= {".fif": "FIF", ".snirf": "SNIRF", ".gdf": "GDF", ".mff": "EGI", ".ds": "CTF", ".lay": "Persyst"}
_NAMES |= dict.fromkeys((".eeg", ".mefd", ".nxe", ".bin", ".data", ".sqd", ".con", ".nedf", ".ns3"), "MNE")
_NAMES |= dict.fromkeys((".dap", ".rs3", ".cdt", ".dpa", ".cef"), "Curry")
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".wl1": ".hdr", ".wl2": ".hdr", ".dat": ".dap"}


def main_file(path: Place) -> Place | None:
    """The file by which MNE opens the recording that `path` is part of, if it reads such."""
    suffix = path.suffix.lower()
    if suffix in _COMPANIONS and (main := path.parent / (path.stem + _COMPANIONS[suffix])).is_file():
        return main
    return path if suffix in _NAMES or path.name.lower().endswith(".fif.gz") else None


def nirx_header(folder: Place) -> Place | None:
    """The header of the NIRx recording in `folder`, or None if it holds none."""
    files = visible(folder)
    headers = [file for file in files if file.suffix.lower() == ".hdr"]
    return headers[0] if len(headers) == 1 and any(file.suffix.lower() == ".wl1" for file in files) else None


def read_with_mne(path: Path, name: object) -> Contents:
    """`name` is how messages refer to it."""
    source = _epochs(path, name) if _is_epoched(path, name) else read_raw(path, name)
    try:
        return replace(mne_contents(source), device=_NAMES.get(path.suffix.lower(), "FIF"))
    except PhysiofuseError as error:
        raise PhysiofuseError(f"{shown(name)}: {error}.") from None


def read_raw(path: Path, name: object = None) -> Any:
    """The file as an `mne.io.Raw`, loaded."""
    import mne

    with _naming_damage(name or path):
        raw = _neuroscan(path) if path.suffix.lower() == ".cnt" else mne.io.read_raw(path)
        check_samples(name or path, int(raw.n_times) * len(raw.ch_names))
        return raw.load_data()


def _is_epoched(path: Path, name: object) -> bool:
    import mne

    with _naming_damage(name):
        if path.suffix.lower() != ".set":
            return ".fif" in path.name.lower() and mne.what(path) == "epochs"
        try:
            mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "trials" not in str(error):
                raise
            return True
        return False


def _epochs(path: Path, name: object) -> Any:
    import mne

    with _naming_damage(name):
        epochs = mne.read_epochs_eeglab(path) if path.suffix.lower() == ".set" else mne.read_epochs(path, preload=False)
        check_samples(name, len(epochs.events) * len(epochs.times) * len(epochs.ch_names))
        return epochs.load_data()


def _neuroscan(path: Path) -> Any:
    """Nothing states the size of a sample, and bytes may lie between the last sample and the table of events."""
    import mne

    with path.open("rb") as file:
        head = file.read(900)
        channels = int.from_bytes(head[370:372], "little")
        samples, end = (int.from_bytes(head[place : place + 4], "little") for place in (864, 886))
        start = 900 + 75 * channels
        file.seek(start)
        body = file.read(max(0, min(end - start, 2_000_000)))
    if head.startswith((b"RIFF", b"RF64")):
        return mne.io.read_raw_ant(path)
    if path.stat().st_size >= 2e9 or end > path.stat().st_size:  # the table's place has overflowed
        return mne.io.read_raw_cnt(path)
    # The upper halves of 32-bit samples hardly change from one sample to the next.
    halves = np.frombuffer(body[: len(body) // (4 * channels) * 4 * channels], "<i2").reshape(-1, channels, 2)
    low, high = np.median(np.abs(np.diff(halves.astype(float), axis=0)).mean(axis=0), axis=0)
    width = 4 if high < low / 20 or end - start == 4 * channels * samples else 2
    is_count_right = 0.5 * (end - start) < width * channels * samples <= end - start
    return mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", recompute_n_samples=not is_count_right)


@contextmanager
def _naming_damage(name: object) -> Iterator[None]:
    import mne

    try:
        with mne.use_log_level("error"):
            yield
    except (PhysiofuseError, MemoryError):
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        raise PhysiofuseError(
            f"{shown(name)} cannot be read: {first_line(error)}. Check that it is whole, with its companion "
            "files, or export it as EDF, BDF, BrainVision, EEGLAB, FIF, SNIRF or CSV."
        ) from None
