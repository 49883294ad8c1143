"""BioSPPy's simple text format: `# Key:= value` lines, then a column per channel."""

import re

from physiofuse.io.header import below
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import DELIMITERS, is_comment
from physiofuse.io.timestamps import moment
from physiofuse.signals.channels import Channel
from physiofuse.signals.contents import Contents
from physiofuse.signals.units import COUNTS


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not BioSPPy's format."""
    top = [(number, line.replace('"', "")) for number, line in text.filled[:12] if is_comment(line)]
    fields = (line.lstrip("# ").partition(":=") for _, line in top)
    about = {key.strip().lower(): value.strip(DELIMITERS + " ") for key, mark, value in fields if mark}
    if "sampling rate (hz)" not in about or "labels" not in about:
        return None
    rate = about["sampling rate (hz)"].replace(",", ".")
    if not re.fullmatch(r"\d+(\.\d*)?", rate) or not float(rate):
        raise text.error(f"its sampling rate is {rate[:20]!r}, which is no number of Hz. Correct it.")
    names, units = (re.split(r"\s*[\t;|,]\s*", about.get(key, "")) for key in ("labels", "units"))
    body = read_body(text, below(text, top[-1][0] + 1, names))
    if body.count < 2:
        raise text.error("it has fewer than two samples. Check that it is the right file.")
    units = units if len(units) == len(names) else units[:1] * len(names)
    unscaled = COUNTS if about.get("resolution", "None") != "None" else ""
    channels = [
        Channel(name or f"ch{n + 1}", body.column(n), float(rate), units[n] or unscaled) for n, name in enumerate(names)
    ]
    return Contents(channels, text.notes, moment(about.get("date", "")), device="BioSPPy")
