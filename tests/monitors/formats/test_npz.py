import io
import tracemalloc
import zipfile
from dataclasses import fields, replace
from datetime import UTC, datetime

import numpy as np
import pytest

from ddotd.monitors import SimulatedProvider, analyze, make_design
from ddotd.monitors.core.errors import InputError
from ddotd.monitors.core.recording import Recording
from ddotd.monitors.formats import (
    IncompleteFile,
    archive,
    read_recording,
    read_stored_recording,
    write_recording,
)
from ddotd.monitors.formats.reader import read_recording_file
from tests.monitors.formats.samples import as_json, as_npz, backwards, circuits_of, parse, refusal

PLAIN = parse(as_npz())
DETAILS = {
    "started_at": datetime(2025, 3, 1, 14, 30, 0, 123, UTC),
    "device": "läb",
    "rep_delay": 0.00025,
    "warnings": ("One.", "Twö."),
    "qubits": ("A1", "0_1", "Ä"),
    "lines": {"feed 1": ("Ä", "A1"), "7": ("0_1",)},
    "calibrated_at": datetime(2025, 3, 1, 8, tzinfo=UTC),
    "leakage": np.array([0, 0.01, 0]),
    "separation": np.array([5, np.nan, 4]),
}


def assert_same(found, expected):
    for field in fields(Recording):
        np.testing.assert_equal(getattr(found, field.name), getattr(expected, field.name))


def with_member(content, name="shots.npy", method=zipfile.ZIP_STORED):
    file = io.BytesIO(as_npz(shots=None))
    with zipfile.ZipFile(file, "a", method) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def header(text):
    return b"\x93NUMPY\x01\x00" + len(text).to_bytes(2, "little") + text.encode()


def claiming(shape):
    return with_member(header(f"{{'descr': '|u1', 'fortran_order': False, 'shape': {shape}}}"))


@pytest.mark.parametrize("read", [read_recording, read_stored_recording])
@pytest.mark.parametrize("details", [{}, DETAILS])
@pytest.mark.parametrize(
    "recording",
    [
        PLAIN,
        parse(as_json()),
        replace(PLAIN, rows=PLAIN.rows[:8], offsets=np.array([0, 5, 8])),
        replace(PLAIN, counts=np.arange(10)),
        replace(PLAIN, iq_sample=np.full((2, 4, 3), 1 + 2j, np.complex64)),
    ],
)
def test_writing_loses_nothing(tmp_path, recording, details, read):
    recording = replace(recording, **details)
    write_recording(recording, tmp_path / "run.tmp")
    assert_same(read(tmp_path / "run.tmp"), recording)


def written(recording):
    file = io.BytesIO()
    write_recording(recording, file)
    return file.getvalue()


HALVES = ["1100000000110000", "0011110000000011"]


@pytest.mark.parametrize(
    "data",
    [
        as_json(device=" ", rep_delay=0, started_at="1969-12-31T23:00-02:00", endian="big"),
        as_json(state=backwards, outcome=backwards, bit_order="qiskit"),
        as_json([(s, {s[7::-1] + s[:7:-1]: 9}) for s in HALVES], qubits=list(range(16))),
        as_npz(shots=None, rows=PLAIN.rows, offsets=[0, 5, 10], counts=np.ones(10, np.uint8)),
    ],
    ids=["details", "reversed", "text that looks badly packed", "narrow counts"],
)
def test_what_was_accepted_once_is_accepted_again_unchanged(data):
    assert_same(parse(written(parse(data))), parse(data))


def test_warnings_that_would_outgrow_their_limit_are_refused_at_once():
    assert "bytes of warnings" in refusal(as_npz(warnings=[b"x" * 300_000]))


def test_a_written_recording_cannot_be_mirrored_again():
    assert "its own bit_order" in refusal(written(PLAIN), bit_order="qiskit")


def test_a_plain_recording_has_the_documented_arrays_alone():
    arrays = np.load(io.BytesIO(written(replace(PLAIN, started_at=DETAILS["started_at"]))))
    assert set(arrays) == {"qubits", "prepared", "shots", "bit_order", "started_at"}
    assert (arrays["shots"].shape, arrays["shots"].dtype) == ((2, 5, 1), np.uint8)


def test_stored_recordings_are_read_back_however_odd(tmp_path):
    odd = replace(PLAIN, prepared=PLAIN.prepared[:, ::-1], rows=PLAIN.rows | 1, rep_delay=99.0)
    write_recording(odd, tmp_path / "run.npz")
    assert_same(read_stored_recording(tmp_path / "run.npz"), odd)
    with pytest.raises(InputError):
        read_recording(tmp_path / "run.npz")


@pytest.mark.parametrize(
    "data",
    [
        as_npz(np.savez_compressed),
        as_npz(prepared=np.asfortranarray(PLAIN.prepared.astype(">i8"))),
        as_npz(shots=np.asfortranarray(PLAIN.rows.reshape(2, 5, 1))),
        as_npz(qubits=np.array([3.0, 5.0, 9.0]), notes=np.array([{}], object)),
    ],
    ids=["compressed", "wide codes", "fortran", "float labels and an unread pickle"],
)
def test_other_ways_of_saving_give_the_same_recording(data):
    assert parse(data).qubits == (3, 5, 9)
    assert circuits_of(parse(data)) == [("001", {"001": 5}), ("110", {"110": 5})]


@pytest.mark.parametrize("time", [b"2025-03-01T01:00+01:00", np.datetime64("2025-03-01", "ns")])
def test_times_of_other_types_are_read(time):
    assert parse(as_npz(started_at=time)).started_at == datetime(2025, 3, 1, tzinfo=UTC)


