"""EmotiBit: the SD card's raw packets, or the file per tag that its parser makes of them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from physiofuse.io.archives import Place, visible
from physiofuse.io.clock import UnusableTimes, read_clock
from physiofuse.io.header import Header, header_like
from physiofuse.io.limits import check_samples
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import clean, read_lines, spelling_key
from physiofuse.io.timestamps import moment, unix_time
from physiofuse.signals.channels import IGNORE, REPEAT, Channel
from physiofuse.signals.contents import Contents, Event, from_one_start
from physiofuse.signals.units import COUNTS
from physiofuse.support.errors import PhysiofuseError, shown

# By tag: a name, the modality, its unit and its usual rate.
_TAGS = {"EA": ("EDA", "eda", "uS", 15.0)}
_TAGS |= {
    tag: (f"PPG_{name}", "bvp", COUNTS, 25.0) for tag, name in (("PI", "infrared"), ("PR", "red"), ("PG", "green"))
}
_TAGS |= {tag: (f"TEMP_{tag}", "temp", "degC", 7.5) for tag in ("T1", "TH", "T0")}
_TAGS |= {f"A{axis}": (f"ACC_{axis.lower()}", "acc", "g", 25.0) for axis in "XYZ"}
_MARKS = ("UN", "LM")
_TOLERANCE_S = 0.05  # the sensors have clocks of their own, and must stay in step with each other
_PACKET = r"^ *(\d+){0} *\d+{0} *(\d+){0} *([A-Z][A-Z0-9%]){0} *\d+{0} *\d+(?:{0}(.*))?$"

Stream = tuple[np.ndarray, np.ndarray]  # seconds, values


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not EmotiBit's."""
    header = _parsed_header(text)
    if header:
        return _parsed([(text, header)])
    lines = [line.replace('"', "") for _, line in text.filled[:20]]
    for delimiter in ",;\t|":
        packet = re.compile(_PACKET.format(re.escape(delimiter)), re.M)
        if 2 * sum(bool(packet.match(line)) for line in lines) > len(lines):
            return _raw(text, packet, delimiter)
    return None


def read_folder(folder: Place, encoding: str | None) -> Contents | None:
    """The parsed files of one recording."""
    files = parsed_files(folder, encoding)
    if len({_tag(header) for _, header in files}) < len(files):
        raise PhysiofuseError(f"{shown(folder)} holds several EmotiBit recordings. Give each a folder of its own.")
    return _parsed(files) if files else None


def parsed_files(folder: Place, encoding: str | None) -> list[tuple[Text, Header]]:
    """The file of each tag in a folder. The tables that relate the clocks, named with `_TX_`, are not among them."""
    tagged = [
        file
        for file in visible(folder)
        if re.search(r"(^|_)[A-Z][A-Z0-9%]\.csv(\.gz)?$", file.name) and "_TX_" not in file.name and file.is_file()
    ]
    return [(text, header) for text in (Text(file, encoding) for file in tagged) if (header := _parsed_header(text))]


def _parsed_header(text: Text) -> Header | None:
    required = {"EmotiBitTimestamp", "TypeTag"}
    header = header_like(text, lambda cells: set(map(spelling_key, required)) <= set(map(spelling_key, cells)))
    if header and not required <= set(header.names):
        raise text.error("it is an EmotiBit's file whose columns have been renamed. Use the file as it was parsed.")
    return header


def _tag(header: Header) -> str:
    if "LD" in header.names:  # an LSL marker's text, after its three times
        return "LM"
    return next((name for name in header.names if re.fullmatch("[A-Z][A-Z0-9%]", name)), header.names[-1])


def _parsed(files: list[tuple[Text, Header]]) -> Contents:
    streams, marks, others = {}, [], []
    clock = next(
        name
        for name in ("LocalTimestamp", "EpochTimestamp", "EmotiBitTimestamp")
        if all(name in h.names for _, h in files)
    )
    unit_s, device_clock = 1e-3 if clock == "EmotiBitTimestamp" else 1.0, None
    for text, header in files:
        time, device, tag = header.names.index(clock), header.names.index("EmotiBitTimestamp"), _tag(header)
        if tag in _TAGS:
            last = header.names.index(tag)
            body = read_body(text, header, times=[time, device], only={time, device, last})
            if body.count > 1:
                streams[tag] = body.times(time) * unit_s, body.column(last)
                device_clock = body.times(device) / 1e3, streams[tag][0]
        elif tag in _MARKS:
            last = header.names.index("LD" if tag == "LM" else tag)
            lines = [line for line in read_lines(text.path, text.encoding)[0][header.first :] if re.search(r"\d", line)]
            stamps = read_body(text, header, times=[device], only=[device]).column(device) / 1e3
            cells = (line.split(header.delimiter, last)[-1] for line in lines)
            marks += [(at, _note(note, header.delimiter)) for at, note in zip(stamps, cells, strict=False)]
        else:
            others.append(tag)
    if device_clock:  # the parser cuts a note's local time to whole seconds, and leaves the device's own time exact
        ours, local = device_clock
        marks = [(at + float(np.interp(at, ours, local - ours)), note) for at, note in marks]
    return replace(_contents(files[0][0], streams, marks, others, 0.0), start_has_zone=True)


