"""The name of a cache entry: a hash of everything that its frames depend on, their code included."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from physiofuse.methods.framing import Framing
from physiofuse.methods.measured import MeasuredMethod
from physiofuse.preprocessing.layout import Layout
from physiofuse.preprocessing.pipeline import Preprocess
from physiofuse.signals.trial import Trial
from physiofuse.support.settings import is_built_in

_FOLDERS = ("signals", "cleaning", "preprocessing", "features", "recurrence", "methods", "models")


def cache_key(trial: Trial, digests: Mapping[str, str], layout: Layout, preprocess: Preprocess, method: Framing) -> str:
    """`digests` has the digest of any of the trial's signals that is known already."""
    baseline = trial.baseline if preprocess.baseline else {}
    content = {
        "signals": [(m, digests.get(m) or s.digest(), s.sfreq, s.channels, s.unit) for m, s in trial.signals.items()],
        "baseline": [(m, s.digest(), s.sfreq, s.channels, s.unit) for m, s in baseline.items()],
        "layout": [(modality, entry.model_dump()) for modality, entry in layout.items()],
        "preprocess": preprocess.model_dump(),
        "segment_s": method.segment_s if preprocess.context == "example" else None,
        "method": feature_key(method),
        "bad": trial.bad_periods().tolist() if preprocess.mask_bad else [],
        "bad baseline": trial.rest().bad_periods().tolist() if baseline else [],
    }
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def feature_key(method: Framing) -> list[Any]:
    """All of a method that its features depend on.

    A user's subclass depends on all its fields, unless that very class states `feature_settings`.
    """
    kind, used = type(method), None
    if method.feature_settings is not None and (is_built_in(kind) or "feature_settings" in vars(kind)):
        used = {*method.feature_settings, "window_s", "hop_s"}
    own_code = [
        _code_digest(parent) for parent in kind.__mro__ if issubclass(parent, Framing) and not is_built_in(parent)
    ]
    if isinstance(method, MeasuredMethod):
        own_code += map(_code_digest, method.own_functions())
    settings = method.model_dump(mode="json", include=used)
    return [kind.features.__qualname__, settings, method.takes_masks, _package_digest(), own_code]


@cache
def _package_digest() -> str:
    package = Path(__file__).parents[1]
    files = sorted(path for folder in _FOLDERS for path in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


@cache
def _code_digest(definition: Any) -> str:
    """A hash of a user's class or function, and of the file that defines it."""
    parts = [definition.__qualname__]
    try:
        parts.append(Path(inspect.getfile(definition)).read_text(encoding="utf-8", errors="replace"))
    except (OSError, TypeError):  # defined in a notebook
        for member in vars(definition).values() if isinstance(definition, type) else [definition]:
            member = getattr(member, "fget", None) or getattr(member, "__func__", member)
            if inspect.isfunction(member):
                code = member.__code__
                parts.append(repr((code.co_code, code.co_consts, code.co_names, member.__defaults__)))
            elif isinstance(member, int | float | str | tuple | list):
                parts.append(repr(member))
    return hashlib.sha256("".join(parts).encode()).hexdigest()
