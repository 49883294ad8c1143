"""A torch module that a config names by its `_target_`: a fusion network or a loss, built in or a user's own."""

import inspect
from collections.abc import Mapping
from typing import Any, Self

from pydantic import JsonValue, PrivateAttr, model_serializer, model_validator
from torch import nn

from physiofuse.support.errors import PhysiofuseError, first_line, is_out_of_memory, listed
from physiofuse.support.importing import DottedPath, find_object
from physiofuse.support.settings import Settings

# We import these ourselves, so their presence shows no consent of the user's. Some of their classes compile given text.
_LIBRARIES = ("torch", "torch_geometric", "torchmetrics", "pytorch_lightning", "lightning_fabric", "tslearn")


def module_class(path: str, *, from_libraries: bool = False) -> type[nn.Module]:
    """The subclass of `nn.Module` at `path`. Unless `from_libraries`, it must be a user's, or one of our networks."""
    kind = find_object(path)
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise ValueError(f"{path} is no subclass of torch.nn.Module")
    package = kind.__module__.partition(".")[0]
    is_our_network = kind.__module__.startswith(("physiofuse.nn.fusion.", "physiofuse.nn.eegnet"))
    if package in (*_LIBRARIES, "physiofuse") and not (from_libraries or is_our_network):
        raise ValueError(f"{path} is a part, not a network of yours: wrap it in a class of your own")
    return kind


class Part(Settings):
    """In a config, this is `_target_` and the arguments side by side."""

    path: DottedPath
    arguments: dict[str, JsonValue]
    _kind: type[nn.Module] = PrivateAttr()  # a worker process imports the class when it unpickles this

    @model_validator(mode="before")
    @classmethod
    def _from_config(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or "_target_" not in values:
            raise ValueError("it needs a _target_, the dotted path of a torch module's class")
        return {"path": values["_target_"], "arguments": {k: v for k, v in values.items() if k != "_target_"}}

    @model_serializer
    def _to_config(self) -> dict[str, Any]:
        return {"_target_": self.path, **self.arguments}

    def takes(self, name: str) -> bool:
        """Whether the class's constructor names this argument."""
        return name in inspect.signature(self._kind).parameters

    def build(self, **supplied: Any) -> nn.Module:
        """An instance from the config's arguments and the `supplied` ones."""
        try:
            return self._kind(**supplied, **self.arguments)
        except Exception as error:  # a user's class can fail in any way
            if is_out_of_memory(error):
                raise
            raise self.failure("cannot be built", error) from error

    def failure(self, what: str, error: Exception) -> PhysiofuseError:
        """The short error for an exception that the module raised."""
        if isinstance(error, PhysiofuseError):
            return PhysiofuseError(f"{self.path} {what}: {error.cause}", remedy=error.remedy)
        cause = f"{self.path} {what}: {type(error).__name__}: {first_line(error)}"
        return PhysiofuseError(cause, remedy="Check the class and its arguments")

    def _check_arguments(self, *supplied: str) -> None:
        clashes = [name for name in supplied if name in self.arguments]
        if clashes:
            raise ValueError(f"{clashes[0]} comes from the data, so it cannot be among the arguments")
        try:
            inspect.signature(self._kind).bind(**dict.fromkeys(supplied), **self.arguments)
        except TypeError as error:
            given = listed([*supplied, *self.arguments], 20) or "no arguments"
            raise ValueError(f"{self.path} does not take what it is given, which is {given}: {error}") from None


class Network(Part):
    """The `network` keys. A checkpoint stores them."""

    @model_validator(mode="after")
    def _find_class(self) -> Self:
        self._kind = module_class(self.path)
        self._check_arguments("widths", "n_outputs")
        return self


class Loss(Part):
    """The `loss` keys. No checkpoint stores them, so the class may be one of torch's own."""

    @model_validator(mode="after")
    def _find_class(self) -> Self:
        self._kind = module_class(self.path, from_libraries=True)
        self._check_arguments()
        return self
