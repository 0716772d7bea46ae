"""Sees each paid job from its price to its results and its bill, across restarts."""

from .cancellation import Cancellation, OpenJobs, cancel_removed_device, open_jobs
from .manager import PaidJobs
from .results import LateResults

__all__ = [
    "Cancellation",
    "LateResults",
    "OpenJobs",
    "PaidJobs",
    "cancel_removed_device",
    "open_jobs",
]
