"""Both Empatica E4 stress sets as one, for a model that has seen more than one laboratory."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from physiofuse.datasets.base import Dataset, Item, name_of
from physiofuse.datasets.stress_predict import StressPredict
from physiofuse.datasets.wearable_stress import WearableStress
from physiofuse.signals.trial import Trial


class E4Stress(Dataset):
    """A subject's name starts with that of their set."""

    result_name: ClassVar[str] = "e4_stress"

    wearable_stress: WearableStress
    stress_predict: StressPredict

    def class_order(self) -> tuple[str, ...]:
        return self.wearable_stress.class_order()

    def credit(self) -> str:
        return f"{self.wearable_stress.credit()} {self.stress_predict.credit()}"

    def trials(self) -> Iterator[Item]:
        for part in (self.wearable_stress, self.stress_predict):
            for item in part.replace(skip_bad=self.skip_bad).trials():
                yield replace(item, subject=f"{name_of(part)} {item.subject}") if isinstance(item, Trial) else item
