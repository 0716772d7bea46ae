"""Recognises the errors that come of having too many files open."""

import errno
import os
import resource

from ...monitors.devices.protocol import DeviceError
from ...store.errors import StoreError

_CODES = (errno.EMFILE, errno.ENFILE)


class OutOfFiles(StoreError):
    """The process can open no more files for now."""

    def __init__(self) -> None:
        limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        super().__init__(
            f"Too many open files (the limit is {limit}), so the run waits until some are closed. "
            "If this recurs, raise the limit with `ulimit -n` or systemd's LimitNOFILE."
        )


def ran_out_of_files(error: BaseException | None) -> bool:
    """Whether this error, or one that led to it, means that this process could not open a file."""
    while error:
        if isinstance(error, OSError) and error.errno in _CODES:
            return True
        # Compiled libraries give only the text. A device's error may quote another process.
        if not isinstance(error, DeviceError) and os.strerror(errno.EMFILE) in str(error):
            return True
        error = error.__cause__ or error.__context__
    return False
