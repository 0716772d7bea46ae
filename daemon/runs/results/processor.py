"""Analyses a recording, and stores it with the detector's state and alerts in one transaction."""

import os
import threading
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

from ....alerts import health_rules
from ....alerts.alert import AlertChanges
from ....monitors.analysis import Analysis
from ....monitors.core.layout import ChipLayout
from ....monitors.core.qubits import Label
from ....monitors.core.recording import Recording
from ....monitors.core.times import short_time
from ....monitors.devices.protocol import DeviceInfo
from ....monitors.drift.detector import Detector
from ....monitors.drift.findings import Findings
from ....monitors.drift.observation import Observation
from ....monitors.model.fit import prediction_error
from ....monitors.model.noise_model import NoiseModel
from ....monitors.tomography.design import Design
from ....store.tables.fingerprint import fingerprint
from ....store.tables.results import Result
from ....store.tables.runs import FROM_FILES, Plan, Run, Trigger
from ...runtime.events import DeviceChanged, ResultsIn, RunAnalysed
from ..context import DeviceContext
from ..planning import confirmation_of, kept_settings, packed_size
from .current_state import (
    baselines,
    cluster_rows,
    current_detector,
    match_alerts,
    saving_current_state,
)
from .dating import date_run
from .replay import Replay

# Bounds the memory when many devices report at once, yet a few large ones cannot block the rest.
_ANALYSING = threading.Semaphore(max(4, os.cpu_count() or 1))
# Other runs are not confirmed: a confirmation would loop, and a manual run would spend unasked.
_CONFIRMED_TRIGGERS = ("schedule", "calibration")
# If more runs than this follow an old one, replaying them waits for the next new run. Otherwise
# importing many old files would replay the same long history after each.
_MOST_RUNS_REPLAYED_AT_ONCE = 200


@dataclass(frozen=True)
class _AnalysedRun:
    """A run on its way into the history."""

    results: ResultsIn
    analysis: Analysis
    observation: Observation
    layout: ChipLayout
    warnings: tuple[str, ...]
    announce: bool
    analysis_start: float
    """By `time.monotonic`."""

    @property
    def run(self) -> Run:
        return self.results.run

    @property
    def from_file(self) -> bool:
        return self.run.trigger in FROM_FILES


class Imported(NamedTuple):
    """The run that has a recording's shots."""

    run: int
    is_new: bool
    """False if the history had these shots already."""


