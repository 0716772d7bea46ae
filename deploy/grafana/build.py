"""Writes dashboards/*.json from device.py and fleet.py. Run it with `make dashboards`."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from .device import device_dashboard
from .fleet import fleet_dashboard

FOLDER = Path(__file__).parent / "dashboards"


def dashboard_files() -> dict[Path, str]:
    """Return each dashboard's path and JSON text."""
    builders = {"device": device_dashboard(), "fleet": fleet_dashboard()}
    files = {}
    for name, builder in builders.items():
        text = json.dumps(builder.build(), cls=JSONEncoder, indent=2, ensure_ascii=False)
        files[FOLDER / f"{name}.json"] = text + "\n"
    return files


if __name__ == "__main__":
    for path, text in dashboard_files().items():
        path.write_text(text, encoding="utf-8")
