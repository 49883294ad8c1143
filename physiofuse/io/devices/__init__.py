"""One small reader per device. Each knows its own files by their content, and returns None for any other."""

from physiofuse.io.archives import Place
from physiofuse.io.devices import (
    bids_physio,
    biopac,
    biosppy,
    bitbrain,
    embrace_plus,
    emotibit,
    emotiv,
    empatica_e4,
    eyelink,
    imotions,
    labchart,
    mind_monitor,
    movesense,
    neuroelectrics,
    openbci,
    opensignals,
    polar,
    shimmer,
)
from physiofuse.io.stream import Text
from physiofuse.signals.contents import Contents

_TEXT = (
    bids_physio,
    eyelink,
    opensignals,
    biosppy,
    labchart,
    biopac,
    imotions,
    shimmer,
    mind_monitor,
    emotiv,
    emotibit,
    polar,
    empatica_e4,
)


def read_text(text: Text, sfreq: float | None) -> Contents | None:
    """`sfreq` is for the devices whose rate a user may overrule."""
    for device in _TEXT:
        found = device.read_text(text)
        if found:
            return found
    for device in (openbci, bitbrain, movesense, neuroelectrics):
        found = device.read_text(text, sfreq)
        if found:
            return found
    return None


def is_folder(folder: Place) -> bool:
    """Whether a folder's files are together one recording."""
    return bool(emotibit.parsed_files(folder, None) or embrace_plus.files_in(folder)) or empatica_e4.is_folder(folder)


def read_folder(folder: Place, encoding: str | None) -> Contents | None:
    """The recording in a device's folder, or None if no reader knows the folder."""
    found = emotibit.read_folder(folder, encoding) or embrace_plus.read_folder(folder)
    if found:
        return found
    return empatica_e4.read_folder(folder, encoding) if empatica_e4.is_folder(folder) else None
