"""Methods that run on named measures of the body or, as in their papers, on samples. `method.frames` chooses."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self, cast

from physiofuse.methods.base import Method
from physiofuse.methods.measured import MeasuredMethod, Measures
from physiofuse.preprocessing.layout import Layout


class Family(Method):
    """The class that configs and checkpoints name. Parsing gives its subclass whose `reads_frames` is `frames`."""

    reads_frames: ClassVar[str | None] = None

    frames: Literal["body", "samples"]
    body: Measures | None

    @classmethod
    def stored_class(cls) -> type["Family"]:
        if "reads_frames" not in vars(cls):
            return cls
        return next(parent for parent in cls.__mro__ if issubclass(parent, Family) and "name" in vars(parent))

    @classmethod
    def parse(cls, values: Any, prefix: str = "") -> Self:
        frames = "samples" if isinstance(values, Mapping) and values.get("frames") == "samples" else "body"
        if frames == "samples":
            values = {**values, "body": None}
        members = [each for each in cls.stored_class().__subclasses__() if vars(each).get("reads_frames") == frames]
        return cast(Self, super(Family, members[0] if members else cls).parse(values, prefix))


class OnBodyFrames(Family, MeasuredMethod):
    """What the members of all families share that read named measures. `method.body` says which."""

    feature_settings: ClassVar[frozenset[str]] = frozenset({"body"})

    body: Measures
    sfreq: float | None

    @property
    def chosen(self) -> Measures:
        return self.body

    def check(self, layout: Layout) -> list[str]:
        notes = super().check(layout)
        if self.sfreq is not None:
            notes.append("method.sfreq has no effect on named measures. It goes with method.frames=samples.")
        return notes
