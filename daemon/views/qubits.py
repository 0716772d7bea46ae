"""Which of a device's qubits to use, and which to avoid."""

from collections.abc import Iterator, Sequence

from ...alerts.health_rules import HEALTH_ALERTS
from ...monitors.core.qubits import Label, sort_labels
from ...monitors.core.text import name_qubits
from ...monitors.model.selection import QubitQuality, best_qubits, rank_qubits, reasons_to_avoid
from ...store.store import Store
from ...store.tables.rows import LinkKind, LinkRow
from ..config.device import DeviceConfig
from ..service import Service
from .runs import find_result
from .view import View


class RankedQubit(View):
    """A qubit's mean readout `error`, its `variation` between runs, and their sum."""

    qubit: Label
    error: float
    variation: float
    score: float


class AvoidedQubit(View):
    """A qubit that is best left out, and why."""

    qubit: Label
    reason: str


class QubitChoice(View):
    """The `best` qubits, those to `avoid`, and the `ranking` of all, best first."""

    best: list[Label]
    connected: bool
    """False if the device has no coupling map, so that `best` may be scattered."""
    avoid: list[AvoidedQubit]
    ranking: list[RankedQubit]
    warnings: list[str]


def qubit_choice(service: Service, config: DeviceConfig, best: int | None) -> QubitChoice:
    """Rank a device's qubits, and choose `best` connected ones if that is given.

    Raises `NotFound` if the device has no run yet, and `InputError` if it has too few qubits.
    """
    store = service.store
    with store.snapshot():
        newest = find_result(store, config.name, None)
        qualities = _qualities(store, config.name)
        links = store.history.latest_links(config.name)
        info = store.runs.plan(newest["run"]).info
        problems = list(_known_problems(store, config.name))
    crosstalk = _strengths(links, "crosstalk")
    joint_flips = _strengths(links, "joint_flips")
    coupling_map = config.chip_layout(info).coupling_map
    reasons = reasons_to_avoid(qualities, crosstalk, joint_flips)
    warnings = []
    for qubits, sentence in problems:
        # A problem of most of the chip cannot be avoided, so it is no guide to choosing.
        if len(qubits) > max(1, len(qualities) / 2):
            warnings.append(sentence)
            continue
        for qubit in qubits:
            reasons.setdefault(qubit, []).append(sentence)
    if newest["trigger"] not in ("import", "inbox"):
        for qubit in {quality.qubit for quality in qualities} - set(info.qubits):
            reasons.setdefault(qubit, []).append("The provider or the configuration leaves it out.")

    chosen = []
    if best:
        chosen = best_qubits(
            qualities,
            best,
            links=[*crosstalk.items(), *joint_flips.items()],
            coupling_map=coupling_map,
            avoid=reasons,
        )
    if unavoidable := reasons.keys() & chosen:
        warnings.append(f"No {best} qubits could be found without {name_qubits(unavoidable)}.")
    return {
        "best": chosen,
        "connected": bool(coupling_map),
        "avoid": [{"qubit": q, "reason": " ".join(reasons[q])} for q in sort_labels(reasons)],
        "ranking": [
            {"qubit": q.qubit, "error": q.error, "variation": q.variation, "score": q.score}
            for q in rank_qubits(qualities)
        ],
        "warnings": warnings,
    }


def _qualities(store: Store, device: str) -> list[QubitQuality]:
    variations = store.history.readout_variation(device)
    return [
        QubitQuality(
            qubit=row["qubit"],
            error=(row["p1_given_0"] + row["p0_given_1"]) / 2,
            variation=variations.get(row["qubit"], 0.0),
        )
        for row in store.history.latest_readout(device)
        if row["p1_given_0"] is not None and row["p0_given_1"] is not None
    ]


def _strengths(links: Sequence[LinkRow], kind: LinkKind) -> dict[tuple[Label, Label], float]:
    return {
        (link["source"], link["target"]): abs(link["strength"] or 0)
        for link in links
        if link["kind"] == kind
    }


def _known_problems(store: Store, device: str) -> Iterator[tuple[set[Label], str]]:
    """The latest diagnoses and the firing alerts, each with the qubits that it harms."""
    # A run may measure only some qubits, so each qubit is judged by the last run that had it.
    last_measured: dict[int, set[Label]] = {}
    for row in store.history.latest_readout(device, prefer_trusted=False):
        last_measured.setdefault(row["run"], set()).add(row["qubit"])
    diagnosed: set[Label] = set()
    for run, qubits in last_measured.items():
        for diagnosis in find_result(store, device, str(run))["diagnoses"]:
            if harmed := qubits.intersection(diagnosis["qubits"]):
                diagnosed.update(harmed)
                yield harmed, diagnosis["summary"]
    for alert in store.alerts.firing(device):
        if alert.name in HEALTH_ALERTS:
            continue
        rises = [shift for shift in alert.shifts if abs(shift.after) > (shift.before or 0)]
        harmed = {qubit for shift in rises for qubit in shift.subject.disturbed}
        harmed.update(q for diagnosis in alert.diagnoses for q in diagnosis.qubits)
        yield harmed - diagnosed, f"The alert {alert.name} is firing."
