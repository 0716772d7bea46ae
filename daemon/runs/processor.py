"""Analyses a recording, and stores it with its baseline and alerts in one transaction."""

import os
import threading
import time
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from ...alerts import health_rules
from ...alerts.drift_rules import apply_findings
from ...monitors.analysis import Analysis, analyze
from ...monitors.core.recording import Recording
from ...monitors.core.times import short_time
from ...monitors.devices.protocol import DeviceInfo
from ...monitors.drift.findings import Subject
from ...monitors.drift.state import Baseline
from ...monitors.drift.tracker import Tracker
from ...monitors.model.fit import prediction_error
from ...monitors.model.noise_model import NoiseModel
from ...monitors.tomography.design import Design
from ...store.tables.devices import DamagedBaseline
from ...store.tables.results import Result, fingerprint
from ...store.tables.runs import FROM_FILES, Plan, Trigger
from ..runtime.events import DeviceChanged, ResultsIn, RunAnalysed
from .context import DeviceContext
from .planning import kept_settings, packed_size

# Bounds the memory when many devices report at once, yet a few large ones cannot block the rest.
_ANALYSING = threading.Semaphore(max(4, os.cpu_count() or 1))
_CLOCK_TOLERANCE = timedelta(days=1)
# A confirmation is not itself confirmed, so it cannot loop.
_CONFIRMED_TRIGGERS = ("schedule", "calibration")


