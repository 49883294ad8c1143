"""What a data set is to the rest of the package: settings, and a stream of labelled trials."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from pydantic import field_validator

from physiofuse.signals.channels import Modality
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.settings import Settings

ClockRule = Literal["clock", "signals"]


@dataclass(frozen=True)
class Skipped:
    """A file, session or trial that a run leaves out, and why. `failed` if only `skip_bad` allowed that."""

    source: str
    reason: str
    failed: bool = False


@dataclass(frozen=True)
class Caution:
    """A doubt about the data set as a whole, which every result repeats."""

    text: str


@dataclass(frozen=True)
class Correction:
    """Time `t` of `file` was taken as `offset + t * (1 + drift_ppm / 1e6)` of `reference`, going by `matched`."""

    subject: str
    reference: str
    file: str
    offset: float
    drift_ppm: float
    matched: str


Item = Trial | Skipped | Caution | Correction


class Dataset(Settings):
    """Subclass this to add a data set: declare its settings as fields, and yield labelled `Trial`s from `trials`.

    Its fields are the `data` keys of a config. `modalities` names the modalities to use, the time reference first, and
    None takes all. With `skip_bad`, a file that cannot be read is left out. docs/extending.md has a worked example.
    """

    result_name: ClassVar[str] = ""

    modalities: tuple[Modality, ...] | None = None
    skip_bad: bool = False

    @field_validator("modalities")
    @classmethod
    def _distinct(cls, modalities: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if modalities is not None and (not modalities or len(set(modalities)) < len(modalities)):
            raise ValueError("it should name at least one modality, and each only once")
        return modalities

    @abstractmethod
    def trials(self) -> Iterator[Item]:
        """Yield each trial with its subject, id and label. Read lazily: a run holds one at a time."""

    def class_order(self) -> tuple[str, ...]:
        """The classes in order, the positive one last. Empty means sorted by name."""
        return ()

    def credit(self) -> str:
        """Where the data comes from, as results should state it."""
        return ""

    def planted_lags(self) -> dict[str, float]:
        """For simulated data, the seconds by which each modality follows the EEG."""
        return {}

    def shared_samples(self) -> list[str]:
        """Sentences about trials of one subject that overlap in time."""
        return []

    def clock_rule(self) -> ClockRule | None:
        """How it puts several devices on one clock, which a model then does for new manifests too."""
        return None

    def without_labels(self) -> "Dataset":
        """The data set with settings under which it needs no labels, as for alignment alone."""
        return self

    def skip(self, source: object, error: PhysiofuseError) -> Skipped:
        """Raise `error`, unless `skip_bad` allows going on without `source`."""
        if not self.skip_bad:
            raise PhysiofuseError(f"{error} To go on without it, set data.skip_bad=true.") from None
        return Skipped(str(source), str(error), failed=True)


def name_of(dataset: Dataset) -> str:
    """How results name a data set."""
    return dataset.result_name or type(dataset).__name__.lower()
