"""A device's present figures, pieced together from runs that may each measure only some qubits.

Of all runs with the same qubits, only the latest can matter. That leaves a few runs to read,
however long the history is.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import cast

from ...monitors.core.qubits import Label, label_order
from ..database import Database, id_list
from ..labels import from_text, split_labels
from .rows import LatestLink, LatestReadout

# In format 1 a confirmation was a whole run, as good as any other.
DESCRIBES_DEVICE = "NOT excluded AND (trigger <> 'confirmation' OR format = 1)"


@dataclass(frozen=True)
class _Candidate:
    run: int
    started_at: datetime
    qubits: frozenset[Label]
    untrusted: frozenset[Label]


def readout(database: Database, device: str, prefer_trusted: bool) -> list[LatestReadout]:
    """See `History.latest_readout`."""
    with database.snapshot():
        candidates = _candidates(database, device)
        # Going from old to new, each run replaces what the earlier ones said.
        chosen = {qubit: run for run in candidates for qubit in run.qubits}
        if prefer_trusted:
            chosen |= {qubit: run for run in candidates for qubit in run.qubits - run.untrusted}
        runs = id_list({run.run for run in chosen.values()})
        rows = database.rows(f"SELECT * FROM readout WHERE run IN {runs}")
    latest = []
    for row in rows:
        qubit = from_text(row["qubit"])
        if (run := chosen[qubit]).run == row["run"]:
            trusted = qubit not in run.untrusted
            latest.append(row | {"qubit": qubit, "started_at": run.started_at, "trusted": trusted})
    return cast(list[LatestReadout], sorted(latest, key=lambda row: label_order(row["qubit"])))


def links(database: Database, device: str) -> list[LatestLink]:
    """See `History.latest_links`."""
    with database.snapshot():
        # Newest first, without runs whose qubits a newer run has all measured again.
        runs: list[_Candidate] = []
        for run in reversed(_candidates(database, device, "NOT unusable")):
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


def _candidates(database: Database, device: str, condition: str = "true") -> list[_Candidate]:
    """Return the latest run for each set of measured and untrusted qubits, oldest first.

    When a device changes between numbers and names, only runs with its present kind count.
    """
    rows = database.rows(
        f"""SELECT labels, untrusted, named, max(started_at) AS latest_at,
                   arg_max(run, (started_at, run)) AS latest_run
            FROM results WHERE device = ? AND {DESCRIBES_DEVICE} AND {condition}
            GROUP BY labels, untrusted, named ORDER BY latest_at, latest_run""",
        device,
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
