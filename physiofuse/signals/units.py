"""Units as files spell them, converted to one unit per quantity."""

import re
import unicodedata

import numpy as np

UNKNOWN, COUNTS = "a.u.", "counts"
UNSCALED = (UNKNOWN, COUNTS)

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_PREFIXES |= {"k": 1e3, "kilo": 1e3, "mega": 1e6}
_BASES = {"v|volts?": ("uV", 1e6), "s|siemens|mhos?": ("uS", 1e6), "ohms?|ω": ("ohm", 1.0)}
_OTHERS = {
    "degC": r"(deg(rees?)?\.? ?|°|o|\?)?c(elsius)?",
    "degF": r"(deg(rees?)?\.? ?|°|o)?f(ahrenheit)?",
    "K": r"k(elvin)?",
    "bpm": r"bpm|(beats|1)? ?(/|per) ?min(ute)?",
    "g": r"g",
    "m/s2": r"m ?/ ?\(?s(ec)?(\^?2|/s)\)?",
    COUNTS: r"counts?|adc",
    UNKNOWN: r"|nu|n/?a|none|no[ _]units?|-+|a\.?u\.?|raw|\?+",
}


def parse_unit(text: str) -> tuple[str, float] | None:
    """The standard unit of the quantity and the factor to it, or None if `text` is no unit we know."""
    spelled = unicodedata.normalize("NFKC", text).strip().replace("μ", "u").replace("\u039c", "u")
    lower = spelled.lower()
    for base, (unit, factor) in _BASES.items():
        found = re.fullmatch(rf"({'|'.join(_PREFIXES)}) ?(?:{base})", lower)
        if found:
            is_mega = unit == "ohm" and found[1] == "m" and spelled[0] == "M"
            return unit, factor * (1e6 if is_mega else _PREFIXES[found[1]])
    return next(((unit, 1.0) for unit, pattern in _OTHERS.items() if re.fullmatch(pattern, lower)), None)


def field_text(field: bytes) -> str:
    """A field of a binary header, in whichever encoding its micro sign was written."""
    field = field.replace(b"\x83\xca", b"u")  # Shift JIS
    try:
        return field.decode("utf-8").strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def normalise(samples: np.ndarray, unit: str) -> tuple[np.ndarray, str]:
    """Convert to uV, uS, degC or g where the unit allows. Resistance becomes conductance if it is positive."""
    unit, factor = parse_unit(unit) or (unit.strip(), 1.0)
    if factor != 1.0:
        samples = samples * factor
    if unit == "degF":
        return (samples - 32) / 1.8, "degC"
    if unit == "m/s2":
        return samples / 9.80665, "g"
    if unit == "K":
        return samples - 273.15, "degC"
    if unit == "ohm" and np.mean(samples > 0) > 0.9:
        return conductance(samples), "uS"
    return samples, unit


def conductance(ohms: np.ndarray) -> np.ndarray:
    """Microsiemens from ohms. A resistance that is not positive is a missing sample."""
    return 1e6 / np.where(ohms > 0, ohms, np.nan)
