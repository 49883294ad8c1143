"""Neuroelectrics' .easy, which has no header: EEG in nV, any other sensors, a trigger code, and the Unix time in ms.

The .info file of the same name gives the rate, the electrodes and the units.
"""

import re
from dataclasses import replace

from physiofuse.io.delimited import Timing, read_delimited
from physiofuse.io.header import without_header
from physiofuse.io.stream import Text
from physiofuse.io.text import read_lines
from physiofuse.signals.channels import by_default
from physiofuse.signals.contents import Contents

_ELECTRODE_COUNTS = (32, 20, 8)
_TO_G = {"mm/s^2": 1e-3 / 9.80665, "mg": 1e-3}


def read_text(text: Text, sfreq: float | None) -> Contents | None:
    """The recording in `text`, or None if the file is not an .easy file."""
    named = re.fullmatch(r"(.*)\.easy(\.gz)?", text.path.name, re.I)
    if not named or (header := without_header(text, least=5)) is None:
        return None
    companion = text.path.parent / f"{named[1]}.info"
    info = "\n".join(read_lines(companion)[0]) if companion.is_file() else ""
    width = len(header.names)
    electrodes = [name.strip() for name in re.findall(r"(?m)^\s*Channel \d+: *(.+)$", info)]
    if not electrodes:
        count = next((count for count in _ELECTRODE_COUNTS if count <= width - 2), 0)
        electrodes = [f"EEG {number + 1}" for number in range(count)]
        text.notes.append(f"no {companion.name} beside it names the electrodes")
    others = width - 2 - len(electrodes)
    if not electrodes or others not in (0, 1, 3, 4):
        raise text.error(f"its {width} columns do not fit {len(electrodes)} electrodes. Put its own .info beside it.")

    axes = [f"ACC_{axis}" for axis in "xyz"] if others >= 3 else []
    names = [*electrodes, *axes, *(["additional channel"] if others in (1, 4) else []), "Trigger", "Timestamp"]
    units = [_field(info, "EEG units") or "nV"] * len(electrodes) + [""] * (others + 1) + ["ms"]
    stated = re.match(r"[1-9]\d*", _field(info, "EEG sampling rate"))
    header = replace(header, names=names, units=units)
    found = read_delimited(text, sfreq, header, Timing(float(stated[0]) if stated else None, usual=(500,)))

    to_g, channels = _TO_G.get(_field(info, "Accelerometer units") or "mm/s^2"), []
    for channel in found.channels:
        if channel.name in axes and to_g:
            channel = replace(channel, samples=channel.samples * to_g, unit="g")
        is_eeg = channel.name in electrodes and channel.name != "EXT"  # an electrode that may lie anywhere
        channels.append(by_default(channel, "eeg") if is_eeg else channel)
    return replace(found, channels=channels, device="Neuroelectrics")


def _field(info: str, key: str) -> str:
    found = re.search(rf"(?m)^{key}: *(.*)$", info)
    return found[1].strip() if found else ""
