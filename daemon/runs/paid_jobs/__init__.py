"""Sees each paid job from its price to its results and its bill, across restarts."""

from .cancellation import cancel_removed_device
from .manager import PaidJobs
from .results import LateResults
from .summaries import Cancellation, OpenJobs, open_jobs

__all__ = [
    "Cancellation",
    "LateResults",
    "OpenJobs",
    "PaidJobs",
    "cancel_removed_device",
    "open_jobs",
]
