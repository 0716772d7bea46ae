import gzip
import json
import os
import re
import struct
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.formats import limits, read_counts_file, read_recording, read_recording_file
from tests.monitors.formats.samples import (
    CIRCUITS,
    as_csv,
    as_json,
    as_npz,
    circuits_of,
    parse,
    refusal,
)

DOCS = Path(__file__).parents[3] / "docs" / "formats.md"


@pytest.mark.parametrize("name", ["absent.json", "."])
def test_unreadable_paths_are_named(tmp_path, name):
    with pytest.raises(InputError, match=f"{tmp_path}.*cannot be read"):
        read_recording(tmp_path / name)


def test_a_pipe_is_read():
    reading, writing = os.pipe()
    os.write(writing, gzip.compress(as_json().encode()))
    os.close(writing)
    assert circuits_of(read_recording(f"/dev/fd/{reading}")) == CIRCUITS
    os.close(reading)


def zip_bomb():
    data = bytearray(as_npz(np.savez_compressed))
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 2**31)
    return bytes(data)


@pytest.mark.parametrize("bomb", [zip_bomb, lambda: gzip.compress(b" " * 2**20) * 1000])
def test_bombs_are_refused_in_little_memory(bomb):
    data = bomb()
    tracemalloc.start()
    try:
        assert "bytes when unpacked" in refusal(data)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.json").open("wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="bytes of text"):
        read_recording(tmp_path / "big.json")


def test_text_that_would_swell_in_memory_has_a_lower_limit():
    assert "beyond ASCII" in refusal("🔬".encode().ljust(limits.MAX_UNICODE_BYTES + 1))


@pytest.mark.parametrize(
    ("text", "options", "qubits"),
    [
        ('{"100": 98, "110": 2}', {"bit_order": "left"}, (0, 1, 2)),
        ('{"0 01": 98, "0 11": 2}', {"bit_order": "qiskit"}, (0, 1, 2)),
        ('{"0x1": 98, "0x3": 2}', {"qubits": [7, 4, 5]}, (7, 4, 5)),
        ('{"0x1": 98, "0x3": 2}', {"qubits": [7, 4, 5], "bit_order": "qiskit"}, (7, 4, 5)),
        ('{"qubits": [7,4,5], "bit_order": "qiskit", "counts": {"001":98,"011":2}}', {}, (7, 4, 5)),
        ("Outcome;Count\n100;98\n110;2\n", {"bit_order": "left"}, (0, 1, 2)),
    ],
)
def test_plain_counts_become_one_circuit(tmp_path, text, options, qubits):
    (tmp_path / "counts").write_text(text)
    recording = read_counts_file(tmp_path / "counts", **options).recording
    assert (recording.qubits, recording.warnings) == (qubits, ())
    assert circuits_of(recording) == [("000", {"100": 98, "110": 2})]


@pytest.mark.parametrize(
    ("text", "remark"), [('{"01": 5}', "--bit-order qiskit"), ('{"0x2": 5}', "--qubits")]
)
def test_assumptions_about_plain_counts_are_stated(tmp_path, text, remark):
    (tmp_path / "counts").write_text(text)
    recording = read_counts_file(tmp_path / "counts").recording
    assert circuits_of(recording) == [("00", {"01": 5})]
    assert remark in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_json(), "this is a recording"),
        (as_csv(), "this is a recording"),
        ("{}", "no shots"),
        ('{"0": 0.5, "1": 0.5}', "probabilities"),
        ("outcome,count\n1,5\n10,7\n", "leading zeros"),
    ],
)
def test_bad_plain_counts_are_refused(tmp_path, text, cause):
    (tmp_path / "counts").write_text(text)
    with pytest.raises(InputError, match=f"counts: .*{cause}"):
        read_counts_file(tmp_path / "counts")


@pytest.mark.parametrize(
    ("text", "options", "origins"),
    [
        ('["10", "11", "10"]', {}, ("assumed", "assumed")),
        ("10\n11\n10\n", {"qubits": [4, 2]}, ("caller", "assumed")),
        ("bitstring\n01\n11\n01\n", {"bit_order": "qiskit"}, ("assumed", "caller")),
        ("state,count,qubits\n10,2,A B\n11,1,A B\n", {}, ("file", "assumed")),
        ('{"qubits": ["A", "B"], "memory": ["0x1", "0x3", "0x1"]}', {}, ("file", "file")),
        ('[{"00": 1}, {"10": 2, "11": 1}]', {"circuit": 1}, ("assumed", "assumed")),
        (
            as_json([("00", {"00": 5}), ("01", {}), ("10", {"10": 2, "11": 1})], qubits=[4, 2]),
            {"circuit": 2},
            ("file", "file"),
        ),
    ],
)
def test_counts_say_where_their_labels_and_order_came_from(tmp_path, text, options, origins):
    (tmp_path / "counts").write_text(text)
    reading = read_counts_file(tmp_path / "counts", **options)
    assert [counts for _, counts in circuits_of(reading.recording)] == [{"10": 2, "11": 1}]
    assert (reading.labels_from, reading.order_from) == origins


def test_a_file_may_list_any_of_its_devices_qubits(tmp_path):
    (tmp_path / "run").write_text(as_json())
    reading = read_recording_file(tmp_path / "run", device_qubits=[9, 5, 3, 1])
    assert reading.recording.qubits == (3, 5, 9)
    with pytest.raises(InputError, match="the device's qubits"):
        read_recording_file(tmp_path / "run", device_qubits=[3, 5, 8])


@given(st.integers(1, 70), st.data())
def test_any_counts_survive_json(width, data):
    outcomes = st.text("01", min_size=width, max_size=width)
    counts = st.dictionaries(outcomes, st.integers(1, 10**9), min_size=1, max_size=4)
    states = st.text("+-rl", min_size=width, max_size=width)
    circuits = data.draw(st.lists(st.tuples(states, counts), min_size=1, max_size=4))
    assert circuits_of(parse(as_json(circuits, qubits=list(range(width))))) == circuits


@given(
    st.sampled_from([as_json().encode(), as_csv().encode(), as_npz()]),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 3), st.binary(max_size=3)), max_size=3),
)
def test_damage_gives_a_sound_recording_or_a_refusal(data, edits):
    for start, length, insert in edits:
        start %= len(data)
        data = data[:start] + insert + data[start + length :]
    with suppress(InputError):
        recording = parse(data)
        assert recording.prepared.shape == (len(recording.offsets) - 1, len(recording.qubits))
        assert recording.shots.min() > 0


def test_the_documented_examples_agree():
    examples = dict(re.findall(r"```(json|csv)\n(.*?)```", DOCS.read_text(), re.DOTALL))
    expected = [(c["prepared"], c["counts"]) for c in json.loads(examples["json"])["circuits"]]
    assert circuits_of(parse(examples["json"])) == circuits_of(parse(examples["csv"])) == expected


def test_the_limits_are_documented():
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            stated = f"{value >> 20:,} MiB" if name.endswith("BYTES") else f"{value:,}"
            assert stated in DOCS.read_text()
