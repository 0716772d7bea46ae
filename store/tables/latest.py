"""A device's present figures, pieced together from runs that may each measure only some qubits.

Of all runs with the same qubits, only the latest can matter. That leaves a few runs to read,
however long the history is.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import cast

from ...monitors.core.qubits import Label, label_order
from ..database import Database, id_list
from ..labels import from_text, split_labels
from .rows import LatestLink, LatestReadout, ResultRow

# SQL conditions on `results`. A confirmation run measures only a few suspects, so it does not
# describe the device. Those that format 1 stored measured everything, and count as ordinary runs.
IS_CONFIRMATION = "(trigger = 'confirmation' AND format > 1)"
DESCRIBES_DEVICE = f"NOT excluded AND NOT {IS_CONFIRMATION}"


@dataclass(frozen=True)
class _Candidate:
    run: int
    started_at: datetime
    qubits: frozenset[Label]
    untrusted: frozenset[Label]


def readout(
    database: Database, device: str, *, until: ResultRow | None, prefer_trusted: bool
) -> list[LatestReadout]:
    """See `History.latest_readout`."""
    with database.snapshot():
        chosen = _latest_by_qubit(_candidates(database, device, until), prefer_trusted)
        runs = id_list({run.run for run in chosen.values()})
        rows = database.rows(f"SELECT * FROM readout WHERE run IN {runs}")
    latest = []
    for row in rows:
        qubit = from_text(row["qubit"])
        if (run := chosen[qubit]).run == row["run"]:
            trusted = qubit not in run.untrusted
            latest.append(row | {"qubit": qubit, "started_at": run.started_at, "trusted": trusted})
    return cast(list[LatestReadout], sorted(latest, key=lambda row: label_order(row["qubit"])))


def links(database: Database, device: str, until: ResultRow | None) -> list[LatestLink]:
    """See `History.latest_links`."""
    with database.snapshot():
        # Newest first, without runs whose qubits a newer run has all measured again.
        runs: list[_Candidate] = []
        for run in reversed(_candidates(database, device, until, "NOT unusable")):
            if not any(run.qubits <= newer.qubits for newer in runs):
                runs.append(run)
        rows = database.rows(
            f"""SELECT * FROM links WHERE run IN {id_list(run.run for run in runs)}
                ORDER BY abs(strength) DESC"""
        )
    latest = []
    for row in rows:
        pair = {key: from_text(row[key]) for key in ("source", "target")}
        run = next(run for run in runs if run.qubits.issuperset(pair.values()))
        if run.run == row["run"]:
            latest.append(row | pair | {"started_at": run.started_at})
    return cast(list[LatestLink], latest)


def variation(database: Database, device: str, runs: int) -> dict[Label, float]:
    """See `History.readout_variation`. This is the method of moments for a random effect."""
    with database.snapshot():
        recent = database.rows(
            f"""SELECT run FROM results WHERE device = ? AND {DESCRIBES_DEVICE}
                ORDER BY started_at DESC, run DESC LIMIT ?""",
            device,
            runs,
        )
        wanted = id_list(row["run"] for row in recent)
        rows = database.rows(
            f"""SELECT qubit, var_samp((p1_given_0 + p0_given_1) / 2)
                       - avg((p1_given_0_stderr ** 2 + p0_given_1_stderr ** 2) / 4) AS excess
                FROM readout JOIN results USING (run)
                WHERE run IN {wanted} AND NOT list_contains(string_split(untrusted, ' '), qubit)
                GROUP BY qubit"""
        )
    return {from_text(row["qubit"]): math.sqrt(max(0, row["excess"] or 0)) for row in rows}


def runs_in_use(database: Database, device: str) -> set[int]:
    """Return the runs that hold some qubit's latest figures, or its latest trusted ones."""
    candidates = _candidates(database, device, until=None)
    return {
        run.run
        for prefer_trusted in (False, True)
        for run in _latest_by_qubit(candidates, prefer_trusted).values()
    }


def _latest_by_qubit(candidates: list[_Candidate], prefer_trusted: bool) -> dict[Label, _Candidate]:
    # Going from old to new, each run replaces what the earlier ones said.
    chosen = {qubit: run for run in candidates for qubit in run.qubits}
    if prefer_trusted:
        chosen |= {qubit: run for run in candidates for qubit in run.qubits - run.untrusted}
    return chosen


def _candidates(
    database: Database, device: str, until: ResultRow | None, condition: str = "true"
) -> list[_Candidate]:
    """Return the latest run for each set of measured and untrusted qubits, oldest first.

    When a device changes between numbers and names, only runs with its present kind count.
    """
    rows = database.rows(
        f"""SELECT labels, untrusted, named, max(started_at) AS latest_at,
                   arg_max(run, (started_at, run)) AS latest_run
            FROM results WHERE device = ? AND {DESCRIBES_DEVICE} AND {condition}
              {"AND (started_at, run) <= (?, ?)" if until else ""}
            GROUP BY labels, untrusted, named ORDER BY latest_at, latest_run""",
        device,
        *((until["started_at"], until["run"]) if until else ()),
    )
    return [
        _Candidate(
            run=row["latest_run"],
            started_at=row["latest_at"],
            qubits=frozenset(split_labels(row["labels"])),
            untrusted=frozenset(split_labels(row["untrusted"])),
        )
        for row in rows
        if row["named"] == rows[-1]["named"]
    ]