class ResultProcessor:
    def __init__(self, context: DeviceContext) -> None:
        self._context, self._store = context, context.store

    def process_results(self, results: ResultsIn) -> None:
        if results.run.trigger == "benchmark":
            # Whoever asked for it scores it; its extra circuits would unbalance the estimates.
            self._store.runs.move(results.run, "finished", ended_at=self._context.clock())
            self._context.events.publish(DeviceChanged(self._context.name))
            return
        with self._context.history_lock, _ANALYSING:
            start = time.monotonic()
            self._record(results, self._analyse(results.recording), start, announce=True)

    def import_recording(
        self, recording: Recording, trigger: Trigger, announce: bool
    ) -> tuple[int, bool]:
        """Add a recording as a run. Returns the run, and False if the history had it already."""
        context, store = self._context, self._store
        with context.history_lock, _ANALYSING:
            start, analysis = time.monotonic(), self._analyse(recording)
            if duplicate := store.history.find_duplicate(context.name, fingerprint(analysis)):
                return duplicate["run"], False
            run = store.runs.draft(context.name, trigger, context.clock())
            design = Design(recording.qubits, recording.prepared, int(recording.shots.max()))
            info = DeviceInfo(recording.qubits, rep_delay=recording.rep_delay)
            store.files.require_free_space(min(packed_size(design), recording.rows.nbytes))
            store.files.save_recording(run.id, recording)
            results = ResultsIn(
                run, Plan(design, info, kept_settings(context.config)), recording, None
            )
            self._record(results, analysis, start, announce)
            return run.id, True

    def accept(self) -> list[str]:
        """Take the present state as the baseline. Returns the ids of the alerts that resolves."""
        context, store = self._context, self._store
        with context.history_lock:
            tracker, damage = self._tracker()
            alert_changes = store.alerts.begin_changes(context.name, context.clock())
            if damage:
                health_rules.baseline_lost(alert_changes)
            apply_findings(alert_changes, tracker.accept(), None)
            with store.devices.replacing_baseline(context.name, tracker.baseline, _listed(tracker)):
                store.devices.set_times(context.name, confirm_at=None)
                context.save(alert_changes)
            context.announce(alert_changes)
        context.events.publish(DeviceChanged(context.name))
        return [alert.id for alert in alert_changes.transitions]

    def _analyse(self, recording: Recording) -> Analysis:
        return analyze(recording, **dict(self._context.config.clustering))

    def _record(self, results: ResultsIn, analysis: Analysis, start: float, announce: bool) -> None:
        context, store, now = self._context, self._store, self._context.clock()
        run, info, stated = results.run, results.plan.info, results.recording.started_at
        started_at, newest = stated or now, store.history.newest(run.device)
        from_file, notes = run.trigger in FROM_FILES, list(info.warnings)
        late = bool(from_file and stated and newest and self._is_late(stated, newest["started_at"]))
        previous = store.history.in_force(run.device, started_at) if late else newest
        alert_changes = store.alerts.begin_changes(
            run.device, started_at if from_file else now, announce=announce
        )
        tracker, suspicious = None, False
        if late:
            assert newest is not None
            clusters = previous["clusters"] if previous else []
            notes.append(
                f"Older than the newest run ({short_time(newest['started_at'])}), so it is kept "
                "in the history and left out of the baseline."
            )
        else:
            tracker, damage = self._tracker()
            findings = tracker.observe(
                analysis.estimates,
                started_at,
                rep_delay=results.recording.rep_delay,
                coherence_bounds=analysis.quantum.coherence_bounds if analysis.quantum else None,
            )
            if damage:
                notes.append(damage)
                health_rules.baseline_lost(alert_changes)
            # Old files say nothing about whether a device that measures is working now.
            if not (from_file and context.config.can_measure):
                health_rules.run_succeeded(alert_changes)
            apply_findings(alert_changes, findings, info.calibrated_at)
            analysis = replace(analysis, clusters=tuple(tracker.clusters.values()))
            clusters, suspicious = _listed(tracker), findings.suspicious
            notes += findings.notes
        if started_at > now + _CLOCK_TOLERANCE:
            notes.append("Its time lies in the future; check the clock that dated it.")
        result = Result(
            run=run,
            started_at=started_at,
            analysis=analysis,
            info=info,
            late=late,
            readout_baselines={
                qubit: tracker.baseline_of(Subject("readout", (qubit,)))
                for qubit in analysis.recording.qubits
                if tracker
            },
            link_baselines={
                link: max(abs(level or 0) for level in tracker.baseline_of(link))
                for link in tracker.links
            }
            if tracker
            else {},
            clusters=clusters,
            transitions=alert_changes.transitions,
            warnings=list(dict.fromkeys([*notes, *analysis.warnings])),
            model_error=self._model_error(previous, analysis),
            measure_seconds=results.measure_seconds,
            analysis_seconds=time.monotonic() - start,
        )
        with (
            store.devices.replacing_baseline(run.device, tracker.baseline, clusters)
            if tracker
            else store.transaction()
        ):
            if from_file:
                store.runs.add(replace(run, state="finished", ended_at=now))
                store.runs.save_plan(run, results.plan)
            else:
                store.runs.move(run, "finished", ended_at=context.clock())
                confirm_at = self._confirm_at(run.trigger, now) if suspicious else None
                store.devices.set_next_run(run.device, confirm_at, analysis.model.missing)
            store.save_result(result)
            context.save(alert_changes)
        context.events.publish(RunAnalysed(result))
        context.announce(alert_changes)

    def _is_late(self, time: datetime, newest: datetime) -> bool:
        """A run misdated into the future must not keep all that follow out of the baseline."""
        now = self._context.clock()
        horizon = now + _CLOCK_TOLERANCE
        if time <= horizon < newest:
            credible = self._store.history.in_force(self._context.name, horizon)
            return time < (credible["started_at"] if credible else now - _CLOCK_TOLERANCE)
        return time < newest

    def _tracker(self) -> tuple[Tracker, str | None]:
        """With a warning, if the stored baseline had to be given up."""
        config, damage = self._context.config, None
        try:
            baseline = self._store.devices.baseline(config.name)
        except DamagedBaseline as error:
            baseline, damage = Baseline(), f"{error}, so a new baseline starts with this run."
        return Tracker(baseline, config.drift, config.clustering), damage

    def _model_error(self, previous: dict[str, Any] | None, analysis: Analysis) -> float | None:
        if previous is None:
            return None
        model = NoiseModel.from_dict(self._store.history.model(previous["run"]))
        return prediction_error(model, analysis.recording, analysis.tallies)

    def _confirm_at(self, trigger: Trigger, now: datetime) -> datetime | None:
        drift = self._context.config.drift
        return (
            now + drift.confirm_after if drift.confirm and trigger in _CONFIRMED_TRIGGERS else None
        )


def _listed(tracker: Tracker) -> list[dict[str, Any]]:
    return [
        {"id": number, "qubits": list(cluster.qubits), "neighbours": list(cluster.neighbours)}
        for number, cluster in sorted(tracker.clusters.items(), key=lambda item: item[1].qubits)
    ]
