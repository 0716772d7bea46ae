import gzip
import json
from datetime import UTC, datetime

import pytest

from ddotd.monitors.formats import IncompleteFile, read_recording
from tests.monitors.formats.samples import (
    CIRCUITS,
    as_json,
    backwards,
    circuits_of,
    parse,
    refusal,
)


def hexadecimal(text):
    return hex(int(text, 2))


UNTIDY = {
    "clean": as_json(),
    "gzip": gzip.compress(as_json().encode()),
    "utf-16": as_json().encode("utf-16"),
    "float counts": as_json(count=float),
    "quoted counts": as_json(count=str),
    "spaces": as_json(state=" ".join, outcome=" ".join),
    "0b": as_json(state="0b{}".format, outcome=lambda text: bin(int(text, 2))),
    "state lists": as_json(state=lambda text: list(map(int, text))),
    "upper case": as_json().upper(),
    "extra keys": as_json(operator={"shift": [1, 2]}, num_qubits=3, device_id=4, device="lab"),
    "qiskit": as_json(state=backwards, outcome=backwards, bit_order="qiskit"),
    "respelled key": as_json(state=backwards, outcome=backwards, bitOrder="Qiskit"),
    "qiskit outcomes": as_json(outcome=backwards, bit_order="qiskit_outcomes"),
    "0x, qiskit": as_json(
        state=backwards, outcome=lambda text: hexadecimal(text[::-1]), bit_order="qiskit"
    ),
    "0x, no order": as_json(outcome=lambda text: hexadecimal(text[::-1])),
    "zero counts": as_json([(state, counts | {"101": 0}) for state, counts in CIRCUITS]),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_files_read_like_the_clean_one(name):
    recording = parse(UNTIDY[name])
    assert (recording.qubits, recording.warnings) == ((3, 5, 9), ())
    assert circuits_of(recording) == CIRCUITS


REFUSED = {
    r"circuit 1, key '001': 0.98 .*probabilities": as_json(count=lambda n: n / 10000),
    "add up to 1.0.*probabilities": as_json([("001", {"001": 1})], count=float),
    "circuit 1: it has probabilities": as_json().replace("counts", "probabilities"),
    "circuit 2, key '111'.*negative": as_json().replace(": 20}", ": -20}"),
    "count is True": as_json(count=bool),
    "count is nan": as_json(count=lambda n: float("nan")),
    "limit of 1,000,000,000,000 shots": as_json(count=lambda n: 9 * 10**11),
    "past the limit": as_json().replace("9800", "9" * 5000),
    "circuit 2, key '10'.*wrong width: 2 for 3": as_json().replace('"010"', '"10"'),
    "'0x8' has the wrong width": as_json([("001", {"0x8": 5})]),
    "mix 0x keys": as_json().replace('"010"', '"0x2"'),
    "circuit 1: the prepared state is '0z1'": as_json([("0z1", {"001": 5})]),
    "Write it as a string": as_json(state=int),
    "label 3 is repeated": as_json(qubits=[3, 5, 3]),
    "qubits holds -1": as_json(qubits=[3, 5, -1]),
    "labels are missing": as_json(qubits=None),
    "limit of 2,048 qubits": as_json(qubits=list(range(3000))),
    "circuit 1: .*2,048 qubits": as_json(state=lambda text: [0] * 3000),
    "count 9999.* is past the limit": as_json().replace("9800", "9" * 400),
    "limit of 1,000,000 circuits": "{" + '"prepared"' * 1_000_001,
    "no circuits": as_json([]),
    "no shots": as_json([("001", {})]),
    "'000' is repeated": as_json().replace('"001": 9800', '"000": 9800'),
    "bit_order is given twice": as_json(bit_order="left", bitorder="qiskit"),
    "misspelling of bit_order": as_json(bit_ordre="qiskit"),
    "bit_order is 'little'": as_json(bit_order="little"),
    "bit_order of its own": as_json().replace('"counts"', '"bit_order": "qiskit", "counts"'),
    "ISO 8601": as_json(started_at="01/02/2024"),
    "between the years": as_json(started_at="0001-01-01T00:00+05:00"),
    "years 1970": as_json(started_at="1970-01-01T00:00+05:00"),
    "in seconds": as_json(rep_delay=250),
    "line of text": as_json(device="\ud800"),
    "line 1, column 2": "{'qubits': [0]}",
    "nesting is deeper": as_json(extra=json.loads("[" * 64 + "]" * 64)),
    "limit of 64 levels": "[" * 100_000,
    "lists and objects": "[" + "[]," * 4_000_001,
    "not valid UTF-8": as_json(device="X").replace("X", "ä").encode("cp1252"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_files_are_refused_with_their_cause(cause):
    with pytest.raises(ValueError, match=rf"^run\.dat: .*{cause}"):
        parse(REFUSED[cause])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_cut_anywhere_is_recognised(pack):
    data = pack(as_json(count=float, note=[True, None, "é\n", -1e-9]).encode())
    for length in range(len(data)):
        with pytest.raises(IncompleteFile):
            parse(data[:length])


@pytest.mark.parametrize(
    "text",
    ["2025-03-01T14:30:00Z", "2025-03-01 16:30+02:00", "2025-03-01T14:30", "2025-03-01 14:30 utc"],
)
def test_times_become_utc(text):
    started_at = parse(as_json(started_at=text)).started_at
    assert (started_at, started_at.tzinfo) == (datetime(2025, 3, 1, 14, 30, tzinfo=UTC), UTC)


def test_repeats_order_and_all_six_states_are_kept():
    circuits = [("+-1", {"011": 3}), ("rl0", {"100": 1, "000": 6}), ("+-1", {"101": 2})]
    assert circuits_of(parse(as_json(circuits))) == circuits


@pytest.mark.parametrize(
    ("data", "remark"),
    [
        (as_json(startet_at="2025-01-01"), "misspelling of started_at"),
        (as_json(endianness="little"), "'endianness' was ignored"),
        (as_json([*CIRCUITS, ("111", {})]), "the first at circuit 5"),
        (as_json(outcome=hexadecimal), "highest bit"),
    ],
)
def test_harmless_doubts_become_warnings(data, remark):
    recording = parse(data)
    assert circuits_of(recording) == CIRCUITS
    assert remark in recording.warnings[0]


def test_0x_keys_follow_qiskit_where_the_fit_cannot_tell():
    recording = parse(as_json([("000", {"0x0": 90, "0x1": 10})]))
    assert circuits_of(recording) == [("000", {"000": 90, "100": 10})]
    assert "lowest bit" in recording.warnings[0]


def test_options_must_agree_with_the_file():
    assert "--qubits" in refusal(as_json(), qubits=[5, 3, 9])
    assert "--bit-order" in refusal(as_json(bit_order="left"), bit_order="qiskit")
    assert parse(as_json(qubits=None), qubits=[7, 8, 1]).qubits == (7, 8, 1)


def test_hardware_recording_matches_a_plain_reading(hardware_data):
    path = hardware_data / "ibm_hanoi_10q_first.json.gz"
    document = json.loads(gzip.decompress(path.read_bytes()))
    recording = read_recording(path)
    assert recording.qubits == tuple(document["qubits"])
    assert circuits_of(recording) == [(c["prepared"], c["counts"]) for c in document["circuits"]]


def test_a_device_name_may_hold_joiners():
    assert parse(as_json(device="lab 👩\u200d🔬")).device == "lab 👩\u200d🔬"


def as_memory(counts):
    return [outcome for outcome, count in counts.items() for _ in range(count)]


OTHER_LAYOUTS = {
    "mapping": dict(CIRCUITS),
    "mapping beside details": {"device": "lab", "note": {"by": "x"}, **dict(CIRCUITS)},
    "mapping under a key": {"shots": 10000, "counts": dict(CIRCUITS)},
    "mapping to memory": {state: as_memory(counts) for state, counts in CIRCUITS},
    "bare list": json.loads(as_json())["circuits"],
    "memory": {"circuits": [{"prepared": s, "memory": as_memory(c)} for s, c in CIRCUITS]},
    "memory of lists, and counts": [
        {"prepared": "001", "memory": [list(map(int, shot)) for shot in as_memory(CIRCUITS[0][1])]},
        *json.loads(as_json())["circuits"][1:],
    ],
}


@pytest.mark.parametrize("name", OTHER_LAYOUTS)
def test_other_layouts_give_the_same_circuits(name):
    recording = parse(json.dumps(OTHER_LAYOUTS[name]), qubits=["A1", "A2", "0_1"])
    assert (recording.qubits, recording.warnings) == (("A1", "A2", "0_1"), ())
    assert circuits_of(recording) == CIRCUITS


def test_memory_keeps_the_order_of_its_shots():
    recording = parse(json.dumps({"1": ["1", "0", "1"]}))
    assert (recording.rows.ravel().tolist(), recording.counts) == ([128, 0, 128], None)


@pytest.mark.parametrize(
    ("results", "options"),
    [
        ({"10": 6, "20": 3, "22": 1}, {}),
        (["10"] * 6 + ["20"] * 3 + ["22"], {}),
        ({"01": 6, "02": 3, "22": 1}, {"bit_order": "qiskit_outcomes"}),
    ],
)
def test_an_outcome_of_2_counts_as_1_and_is_reported_as_leakage(results, options):
    recording = parse(json.dumps({"10": results, "00": {"00": 10}}), qubits=["A", "B"], **options)
    assert circuits_of(recording)[0] == ("10", {"10": 9, "11": 1})
    assert recording.leakage.tolist() == [0.2, 0.05]
    assert recording.warnings[0].startswith("Leakage on qubits A and B: up to 20% of shots")
    assert parse(as_json()).leakage is None


def test_lines_and_the_calibration_time_are_kept():
    lines = {"A": ["A1", "A2"], "7": ["B1"]}
    recording = parse(as_json(qubits=["A1", "A2", "B1"], lines=lines, calibrated_at=1740820500))
    assert recording.lines == {"A": ("A1", "A2"), "7": ("B1",)}
    assert recording.calibrated_at == datetime(2025, 3, 1, 9, 15, tzinfo=UTC)


BAD_ADDITIONS = {
    "label A1 is repeated in qubits": as_json(qubits=["A1", "A2", "A1"]),
    "qubit 2 is a number among names": as_json(qubits=["A1", 2, "B1"]),
    "qubits holds 'A 2'": as_json(qubits=["A1", "A 2", "B1"]),
    "line 'A' has qubit 4, which is not in qubits": as_json(lines={"A": [3, 4]}),
    "qubit 3 is on both 'A' and 'B'": as_json(lines={"A": [3], "B": [3]}),
    "lines is a list": as_json(lines=[[3, 5]]),
    "calibrated_at is 'yesterday'": as_json(calibrated_at="yesterday"),
    "circuit 1, shot 2: the outcome is '013'": '[{"prepared": "011", "memory": ["011", "013"]}]',
    "circuit 1: memory is '011'": '[{"prepared": "011", "memory": "011"}]',
    "state '0z': the prepared state is '0z'": '{"00": {"00": 5}, "0z": {"01": 5}}',
    "state '02': the prepared state is '02'": '{"00": {"00": 5}, "02": {"01": 5}}',
    "circuit 2: its device or backend differs": json.dumps(
        [{"prepared": "0", "counts": {"0": 5}, "backend": name} for name in ("lima", "quito")]
    ),
}


@pytest.mark.parametrize("cause", BAD_ADDITIONS)
def test_bad_names_lines_and_memory_are_refused_at_their_place(cause):
    assert cause in refusal(BAD_ADDITIONS[cause])
