"""Both Empatica E4 stress sets as one, for a model that has seen more than one laboratory."""

from collections.abc import Iterator
from typing import ClassVar

from physiofuse.datasets.base import Dataset, Item
from physiofuse.datasets.pooled import pooled_trials
from physiofuse.datasets.stress_predict import StressPredict
from physiofuse.datasets.wearable_stress import WearableStress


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
        sets = {"wearable_stress": self.wearable_stress, "stress_predict": self.stress_predict}
        return pooled_trials(sets, self.skip_bad)
