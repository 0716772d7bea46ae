"""A device's latest figures beside its present baselines.

Each run stores the baselines of its own time. `accept`, `exclude` and confirmation runs can have
changed them since, and with them which pairs are tracked.
"""

from ...monitors.core.qubits import Label
from ...monitors.drift.findings import Subject
from ...store.store import Store
from ...store.tables.devices import Baseline
from ...store.tables.rows import LatestLink, LatestReadout, LinkKind

_LINK_KINDS: tuple[LinkKind, ...] = ("crosstalk", "joint_flips")


def present_figures(store: Store, device: str) -> tuple[list[LatestReadout], list[LatestLink]]:
    """Return every qubit's latest errors, and the significant or tracked links, strongest first."""
    # A monitor should show a broken qubit as broken. Only models keep its last good figures.
    readout = store.history.latest_readout(device, prefer_trusted=False)
    links = store.history.latest_links(device)
    baselines = {each.subject: each for each in store.devices.baselines(device)}
    # After an upgrade there are none until the detector has been rebuilt.
    if not baselines:
        return readout, links

    for row in readout:
        baseline = baselines.get(Subject("readout", (row["qubit"],)))
        levels = baseline.levels if baseline else [None, None]
        row["p1_given_0_baseline"] = levels[0]
        row["p0_given_1_baseline"] = levels[1]

    links += _unlisted_links(store, readout, links, baselines)
    for link in links:
        baseline = baselines.get(_subject(link))
        link["tracked"] = baseline is not None
        link["baseline"] = baseline.strength if baseline else None
    notable = [link for link in links if link["tracked"] or link["significant"]]
    return readout, sorted(notable, key=lambda link: -abs(link["strength"] or 0))


def _subject(link: LatestLink) -> Subject:
    return Subject(link["kind"], (link["source"], link["target"]))


def _unlisted_links(
    store: Store,
    readout: list[LatestReadout],
    links: list[LatestLink],
    baselines: dict[Subject, Baseline],
) -> list[LatestLink]:
    """The tracked pairs that were neither significant nor tracked in their latest run."""
    listed = set(map(_subject, links))
    rows = {row["qubit"]: row for row in readout}
    return [
        _read_link(store, kind, [rows[qubit] for qubit in subject.qubits])
        for kind in _LINK_KINDS
        for subject in baselines
        if subject.kind == kind and subject not in listed and rows.keys() >= set(subject.qubits)
    ]


def _read_link(store: Store, kind: LinkKind, ends: list[LatestReadout]) -> LatestLink:
    source, target = (row["qubit"] for row in ends)
    # If the two qubits were last measured in different runs, only the older can hold both.
    older = min(ends, key=lambda row: row["started_at"])
    strength, stderr = _figures(store, older["run"], kind, source, target)
    return {
        "kind": kind,
        "source": source,
        "target": target,
        "strength": strength,
        "stderr": stderr,
        "significant": False,
        "tracked": True,
        "baseline": None,
        "coefficient": None,
        "coefficient_ac": None,
        "quantum_coefficient": None,
        "quantum_coefficient_ac": None,
        "run": older["run"],
        "started_at": older["started_at"],
    }


def _figures(
    store: Store, run: int, kind: LinkKind, source: Label, target: Label
) -> tuple[float | None, float | None]:
    columns = ("strength", "stderr") if kind == "crosstalk" else (kind, f"{kind}_stderr")
    rows = store.history.pairs(run).filter(source=source, target=target).select(columns)
    return rows.row(0) if rows.height else (None, None)
