"""Named arrays from pickles and MATLAB files, without running anything that the file names."""

import io
import math
import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from physiofuse.io.limits import BoundedReader, check_samples, check_size
from physiofuse.support.errors import PhysiofuseError, first_line, listed, shown

_MAX_BYTES = 2_000_000_000


def read_arrays(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The numeric arrays `names` from a `.mat` file, or a pickled dict of Python 2 or 3, where `a/b` lies in `a`."""
    with _reading(path):
        found = _from_matlab(path, names) if path.suffix.lower() == ".mat" else _from_pickle(path, names)
    missing = [name for name in names if name not in found or found[name].dtype.kind not in "fiu"]
    if missing:
        raise PhysiofuseError(f"{shown(path)} has no numeric array {listed(missing)}. Check that it is the right file.")
    return {name: found[name] for name in names}


def read_cells(path: Path, names: Sequence[str]) -> list[np.ndarray]:
    """The cell arrays or structs `names` of a `.mat` file, flat."""
    from scipy.io import loadmat

    with _reading(path):
        try:
            found = loadmat(path, variable_names=list(names))
        except ValueError as error:
            if "fully consume" not in str(error):  # padding after a variable, which published files may have
                raise
            found = loadmat(path, variable_names=list(names), verify_compressed_data_integrity=False)
    missing = [name for name in names if name not in found or not found[name].dtype.hasobject]
    if missing:
        raise PhysiofuseError(f"{shown(path)} has no variable {listed(missing)}. Use the file as it was published.")
    return [found[name].ravel() for name in names]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    check_size(path, _MAX_BYTES, "a file of arrays")
    try:
        yield
    except PhysiofuseError:
        raise
    except NotImplementedError:
        raise PhysiofuseError(f"{shown(path)} is a MATLAB file of v7.3. Save it again with -v7.") from None
    except Exception as error:  # a damaged stream can fail anywhere
        raise PhysiofuseError(f"{shown(path)} is damaged: {first_line(error)}. Copy or unpack it again.") from None


def _from_matlab(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    numeric = {name: shape for name, shape, kind in whosmat(path) if name in names and kind not in ("cell", "struct")}
    check_samples(path, sum(math.prod(shape) for shape in numeric.values()))
    return dict(loadmat(path, variable_names=list(numeric))) if numeric else {}


def _from_pickle(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    def within(content: Any, name: str) -> Any:
        items = content.items() if isinstance(content, dict) else ()
        return next((value for key, value in items if key in (name, name.encode())), None)

    with BoundedReader(io.FileIO(path)) as file:
        content = _Unpickler(path, file).load()
    found = {name: reduce(within, name.split("/"), content) for name in names}
    return {name: value.array for name, value in found.items() if isinstance(value, _Array)}


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


class _Dtype:
    """Stands in for `numpy.dtype`, whose own unpickling can be made to treat bytes as pointers."""

    def __init__(self, code: Any, *_: Any) -> None:
        self.dtype = np.dtype(_text(code))
        if self.dtype.kind not in "fiub":
            raise ValueError(f"it holds an array of {self.dtype}, not of numbers")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(">" if _text(state[1]) == ">" else "<")


class _Array:
    """Stands in for `numpy.ndarray`: a view of bytes that the file really holds."""

    array = np.empty(0)

    def __init__(self, *_: Any) -> None:
        pass

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, fortran, content = state[-4:]
        content = content.encode("latin-1") if isinstance(content, str) else content
        self.array = np.frombuffer(content, dtype.dtype).reshape(shape, order="F" if fortran else "C")


def _from_buffer(content: Any, dtype: _Dtype, shape: tuple[int, ...], order: str, axes: Any = None) -> _Array:
    array = _Array()
    array.__setstate__((shape, dtype, order == "F", content))
    array.array = array.array if axes is None else array.array.transpose(axes)
    return array


class _Unpickler(pickle._Unpickler):
    """The pure Python one: the compiled one allocates whatever size a damaged file declares."""

    dispatch: ClassVar[dict[int, Any]] = dict(pickle._Unpickler.dispatch)

    def __init__(self, path: Path, file: BoundedReader) -> None:
        self.path = path
        super().__init__(file, encoding="bytes")

    def find_class(self, module: str, name: str) -> Any:
        # Fresh objects, so that a file cannot alter the stand-ins for later files.
        allowed = {
            "numpy.core.multiarray._reconstruct": lambda *_: _Array(),
            "numpy.ndarray": lambda *_: _Array(),
            "numpy.dtype": lambda *arguments: _Dtype(*arguments),
            "numpy.core.numeric._frombuffer": lambda *arguments: _from_buffer(*arguments),
            "_codecs.encode": lambda text, _: text.encode("latin-1"),
        }
        found = allowed.get(f"{module.replace('numpy._core', 'numpy.core')}.{name}")
        if found:
            return found
        raise PhysiofuseError(
            f"{shown(self.path)} was refused: it names {f'{module}.{name}'[:80]}, and only NumPy arrays are "
            "allowed, as anything else could run code. Get an unaltered copy."
        )

    def _load_bytearray(self: Any) -> None:
        self.append(self.read(int.from_bytes(self.read(8), "little")))

    dispatch[pickle.BYTEARRAY8[0]] = _load_bytearray
