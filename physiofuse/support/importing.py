"""Finding a user's class or function by its dotted path. A config imports its module; a checkpoint never does."""

import sys
from typing import Annotated, Any

from pydantic import Field

from physiofuse.support.errors import PhysiofuseError

DottedPath = Annotated[str, Field(pattern=r"^\w+(\.\w+)+$")]


class NotImported(PhysiofuseError):
    """A checkpoint names an object of a module that the user's program has not imported."""


def already_imported(path: str) -> Any:
    """The object at `path`, or None if its module has no such name. The module must have been imported."""
    module, _, name = path.rpartition(".")
    if module not in sys.modules:
        raise NotImported(f"it needs {path}", remedy=f"First import {module}, or add --import {module}")
    return vars(sys.modules[module]).get(name)
