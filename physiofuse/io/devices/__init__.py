"""One small reader per device. Each knows its own files by their content, and returns None for any other."""

from physiofuse.io.archives import Place
from physiofuse.io.devices import (
    bids_physio,
    biopac,
    biosppy,
    embrace_plus,
    emotibit,
    emotiv,
    empatica_e4,
    imotions,
    labchart,
    mind_monitor,
    openbci,
    opensignals,
    polar,
    shimmer,
)
from physiofuse.io.stream import Text
from physiofuse.signals.contents import Contents

_TEXT = (
    bids_physio,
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
    """`sfreq` is for the one device whose stated rate a user may overrule."""
    return next(filter(None, (device.read_text(text) for device in _TEXT)), None) or openbci.read_text(text, sfreq)


def read_folder(folder: Place, encoding: str | None) -> Contents | None:
    if found := emotibit.read_folder(folder, encoding) or embrace_plus.read_folder(folder):
        return found
    return empatica_e4.read_folder(folder, encoding) if empatica_e4.is_folder(folder) else None