def _raw(text: Text, packet: re.Pattern[str], delimiter: str) -> Contents:
    parts, marks, tags, origin, damaged, total = defaultdict(list), [], set(), None, 0, 0
    for *_, block in text.blocks():
        lines = block.decode().replace('"', "")
        table = pd.DataFrame(packet.findall(lines), columns=["ms", "count", "tag", "values"], dtype=object)
        filled = len(re.findall(r"\n[^\n]*\w", "\n" + lines))
        total += filled
        damaged += filled - len(table)
        for tag, packets in table.groupby("tag"):
            tags.add(str(tag))
            seconds = packets["ms"].to_numpy(float) / 1e3
            if tag in _TAGS:
                found = _samples(packets, seconds, delimiter, _TAGS[str(tag)][3])
                parts[tag].append(found)
                damaged += found[2]
            elif tag in _MARKS:
                marks += [(at, _note(note, delimiter)) for at, note in zip(seconds, packets["values"], strict=True)]
            elif tag == "RB" and (begun := moment(packets["values"].iloc[0].strip(delimiter), "%Y-%m-%d_%H-%M-%S-%f")):
                origin = origin or begun - seconds[0]
    if damaged > 1 + total / 20:
        raise text.error(
            f"{damaged} of its {total} packets are damaged, as by decimal commas. Use the file as the SD card holds it."
        )
    if damaged:
        text.notes.append(f"{damaged} damaged packets were left out")
    streams = {
        str(tag): (np.concatenate([p[0] for p in each]), np.concatenate([p[1] for p in each]))
        for tag, each in parts.items()
    }
    return _contents(text, streams, marks, sorted(tags - {*_TAGS, *_MARKS, "RB"}), origin or 0.0)


def _samples(
    packets: pd.DataFrame, seconds: np.ndarray, delimiter: str, sfreq: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Each sample's time and value, and how many packets were damaged. A packet is stamped at its last sample."""
    cells = packets["values"].str.rstrip(delimiter + " ")
    counts = cells.str.count(re.escape(delimiter)).to_numpy(int) + 1
    is_whole = counts == packets["count"].to_numpy(float)
    typed = delimiter.join(cells[is_whole]).replace(",", "," if delimiter == "," else ".").split(delimiter)
    values = pd.to_numeric(np.array(typed, object)[: counts[is_whole].sum()], errors="coerce").astype(np.float32)
    values[np.isinf(values)] = np.nan
    seconds, counts = seconds[is_whole], counts[is_whole]
    earlier = counts.cumsum().repeat(counts) - 1 - np.arange(len(values))
    return seconds.repeat(counts) - earlier / sfreq, values, int((~is_whole).sum() + np.isnan(values).sum())


def _note(cells: str, delimiter: str) -> str:
    """A user's note follows the time at which it was typed, and an LSL marker's text follows `LD`."""
    return clean(re.sub(r"^[\d_-]{19,}\W|^LR\W.*?\WLD\W", "", cells.strip(delimiter + ' "')))


def _contents(
    text: Text, streams: Mapping[str, Stream], marks: list[tuple[float, str]], others: list[str], origin: float
) -> Contents:
    parts: list[tuple[Channel, float]] = []
    for tag in (tag for tag in _TAGS if tag in streams and len(streams[tag][0]) > 1):
        (seconds, values), (name, kind, unit, sfreq) = streams[tag], _TAGS[tag]
        sibling = [channel.sfreq for channel, _ in parts if channel.kind == kind][:1]  # one sensor has one rate
        nominal, tolerance_s = (sibling, 1.0) if sibling else ([sfreq, 50, 100], _TOLERANCE_S)
        try:
            clock = read_clock(seconds, nominal=nominal, within=0.05, tolerance_s=tolerance_s, bursts=True)
        except UnusableTimes as error:
            raise text.error(f"the time of {tag} {error}. Use the file as it was written.") from None
        check_samples(text.path, 10 * clock.length)
        is_second = kind == "temp" and any(channel.kind == "temp" for channel, _ in parts)
        parts.append((Channel(name, clock.place(values), clock.sfreq, unit, REPEAT if is_second else kind), seconds[0]))
        text.notes += clock.notes
    first = min((begins for _, begins in parts), default=0.0)
    if any(begins - first > 600 for _, begins in parts):
        raise text.error(
            "its sensors start over ten minutes apart. Give the files of one recording, as they were written."
        )
    # Sensors that start within a sample of the first start with it.
    channels, start = from_one_start([(c, begins if begins - first >= 1 / c.sfreq else first) for c, begins in parts])
    channels += [Channel(tag, np.empty(0), 1.0, kind=IGNORE) for tag in others]
    events = [Event(float(at - start), 0.0, note) for at, note in marks]
    return Contents(channels, list(dict.fromkeys(text.notes)), unix_time(origin + start), events, "EmotiBit")
