"""The source of the Grafana dashboards. build.py turns it into dashboards/*.json."""

import warnings

# The Grafana in compose.yaml reads the first version of the dashboard schema.
warnings.filterwarnings("ignore", "Prefer using dashboardv2", DeprecationWarning)
