"""Which of the detector's decisions the device page lists."""

from datetime import timedelta

from ddotd.daemon.web.pages.decisions import quiet_changes
from tests.embedded import START

LATER = START + timedelta(minutes=5)


def decision(run, started_at, verdict, qubits):
    figures = {"value": 0.05, "baseline": 0.0}
    signal = {"kind": "crosstalk", "qubits": qubits}
    return {"run": run, "started_at": started_at, "verdict": verdict} | signal | figures


def listed(decisions, last_run_at):
    changes = quiet_changes(decisions, last_run_at)
    return [(row["verdict"], row["qubits"]) for change in changes for row in change.signals]


def test_a_suspicion_is_listed_until_its_confirmation_or_the_next_run_decides():
    suspicions = [decision(1, START, "suspicious", pair) for pair in ([0, 1], [2, 3])]
    decisions = [*suspicions, decision(2, LATER, "not confirmed", [0, 1])]
    assert listed(decisions, START) == [("not confirmed", [0, 1]), ("suspicious", [2, 3])]
    assert listed(decisions, START + timedelta(hours=1)) == [("not confirmed", [0, 1])]
