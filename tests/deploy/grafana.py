"""What Grafana does between a dashboard's JSON and a panel: variables, queries, transformations."""

import json
import re
import shutil
import subprocess
import time
from pathlib import Path

from tests.deploy.servers import DEPLOY, ask, lacks_conda_program

DASHBOARDS = {
    path.stem: json.loads(path.read_text())
    for path in sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
}
_NODE_PROJECT = Path(__file__).parent / "transformations"


class Transformer:
    """Grafana's own transformations, in a Node process that starts when it is first needed."""

    def __init__(self):
        self._node = None

    def apply(self, transformations, frames):
        if self._node is None:
            node = shutil.which("node")
            if not node or not (_NODE_PROJECT / "node_modules/@grafana/data").is_dir():
                lacks_conda_program("Node or @grafana/data is missing; .ci/install installs them")
            self._node = subprocess.Popen(
                [node, _NODE_PROJECT / "run.js"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                encoding="utf-8",
            )
        request = {"transformations": transformations, "frames": frames}
        print(json.dumps(request), file=self._node.stdin, flush=True)
        return json.loads(self._node.stdout.readline())

    def close(self):
        if self._node:
            self._node.communicate(timeout=30)


class Viewer:
    """Somebody who has opened a dashboard and chosen some variables; the rest take defaults."""

    def __init__(self, prometheus, transformer, dashboard, **chosen):
        self._prometheus = prometheus
        self._transformer = transformer
        self._now = time.time()
        self.panels = {panel["title"]: panel for panel in DASHBOARDS[dashboard]["panels"]}
        self.values = {"__range": "1h"}
        for variable in DASHBOARDS[dashboard]["templating"]["list"]:
            if variable["type"] == "query":
                name = variable["name"]
                offered = self._options(variable["query"])
                assert name not in chosen or chosen[name] in offered, (name, offered)
                default = variable.get("allValue") or next(iter(offered), "")
                self.values[name] = chosen.get(name, default)

    def series(self, target):
        """A target's or an annotation's result, each series with its latest value as `Value`."""
        query = self._fill(target["expr"])
        if target.get("instant"):
            found = ask(self._prometheus, "query", query=query, time=self._now)
        else:
            span = {"start": self._now - 9, "end": self._now, "step": 1}
            found = ask(self._prometheus, "query_range", query=query, **span)
        return [
            one["metric"] | {"Value": float((one.get("value") or one["values"][-1])[1])}
            for one in found["result"]
        ]

    def tables(self, title, *, old_grafana=False):
        """The tables that a panel draws after its transformations, each as a list of rows.

        `old_grafana` leaves a query's name out of `Value #name` if no other query has results.
        """
        panel = self.panels[title]
        results = {target["refId"]: self.series(target) for target in panel["targets"]}
        query_count = sum(bool(series) or not old_grafana for series in results.values())
        frames = [
            _frame(name, series, f"Value #{name}" if query_count > 1 else "Value")
            for name, series in results.items()
        ]
        transformed = self._transformer.apply(panel["transformations"], frames)
        return [_rows(frame) for frame in transformed if frame["fields"]]

    def table(self, title):
        """The rows of a panel that must draw exactly one table."""
        [rows] = self.tables(title)
        return rows

    def _options(self, query):
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
        return ask(self._prometheus, f"label/{label}/values", **{"match[]": self._fill(selector)})

    def _fill(self, text):
        return re.sub(r"\$([a-z_]\w*)", lambda match: self.values[match[1]], text)


def _frame(name, series, value_field):
    """A table as Grafana's Prometheus data source makes it from an instant query."""
    if not series:
        return {"refId": name, "fields": []}
    labels = sorted({label for one in series for label in one} - {"Value"})
    fields = [
        {"name": "Time", "type": "time", "values": [1_700_000_000_000] * len(series)},
        *(
            {"name": label, "type": "string", "values": [one.get(label, "") for one in series]}
            for label in labels
        ),
        {"name": value_field, "type": "number", "values": [one["Value"] for one in series]},
    ]
    return {"refId": name, "fields": fields}


def _rows(frame):
    names = [field["name"] for field in frame["fields"]]
    assert len(set(names)) == len(names), names
    columns = [field["values"] for field in frame["fields"]]
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]
