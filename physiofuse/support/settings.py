"""The base of every group of settings: typed, frozen, and strict about unknown keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from physiofuse.support.errors import PhysiofuseError, suggestion
from physiofuse.support.importing import NotImported

Share = Annotated[float, Field(ge=0, lt=1)]
UserPath = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]


class Settings(BaseModel):
    """Fields are config keys. Their defaults live in `conf/`, not here."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,  # a command validates few of the classes that it imports
    )

    earlier_names: ClassVar[Mapping[str, str]] = {}
    """Released keys that still work, each with the field that it sets unless it is null."""

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A worker receives settings that it never validated. Pydantic 2.9 cannot dump them until they are built."""
        type(self).model_rebuild()
        super().__setstate__(state)

    @model_validator(mode="before")
    @classmethod
    def _from_earlier_names(cls, values: Any) -> Any:
        if not cls.earlier_names or not isinstance(values, Mapping):
            return values
        renamed = {new: values[old] for old, new in cls.earlier_names.items() if values.get(old) is not None}
        return {key: value for key, value in values.items() if key not in cls.earlier_names} | renamed

    @classmethod
    def lineage(cls) -> set[str]:
        """The names of the built-in classes that this class is or derives from."""
        return {parent.__name__ for parent in cls.__mro__ if is_built_in(parent)}

    @classmethod
    def stored_class(cls) -> type["Settings"]:
        """The class that a stored config names as the `_target_` of these settings."""
        return cls

    @classmethod
    def parse(cls, values: Any, prefix: str = "") -> Self:
        """Validate `values`, naming each wrong key by its path below `prefix`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            for detail in error.errors():
                cause = detail.get("ctx", {}).get("error")
                if isinstance(cause, NotImported):
                    raise cause from None
            problems = dict.fromkeys(_describe(cls, detail, prefix) for detail in error.errors())
            raise PhysiofuseError("\n".join(list(problems)[:5])) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return self.parse({**dict(self), **changes})


def is_built_in(kind: type) -> bool:
    """Whether a class is physiofuse's own, and no user's."""
    return kind.__module__.startswith("physiofuse.")


def _describe(settings: type[Settings], detail: Any, prefix: str) -> str:
    path = [str(part) for part in detail["loc"] if isinstance(part, str) and "[" not in part]
    key = ".".join(filter(None, [prefix, *path])).replace("method.network", "network")
    if detail["type"] == "extra_forbidden":
        hint = suggestion(path[0], settings.model_fields) if len(path) == 1 else "Remove it."
        return f"{key} is not a setting. {hint}"
    if detail["type"] == "missing" and not isinstance(detail["loc"][-1], int):
        return f"{key} is not set. Add {key}=VALUE."
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".?")
    if detail["type"] in ("tuple_type", "list_type"):
        reason = "it should be a list, written as [a] or [a,b]"
    if isinstance(detail["input"], dict):
        return f"{key}: {reason}." if key else f"{reason}."
    return f"{key}={detail['input']} is not allowed: {reason}."
