"""The result files of Qiskit, IBM and Braket, read without their SDKs.

The SDKs' own decoders unpack without limits, and let a file name the classes that they call.
Each module here reads one kind of file into a `Job`, which then becomes a recording or one
circuit's counts.
"""

from pathlib import Path
from typing import Any

from ..archive import Archive
from ..limits import SizeBudget
from . import braket, ibm_download, ibm_results, qiskit_result
from .job import Job, reporting_malformed


def job_in_json(document: Any, folder: Path | None, budget: SizeBudget) -> Job | None:
    """The job in parsed JSON, or None if it is in no vendor's format.

    `folder` is where the JSON came from, if from a file. Raises `InputError` for damage.
    """
    with reporting_malformed():
        return (
            ibm_results.read_result(document, budget)
            or qiskit_result.read_result(document, budget)
            or braket.read_result(document, braket.folder_reader(folder, budget))
        )


def job_in_archive(archive: Archive) -> Job | None:
    """The job in a zip file, or None if it holds none. Raises `InputError` for damage."""
    with reporting_malformed():
        return braket.read_archive(archive) or ibm_download.read_archive(archive)
