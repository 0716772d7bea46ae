# Run with: promtool test rules daemon.test.yml
rule_files: [daemon.rules.yml]

tests:
  - name: one site's outage pages once, and another's short restart not at all
    interval: 1m
    input_series:
      - {series: 'up{job="ddotd", instance="north"}', values: 1 0x9}
      - {series: 'up{job="ddotd", instance="south"}', values: 1x3 0 0 0 1x3}
      - {series: 'up{job="other", instance="north"}', values: 0x10}
      - {series: 'ddot_build_info{job="ddotd", instance="north"}', values: 1 stale}
      - {series: 'ddot_build_info{job="ddotd", instance="south"}', values: 1x3 stale _ _ 1x3}
    alert_rule_test:
      - {eval_time: 5m, alertname: DdotdDown, exp_alerts: []}
      - eval_time: 6m
        alertname: DdotdDown
        exp_alerts:
          - exp_labels: {job: ddotd, instance: north, severity: critical}
            exp_annotations:
              summary: Prometheus cannot scrape ddotd at north.
              description: If it has stopped, its devices are neither measured nor alerted on.
              runbook_url: docs/deployment.md#ddotddown
      - {eval_time: 10m, alertname: DdotdAbsent, exp_alerts: []}

  - name: no target at all
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="north"}', values: 1x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: DdotdAbsent
        exp_alerts:
          - exp_labels: {job: ddotd, severity: critical}
            exp_annotations:
              summary: Prometheus finds no ddotd.
              description: The job ddotd has no target, or another program answers at its address.
              runbook_url: docs/deployment.md#ddotdabsent

  - name: another program answers at one site
    interval: 1m
    input_series:
      - {series: 'up{job="ddotd", instance="north"}', values: 1x10}
      - {series: 'up{job="ddotd", instance="south"}', values: 1x10}
      - {series: 'ddot_build_info{job="ddotd", instance="south"}', values: 1x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: DdotdAbsent
        exp_alerts:
          - exp_labels: {job: ddotd, instance: north, severity: critical}
            exp_annotations:
              summary: Prometheus finds no ddotd at north.
              description: The job ddotd has no target, or another program answers at its address.
              runbook_url: docs/deployment.md#ddotdabsent

  - name: a crash loop, beside an upgrade
    interval: 1m
    input_series:
      - {series: 'ddot_process_start_time_seconds{instance="north"}', values: 0+60x6}
      - {series: 'ddot_process_start_time_seconds{instance="south"}', values: 0 0 120x4}
    alert_rule_test:
      - eval_time: 6m
        alertname: DdotdRestarting
        exp_alerts:
          - exp_labels: {instance: north, severity: warning}
            exp_annotations:
              summary: ddotd at north keeps restarting.
              description: It has restarted 6 times in an hour.
              runbook_url: docs/deployment.md#ddotdrestarting

  - name: a stale device pages from here only if nothing else has, and never while it is paused
    interval: 1m
    input_series:
      - {series: 'ddot_stale_timestamp_seconds{instance="north", device="silent"}', values: 30x20}
      - {series: 'ddot_stale_timestamp_seconds{instance="north", device="fresh"}', values: 9000x20}
      - {series: 'ddot_stale_timestamp_seconds{instance="north", device="a"}', values: 30x20}
      - {series: 'ddot_stale_timestamp_seconds{instance="north", device="b"}', values: 30x20}
      - {series: 'ddot_stale_timestamp_seconds{instance="north", device="c"}', values: 30x20}
      - {series: 'ddot_alert_firing{instance="north", device="a", alert="DeviceStale"}', values: _x6 1x14}
      - {series: 'ddot_alert_firing{instance="north", device="b", alert="RunFailing"}', values: 1x20}
      - {series: 'ddot_alert_firing{instance="north", device="c", alert="BudgetExhausted"}', values: 1x20}
      - {series: 'ddot_alert_firing{instance="north", device="silent", alert="ReadoutDrift"}', values: 1x20}
      - {series: 'ddot_alert_firing{instance="south", device="silent", alert="DeviceStale"}', values: 1x20}
      - {series: 'ddot_stale_timestamp_seconds{instance="north", device="paused"}', values: 30x20}
      - {series: 'ddot_device_paused{instance="north", device="paused"}', values: 1x20}
      - {series: 'ddot_device_paused{instance="north", device="silent"}', values: 0x20}
      - {series: 'ddot_stale_timestamp_seconds{instance="full", device="d"}', values: 30x20}
      - {series: 'ddot_store_writable{instance="full"}', values: 0x20}
      - {series: 'ddot_store_writable{instance="north"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 15m, alertname: DdotdStalled, exp_alerts: []}
      - eval_time: 20m
        alertname: DdotdStalled
        exp_alerts:
          - exp_labels: {instance: north, device: silent, severity: critical}
            exp_annotations:
              summary: ddotd at north has stopped watching silent.
              description: The device is stale, and ddotd has raised no alert about it.
              runbook_url: docs/deployment.md#ddotdstalled
      - eval_time: 5m
        alertname: DdotdStoreUnwritable
        exp_alerts:
          - exp_labels: {instance: full, severity: critical}
            exp_annotations:
              summary: ddotd at full cannot write to its store.
              description: It can record neither runs nor alerts. The disk may be full.
              runbook_url: docs/deployment.md#ddotdstoreunwritable

  - name: a refused configuration, unless it is soon fixed
    interval: 1m
    input_series:
      - {series: 'ddot_config_last_reload_successful{instance="north"}', values: 0x15}
      - {series: 'ddot_config_last_reload_successful{instance="south"}', values: 0x9 1x5}
    alert_rule_test:
      - eval_time: 15m
        alertname: DdotdReloadFailed
        exp_alerts:
          - exp_labels: {instance: north, severity: warning}
            exp_annotations:
              summary: ddotd at north has refused its configuration.
              description: It runs on the previous one, and may not start again with this file.
              runbook_url: docs/deployment.md#ddotdreloadfailed

  - name: a notifier that keeps failing, beside one that recovers and one with nothing to send
    interval: 1m
    input_series:
      - {series: 'ddot_notifier_up{instance="north", notifier="slack"}', values: 0x15}
      - {series: 'ddot_notifier_up{instance="north", notifier="mail"}', values: 0x9 1x5}
      - {series: 'ddot_notifier_up{instance="north", notifier="idle"}', values: 0x15}
      - {series: 'ddot_notifier_pending_messages{instance="north", notifier="slack"}', values: 1x15}
      - {series: 'ddot_notifier_pending_messages{instance="north", notifier="mail"}', values: 1x15}
      - {series: 'ddot_notifier_pending_messages{instance="north", notifier="idle"}', values: 0x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: DdotdNotifierFailing
        exp_alerts:
          - exp_labels: {instance: north, notifier: slack, severity: critical}
            exp_annotations:
              summary: ddotd at north cannot deliver to slack.
              description: Its alerts are kept and tried again, but reach nobody there meanwhile.
              runbook_url: docs/deployment.md#ddotdnotifierfailing
