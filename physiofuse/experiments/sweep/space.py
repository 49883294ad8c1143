"""The `sweep` keys: what to search, and for how long."""

import json
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PositiveInt, model_validator

from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.settings import Settings

_FIXED = ("seed", "task", "protocol", "data", "sweep", "cache_dir", "refit")


class Range(Settings):
    """Whole numbers if both ends are."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high or (self.log and self.low <= 0):
            raise ValueError("low must not be above high, and must be positive on a log scale")
        return self


class Sweep(Settings):
    """`space` mirrors the config. Each leaf is a list of choices or a `Range`."""

    trials: PositiveInt
    holdout: Annotated[float, Field(ge=0.05, le=0.5)]
    folds: Annotated[int, Field(ge=2)]
    prune: bool
    space: Annotated[dict[str, Any], Field(min_length=1)]

    def dimensions(self) -> dict[str, Range | list[str]]:
        """By config key. Choices are written as Hydra would read them."""
        found = dict(_leaves(self.space, ""))
        for key in found:
            if key.partition(".")[0] in _FIXED and key != "data.modalities":
                raise PhysiofuseError(f"sweep.space.{key} would change what is scored, not the model. Remove it.")
        return found

    def suggest(self, trial: Any) -> list[str]:
        """The overrides of one Optuna trial."""
        for key, dimension in self.dimensions().items():
            if isinstance(dimension, list):
                trial.suggest_categorical(key, dimension)
            else:
                whole = isinstance(dimension.low, int) and isinstance(dimension.high, int)
                suggest = trial.suggest_int if whole else trial.suggest_float
                suggest(key, dimension.low, dimension.high, log=dimension.log)
        return overrides_of(trial.params)


def overrides_of(values: Mapping[str, Any]) -> list[str]:
    """A sweep trial's values as `KEY=VALUE` overrides."""
    return [f"{key}={value}" for key, value in values.items()]


def _leaves(node: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Range | list[str]]]:
    for name, value in node.items():
        key = prefix + name
        if isinstance(value, dict) and not {"low", "high"} & set(value):
            yield from _leaves(value, f"{key}.")
        elif isinstance(value, dict):
            yield key, Range.parse(value, f"sweep.space.{key}")
        elif isinstance(value, list) and value:
            yield key, [choice if isinstance(choice, str) else json.dumps(choice) for choice in value]
        elif value is not None:
            raise PhysiofuseError(f"sweep.space.{key} must be a list of choices, or {{low: A, high: B}}.")
