"""The cache of baselines, and files that cannot be written."""

import resource
from contextlib import closing

import pytest

from ddotd.store.errors import StoreError
from ddotd.store.opening import FILE_NAME
from ddotd.store.store import Store


def test_checkpoints_are_kept_by_device_and_are_no_part_of_the_history(tmp_path):
    folder = tmp_path / "data"
    with closing(Store(folder)) as store:
        files = store.files
        for device, name in (("a", "1"), ("a", "2"), ("../a", "3")):
            files.save_checkpoint(device, name, lambda file: file.write(b"state"))
        files.remove_checkpoint("a", "1")
        store.backup(tmp_path / "copy")
    Store(folder).close()
    assert (files.checkpoints("a"), files.checkpoints("../a")) == (["2"], ["3"])
    with files.open_checkpoint("a", "2") as file:
        assert file.read() == b"state"
    assert files.open_checkpoint("a", "1") is None
    assert list(tmp_path.glob("copy/baselines/*")) == []
    (folder / FILE_NAME).unlink()
    Store(folder).close()


def test_running_out_of_open_files_is_not_blamed_on_the_disk(empty):
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, before[1]))
    try:
        with pytest.raises(StoreError) as refusal:
            empty.require_writable()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    assert "Too many open files; raise the limit" in str(refusal.value)
