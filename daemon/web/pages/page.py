"""What the live pages have in common."""

from dataclasses import dataclass, field

from ....monitors.drift.findings import Subject
from ...views.runs import RunLine, RunView
from ...views.views import Views
from .curves import CURVES

# A page reads one history at most, so that it is served quickly. For each further, small chart
# the browser fetches the figure from the subject's own page.
SMALL_CHARTS = 4
_RUNS_LISTED = 8
_RUNS_SEARCHED = 200


@dataclass(frozen=True)
class Page:
    """A template, the device that the page belongs to, and the template's variables."""

    template: str
    device_name: str = ""
    variables: dict[str, object] = field(default_factory=dict)


def notable_runs(views: Views, name: str) -> list[tuple[RunView, RunLine | None]]:
    """The newest runs, and some older ones that went wrong, which successes would hide."""
    runs = views.runs(name, _RUNS_SEARCHED)
    lines = {line["run"]: line for line in views.history(name, _RUNS_SEARCHED)}
    unsuccessful = [run for run in runs[_RUNS_LISTED:] if run["state"] != "finished"]
    listed = runs[:_RUNS_LISTED] + unsuccessful[: _RUNS_LISTED // 2]
    return [(run, lines.get(run["run"])) for run in listed]


def has_history(subject: Subject) -> bool:
    """The store keeps a qubit's coherence from run to run, but not a pair's."""
    is_pair_coherence = subject.kind == "coherence" and len(subject.qubits) > 1
    return subject.kind in CURVES and not is_pair_coherence
