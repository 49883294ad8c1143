"""Putting stored values in place of a config's defaults, while what the user chose stays."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

_ABSENT: Any = object()


def values_at(config: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """The value of each dotted key that `config` has."""
    found = {key: _value_at(config, key) for key in keys}
    return {key: value for key, value in found.items() if value is not _ABSENT}


def inherit(
    config: dict[str, Any], inherited: Mapping[str, Any], defaults: Mapping[str, Any], named: Container[str]
) -> None:
    """Set each dotted key of `inherited` in `config`.

    A value stays as it is if the user chose it: its key is among `named`, or it differs from its value in `defaults`.
    """

    def merged(key: str, stored: Any) -> Any:
        asked = _value_at(config, key)
        if isinstance(stored, Mapping) and isinstance(asked, Mapping) and "_target_" in asked:
            is_chosen = key in named or asked["_target_"] != _value_at(defaults, f"{key}._target_")
            if is_chosen and asked["_target_"] != stored.get("_target_"):
                return asked  # another class, which takes other arguments
        elif key in named:
            return asked
        if isinstance(stored, Mapping) and isinstance(asked, Mapping):
            parts = {name: merged(f"{key}.{name}", stored.get(name, _ABSENT)) for name in {**stored, **asked}}
            return {name: value for name, value in parts.items() if value is not _ABSENT}
        return stored if asked == _value_at(defaults, key) else asked

    for key, stored in inherited.items():
        parent, _, name = key.rpartition(".")
        group, value = _value_at(config, parent), merged(key, stored)
        if isinstance(group, dict) and value is not _ABSENT:
            group[name] = value


def _value_at(config: Mapping[str, Any], key: str) -> Any:
    value: Any = config
    for name in filter(None, key.split(".")):
        if not isinstance(value, Mapping) or name not in value:
            return _ABSENT
        value = value[name]
    return value
