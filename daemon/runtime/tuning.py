"""Calls into the C libraries that make ddotd's own process smaller and quicker."""

import ctypes
import os

# The numbers of mallopt's parameters, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def tune_process() -> None:
    """Apply the settings. Call this before NumPy is imported or any thread starts."""
    # The matrices are too small to gain from threads. Devices already run in parallel.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is None:
        return
    # By default each thread gets a heap of its own, which rarely shrinks.
    mallopt(_M_ARENA_MAX, 2)
    # The temporary arrays of a batch of shots take a few megabytes. By default that memory goes
    # back to the system after each batch, and fetching it again takes longer than the counting.
    mallopt(_M_MMAP_THRESHOLD, 16 << 20)
    mallopt(_M_TRIM_THRESHOLD, 16 << 20)


def return_free_memory() -> None:
    """Give the system the free pages inside the C heap.

    By itself, glibc shrinks a heap only from its end. The process would stay as large as it
    was during its largest checkpoint or query.
    """
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)
