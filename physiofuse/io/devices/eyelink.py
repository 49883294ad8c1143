"""EyeLink's .asc: a line for each sample or event, stamped in ms. Samples come in blocks, often one for each trial."""

import re
from array import array
from dataclasses import dataclass, field

import numpy as np

from physiofuse.io.clock import UnusableTimes, exact_clock
from physiofuse.io.limits import check_rates, check_samples
from physiofuse.io.stream import Text
from physiofuse.signals.channels import Channel
from physiofuse.signals.contents import Contents, Event

BINARY_START = b"SR_RESEARCH"
_FIRST_LINES = re.compile(r"\*\* (CONVERTED FROM|VERSION: EYELINK)|MSG\s+\d|START\s+[\d.]+\s+(LEFT|RIGHT)")
_TRACKERS_OWN = re.compile(r"!|(RECCFG|ELCL\w+|\w+_COORDS|THRESHOLDS|CAMERA_\w+|PUPIL_DATA_TYPE|VALIDATE)\b")
_OFFSET = re.compile(r"-?\d{1,7}")
_EYES = ("LEFT", "RIGHT")
_LEAD_S = 1.0  # a trial's first messages come just before its first sample
_REMEDY = "Convert the tracker's file again with edf2asc"


def read_text(text: Text) -> Contents | None:
    """The pupil of each eye, with the messages as events. None if the file is not an EyeLink's."""
    if not any(_FIRST_LINES.match(line.strip()) for _, line in text.filled[:20]):
        return None
    lines = _read_lines(text)
    if len(lines.stamps_ms) < 2:
        raise text.error("it holds no samples", remedy=f"{_REMEDY}, and include the samples")
    if len(lines.rates) > 1:
        raise text.error("its blocks differ in their rates", remedy="Give the blocks of each rate a file of their own")
    check_rates(text.path, lines.rates)
    first_ms = lines.stamps_ms[0]
    try:
        clock = exact_clock((np.asarray(lines.stamps_ms) - first_ms) / 1e3, *lines.rates)
    except UnusableTimes as error:
        raise text.error(f"its time {error} at {lines.stamps_ms[error.row]:.0f} ms", remedy=_REMEDY) from None
    check_samples(text.path, 2 * clock.length)

    channels = []
    for eye in (eye for eye in _EYES if eye in lines.tracked):
        sizes = np.asarray(lines.sizes[eye])
        samples = clock.place(np.where(sizes > 0, sizes, np.nan))
        channels.append(Channel(f"pupil_{eye.lower()}", samples, clock.sfreq, kind="pupil"))
    marks = (((at_ms - first_ms) / 1e3, lasts_ms / 1e3, name) for at_ms, lasts_ms, name in lines.marks)
    events = {Event(max(onset, 0.0), duration, name) for onset, duration, name in marks if onset > -_LEAD_S}
    return Contents(channels, [*text.notes, *clock.notes], events=sorted(events), device="EyeLink")


@dataclass
class _Lines:
    """What the lines so far hold. `eyes` are those of the open block, and `marks` are onsets, durations and texts."""

    stamps_ms: "array[float]" = field(default_factory=lambda: array("d"))
    sizes: dict[str, "array[float]"] = field(default_factory=lambda: {eye: array("f") for eye in _EYES})
    marks: list[tuple[float, float, str]] = field(default_factory=list)
    rates: set[float] = field(default_factory=set)
    tracked: set[str] = field(default_factory=set)
    eyes: list[str] = field(default_factory=list)
    port: str | None = None

    def add_sample(self, cells: list[str]) -> None:
        """After the time come x, y and the pupil's size, for each tracked eye. Further columns differ by tracker."""
        sizes = dict.fromkeys(_EYES, 0.0)
        for number, eye in enumerate(self.eyes):
            cell = cells[3 * number + 3]
            sizes[eye] = 0.0 if cell == "." else float(cell)
        self.stamps_ms.append(float(cells[0]))
        for eye, size in sizes.items():
            self.sizes[eye].append(size)

    def add_message(self, sent_ms: float, words: list[str]) -> None:
        """As SR Research defines it, an integer before the text is how many ms earlier the event happened."""
        offset_ms = 0
        if len(words) > 1 and _OFFSET.fullmatch(words[0]):
            offset_ms, words = int(words[0]), words[1:]
        message = " ".join(words)
        if message and not _TRACKERS_OWN.match(message):
            self.marks.append((sent_ms - offset_ms, 0.0, message))

    def add_keyword(self, keyword: str, cells: list[str]) -> None:
        if keyword == "SAMPLES":
            self.rates.add(float(cells[cells.index("RATE") + 1]))
            self.eyes = [eye for eye in _EYES if eye in cells]
            self.tracked.update(self.eyes)
        elif keyword == "END":
            self.eyes = []
        elif keyword == "MSG":
            self.add_message(float(cells[0]), cells[1:])
        elif keyword == "EBLINK":
            self.marks.append((float(cells[1]), float(cells[3]), "blink"))
        elif keyword == "BUTTON" and cells[2] == "1":
            self.marks.append((float(cells[0]), 0.0, f"button {cells[1]}"))
        elif keyword == "INPUT":  # each block also begins with the port's unchanged state
            if self.port is not None and cells[1] not in (self.port, "0"):
                self.marks.append((float(cells[0]), 0.0, cells[1]))
            self.port = cells[1]


def _read_lines(text: Text) -> _Lines:
    lines, last_damaged = _Lines(), None
    for before, _, block in text.blocks():
        for number, line in enumerate(block.decode().split("\n"), before + 1):
            cells = line.split()
            if not cells:
                continue
            if last_damaged:
                raise text.error("it is no sample or event as an EyeLink writes them", last_damaged, _REMEDY)
            try:
                if lines.eyes and cells[0][0].isdigit():  # outside a block, such lines belong to a calibration
                    lines.add_sample(cells)
                else:
                    lines.add_keyword(cells[0], cells[1:])
            except (ValueError, IndexError):
                last_damaged = number
    if last_damaged:
        text.notes.append("its last line is cut short, and was left out")
    return lines
