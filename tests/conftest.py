import os
from copy import deepcopy
from pathlib import Path

import pytest
import torch
import yaml
from hypothesis import settings

from physiofuse.support.process import tune_process

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure():
    """The tests' tensors are too small to gain from threads. Workers and other child processes inherit this."""
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    tune_process()


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.device_count():
        pytest.skip("needs a CUDA GPU")


@pytest.fixture(autouse=True)
def _thread_count_is_kept():
    """Results depend on the number of threads, so nothing may change the user's."""
    yield
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    assert threads == 1


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="session")
def _built_in_configs_are_parsed_once():
    """Hydra parses them anew for each of the thousands of configs that the tests compose."""
    load, parsed, conf = yaml.load, {}, str(Path(__file__).parent.parent / "conf")

    def load_once(stream, Loader):
        name = str(getattr(stream, "name", ""))
        if not name.startswith(conf):
            return load(stream, Loader)
        if name not in parsed:
            parsed[name] = load(stream, Loader)
        return deepcopy(parsed[name])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(yaml, "load", load_once)
        yield


@pytest.fixture(autouse=True)
def _seeded_in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def _no_report_unless_asked(request, monkeypatch):
    """Drawing takes longer than most of the runs here."""
    if not request.node.get_closest_marker("report"):
        monkeypatch.setattr("physiofuse.experiments.run.write_report", lambda run: None)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("PHYSIOFUSE_TEST_DATA"):
        pytest.skip("PHYSIOFUSE_TEST_DATA does not name a folder of real recordings")
    return Path(os.environ["PHYSIOFUSE_TEST_DATA"]).absolute()


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and returns its status, output and errors."""
    from physiofuse.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
