"""Files in and out: recordings, and the counts that a user wants corrected.

`reader` tells the formats apart and hands each to its own module: `counts_json`, `counts_csv`,
`matrix`, `npz`, or one in `native`, which holds the formats of Qiskit, IBM and Braket.
"""

from .details import BitOrder, Origin, Reading
from .npz import write_recording
from .program_output import parse_program_output
from .reader import (
    parse_recording,
    read_counts_file,
    read_recording,
    read_recording_file,
    read_stored_recording,
)
from .text import IncompleteFile, decode_text

__all__ = [
    "BitOrder",
    "IncompleteFile",
    "Origin",
    "Reading",
    "decode_text",
    "parse_program_output",
    "parse_recording",
    "read_counts_file",
    "read_recording",
    "read_recording_file",
    "read_stored_recording",
    "write_recording",
]
