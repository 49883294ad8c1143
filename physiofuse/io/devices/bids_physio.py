"""BIDS physio: a table with no header, described by a JSON file beside it or in a folder above."""

import json
import math
import re
from typing import Any

from physiofuse.io.archives import Place
from physiofuse.io.bids_files import inherited, nearest, read_events
from physiofuse.io.header import below
from physiofuse.io.limits import check_size
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import read_lines, split
from physiofuse.signals.channels import Channel, is_trigger
from physiofuse.signals.contents import Contents, coded_events
from physiofuse.support.errors import PhysiofuseError, first_line, shown

NAME = re.compile(r"(.*)_physio\.tsv(\.gz)?")


def read_text(text: Text) -> Contents | None:
    """Time 0 is the file's first sample, so the events of its run are moved by `StartTime`."""
    if not NAME.fullmatch(text.path.name) or (about := description(text.path)) is None:
        if (
            NAME.fullmatch(text.path.name)
            and text.is_gzipped
            and not re.search("[a-df-z]{2}", "".join(text.head[:1]).lower())
        ):
            raise text.error("no _physio.json beside or above it gives its rate and columns. Copy that too.")
        return None
    names, sfreq, channels, events = about["Columns"], about["SamplingFrequency"], [], []
    header = below(text, 0, names)
    if text.filled and text.filled[0][1].split(header.delimiter) == names:  # against the standard, but common
        header = below(text, text.filled[0][0] + 1, names)
    width = max((len(split(line, header.delimiter)) for _, line in text.filled[:50]), default=len(names))
    if width < len(names):
        raise text.error(f"it has {width} columns, and its _physio.json names {len(names)}. Correct Columns there.")
    body = read_body(text, header)
    if body.count < 2:
        raise text.error("it has fewer than two samples. Check that it is the right file.")
    for place, name in enumerate(names):
        column: Any = about.get(name) if isinstance(about.get(name), dict) else {}
        is_electrical = re.search(r"e[ck]g|electrocardio", json.dumps(column), re.I)
        kind = ("ecg" if is_electrical else "bvp") if name.lower() == "cardiac" else None
        channels.append(Channel(name, body.column(place), sfreq, str(column.get("Units", "")), kind))
        events += coded_events(body.column(place).round(), sfreq) if is_trigger(name) else []
    listing = nearest(text.path, "events.tsv")
    if listing:
        listed_events, notes = read_events(listing)
        events += [event._replace(onset=event.onset - about["StartTime"]) for event in listed_events]
        text.notes += notes
    return Contents(channels, text.notes, None, sorted(events), "BIDS physio")


def description(path: Place) -> dict[str, Any] | None:
    """The keys of each JSON file whose entities `path` has. The nearest has the last word."""
    files = inherited(path, "physio.json")
    about: dict[str, Any] = {"StartTime": 0.0}
    try:
        for file in files:
            check_size(file, 1_000_000, "a description")
            about |= json.loads("\n".join(read_lines(file)[0]))
        if files:
            about |= {key: float(about[key]) for key in ("SamplingFrequency", "StartTime")}
            about["Columns"] = [str(name) for name in about["Columns"]]
            if not (0 < about["SamplingFrequency"] < 1e7 and math.isfinite(about["StartTime"]) and about["Columns"]):
                raise ValueError("its rate, start or columns make no sense")
    except (ValueError, TypeError, KeyError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else first_line(error)
        raise PhysiofuseError(f"{shown(file)} does not describe {path.name}: {cause}. Correct it.") from None
    return about if files else None
