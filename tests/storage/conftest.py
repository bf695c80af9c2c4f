import pytest

from gpucodec.storage import requests
from tests.storage import servers


@pytest.fixture(scope="module")
def server():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in servers.ENVIRONMENT.items():
            patch.setenv(name, value)
        with servers.s3_server() as options:
            yield options


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(requests, "FIRST_PAUSE", 0.0005)
