"""Gives a run its time, and with it its place in the history, even when a clock is wrong."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ....monitors.core.times import format_duration, short_time
from ....store.store import Store
from ....store.tables.observations import Position
from ....store.tables.rows import ResultRow
from ....store.tables.runs import FROM_FILES, Run
from ..context import DeviceContext
from .repair import forget_checkpoints_from

# Clocks that differ by less than this are not worth a warning.
_CLOCK_TOLERANCE = timedelta(minutes=5)
_TICK = timedelta(microseconds=1)


@dataclass(frozen=True)
class RunTime:
    """When a run counts as measured, and a warning if a clock had to be overruled."""

    started_at: datetime
    warnings: tuple[str, ...]
    is_newest: bool
    """Whether no run or acceptance in the history comes after it."""


def date_run(context: DeviceContext, run: Run, stated: datetime | None) -> RunTime:
    """Return the time of a run whose recording gives `stated`.

    No run is dated later than now, or all runs until that time would count as older than it.
    Stored runs that lie in the future are dated back for the same reason.
    """
    now = context.clock()
    started_at = min(stated or now, now)
    warnings = []
    if stated and stated - now > _CLOCK_TOLERANCE:
        warnings.append(
            f"Its time, {short_time(stated)}, lies {format_duration(stated - now)} in the future, "
            "so it is dated now. Check the clock that dated it: a time without an offset is read "
            "as UTC, not as local time."
        )
    if not _has_history_after(context, (started_at, run.id)):
        return RunTime(started_at, tuple(warnings), is_newest=True)
    has_future = _has_history_after(context, (now, 0))
    results = context.store.history.results(context.name) if has_future else []
    future = [result for result in results if result["started_at"] > now]
    if not future:
        return RunTime(started_at, tuple(warnings), is_newest=False)

    from_file = run.trigger in FROM_FILES
    until = short_time(future[-1]["started_at"])
    # Either this machine's clock is wrong now, or those runs' was. The majority is believed.
    if 2 * len(future) <= len(results) or all(map(_is_from_file, future)):
        _date_back(context.store, future, before=now if from_file else started_at)
        warnings.append(
            f"Earlier runs ({len(future)}) were dated in the future, up to {until}, by a clock "
            "that was wrong. They are now dated before this one."
        )
    elif not (from_file and stated):
        started_at = future[-1]["started_at"] + _TICK
        warnings.append(
            f"This machine's clock says {short_time(now)}, which is before most of the history. "
            f"The run is dated {until}, to keep the order. Check the clock."
        )
    is_newest = not _has_history_after(context, (started_at, run.id))
    return RunTime(started_at, tuple(warnings), is_newest)


def _has_history_after(context: DeviceContext, position: Position) -> bool:
    """An acceptance counts even if its run is excluded, or it would accept every new run."""
    later_runs = context.store.history.count_after(context.name, position)
    return bool(later_runs or context.store.detector.acceptances(context.name, position))


def _is_from_file(result: ResultRow) -> bool:
    return result["trigger"] in ("import", "inbox")


def _date_back(store: Store, results: list[ResultRow], before: datetime) -> None:
    """Move these runs, in their order, to just before `before` or to when they were stored."""
    with store.transaction():
        for places_from_end, result in enumerate(reversed(results), 1):
            run = store.runs.get(result["run"])
            time = before - places_from_end * _TICK
            time = min(time, run.ended_at) if run and run.ended_at else time
            store.history.set_started_at(result["run"], time)
            store.detector.move_acceptances(result["run"], time)
            forget_checkpoints_from(store, result["device"], (time, result["run"]))
