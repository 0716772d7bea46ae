"""The calls into the C library."""

import platform
import subprocess
import sys

import pytest

# Keeping every hundredth block stops the heap from shrinking by itself.
FRAGMENT_THE_HEAP = """
import psutil
from ddotd.daemon.runtime.tuning import return_free_memory, tune_process

tune_process()
blocks = [bytearray(b"x") * 50_000 for _ in range(2000)]
blocks = blocks[99::100]
before = psutil.Process().memory_info().rss
return_free_memory()
print(before - psutil.Process().memory_info().rss)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has malloc_trim")
def test_free_pages_between_live_blocks_go_back_to_the_system():
    returned_bytes = int(subprocess.check_output([sys.executable, "-c", FRAGMENT_THE_HEAP]))
    assert returned_bytes > 80e6
