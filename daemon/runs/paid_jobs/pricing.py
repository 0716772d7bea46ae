"""Splits a run into jobs, prices them, and checks that the budget and the disk have room."""

import json
from dataclasses import replace
from functools import cache
from uuid import uuid4

from ....monitors.devices.protocol import Charge, LearnsPrices, SpendingLimitReached
from ....store.store import Store
from ....store.tables.ledger import JobRecord
from ....store.tables.runs import Plan, Run
from ...config.device import DeviceConfig
from ..budget import OverBudget, require_budget, total_cost
from ..context import DeviceContext
from ..planning import packed_size
from .client import JobClient

# A reply in JSON is up to this many times the size of its packed shots.
_REPLY_GROWTH = 40
# A provider learns its prices from this many of the newest jobs.
_CHARGES_TO_LEARN_FROM = 20


def price_run(context: DeviceContext, run: Run, plan: Plan) -> tuple[Plan, list[JobRecord]]:
    """The plan with the prices that were used, and its jobs, for the caller to store.

    Raises `OverBudget` if the budget or a limit at the provider forbids the run, `DeviceError`
    if it cannot run or has no price, and `StoreError` if its results would not fit on the disk.
    """
    config = context.config
    store = context.store
    device = JobClient(context).connect()
    if isinstance(device, LearnsPrices):
        charges = _past_charges(store, run.device)
        plan = replace(plan, info=context.call(device.learn_prices, plan.info, charges))
    try:
        parts = context.call(device.split, plan.design, plan.info)
    except SpendingLimitReached as refusal:
        raise OverBudget(str(refusal)) from None

    now = context.clock()
    unit = config.provider_settings.cost_unit
    if unit:
        assert config.budget is not None
        spending = store.ledger.committed(run.device, unit, now - config.budget.period)
        require_budget(config.budget, unit, total_cost(parts), sum(spending))
    require_room_for_replies(store, plan)

    account = _account(config)
    records = [
        JobRecord(
            token=f"ddotd-{uuid4().hex}",
            run=run.id,
            device=run.device,
            first_circuit=part.circuits.start,
            end_circuit=part.circuits.stop,
            unit=unit,
            reserved=part.cost or 0.0,
            created_at=now,
            account=account,
        )
        for part in parts
    ]
    return plan, records


def require_room_for_replies(store: Store, plan: Plan) -> None:
    """Raise `StoreError` unless the disk can hold what the provider will send for this run."""
    store.files.require_free_space(_REPLY_GROWTH * packed_size(plan.design))


def _past_charges(store: Store, device: str) -> list[Charge]:
    plan_of = cache(store.runs.plan)
    charges = []
    for record in store.ledger.recently_charged(device, _CHARGES_TO_LEARN_FROM):
        plan = plan_of(record.run)
        charges.append(
            Charge(
                shots=(record.end_circuit - record.first_circuit) * plan.design.shots,
                info=plan.info,
                reserved=record.reserved,
                cost=record.charged or 0.0,
                completed=record.outcome == "done",
            )
        )
    return charges


def _account(config: DeviceConfig) -> str | None:
    keys = config.provider_settings.account_keys()
    if keys is None:
        return None
    return json.dumps({"provider": config.provider, **keys}, sort_keys=True)
