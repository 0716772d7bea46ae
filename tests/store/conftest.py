import shutil
from contextlib import closing

import pytest

from ddotd.store.store import Store
from tests.embedded import EmbeddedDaemon
from tests.store.samples import FILES, RUNS, drifting


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A lab's folder after a few imported runs, the last of which raised an alert. Only read it."""
    with closing(EmbeddedDaemon(tmp_path_factory.mktemp("original"))) as embedded:
        embedded.start(FILES)
        for hour in range(RUNS):
            embedded.add(drifting(hour))
        assert "ClusterChanged" in embedded.firing()
    return embedded.folder


@pytest.fixture
def folder(original, tmp_path):
    """A copy of that store, where `lab` and `bench` find it."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    return tmp_path / "data"


@pytest.fixture
def empty(tmp_path):
    """An open store without runs."""
    with closing(Store(tmp_path / "empty store")) as store:
        yield store
