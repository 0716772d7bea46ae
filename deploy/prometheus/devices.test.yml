# Run with: promtool test rules devices.test.yml
rule_files: [devices.rules.yml]

tests:
  - name: ClusterChanged fires for as long as ddotd says so
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="ClusterChanged", alert_id="a1", origin="live"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="What moved.", url="/alerts/a1"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: ClusterChanged
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: warning}
            exp_annotations:
              summary: The clusters of lab have changed.
              description: What moved. /alerts/a1
              runbook_url: docs/alerts.md#clusterchanged
      - {eval_time: 3m, alertname: ClusterChanged, exp_alerts: []}

  - name: CrosstalkDrift fires for as long as ddotd says so
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="CrosstalkDrift", alert_id="a1", origin="live"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="What moved.", url="/alerts/a1"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: CrosstalkDrift
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: warning}
            exp_annotations:
              summary: A pair of qubits on lab has left its baseline.
              description: What moved. /alerts/a1
              runbook_url: docs/alerts.md#crosstalkdrift
      - {eval_time: 3m, alertname: CrosstalkDrift, exp_alerts: []}

  - name: ReadoutDrift fires for as long as ddotd says so
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="ReadoutDrift", alert_id="a1", origin="live"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="What moved.", url="/alerts/a1"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: ReadoutDrift
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: info}
            exp_annotations:
              summary: A readout error on lab has left its baseline.
              description: What moved. /alerts/a1
              runbook_url: docs/alerts.md#readoutdrift
      - {eval_time: 3m, alertname: ReadoutDrift, exp_alerts: []}

  - name: ReadoutFault keeps the severity that ddotd gave it, and carries the advice
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="ReadoutFault", alert_id="a1", origin="live", severity="critical"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="All are stuck.", advice="Look at the pump.", url="/alerts/a1"}
        values: _ 1 1 stale
      - series: ddot_alert_firing{device="other", alert="ReadoutFault", alert_id="a2", origin="live", severity="warning"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="other", alert_id="a2", summary="One is stuck.", url="/alerts/a2"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: ReadoutFault
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: critical}
            exp_annotations:
              summary: Readout on lab has a fault.
              description: All are stuck. Look at the pump. /alerts/a1
              runbook_url: docs/alerts.md#readoutfault
          - exp_labels: {device: other, alert_id: a2, severity: warning}
            exp_annotations:
              summary: Readout on other has a fault.
              description: One is stuck. /alerts/a2
              runbook_url: docs/alerts.md#readoutfault
      - {eval_time: 3m, alertname: ReadoutFault, exp_alerts: []}

  - name: CoherentReadout fires for as long as ddotd says so
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="CoherentReadout", alert_id="a1", origin="live"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="What moved.", url="/alerts/a1"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: CoherentReadout
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: warning}
            exp_annotations:
              summary: Readout on lab has coherent errors.
              description: What moved. /alerts/a1
              runbook_url: docs/alerts.md#coherentreadout
      - {eval_time: 3m, alertname: CoherentReadout, exp_alerts: []}

  - name: RunFailing fires for as long as ddotd says so
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="RunFailing", alert_id="a1", origin="live"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="What moved.", url="/alerts/a1"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: RunFailing
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: critical}
            exp_annotations:
              summary: Runs on lab keep failing.
              description: What moved. /alerts/a1
              runbook_url: docs/alerts.md#runfailing
      - {eval_time: 3m, alertname: RunFailing, exp_alerts: []}

  - name: DeviceStale fires for as long as ddotd says so
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="DeviceStale", alert_id="a1", origin="live"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="What moved.", url="/alerts/a1"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: DeviceStale
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: critical}
            exp_annotations:
              summary: lab has had no successful run for too long.
              description: What moved. /alerts/a1
              runbook_url: docs/alerts.md#devicestale
      - {eval_time: 3m, alertname: DeviceStale, exp_alerts: []}

  - name: BudgetExhausted fires for as long as ddotd says so
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="BudgetExhausted", alert_id="a1", origin="live"}
        values: _ 1 1 stale
      - series: ddot_alert_info{device="lab", alert_id="a1", summary="What moved.", url="/alerts/a1"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: BudgetExhausted
        exp_alerts:
          - exp_labels: {device: lab, alert_id: a1, severity: warning}
            exp_annotations:
              summary: Runs on lab are skipped to keep within its budget.
              description: What moved. /alerts/a1
              runbook_url: docs/alerts.md#budgetexhausted
      - {eval_time: 3m, alertname: BudgetExhausted, exp_alerts: []}

  - name: imported history pages nobody
    interval: 1m
    input_series:
      - series: ddot_alert_firing{device="lab", alert="ClusterChanged", alert_id="a1", origin="import"}
        values: 1x5
    alert_rule_test:
      - {eval_time: 5m, alertname: ClusterChanged, exp_alerts: []}

  - name: an outage holds the alerts of that site alone, and revives none that had resolved
    interval: 1m
    input_series:
      - {series: 'up{job="ddotd", instance="north"}', values: 1x4 0x19 1x5}
      - {series: 'up{job="ddotd", instance="south"}', values: 1x30}
      - series: ddot_alert_firing{job="ddotd", instance="north", device="lab", alert="DeviceStale", alert_id="held", origin="live"}
        values: 1x4 stale
      - series: ddot_alert_firing{job="ddotd", instance="north", device="lab", alert="DeviceStale", alert_id="earlier", origin="live"}
        values: 1x2 stale
      - series: ddot_alert_firing{job="ddotd", instance="south", device="lab", alert="DeviceStale", alert_id="elsewhere", origin="live"}
        values: 1x9 stale
    alert_rule_test:
      - eval_time: 24m
        alertname: DeviceStale
        exp_alerts:
          - exp_labels: {job: ddotd, instance: north, device: lab, alert_id: held, severity: critical}
            exp_annotations:
              summary: lab has had no successful run for too long.
              description: The details are missing while ddotd is down.
              runbook_url: docs/alerts.md#devicestale
      - {eval_time: 25m, alertname: DeviceStale, exp_alerts: []}
    promql_expr_test:
      # Never interrupted: it has been active since the first evaluation.
      - expr: max(max_over_time(ALERTS_FOR_STATE{alert_id="held"}[1h]))
        eval_time: 24m
        exp_samples: [{labels: "{}", value: 0}]