class ResultProcessor:
    """Adds recordings to one device's history. Any thread may call its methods."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._store = context.store

    def process_results(self, results: ResultsIn) -> None:
        """Finish a run that the device has measured, and send the alerts that it raises."""
        if results.run.trigger == "benchmark":
            # Whoever asked for it scores it. Its extra circuits would unbalance the estimates.
            self._store.runs.move(results.run, "finished", ended_at=self._context.clock())
            self._context.events.publish(DeviceChanged(self._context.name))
            return
        with self._context.history_lock, _ANALYSING:
            start = time.monotonic()
            self._add(results, self._context.analyse(results.recording), start, announce=True)

    def import_recording(
        self, recording: Recording, trigger: Trigger, *, announce: bool, excluded: bool = False
    ) -> Imported:
        """Add a recording from elsewhere as a run. With `announce`, send the alerts it raises.

        With `excluded`, the run is stored but changes no baseline, model or alert.
        """
        context = self._context
        store = self._store
        recording = context.config.with_lines(recording)
        with context.history_lock, _ANALYSING:
            start = time.monotonic()
            analysis = self._context.analyse(recording)
            if duplicate := store.history.find_duplicate(context.name, fingerprint(analysis)):
                return Imported(duplicate["run"], is_new=False)
            run = store.runs.draft(context.name, trigger, context.clock())
            plan = self._plan_of(recording)
            store.files.require_free_space(min(packed_size(plan.design), recording.rows.nbytes))
            store.files.save_recording(run.id, recording)
            results = ResultsIn(run=run, plan=plan, recording=recording, measure_seconds=None)
            self._add(results, analysis, start, announce=announce, excluded=excluded)
            return Imported(run.id, is_new=True)

    def _plan_of(self, recording: Recording) -> Plan:
        """The plan that would have given this recording."""
        config = self._context.config
        info = DeviceInfo(
            qubits=recording.qubits,
            calibrated_at=recording.calibrated_at,
            rep_delay=recording.rep_delay,
            lines=recording.lines,
        )
        design = Design(recording.qubits, recording.prepared, int(recording.shots.max()))
        return Plan(design, config.with_layout(info), kept_settings(config))

    def _add(
        self,
        results: ResultsIn,
        analysis: Analysis,
        start: float,
        *,
        announce: bool,
        excluded: bool = False,
    ) -> None:
        context = self._context
        run = results.run
        info = results.plan.info
        dated = date_run(context, run, stated=results.recording.started_at)
        analysed = _AnalysedRun(
            results=results,
            analysis=analysis,
            observation=Observation.of(
                analysis,
                run=run.id,
                time=dated.started_at,
                calibrated_at=info.calibrated_at,
                is_confirmation=run.trigger == "confirmation",
            ),
            layout=context.config.chip_layout(info),
            warnings=(*dated.warnings, *self._device_warnings(results.recording), *info.warnings),
            announce=announce,
            analysis_start=start,
        )
        if excluded:
            context.events.publish(RunAnalysed(self._store_excluded(analysed)))
            return
        if dated.is_newest:
            result, alert_changes = self._append(analysed)
        else:
            result, alert_changes = self._insert_among_older(analysed)
        context.events.publish(RunAnalysed(result))
        context.announce(alert_changes)

    def _store_excluded(self, analysed: _AnalysedRun) -> Result:
        replay, _ = current_detector(self._context, analysed.layout)
        findings = Findings()
        result = self._result(analysed, replay.detector, findings)
        with self._store.transaction():
            self._save(analysed, result, findings)
            self._store.history.set_excluded([analysed.run.id], excluded=True)
        return result

    def _append(self, analysed: _AnalysedRun) -> tuple[Result, AlertChanges]:
        """The usual case: the run is the newest in the history."""
        context = self._context
        replay, _ = current_detector(context, analysed.layout)
        alert_time = analysed.observation.time if analysed.from_file else context.clock()
        alert_changes = self._store.alerts.begin_changes(
            context.name, alert_time, announce=analysed.announce
        )
        self._resolve_health_alerts(analysed, alert_changes)
        findings = replay.observe(analysed.observation, alert_changes)
        result = self._result(analysed, replay.detector, findings)
        result = replace(result, transitions=alert_changes.transitions)
        with saving_current_state(context, replay, alert_changes, refit=False):
            self._save(analysed, result, findings)
            self._prepare_next_run(analysed, result, replay.detector)
        return result, alert_changes

    def _insert_among_older(self, analysed: _AnalysedRun) -> tuple[Result, AlertChanges]:
        """Put the run in its place in time, and replay what came after it."""
        context = self._context
        store = self._store
        observation = analysed.observation
        if store.devices.get(context.name).rebuild == "upgrade":
            current_detector(context, analysed.layout)
        position = (observation.time, observation.run)
        replay = Replay(context, analysed.layout, before=position)
        replay.advance(before=position)
        changes_then = replay.begin_changes(observation.time, announce=analysed.announce)
        findings = replay.observe(observation, changes_then)
        replay.write_checkpoint()
        result = self._result(analysed, replay.detector, findings)
        result = replace(result, warnings=[*self._order_warnings(observation), *result.warnings])

        alert_changes = store.alerts.begin_changes(context.name, context.clock())
        self._resolve_health_alerts(analysed, alert_changes)
        if store.history.count_after(context.name, position) > _MOST_RUNS_REPLAYED_AT_ONCE:
            result = replace(result, transitions=alert_changes.transitions)
            with store.transaction():
                self._save(analysed, result, findings)
                replay.save_checkpoints()
                context.save(alert_changes)
            replay.remove_unused_files()
            return result, alert_changes
        replay.advance()
        match_alerts(alert_changes, replay)
        result = replace(result, transitions=alert_changes.transitions)
        with saving_current_state(context, replay, alert_changes, refit=True):
            self._save(analysed, result, findings)
        return result, alert_changes

    def _result(self, analysed: _AnalysedRun, detector: Detector, findings: Findings) -> Result:
        """What to store of a run that the detector has just seen, without its alerts."""
        analysis = replace(analysed.analysis, clusters=tuple(detector.clusters.values()))
        levels = baselines(detector)
        warnings = [*analysed.warnings, *findings.notes, *analysis.warnings]
        return Result(
            run=analysed.run,
            started_at=analysed.observation.time,
            analysis=analysis,
            info=analysed.results.plan.info,
            readout_baselines={
                each.subject.qubits[0]: each.levels for each in levels if not each.subject.is_pair
            },
            link_baselines={each.subject: each.strength for each in levels if each.subject.is_pair},
            clusters=cluster_rows(detector),
            transitions=(),
            warnings=list(dict.fromkeys(warnings)),
            untrusted={*findings.affected_qubits, *_half_measured(analysis)},
            model_error=self._model_error(analysed),
            measure_seconds=analysed.results.measure_seconds,
            analysis_seconds=time.monotonic() - analysed.analysis_start,
        )

    def _save(self, analysed: _AnalysedRun, result: Result, findings: Findings) -> None:
        run = analysed.run
        now = self._context.clock()
        if analysed.from_file:
            self._store.runs.add(replace(run, state="finished", ended_at=now))
            self._store.runs.save_plan(run, analysed.results.plan)
        else:
            self._store.runs.move(run, "finished", ended_at=now)
        self._store.save_result(result)
        self._store.detector.add_decisions(run.id, findings)

    def _resolve_health_alerts(self, analysed: _AnalysedRun, alert_changes: AlertChanges) -> None:
        """Only a run that shows the device working now counts, not a file or a late result."""
        is_foreign_file = analysed.from_file and self._context.config.can_measure
        had_ended = analysed.run.ended_at is not None
        if not (is_foreign_file or had_ended):
            health_rules.run_succeeded(alert_changes, cut_short=analysed.results.cut_short)

    def _prepare_next_run(self, analysed: _AnalysedRun, result: Result, detector: Detector) -> None:
        """Ask for a confirmation if this run is suspicious, and for the states its model lacks."""
        run = analysed.run
        if analysed.from_file or run.ended_at or run.trigger == "confirmation":
            return
        drift = self._context.config.drift
        plan = analysed.results.plan
        confirm_at = None
        may_confirm = drift.confirm and run.trigger in _CONFIRMED_TRIGGERS
        if may_confirm and confirmation_of(
            plan.design, plan.info, detector.suspects, detector.links
        ):
            confirm_at = self._context.clock() + drift.confirm_after
        self._store.devices.set_next_run(run.device, confirm_at, result.analysis.model.missing)

    def _model_error(self, analysed: _AnalysedRun) -> float | None:
        """How far the model of the run before is from this run's results."""
        history = self._store.history
        previous = history.run_in_force(self._context.name, analysed.observation.time)
        if previous is None or analysed.observation.is_confirmation:
            return None
        model = NoiseModel.from_dict(history.model(previous))
        return prediction_error(
            model, analysed.analysis.recording, analysed.analysis.usable_tallies
        )

    def _device_warnings(self, recording: Recording) -> list[str]:
        name = self._context.name
        if recording.device is None or recording.device.casefold() == name.casefold():
            return []
        return [
            f"The file says that it is from the device {recording.device}, but it was added to "
            f"{name}. If that is a mistake, take the run out with `ddotd exclude`."
        ]

    def _order_warnings(self, observation: Observation) -> list[str]:
        newest = self._store.history.newest(self._context.name)
        if newest is None or newest["started_at"] <= observation.time:
            return []
        return [
            f"Older than the newest run ({newest['run']}, {short_time(newest['started_at'])}), so "
            "it takes its place before that one. If it was measured later, check the clock that "
            "dated each, and `ddotd exclude` the one that is wrong."
        ]


def _half_measured(analysis: Analysis) -> list[Label]:
    """The qubits that a run never prepared in 0, or never in 1. Their older figures stay in use."""
    readout = analysis.estimates.readout
    lacking = readout["p1_given_0"].is_null() | readout["p0_given_1"].is_null()
    return readout.filter(lacking)["qubit"].to_list()
