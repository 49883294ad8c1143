"""One recording file in, one `Trial` out."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import cast

from physiofuse.io import devices
from physiofuse.io.archives import Place, Zipped, on_disk, visible
from physiofuse.io.delimited import read_delimited
from physiofuse.io.devices import biopac, embrace_plus, eyelink, wfdb, xdf
from physiofuse.io.edf import is_edf, read_edf
from physiofuse.io.limits import check_rates
from physiofuse.io.mne_files import main_file, nirx_header, read_with_mne
from physiofuse.io.stream import Text
from physiofuse.signals.contents import Contents
from physiofuse.signals.trial import Trial, assemble
from physiofuse.support.errors import PhysiofuseError, listed, shown

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
EDF_SUFFIXES = (".edf", ".bdf")
_MNE_FOLDERS = (".mff", ".ds", ".mefd")
_NO_RECORDING = re.compile(
    r"(?i)(licen[cs]e|readme|info|signalsinfo|changes|participants)(\.\w+)?|"
    r".*(\.(json|md|pdf|png|jpg|ini|db|info)|_(events|channels|scans)\.tsv)"
)


def read_recording(
    path: str | PathLike[str],
    *,
    sfreq: float | None = None,
    modality: str | None = None,
    channels: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Trial:
    """Read one recording, and sort its channels into modalities in standard units: uV, uS, degC, bpm and g.

    Args:
        path: a file such as EDF, BrainVision, XDF or CSV, or a device's folder or zip archive.
        sfreq: the sampling rate in Hz, for a text file without a time column.
        modality: keep this modality alone, such as `eeg`, `ecg`, `eda`, `bvp` or `temp`. If no channel is recognised
            as such, the file's channels are taken as it.
        channels: maps a channel name, or a pattern with `*`, to a modality, an electrode or `ignore`.
        encoding: the code page of text that is not Unicode, if it is not Windows-1252.

    Returns:
        A `Trial` with no label. `signals[modality].data` is `(channels, samples)`, with NaN for lost samples.
        `events` has the file's marks, and `notes` names each channel that was left out, and why.

    Raises:
        PhysiofuseError: if the file is damaged or ambiguous.

    >>> _ = Path("skin.csv").write_text("time (s),EDA (uS)\\n0,2.1\\n0.25,2.2\\n0.5,2.4\\n")
    >>> eda = read_recording("skin.csv").signals["eda"]
    >>> eda.sfreq, eda.unit, eda.data.shape
    (4.0, 'uS', (1, 3))
    """
    path = existing(path)
    name = path.absolute().name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
    return assemble(read_contents(path, sfreq, encoding), name, modality=modality, overrides=channels)


def read_contents(path: Place, sfreq: float | None = None, encoding: str | None = None) -> Contents:
    """Every channel as the file or folder holds it."""
    if sfreq is not None and not 0 < sfreq < float("inf"):
        raise PhysiofuseError(f"sfreq={sfreq} for {shown(path)} is not a rate. Give a positive number of Hz.")
    try:
        found = (_read_folder if path.is_dir() else _read_file)(path, sfreq, encoding)
    except MemoryError:
        raise PhysiofuseError(
            f"Memory ran out while reading {shown(path)}. Split the recording, or use a machine with more."
        ) from None
    check_rates(path, [channel.sfreq for channel in found.channels if len(channel.samples)])
    if sfreq and found.device != "text" and all(abs(channel.sfreq / sfreq - 1) > 0.01 for channel in found.channels):
        return replace(found, notes=[*found.notes, f"the file states its own rate, so sfreq={sfreq:g} was not used"])
    return found


def _read_file(path: Place, sfreq: float | None, encoding: str | None) -> Contents:
    with path.open("rb") as file:
        start, suffix = file.read(256), path.suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise PhysiofuseError(f"{shown(path)} is a workbook. Save it as CSV.")
    if start.startswith(eyelink.BINARY_START):
        raise PhysiofuseError(
            f"{shown(path)} is an EyeLink's own file, and not in the European Data Format. "
            "Convert it with SR Research's edf2asc, and give the .asc file."
        )
    is_zip = suffix == ".zip" or start.startswith(b"PK\x03\x04")
    if is_zip and isinstance(path, Path) and not (Zipped(path) / "[Content_Types].xml").is_file():
        return _read_folder(Zipped(path), sfreq, encoding)
    header = wfdb.header_of(path)
    if header:
        return wfdb.read_record(header)
    if embrace_plus.is_file(start):
        return embrace_plus.read([path])
    read = (
        (read_edf if is_edf(start) or suffix in EDF_SUFFIXES else None)
        or (xdf.read if xdf.is_file(start) else None)
        or (biopac.read_acq if biopac.is_acq(start) or suffix == ".acq" else None)
    )
    if read:
        with on_disk(path.parent, [path.name]) as folder:
            return read(folder / path.name)
    main = main_file(path)
    if main:
        stem = "" if main.suffix.lower() == ".hdr" else main.name.partition(".")[0]
        with on_disk(main.parent, _named(main.parent, stem)) as folder:
            return read_with_mne(folder / main.name, main)
    if start.startswith(b"MATLAB"):
        raise PhysiofuseError(
            f"{shown(path)} is a MATLAB file, which may hold anything in any layout. Export it as CSV or EDF, or load "
            "it yourself and make a physiofuse.Trial. For a known data set, use its reader, as in data=deap."
        )
    text = Text(path, encoding)
    return devices.read_text(text, sfreq) or read_delimited(text, sfreq)


def _named(folder: Place, stem: str) -> Iterator[str]:
    return (file.name for file in visible(folder) if file.name.startswith(stem) and file.is_file())


def _read_folder(folder: Place, sfreq: float | None, encoding: str | None) -> Contents:
    """A device's folder, or one with a single recording. Archives often wrap theirs in others."""
    if isinstance(folder, Path) and folder.suffix.lower() in _MNE_FOLDERS:
        return read_with_mne(folder, folder)
    found = devices.read_folder(folder, encoding)
    if found:
        return found
    children = [child for child in visible(folder) if not _NO_RECORDING.fullmatch(child.name)]
    headers = [child for child in children if child.suffix == ".hea"] or list(filter(None, [nirx_header(folder)]))
    recordings = list(dict.fromkeys(headers or (main_file(child) or child for child in children)))
    if len(recordings) == 1 and not (
        isinstance(recordings[0], Path) and recordings[0].is_dir() and recordings[0].is_symlink()
    ):
        return (_read_folder if recordings[0].is_dir() else _read_file)(recordings[0], sfreq, encoding)
    if (folder / "dataset_description.json").is_file():
        raise PhysiofuseError(
            f"{shown(folder)} is a BIDS study. Give a recording in it, or all of it as data=bids data.root=FOLDER."
        )
    held = listed((child.name for child in recordings), 4) or "no recording"
    raise PhysiofuseError(
        f"{shown(folder)} is a folder of no known device, and holds {held}. "
        "Give a recording in it, or a manifest that lists them."
    )


def recordings_below(folder: Path) -> list[Path]:
    """The recordings at any depth of a folder. A device's folder is one recording, and so is a file with companions."""
    if not folder.is_dir() or folder.suffix.lower() in _MNE_FOLDERS or devices.is_folder(folder) or nirx_header(folder):
        return [folder]
    children = [child for child in visible(folder) if not _NO_RECORDING.fullmatch(child.name)]
    records = {child.stem for child in children if child.suffix == ".hea"}
    found: list[Path] = []
    for child in cast("list[Path]", children):
        if child.is_dir():
            found += [] if child.is_symlink() else recordings_below(child)
        elif child.suffix == ".hea" or child.stem not in records:
            found.append(cast("Path", main_file(child) or child))
    return list(dict.fromkeys(found))


def existing(path: str | PathLike[str]) -> Path:
    """`path` with `~` expanded. Raises if nothing is there."""
    path = Path(path).expanduser()
    if not path.exists():
        raise PhysiofuseError(f"{shown(path)} does not exist. Check the path.")
    return path
