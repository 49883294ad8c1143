"""The docstrings of the public names, and the examples in any docstring."""

import doctest
import importlib
import inspect

import pytest

import physiofuse
from tests.support import ROOT, configure

PACKAGES = ["alignment", "datasets", "features", "methods", "preprocessing", "recurrence", "report"]
WITH_EXAMPLES = sorted(path for path in (ROOT / "physiofuse").rglob("*.py") if ">>> " in path.read_text())


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_give_what_they_show(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    outcome = doctest.testmod(module)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.mark.parametrize("package", [physiofuse, *(getattr(physiofuse, name) for name in PACKAGES)])
def test_a_public_function_explains_each_argument_and_a_public_class_each_method(package):
    for name in package.__all__:
        public = getattr(package, name)
        if inspect.isclass(public):
            methods = [value for key, value in vars(public).items() if inspect.isfunction(value) and key[0] != "_"]
            assert all(each.__doc__ for each in (public, *methods)), name
        else:
            assert all(word in public.__doc__ for word in (*inspect.signature(public).parameters, "Returns")), name


def test_the_released_names_of_scikit_learns_c_still_set_it():
    method = configure("experiment=baseline/features", "method.strength=0.5", "method.kernel_C=7").method
    assert (method.C, method.kernel_C) == (0.5, 7)
    assert configure("experiment=baseline/logreg", "method.strengths=[2]").method.C_values == (2,)
