"""Finding a user's class or function by its dotted path. A config imports its module; a checkpoint never does."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Annotated, Any

from pydantic import Field

from physiofuse.support.errors import PhysiofuseError, first_line

DottedPath = Annotated[str, Field(pattern=r"^\w+(\.\w+)+$")]

_OUR_NETWORKS = "physiofuse.nn."
_may_import = ContextVar("may_import", default=False)


class NotImported(PhysiofuseError):
    """A checkpoint names an object of a module that the user's program has not imported."""


@contextmanager
def importing_allowed() -> Iterator[None]:
    """For reading a config, which the user chose to run."""
    token = _may_import.set(True)
    try:
        yield
    finally:
        _may_import.reset(token)


def find_object(path: str) -> Any:
    """The object at `path`. Outside `importing_allowed`, its module must be imported already, or be in our `nn`."""
    module, _, name = path.rpartition(".")
    if module not in sys.modules and not (_may_import.get() or module.startswith(_OUR_NETWORKS)):
        raise NotImported(f"it needs {path}", remedy=f"First import {module}, or add --import {module}")
    try:
        home = import_module(module)
        return getattr(home, name) if _may_import.get() else vars(home)[name]
    except (ImportError, SyntaxError, AttributeError, KeyError) as error:
        cause = f"{module} has no {name}" if isinstance(error, KeyError) else first_line(error)
        remedy = "Check its spelling, and that its folder is on PYTHONPATH"
        raise NotImported(f"{path} cannot be imported: {cause}", remedy=remedy) from None


def on_first_use(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`, which imports each of its names from its module in `homes` when it is asked for.

    A command then waits only for the libraries that it needs.
    """

    def attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"physiofuse.{homes[name]}"), name)

    return attribute
