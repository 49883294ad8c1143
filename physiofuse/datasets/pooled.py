"""Several data sets as one, for a model that has seen more than one laboratory."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainSerializer, model_validator

from physiofuse.datasets.base import Dataset, Item
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import listed
from physiofuse.support.importing import find_object


def pooled_trials(sets: Mapping[str, Dataset], skip_bad: bool) -> Iterator[Item]:
    """Each set's trials, with its name as their `dataset` and in front of their subject."""
    for name, part in sets.items():
        for item in part.replace(skip_bad=skip_bad).trials():
            yield replace(item, subject=f"{name} {item.subject}", dataset=name) if isinstance(item, Trial) else item


def _from_config(values: Any) -> Any:
    if not isinstance(values, Mapping):
        return values
    kind = find_object(str(values.get("_target_", "")))
    if not (isinstance(kind, type) and issubclass(kind, Dataset)):
        raise ValueError("its _target_ should be a subclass of Dataset")
    return kind.parse({key: value for key, value in values.items() if key != "_target_"})


def _to_config(part: Dataset) -> dict[str, Any]:
    return {"_target_": f"{type(part).__module__}.{type(part).__qualname__}", **part.model_dump(mode="json")}


class Pooled(Dataset):
    """`conf/data/pooled.yaml` explains the settings."""

    sets: dict[str, Annotated[Dataset, BeforeValidator(_from_config), PlainSerializer(_to_config)]]
    use: tuple[str, ...]
    labels: dict[str, str | None]

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        if not self.use or not set(self.use) <= set(self.sets):
            raise ValueError(f"use should name some of {listed(self.sets)}")
        return self

    def class_order(self) -> tuple[str, ...]:
        names = (self.labels.get(label, label) for name in self.use for label in self.sets[name].class_order())
        return tuple(dict.fromkeys(filter(None, names)))

    def credit(self) -> str:
        return " ".join(self.sets[name].credit() for name in self.use)

    def shared_samples(self) -> list[str]:
        return [sentence for name in self.use for sentence in self.sets[name].shared_samples()]

    def trials(self) -> Iterator[Item]:
        for item in pooled_trials({name: self.sets[name] for name in self.use}, self.skip_bad):
            if not isinstance(item, Trial) or item.label not in self.labels:
                yield item
            elif (label := self.labels[str(item.label)]) is not None:
                yield replace(item, label=label)
