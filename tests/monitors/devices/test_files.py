from types import SimpleNamespace

import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.devices.files import FilesProvider, Inbox
from tests.monitors.formats.samples import CIRCUITS, as_csv, as_json, circuits_of


@pytest.fixture
def clock():
    return SimpleNamespace(now=0)


@pytest.fixture
def inbox(tmp_path, clock):
    return Inbox(tmp_path, lambda: clock.now)


def drop(inbox, path, text):
    path.write_text(text)
    assert path not in inbox.ready()
    assert path in inbox.ready()
    return path


def test_a_files_device_measures_nothing(tmp_path):
    provider = FilesProvider.model_validate({"inbox": "in"}, context={"folder": tmp_path})
    assert provider.inbox == tmp_path / "in"
    with pytest.raises(InputError, match="ddotd import"):
        provider.connect()


def test_the_folder_is_created(tmp_path):
    assert Inbox(tmp_path / "a" / "b").ready() == []
    assert (tmp_path / "a" / "b").is_dir()


def test_hidden_temporary_and_growing_files_are_not_offered(inbox, tmp_path):
    (tmp_path / "folder.json").mkdir()
    for name in (".a.json", "a.json.PART", "a.tmp", "~$a.csv"):
        (tmp_path / name).write_text(as_json())
    for length in range(3):
        (tmp_path / "growing.json").write_text(as_json()[:length])
        assert inbox.ready() == []
    assert inbox.ready() == [tmp_path / "growing.json"]


def test_a_table_must_rest_longer_since_it_cannot_show_that_it_is_whole(inbox, tmp_path, clock):
    (tmp_path / "a.csv").write_text(as_csv())
    assert inbox.ready() == inbox.ready() == []
    clock.now = 5
    assert inbox.read(*inbox.ready(), qubits=[2, 4, 6]).qubits == (2, 4, 6)


@pytest.mark.parametrize("name", ["a.json", "a" * 250 + ".json"])
def test_done_never_overwrites(inbox, tmp_path, name):
    for device in "abc":
        path = drop(inbox, tmp_path / name, as_json(device=device))
        assert circuits_of(inbox.read(path)) == CIRCUITS
        inbox.done(path)
    assert len({path.read_text() for path in (tmp_path / "done").glob("*.json")}) == 3
    assert inbox.ready() == []


def test_a_bad_file_is_set_aside_with_its_reason_and_loses_no_other(inbox, tmp_path):
    bad = drop(inbox, tmp_path / "bad.json", as_json(count=lambda n: -n))
    good = drop(inbox, tmp_path / "good.json", as_json())
    with pytest.raises(InputError, match="negative"):
        inbox.read(bad)
    assert (tmp_path / "rejected" / "bad.json").exists()
    assert "negative" in (tmp_path / "rejected" / "bad.json.reason.txt").read_text()
    assert inbox.ready() == [good]


def test_a_half_written_file_is_read_once_it_is_whole(inbox, tmp_path):
    path = drop(inbox, tmp_path / "a.json", as_json()[:50])
    assert inbox.read(path) is None
    assert inbox.ready() == []
    assert circuits_of(inbox.read(drop(inbox, path, as_json()))) == CIRCUITS


@pytest.mark.parametrize("length", [0, 50])
def test_an_abandoned_file_is_rejected_in_the_end(inbox, tmp_path, clock, length):
    path = drop(inbox, tmp_path / "a.json", as_json()[:length])
    clock.now = 599
    assert inbox.read(path) is None
    clock.now = 600
    with pytest.raises(InputError, match=r"empty|cut off"):
        inbox.read(*inbox.ready())
    assert not path.exists()


def test_a_file_that_changes_or_goes_meanwhile_is_left_alone(inbox, tmp_path):
    path = drop(inbox, tmp_path / "a.json", as_json())
    path.write_text(as_json(device="newer"))
    assert inbox.read(path) is None
    inbox.done(path)
    path.unlink()
    assert inbox.read(path) is None


def test_a_file_that_cannot_be_moved_is_not_offered_again(inbox, tmp_path):
    path = drop(inbox, tmp_path / "a.json", as_json())
    (tmp_path / "done").touch()
    with pytest.raises(FileExistsError):
        inbox.done(path)
    assert inbox.ready() == []
