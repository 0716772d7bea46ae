"""The store as JSON: what the API serves, and the metrics and pages are drawn from."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from importlib.metadata import version
from typing import Any

import polars as pl

from ...alerts.alert import Alert
from ...alerts.health_rules import HEALTH_ALERTS
from ...monitors.core.times import parse_time, short_time
from ...monitors.drift.clusters import cluster_changes
from ...monitors.drift.compare import compare
from ...monitors.model.clustering import Cluster
from ...store.database import Row
from ...store.tables.runs import Run
from ..config.schema import DeviceConfig
from ..runs.watchers import stale_at
from ..service import NotFound, Service

Json = dict[str, Any]

VERSION = version("ddotd")
_LARGEST_ID_DIGITS = 15
_RUN_FIGURES = ("qubits", "circuits", "shots", "model_error", "measure_seconds", "analysis_seconds")


class Views:
    """Times in the results are datetimes; the API writes them as ISO 8601."""

    def __init__(
        self, service: Service, next_run_at: Callable[[str], datetime | None] = lambda _: None
    ) -> None:
        self._service, self._store, self._next_run_at = service, service.store, next_run_at

    def status(self) -> Json:
        config, alerts = self._service.config, self._store.alerts
        return {
            "version": VERSION,
            "time": self._service.clock(),
            "devices": [self._summary(device) for device in config.devices.values()],
            "notifiers": [
                {"name": name, "type": notifier.type, **alerts.backlog(name)}
                for name, notifier in config.notifiers.items()
            ],
        }

    def device(self, name: str) -> Json:
        """Its line of the status, and what its latest run measured."""
        with self._store.snapshot():
            summary = self._summary(config := self._config(name))
            latest = summary["latest"]
            measured = self._measurements(latest["run"] if latest else None)
        keys, source = ("qubits", "bit_order"), config.provider_settings
        defaults = {key: None if config.can_measure else getattr(source, key) for key in keys}
        return summary | measured | {"file_defaults": defaults}

    def history(self, name: str, limit: int | None = None) -> list[Json]:
        return [
            _run_line(row) for row in self._store.history.results(self._config(name).name, limit)
        ]

    def runs(self, name: str, limit: int) -> list[Json]:
        """Newest first, with those that failed or are under way."""
        return [_run(run) for run in self._store.runs.recent(self._config(name).name, limit)]

    def run_state(self, run_id: int) -> Json:
        with self._store.snapshot():
            if (run := self._store.runs.get(run_id)) is None:
                raise NotFound(f"There is no run {run_id}; `ddotd history` lists them.")
            result = self._store.history.result(run_id)
        return _run(run) | {"line": result and _run_line(result)}

    def run(self, run_id: int) -> Json:
        """A run with its settings, its jobs and what it measured."""
        state, store = self.run_state(run_id), self._store
        planned = state["line"] or state["state"] in ("measuring", "queued", "finished")
        plan = store.runs.plan(run_id) if planned else None
        settings = plan and plan.settings | {
            "seed": plan.design.seed,
            "rep_delay": plan.info.rep_delay,
            "provider_settings": dict(plan.info.settings),
        }
        columns = ("job_id", "state", "seen", "unit", "reserved", "charged")
        jobs = [{key: getattr(job, key) for key in columns} for job in store.ledger.of_run(run_id)]
        measured = self._measurements(run_id if state["line"] else None)
        return state | {"settings": settings, "jobs": jobs} | measured

    def alerts(self, device: str | None, *, resolved: bool = False, limit: int = 200) -> list[Json]:
        """Those firing; with `resolved`, the latest in either state."""
        name, alerts = device and self._config(device).name, self._store.alerts
        return self._listed(alerts.latest(name, limit) if resolved else alerts.firing(name))

    def alert(self, alert_id: str) -> Json:
        if (alert := self._store.alerts.get(alert_id)) is None:
            raise NotFound(f"There is no alert {alert_id!r}; `ddotd alerts --all` lists them.")
        return alert.to_dict(self._service.base_url)

    def model(self, name: str, at: str | None = None) -> Json:
        result = self._find(name, at)
        # The run's warnings include the model's own.
        origin = {key: result[key] for key in ("device", "run", "started_at", "warnings")}
        return self._store.history.model(result["run"]) | origin

    def pair(self, name: str, source: int, target: int) -> list[Row]:
        series = self._store.history.pair_series(self._config(name).name, source, target)
        return _found(series, f"No run of {name} has measured the pair {source}→{target}.")

    def qubit(self, name: str, qubit: int) -> list[Row]:
        series = self._store.history.qubit_series(self._config(name).name, qubit)
        return _found(series, f"No run of {name} has measured qubit {qubit}.")

    def all_pairs(self, run_id: int) -> pl.DataFrame:
        return self._store.history.pairs(run_id)

    def diff(self, name: str, a: str | None, b: str | None, *, everything: bool = False) -> Json:
        history, second = self._store.history, self._find(name, b)
        first = self._find(name, a) if a else history.before(second)
        if first is None:
            raise NotFound(f"{name} has no run before run {second['run']} to compare it with.")
        sides, least = (first, second), self._config(name).clustering.min_strength

        def changes(
            tables: list[pl.DataFrame], keys: list[str], **signals: int | None
        ) -> list[Row]:
            found = compare(tables[0], tables[1], keys, signals, second["qubits"], least)
            return (found if everything else found.filter("significant")).to_dicts()

        pairs, ordered = [history.pairs(side["run"]) for side in sides], ["source", "target"]
        readout = [history.readout(side["run"]) for side in sides]
        joint = changes(pairs, ordered, joint_flips=None)
        clusters = ([Cluster(tuple(c["qubits"])) for c in side["clusters"]] for side in sides)
        return {
            "before": {key: first[key] for key in ("run", "started_at")},
            "after": {key: second[key] for key in ("run", "started_at")},
            "pairs": changes(pairs, ordered, effect_0=0, effect_1=1),
            "joint_flips": [
                {"qubits": [row["source"], row["target"]]} | _without(row, *ordered, "prepared")
                for row in joint
            ],
            "readout": changes(readout, ["qubit"], p1_given_0=0, p0_given_1=1),
            "clusters": [asdict(change) for change in cluster_changes(*clusters)],
        }

    def _config(self, name: str) -> DeviceConfig:
        return self._service.worker(name).context.config

    def _listed(self, alerts: list[Alert]) -> list[Json]:
        return [alert.to_dict(self._service.base_url) for alert in alerts]

    def _find(self, name: str, run_or_time: str | None) -> Row:
        history, name = self._store.history, self._config(name).name
        if not run_or_time:
            result, wanted = history.newest(name), "run yet"
        elif run_or_time.isdecimal() and len(run_or_time) <= _LARGEST_ID_DIGITS:
            result, wanted = history.result(int(run_or_time)), f"run {run_or_time}"
        else:
            time = parse_time(run_or_time)
            result, wanted = history.in_force(name, time), f"run by {short_time(time)}"
        if result is None or result["device"] != name:
            raise NotFound(f"{name} has no finished {wanted}; `ddotd history` lists its runs.")
        return result

    def _summary(self, config: DeviceConfig) -> Json:
        store, name = self._store, config.name
        newest, alerts = store.history.newest(name), store.alerts.firing(name)
        recent = store.runs.recent(name, 2)
        last_success = store.runs.last_success_at(name, from_files=not config.can_measure)
        active = store.runs.active(name)
        ended = next((run for run in recent if run.ended_at), None)
        if any(a.name in HEALTH_ALERTS for a in alerts) or (ended and ended.state == "failed"):
            state = "failing"
        else:
            state = "drifting" if alerts else "ok" if newest else "waiting"
        return {
            "name": name,
            "provider": config.provider,
            "state": state,
            "schedule": config.schedule if config.parsed_schedule else None,
            "next_run_at": self._next_run_at(name),
            "last_success_at": last_success,
            "stale_at": last_success and stale_at(config, last_success),
            "active_run": active and _run(active),
            "last_run": ended and _run(ended),
            "latest": newest
            and {
                k: newest[k]
                for k in ("run", "started_at", "calibrated_at", *_RUN_FIGURES, "warnings")
            },
            "clusters": store.devices.get(name).clusters,
            "alerts": self._listed(alerts),
            "budget": self._budget(config),
        }

    def _budget(self, config: DeviceConfig) -> Json | None:
        unit, budget = config.provider_settings.cost_unit, config.budget
        if unit is None or budget is None:
            return None
        since = self._service.clock() - budget.period
        spent, reserved = self._store.ledger.committed(config.name, unit, since)
        return {
            "unit": unit,
            "per_run": budget.per_run,
            "per_period": budget.per_period,
            "period_seconds": budget.period.total_seconds(),
            "spent": spent,
            "reserved": reserved,
        }

    def _measurements(self, run_id: int | None) -> Json:
        if run_id is None:
            return {"readout": [], "pairs": [], "joint_flips": [], "coupling_map": []}
        links = self._store.history.links(run_id)
        figures = ("strength", "stderr", "significant", "tracked", "baseline")
        return {
            "readout": self._store.history.readout(run_id).to_dicts(),
            "pairs": [_without(link, "kind") for link in links if link["kind"] == "crosstalk"],
            "joint_flips": [
                {"qubits": [link["source"], link["target"]]} | {key: link[key] for key in figures}
                for link in links
                if link["kind"] == "joint_flips"
            ],
            "coupling_map": self._store.runs.plan(run_id).info.coupling_map,
        }


def _without(row: Row, *keys: str) -> Row:
    return {key: value for key, value in row.items() if key not in keys}


def _found(series: list[Row], otherwise: str) -> list[Row]:
    if not series:
        raise NotFound(otherwise)
    return series


def _run(run: Run) -> Json:
    return {"run": run.id} | _without(asdict(run), "id", "number", "instances")


def _run_line(result: Row) -> Json:
    """Without ids of clusters and alerts, so that the same runs give the same lines anywhere."""
    return {
        "run": result["run"],
        "started_at": result["started_at"],
        "clusters": [_without(cluster, "id") for cluster in result["clusters"]],
        "alerts": [_without(alert, "id") for alert in result["alerts"]],
        "warnings": result["warnings"],
    }
