"""How much a recording may hold. docs/formats.md states the same figures."""

from ..core.errors import InputError

MAX_QUBITS = 2048
MAX_CIRCUITS = 1_000_000
# Sums of shots pass through floats, which are exact far beyond this.
MAX_SHOTS = 10**12
MAX_TEXT_BYTES = 512 << 20
# One character beyond ASCII can make Python keep all the others in four bytes each.
MAX_UNICODE_BYTES = MAX_TEXT_BYTES // 4
MAX_TEXT_ENTRIES = 10_000_000
MAX_TABLE_CELLS = 60_000_000
MAX_LINE_LENGTH = 100_000
MAX_NESTING = 64
MAX_ARRAY_BYTES = 4 << 30
MAX_INDEX_BYTES = 1 << 20
MAX_MATRIX_QUBITS = 12

# Measured shots are too noisy to compress this well; only small files may.
_MAX_RATIO = 200
_ANY_RATIO_BYTES = 256 << 20


def check_limit(found: int, limit: int, what: str, remedy: str = "Split the recording") -> None:
    """Raise `InputError` if `found` is over `limit`. `what` is their unit, such as "shots"."""
    if found > limit:
        raise InputError(f"it holds more than the limit of {limit:,} {what}. {remedy}.")


class SizeBudget:
    """How many more bytes may be unpacked from one file, through all its layers of compression.

    Archives can hold compressed data themselves. Each layer draws on the one budget, so that
    their compression ratios cannot multiply.
    """

    def __init__(self, file_bytes: int) -> None:
        self._limit = min(MAX_ARRAY_BYTES, max(_ANY_RATIO_BYTES, _MAX_RATIO * file_bytes))
        self._spent = 0

    def spend(self, unpacked_bytes: int) -> None:
        """Count bytes that are about to be unpacked. Raises `InputError` once over the limit."""
        self._spent += unpacked_bytes
        check_limit(self._spent, self._limit, "bytes when unpacked")
