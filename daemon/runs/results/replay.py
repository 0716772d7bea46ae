"""Brings a device's drift detector to any point of its history.

The detector's state follows from the stored runs and acceptances, taken in order. Checkpoints
cache that state, so that normally nothing has to be replayed.
"""

import logging
from collections import deque
from dataclasses import replace
from datetime import datetime
from uuid import uuid4

from ....alerts.alert import Alert, AlertChanges
from ....alerts.health_rules import HEALTH_ALERTS
from ....alerts.rules import apply_findings
from ....monitors.core.layout import ChipLayout
from ....monitors.drift.detector import Detector
from ....monitors.drift.detector_state import DetectorState, UnreadableState
from ....monitors.drift.findings import Findings
from ....monitors.drift.observation import Observation
from ....store.errors import StoreError
from ....store.tables.detector import Acceptance, Checkpoint
from ....store.tables.observations import Position
from ....store.tables.rounding import round_estimates
from ..context import DeviceContext

logger = logging.getLogger(__name__)

# Besides the latest checkpoint, only those after a multiple of this many runs are kept.
_CHECKPOINT_SPACING = 16
# A replay of more runs than this takes long enough to be worth a log line.
_LONG_REPLAY = 500


class Replay:
    """A detector at some point of the history, with the alerts that would be firing there.

    It starts from the latest checkpoint before `before`, or the latest of all. The caller must
    hold the device's `history_lock` throughout. Only `save_checkpoints` writes to the database.
    """

    def __init__(self, context: DeviceContext, layout: ChipLayout, before: Position | None) -> None:
        self._context = context
        self._store = context.store
        self._layout = layout
        self.position: Position | None = None
        """The last run or acceptance that the detector has seen."""
        self.firing: dict[str, Alert] = {}
        self._observed = 0
        self._new_checkpoints: list[tuple[Checkpoint, list[Alert]]] = []
        state = self._load_checkpoint(before)
        self._started_from = self.position
        self.detector = Detector(state, context.config.drift, context.config.clustering)

    def advance(self, before: Position | None = None) -> bool:
        """Replay the history up to `before`, or to its end. Returns whether there was any."""
        device = self._context.name
        start = self.position
        acceptances = deque(self._store.detector.acceptances(device, start))
        remaining = self._store.history.count_after(device, start)
        final_count = self._observed + remaining
        if remaining > _LONG_REPLAY:
            logger.warning("%s: rebuilding the baseline from up to %d runs.", device, remaining)
        for run in self._store.history.observations(device, start) if remaining else ():
            position = (run.time, run.run)
            if before and position >= before:
                break
            if self._context.stopping and remaining > _LONG_REPLAY:
                # With this kind of error, a run that waits for the replay stays open.
                raise StoreError("ddotd is stopping; the baseline will be rebuilt later.")
            while acceptances and acceptances[0].after < position:
                self._repeat(acceptances.popleft())
            self.observe(run, self.begin_changes(run.time))
            while acceptances and acceptances[0].after == position:
                self._repeat(acceptances.popleft())
            if _is_worth_keeping(self._observed, final_count):
                self.write_checkpoint()
        while acceptances and (before is None or acceptances[0].after < before):
            self._repeat(acceptances.popleft())
        return self.position != start

    def begin_changes(self, time: datetime, *, announce: bool = False) -> AlertChanges:
        """Return the alerts firing at this point, for changes that stay out of the store."""
        return AlertChanges(self._context.name, time, self.firing, announce)

    def observe(self, observation: Observation, alert_changes: AlertChanges) -> Findings:
        """Show the detector the next run, and apply what it finds to `alert_changes`."""
        # The detector always sees the figures as stored, so that a replay repeats it exactly.
        rounded = replace(observation, estimates=round_estimates(observation.estimates))
        findings = self.detector.observe(rounded)
        apply_findings(alert_changes, findings, self._layout, observation.calibrated_at)
        self.firing = alert_changes.firing
        self.position = (observation.time, observation.run)
        self._observed += 1
        return findings

    def accept(self, acceptance: Acceptance, alert_changes: AlertChanges) -> None:
        """Take what `acceptance` names as the baseline, and resolve its alerts."""
        apply_findings(alert_changes, self.detector.accept(acceptance.causes), self._layout)
        self.firing = alert_changes.firing
        self.position = acceptance.after

    def write_checkpoint(self) -> None:
        """Cache the state as it is now. The file counts once `save_checkpoints` is committed."""
        if self.position is None:
            return
        checkpoint = Checkpoint(self.position, self._observed, uuid4().hex)
        save = self.detector.state.save
        self._store.files.save_checkpoint(self._context.name, checkpoint.file, save)
        firing = [alert for alert in self.firing.values() if alert.name not in HEALTH_ALERTS]
        earlier = [entry for entry in self._new_checkpoints if entry[0].after != self.position]
        self._new_checkpoints = [*earlier, (checkpoint, firing)]

    def save_checkpoints(self) -> None:
        """In the caller's transaction, put the new checkpoints in place of outdated ones."""
        tables = self._store.detector
        rewritten = {checkpoint.after for checkpoint, _ in self._new_checkpoints}
        outdated = [
            checkpoint
            for checkpoint in tables.checkpoints(self._context.name)
            if self._started_from is None
            or checkpoint.after > self._started_from
            or checkpoint.after in rewritten
            or not _is_worth_keeping(checkpoint.observed, self._observed)
        ]
        tables.remove_checkpoints(outdated)
        for checkpoint, firing in self._new_checkpoints:
            tables.add_checkpoint(self._context.name, checkpoint, firing)
        self._new_checkpoints = []
        self._started_from = self.position

    def remove_unused_files(self) -> None:
        """Delete the device's checkpoint files that no row names. Call this after the commit."""
        device = self._context.name
        in_use = {checkpoint.file for checkpoint in self._store.detector.checkpoints(device)}
        for file in set(self._store.files.checkpoints(device)) - in_use:
            self._store.files.remove_checkpoint(device, file)

    def _repeat(self, acceptance: Acceptance) -> None:
        self.accept(acceptance, self.begin_changes(acceptance.accepted_at))

    def _load_checkpoint(self, before: Position | None) -> DetectorState:
        """The latest usable state, or an empty one. Sets the position and alerts to match."""
        device = self._context.name
        for checkpoint in self._store.detector.checkpoints(device):
            if before and checkpoint.after >= before:
                continue
            if (file := self._store.files.open_checkpoint(device, checkpoint.file)) is None:
                continue
            try:
                with file:
                    state = DetectorState.load(file)
            except UnreadableState as reason:
                logger.warning("%s: a file in baselines/ is not used, as %s.", device, reason)
                continue
            self.position = checkpoint.after
            self._observed = checkpoint.observed
            # If one of these has to be stored again, nobody is to be paged about it.
            self.firing = {
                alert.id: replace(alert, device=device, announced=False)
                for alert in self._store.detector.alerts_at(checkpoint)
            }
            return state
        return DetectorState()


def _is_worth_keeping(observed: int, latest: int) -> bool:
    """Whether to keep the checkpoint after `observed` runs, when there have been `latest`.

    One after an odd multiple of 2^k runs is kept for 2^(k+1) more. That leaves about ten for a
    year of hourly runs, and going back n runs never replays more than 4n + 64.
    """
    largest_power_of_two = observed & -observed
    is_spaced = largest_power_of_two >= _CHECKPOINT_SPACING
    return is_spaced and latest - observed <= 2 * largest_power_of_two
