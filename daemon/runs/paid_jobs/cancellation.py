"""Cancels a device's open jobs, also after the device has left the configuration."""

import json
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import groupby

from pydantic import ValidationError

from ....monitors.core.errors import DdotdError
from ....monitors.core.times import Clock
from ....monitors.devices.protocol import DeviceError
from ....monitors.devices.registry import load_provider
from ....store.errors import StoreError
from ....store.store import Store
from ....store.tables.ledger import JobRecord
from ...config.device import DeviceConfig
from ...runtime.events import Dispatcher
from ..context import DeviceContext
from .client import JobClient, make_job
from .steps import JobSteps
from .summaries import Cancellation, OpenJobs
from .timing import JobTiming

# Stop after this many failed calls in a row, as the provider is then out of reach.
_FAILURES_IN_A_ROW = 3
_CANCELLED = "cancelled by the user"


def cancel_jobs(context: DeviceContext, records: Sequence[JobRecord]) -> Cancellation:
    """Cancel these open jobs. Nothing else may be stepping them meanwhile.

    The request is stored first, so a job that cannot be reached now is cancelled at a later poll.
    Raises `StoreError` if it cannot be stored.
    """
    store = context.store
    steps = JobSteps(context, JobTiming(context))
    with store.transaction():
        for record in records:
            if record.state == "planned":
                steps.end(record, "cancelled", _CANCELLED, charged=0)
            else:
                store.ledger.update(
                    record, state="cancelling", outcome="cancelled", seen=_CANCELLED
                )
    sent = [record for record in records if record.state != "planned"]
    problems = _ask_provider_to_cancel(context, steps, sent)

    groups: dict[str, list[JobRecord]] = {"cancelled": [], "remaining": [], "finished": []}
    for record in (store.ledger.get(record.token) for record in records):
        if record.outcome != "cancelled":
            groups["finished"].append(record)
        elif record.state != "ended" and record.token in problems:
            groups["remaining"].append(record)
        else:
            groups["cancelled"].append(record)
    reasons = Counter(problems[record.token] for record in groups["remaining"])
    return Cancellation(
        cancelled=OpenJobs(tuple(groups["cancelled"])),
        remaining=OpenJobs(tuple(groups["remaining"])),
        problem=" ".join(reason for reason, _ in reasons.most_common(2)) or None,
        finished=OpenJobs(tuple(groups["finished"])),
    )


def cancel_removed_device(store: Store, device: str, clock: Clock) -> Cancellation:
    """Cancel the open jobs of a device that has left the configuration.

    Its provider is rebuilt from the keys stored with the jobs; credentials come from the
    environment. Raises `StoreError` if the store cannot be written.
    """
    outcomes = []
    for account, group in groupby(store.ledger.open(device), key=lambda record: record.account):
        records = tuple(group)
        try:
            config = _stored_config(device, account)
        except DeviceError as error:
            outcomes.append(Cancellation(OpenJobs(), OpenJobs(records), problem=str(error)))
            continue
        context = DeviceContext(
            config=config, store=store, events=Dispatcher(), clock=clock, notifiers=list
        )
        outcomes.append(cancel_jobs(context, records))
    return Cancellation(
        cancelled=OpenJobs(tuple(job for each in outcomes for job in each.cancelled.jobs)),
        remaining=OpenJobs(tuple(job for each in outcomes for job in each.remaining.jobs)),
        problem=next((each.problem for each in outcomes if each.problem), None),
        finished=OpenJobs(tuple(job for each in outcomes for job in each.finished.jobs)),
    )


def has_other_provider(record: JobRecord, config: DeviceConfig) -> bool:
    """Whether the device has changed its provider, or become a simulation, since this job."""
    if record.account is None:
        return False
    same_name = json.loads(record.account)["provider"] == config.provider
    return not same_name or record.unit != config.provider_settings.cost_unit


def _ask_provider_to_cancel(
    context: DeviceContext, steps: JobSteps, records: Sequence[JobRecord]
) -> dict[str, str]:
    """Returns, by token, why each job that may still run could not be stopped."""
    client = JobClient(context)
    plan_of = cache(context.store.runs.plan)
    problems = {}
    errors_in_a_row: list[str] = []
    for record in records:
        if len(errors_in_a_row) >= _FAILURES_IN_A_ROW:
            problems[record.token] = errors_in_a_row[-1]
            continue
        plan = plan_of(record.run)
        job = make_job(record, plan)
        try:
            client.cancel(job)
            errors_in_a_row.clear()
            if job.id is None:
                problems[record.token] = "The provider lists no such job yet; try again later."
            elif client.poll(job).running:
                problems[record.token] = "The provider has not stopped what is running."
            steps.step(context.store.ledger.get(record.token), plan)
        except StoreError:
            raise
        except DdotdError as error:
            errors_in_a_row.append(str(error))
            problems[record.token] = str(error)
    return problems


def _stored_config(device: str, account: str | None) -> DeviceConfig:
    remedy = "Put the device back in the configuration, with `schedule: never`, and try again."
    if account is None:
        raise DeviceError(f"The store does not say how to reach the provider. {remedy}")
    keys = json.loads(account)
    name = keys.pop("provider")
    try:
        settings = load_provider(name).model_validate(keys)
    except (KeyError, ValidationError):
        raise DeviceError(f"The provider {name} needs its configuration. {remedy}") from None
    return DeviceConfig(name=device, provider=name, provider_settings=settings)
