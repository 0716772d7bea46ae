import os
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import settings

from tests.embedded import EmbeddedDaemon
from tests.fakes.receiver import Receiver
from tests.harness import Lab, skip_or_fail

# No test may reach a cloud or a metadata address; child processes inherit this too.
os.environ.pop("AWS_PROFILE", None)
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="dummy-access-key",
    AWS_SECRET_ACCESS_KEY="dummy-secret-key",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    BRAKET_ENDPOINT="http://127.0.0.1:9",
    IAM_URL="http://127.0.0.1:9",
    GLOBAL_SEARCH_URL="http://127.0.0.1:9",
    GLOBAL_CATALOG_URL="http://127.0.0.1:9",
)

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def hardware_data():
    """The folder of public hardware recordings, which the project does not ship."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DDOTD_TEST_DATA", default))
    if not folder.is_dir():
        skip_or_fail(f"no hardware recordings in {folder}; point DDOTD_TEST_DATA at them")
    return folder


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        yield lab


@pytest.fixture
def embedded(tmp_path):
    with closing(EmbeddedDaemon(tmp_path)) as embedded:
        yield embedded


@pytest.fixture
def receiver():
    with closing(Receiver()) as receiver:
        yield receiver
