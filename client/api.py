"""The functions that `ddotd.client` exports."""

from datetime import date, datetime
from typing import Any

import polars as pl

from ..monitors.core.qubits import Label
from ..monitors.core.times import iso_time
from ..monitors.model.noise_model import NoiseModel
from .transport import request


def load_model(
    url: str, device: str, *, at: datetime | str | int | None = None, token: str | None = None
) -> NoiseModel:
    """Return a device's noise model, with its age and the alerts that are firing.

    Args:
        url: The daemon's address.
        device: The device's name.
        at: A time or a run, for the model in force then. By default, now.
        token: The daemon's `http.read_token`, if it has one. By default, `$DDOTD_TOKEN`.
    """
    query = {"at": iso_time(at) if isinstance(at, datetime) else at}
    response = request("GET", url, ["devices", device, "model"], token=token, query=query)
    return NoiseModel.from_dict(response.json())


def best_qubits(url: str, device: str, count: int, *, token: str | None = None) -> list[Label]:
    """Return the `count` connected qubits with the best readout, for Qiskit's `initial_layout`."""
    path = ["devices", device, "qubits"]
    return request("GET", url, path, token=token, query={"best": count}).json()["best"]


def load_history(url: str, device: str, *, token: str | None = None) -> pl.DataFrame:
    """Return a row for each finished run, oldest first, as `ddotd history --json` lists them."""
    return _table(request("GET", url, ["devices", device, "history"], token=token).json())


def load_pair(
    url: str, device: str, source: Label, target: Label, *, token: str | None = None
) -> pl.DataFrame:
    """Return one ordered pair's effects and joint flips in every run, oldest first."""
    path = ["devices", device, "pairs", source, target]
    return _table(request("GET", url, path, token=token).json())


def load_qubit(url: str, device: str, qubit: Label, *, token: str | None = None) -> pl.DataFrame:
    """Return one qubit's readout errors in every run, oldest first."""
    return _table(request("GET", url, ["devices", device, "qubits", qubit], token=token).json())


def sql(url: str, query: str, *, token: str | None = None) -> pl.DataFrame:
    """Return the answer to a query on the tables of `ddotd sql`.

    This needs the daemon's own token, from the file `token` in its store.
    """
    answer = request("POST", url, ["sql"], token=token, body=query).json()
    columns = [
        _column(column["name"], column["type"], [row[index] for row in answer["rows"]])
        for index, column in enumerate(answer["columns"])
    ]
    return pl.DataFrame(columns)


def _column(name: str, sql_type: str, values: list[Any]) -> pl.Series:
    """JSON has no times, so they come as text. Labels of mixed kinds all become text."""
    if sql_type.startswith(("TIMESTAMP", "DATE")) and not sql_type.endswith("]"):
        read = date.fromisoformat if sql_type == "DATE" else datetime.fromisoformat
        values = [value and read(value) for value in values]
    return pl.Series(name, values, strict=False)


def _table(rows: list[dict[str, Any]]) -> pl.DataFrame:
    if not rows:
        return pl.DataFrame(schema={"run": pl.Int64, "started_at": pl.Datetime("us", "UTC")})
    times = [datetime.fromisoformat(row["started_at"]) for row in rows]
    table = pl.DataFrame(rows, infer_schema_length=None, strict=False)
    return table.with_columns(pl.Series("started_at", times, pl.Datetime("us", "UTC")))
