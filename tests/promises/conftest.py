import pytest

from tests.promises import stored
from tests.promises.comparing import versions


@pytest.fixture(params=versions())
def version(request):
    return request.param


@pytest.fixture
def folder(version, tmp_path, monkeypatch):
    """The current folder, with copies of the files that a release stored."""
    stored.unpack(version, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
