from datetime import UTC, datetime

import pytest

from tests.monitors.formats.samples import CIRCUITS, as_csv, backwards, circuits_of, parse, refusal

HEADER, *ROWS = as_csv().splitlines()
SHOTS = [("01", "01")] * 9 + [("01", "00")] + [("10", "10")] * 8 + [("10", "11")] * 2
PER_SHOT = [("01", {"01": 9, "00": 1}), ("10", {"10": 8, "11": 2})]


def table(header, rows=ROWS):
    return "".join(f"{line}\n" for line in [header, *rows])


def with_column(name, first, rest=None):
    cells = [first] + [first if rest is None else rest] * (len(ROWS) - 1)
    return table(f"{HEADER},{name}", [f'{r},"{c}"' for r, c in zip(ROWS, cells, strict=True)])


@pytest.mark.parametrize(
    "header",
    [
        "state,measured,count",
        "state,bitstring,counts",
        "prepared,bitstring,shots",
        "bitstring,measured,n",
        "Prepared state,State,Count",
        "input,output,occurrences",
    ],
)
def test_other_headers_are_read_where_clear(header):
    assert circuits_of(parse("Readout\nState readout\n" + table(header))) == CIRCUITS


@pytest.mark.parametrize(
    "header", ["a,b,c", "state,result,count", "prepared,outcome,hits", "measured,readout,count"]
)
def test_unclear_headers_are_refused_with_the_columns_found(header):
    assert ", ".join(map(repr, header.split(","))) in refusal(table(header))


def test_two_equally_good_headers_are_not_chosen_between():
    data = with_column("observed", "001").replace("outcome", "measured")
    assert "no column named outcome" in refusal(data)


@pytest.mark.parametrize(
    ("cell", "labels"),
    [
        *[(cell, (3, 5, 9)) for cell in ("3 5 9", "[3, 5, 9]", "3;5;9", "(3,5,9)")],
        ("['A1', 'A2', '0_1']", ("A1", "A2", "0_1")),
        ("3", (0, 1, 2)),
    ],
)
def test_a_column_of_qubits_gives_the_labels(cell, labels):
    assert parse(with_column("qubits", cell)).qubits == labels
    assert parse(with_column("Physical qubits", cell, rest="")).qubits == labels


def test_a_column_of_qubits_must_fit_the_strings_and_the_option():
    assert "3 for 2 qubits" in refusal(with_column("qubits", "3 5"))
    assert "--qubits" in refusal(with_column("qubits", "3 5 9"), qubits=[0, 1, 2])


@pytest.mark.parametrize(
    ("name", "first", "rest"),
    [("backend", "lima", "quito"), ("Device", "a", "b"), ("qubits", "1 2 3", "1 2 4")],
)
def test_rows_of_several_devices_or_qubits_are_not_merged(name, first, rest):
    message = refusal(with_column(name, first, rest))
    assert f"column {name!r}: it holds both {first!r} and, on line 3, {rest!r}" in message


def test_device_time_and_bit_order_come_from_their_columns():
    assert parse(with_column("backend", "ibm\xa0lima", "ibm lima")).device == "ibm lima"
    time = datetime(2025, 3, 1, 9, 15, tzinfo=UTC)
    assert parse(with_column("timestamp", "2025/03/01 09:15")).started_at == time
    assert parse(with_column("calibrated_at", "1740820500")).calibrated_at == time
    split = table(f"{HEADER},date,time", [f"{row},2025-03-01,09:15" for row in ROWS])
    assert parse(split).started_at == time
    mirrored = as_csv(state=backwards, outcome=backwards).splitlines()[1:]
    data = table(f"{HEADER},bit_order", [f"{row},qiskit" for row in mirrored])
    assert circuits_of(parse(data)) == CIRCUITS


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (with_column("date", "01/03/2025"), "no clear time"),
        (with_column("date", "2025-03-01", "2025-03-08"), "span 7.0 days"),
        ("# qubits: 3 5 9\n" + as_csv(), "named in the title were ignored"),
    ],
)
def test_details_that_are_not_used_are_a_warning(data, warning):
    assert warning in parse(data).warnings[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("prepared,outcome", "{state},{outcome}"),
        ("shot,state,measured", "{number},{state},{outcome}"),
        (",state,bitstring,operator", "{number},{state},{outcome},AB"),
        ("prepared,outcome,shots", "{state},{outcome},10"),
        ("n,prepared,outcome", "{number},{state},{outcome}"),
    ],
)
def test_a_table_with_a_row_for_each_shot_is_read(header, row):
    rows = [row.format(number=n, state=s, outcome=o) for n, (s, o) in enumerate(SHOTS)]
    recording = parse(table(header, rows))
    assert (circuits_of(recording), recording.counts) == (PER_SHOT, None)


def test_a_table_that_lost_its_counts_is_not_taken_for_shots():
    rows = [row.rpartition(",")[0] for row in ROWS]
    assert "no column named count" in refusal(table("prepared,outcome", rows))


def test_interleaved_shots_join_their_state_and_numbered_circuits_stay_apart():
    alternating = [shot for pair in zip(SHOTS[:10], SHOTS[10:], strict=True) for shot in pair]
    assert circuits_of(parse(table("prepared,outcome", map(",".join, alternating)))) == PER_SHOT
    rows = [f"{index // 5},{state},{outcome}" for index, (state, outcome) in enumerate(SHOTS)]
    assert parse(table("circuit,prepared,outcome", rows)).shots.tolist() == [5] * 4
