"""Mind Monitor, for the Muse: raw EEG beside band powers and flags, stamped when its packets reached the phone."""

import re

import numpy as np

from physiofuse.io.header import header_like
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import clean
from physiofuse.io.timestamps import unix_time
from physiofuse.signals.channels import IGNORE, REPEAT, Channel
from physiofuse.signals.contents import Contents, Event
from physiofuse.signals.units import COUNTS

_KINDS = {
    r"RAW_.+": ("eeg", "uV"),
    r"Accelerometer_.": ("acc", "g"),
    r"PPG_(IR|Red)": ("bvp", COUNTS),
    r"Heart_Rate": ("hr", "bpm"),
    r"(Delta|Theta|Alpha|Beta|Gamma)_.+": (REPEAT, ""),
}


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not Mind Monitor's."""

    def fits(cells: list[str]) -> bool:
        names = " ".join(cells).lower().split()
        return (
            "timestamp" in names and len({"raw_tp9", "delta_tp9", "hsi_tp9", "elements", "headbandon"} & set(names)) > 1
        )

    header = header_like(text, fits)
    if header is None:
        return None
    names = [name.lower() for name in header.names]
    time, marks = names.index("timestamp"), [n for n, name in enumerate(names) if name == "elements"]
    everything = read_body(text, header, times=[time], words=marks)
    measured = [n for n in everything.numbers if n not in (time, *marks)]
    body = everything.where_filled([n for n in measured if names[n].startswith("raw_")] or measured or [time])
    clock = body.clock(time, 1.0, nominal=(220, 256, 500), within=0.06, bursts=True)
    channels = []
    for place in measured:
        kind, unit = next(
            (about for pattern, about in _KINDS.items() if re.fullmatch(pattern, names[place], re.I)), (IGNORE, "")
        )
        channels.append(Channel(header.names[place], clock.place(body.numbers[place]), clock.sfreq, unit, kind))
    if clock.sfreq < 50:
        text.notes.append(
            f"it holds {clock.sfreq:.3g} rows a second, too few for EEG; record with the interval set to Constant"
        )
    events = []
    for cells in (everything.words[place] for place in marks):
        rows = np.searchsorted(body.line(np.arange(body.count)), everything.line(cells.index.to_numpy()))
        onsets = clock.seconds(rows.clip(max=body.count - 1)).tolist()
        events += [Event(onset, 0.0, clean(cell)) for onset, cell in zip(onsets, cells, strict=True)]
    notes = [*text.notes, *clock.notes]
    return Contents(channels, notes, unix_time(clock.start), events, "Mind Monitor", start_has_zone=clock.has_zone)
