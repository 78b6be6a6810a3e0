"""Checks against outside data, which the project does not hold: `pytest checks --shared FOLDER`."""

from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--shared", type=Path, help="the folder with data/, marmousi/ and paper/")


@pytest.fixture
def shared(request):
    return request.config.getoption("--shared") or pytest.skip("no --shared folder was given")


@pytest.fixture
def data(shared):
    return shared / "data"
