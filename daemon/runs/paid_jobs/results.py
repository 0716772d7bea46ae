"""Turns the saved replies of a run's jobs into a recording, also after the run has ended."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from ....monitors.core.errors import DdotdError
from ....monitors.core.recording import Recording
from ....monitors.devices.protocol import DeviceError, TryLater
from ....store.tables.ledger import JobRecord
from ....store.tables.runs import Plan, Run
from ..context import DeviceContext
from .client import JobClient, make_job

logger = logging.getLogger(__name__)

_MOST_WARNINGS = 5


@dataclass(frozen=True)
class LateResults:
    """Results that came after their run had ended."""

    run: Run
    plan: Plan
    """With the provider's figures from the time at which the jobs ran."""
    recording: Recording
    """Only the circuits that the run did not get. `started_at` is when they ran."""
    tokens: tuple[str, ...]


def read_replies(context: DeviceContext, records: Sequence[JobRecord], plan: Plan) -> Recording:
    """The good circuits of these jobs of one run, with a warning for each kind of loss.

    Raises `DeviceError`, with the provider's reasons, if there are none, and `TryLater` if the
    provider's code cannot be called now.
    """
    client = JobClient(context)
    parts = []
    losses: Counter[str] = Counter()
    for record in records:
        raw = context.store.files.load_reply(record.run, record.token)
        if raw is None:
            losses[f"no results ({record.seen})"] += 1
            continue
        try:
            parts.append(client.parse(make_job(record, plan), raw))
        except TryLater:
            raise
        except DdotdError as error:
            kept = f"kept in the store's replies/ ({error})"
            losses[f"a reply that cannot be read ({record.seen}), {kept}"] += 1
        else:
            if record.outcome == "failed":
                losses[f"results in part ({record.seen})"] += 1
    warnings = [
        f"{count} of {len(records)} jobs left {loss}."
        for loss, count in losses.most_common(_MOST_WARNINGS)
    ]
    if not parts:
        raise DeviceError(" ".join(warnings))
    recording = Recording.concatenate(parts)
    if recording.circuits < plan.design.circuits:
        warnings.append(f"{recording.circuits} of {plan.design.circuits} circuits came back.")
    first_end = min((record.ended_at for record in records if record.ended_at), default=None)
    return replace(
        recording,
        started_at=recording.started_at or first_end,
        warnings=(*recording.warnings, *warnings),
    )


def plan_at_execution(context: DeviceContext, run: Run, plan: Plan, recording: Recording) -> Plan:
    """The plan with the provider's figures from when the recording was measured.

    If the provider cannot give them, the figures from planning time stay, with a warning.
    """
    records = [record for record in context.store.ledger.of_run(run.id) if record.job_id]
    if not records:
        return plan
    ran_at = recording.started_at or context.clock()
    try:
        info = JobClient(context).describe_at(make_job(records[0], plan), ran_at)
    except DdotdError as error:
        warning = f"The provider's own figures are from when the run was planned. {error}"
        info = replace(plan.info, warnings=(*plan.info.warnings, warning))
    return replace(plan, info=info)


def late_results(context: DeviceContext) -> list[LateResults]:
    """The unread replies of each ended run, once none of its jobs is open any more."""
    store = context.store
    found = []
    unread = store.ledger.with_unread_replies(context.name)
    for run_id, group in groupby(unread, key=lambda record: record.run):
        records = list(group)
        run = store.runs.get(run_id)
        still_open = any(record.state != "ended" for record in store.ledger.of_run(run_id))
        if run is None or run.ended_at is None or still_open:
            continue
        tokens = tuple(record.token for record in records)
        plan = store.runs.plan(run_id)
        try:
            recording = read_replies(context, records, plan)
        except TryLater:
            continue
        except DeviceError as error:
            logger.warning("%s: run %d has late replies. %s", context.name, run_id, error)
            store.ledger.mark_read(tokens)
            continue
        plan = plan_at_execution(context, run, plan, recording)
        found.append(LateResults(run=run, plan=plan, recording=recording, tokens=tokens))
    return found