def test_lines_are_given_by_one_number_for_each_qubit():
    assert parse(as_npz(lines=[1, 0, 1])).lines == {"1": (3, 9), "0": (5,)}
    assert parse(as_npz(lines=[2.0, -1, 2])).lines == {"2": (3, 9)}
    assert "one line number for each of the 3 qubits" in refusal(as_npz(lines=[0, 1]))
    assert "lines holds nan for qubit 5" in refusal(as_npz(lines=[0, np.nan, 1]))


ROWS = {"shots": None, "rows": PLAIN.rows}
REFUSED = {
    "pickles": as_npz(qubits=np.array([3, 5, 9], object)),
    "array shots is missing": as_npz(shots=None),
    "wrong shape.*packbits": as_npz(shots=np.zeros((2, 5, 3), np.uint8)),
    "holds float64": as_npz(shots=np.zeros((2, 5, 1))),
    "not uint8": as_npz(shots=np.zeros((2, 5, 1), np.uint16)),
    "padding bits": as_npz(shots=np.ones((2, 5, 1), np.uint8)),
    "no shots": as_npz(shots=np.zeros((2, 0, 1), np.uint8)),
    "no circuits": as_npz(prepared=np.zeros((0, 3), np.uint8)),
    "unknown code": as_npz(prepared=np.full((2, 3), 256)),
    "label 3 is repeated": as_npz(qubits=[3, 3, 9]),
    "offsets must rise": as_npz(offsets=[0, 10, 10], **ROWS),
    "negative count": as_npz(offsets=[0, 5, 10], counts=np.arange(10) - 1, **ROWS),
    "limit of .* shots": as_npz(offsets=[0, 5, 10], counts=np.full(10, 2**62), **ROWS),
    "header and its size disagree": claiming((2, 10**12, 1)),
    "size disagree": claiming((10**15, 0, 1)),
    "header bytes": with_member(b"\x93NUMPY\x02\x00\xff\xff\xff\xff"),
    "archive is damaged": with_member(header("{'descr': (")),
    "damaged": as_npz().replace(b"\xc0" * 5, b"\xc0" * 4 + b"\x40"),
    "compression": with_member(b"", method=zipfile.ZIP_BZIP2),
    "no NumPy arrays": as_npz().replace(b".npy", b".xml"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_archives_are_refused_with_their_cause(cause):
    with pytest.raises(InputError, match=rf"^run\.dat: .*{cause}"):
        parse(REFUSED[cause])


def test_a_header_from_python_2_is_read():
    text = "{'descr': '|u1', 'fortran_order': False, 'shape': (2L, 5L, 1L)}"
    with pytest.warns(UserWarning, match="Python 2"):
        assert_same(parse(with_member(header(text) + PLAIN.rows.tobytes())), PLAIN)


@pytest.mark.parametrize("zip64_from", [0, 65535])
def test_a_huge_index_is_refused(monkeypatch, zip64_from):
    monkeypatch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", zip64_from)
    assert_same(parse(as_npz()), PLAIN)
    assert "bytes of index" in refusal(as_npz(**{str(n) * 30_000: 0 for n in range(10, 30)}))


def test_a_cut_anywhere_is_recognised():
    data = as_npz()
    for length in range(len(data)):
        with pytest.raises(IncompleteFile):
            parse(data[:length])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_shots_are_held_once(tmp_path, save):
    shots = np.zeros((2, 16_000_000, 1), np.uint8)
    (tmp_path / "run.npz").write_bytes(as_npz(save, shots=shots))
    tracemalloc.start()
    try:
        assert read_recording(tmp_path / "run.npz").rows.size == shots.size
        assert tracemalloc.get_traced_memory()[1] < 1.3 * shots.size
    finally:
        tracemalloc.stop()


@pytest.fixture
def large_file(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_MAPPED_BYTES", 1000)
    chip = SimulatedProvider(qubits=11, crosstalk=[{"source": 0, "target": 9, "strength": 0.1}])
    write_recording(chip.connect().measure(make_design(range(11))), tmp_path / "run.npz")
    return tmp_path / "run.npz"


def test_a_mapped_file_gives_the_same_analysis_without_being_loaded(large_file):
    mapped = read_recording_file(large_file, map_file=True).recording
    loaded = read_recording(large_file)
    assert not mapped.rows.flags.writeable
    assert mapped.read_rows(slice(0, 5)).flags.owndata
    assert analyze(mapped).to_dict() == analyze(loaded).to_dict()
    np.testing.assert_equal(mapped.marginal_counts([[0, 9]]), loaded.marginal_counts([[0, 9]]))


def test_a_mapped_file_is_still_checked_for_damage(large_file):
    content = bytearray(large_file.read_bytes())
    content[len(content) // 2] ^= 0x80
    large_file.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_recording_file(large_file, map_file=True)


def test_a_mapped_file_in_another_bit_order_is_left_unchanged(large_file):
    loaded = read_recording(large_file)
    bits = np.unpackbits(loaded.rows, axis=1, count=11)[:, ::-1]
    shots = np.packbits(bits, axis=1).reshape(loaded.circuits, -1, 2)
    np.savez(large_file, qubits=loaded.qubits, prepared=loaded.prepared[:, ::-1], shots=shots)
    before = large_file.read_bytes()
    mapped = read_recording_file(large_file, bit_order="qiskit", map_file=True).recording
    np.testing.assert_equal(mapped.rows, loaded.rows)
    assert large_file.read_bytes() == before
