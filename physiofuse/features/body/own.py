"""Measures that a user adds to a modality's frames, from a function outside the package."""

import inspect
from typing import Any, Self

import numpy as np
from pydantic import RootModel, model_validator

from physiofuse.signals.trial import Signal
from physiofuse.support.errors import PhysiofuseError, first_line
from physiofuse.support.importing import DottedPath, find_object, importing_allowed

_PARAMETERS = ["samples", "sfreq", "times"]


class OwnMeasure(RootModel[DottedPath]):
    """The dotted path of a function `(samples, sfreq, times)`, which returns `(channels, times)` or `(times,)`.

    The parameters must have just these names. So a checkpoint cannot have any other function called.
    """

    @model_validator(mode="after")
    def _check_function(self) -> Self:
        function = find_object(self.root)
        if not inspect.isfunction(function) or list(inspect.signature(function).parameters) != _PARAMETERS:
            raise ValueError(f"it should be a function with the parameters ({', '.join(_PARAMETERS)})")
        return self

    @property
    def function(self) -> Any:
        with importing_allowed():  # the path was accepted when it was read, and a worker process has yet to import it
            return find_object(self.root)

    def measure(self, signal: Signal, times: np.ndarray) -> np.ndarray:
        """The measure of each channel at `times`, `(channels, times)`. One row stands for every channel."""
        try:
            values = np.asarray(self.function(signal.data.copy(), signal.sfreq, times.copy()), float)
        except Exception as error:  # a user's function can fail in any way
            cause = f"The measure {self.root} fails: {type(error).__name__}: {first_line(error)}"
            raise PhysiofuseError(cause, remedy="Check that function") from error
        shape = (len(signal.channels), len(times))
        if values.shape not in (shape, shape[1:], (1, len(times))):
            cause = f"The measure {self.root} returns the shape {values.shape}, where (channels, times) is {shape}"
            raise PhysiofuseError(cause, remedy="Return a value for each of the times")
        return np.broadcast_to(np.where(np.isinf(values), np.nan, values), shape)
