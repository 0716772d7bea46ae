# What ddotd cannot report about itself. None of these repeats an alert that ddotd raises,
# so always load this file. It expects the scrape job to be called ddotd.
groups:
  - name: ddotd-daemon
    rules:
      - alert: DdotdDown
        expr: up{job="ddotd"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape ddotd at {{ $labels.instance }}.
          description: If it has stopped, its devices are neither measured nor alerted on.
          runbook_url: docs/deployment.md#ddotddown

      - alert: DdotdAbsent
        expr: |
          absent(up{job="ddotd"})
          or (up{job="ddotd"} == 1 unless on (job, instance) ddot_build_info)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus finds no ddotd{{ with $labels.instance }} at {{ . }}{{ end }}.
          description: The job ddotd has no target, or another program answers at its address.
          runbook_url: docs/deployment.md#ddotdabsent

      # A daemon that is restarted after each crash is never down long enough for DdotdDown.
      - alert: DdotdRestarting
        expr: changes(ddot_process_start_time_seconds[1h]) >= 5
        labels: {severity: warning}
        annotations:
          summary: ddotd at {{ $labels.instance }} keeps restarting.
          description: It has restarted {{ $value }} times in an hour.
          runbook_url: docs/deployment.md#ddotdrestarting

      # A stale device is ddotd's to report. This fires only if it has failed to.
      - alert: DdotdStalled
        expr: |
          ddot_stale_timestamp_seconds < time()
          unless on (job, instance, device)
            ddot_alert_firing{alert=~"DeviceStale|RunFailing|BudgetExhausted"}
          unless on (job, instance, device) ddot_device_paused == 1
          unless on (job, instance) ddot_store_writable == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: ddotd at {{ $labels.instance }} has stopped watching {{ $labels.device }}.
          description: The device is stale, and ddotd has raised no alert about it.
          runbook_url: docs/deployment.md#ddotdstalled

      - alert: DdotdStoreUnwritable
        expr: ddot_store_writable == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: ddotd at {{ $labels.instance }} cannot write to its store.
          description: It can record neither runs nor alerts. The disk may be full.
          runbook_url: docs/deployment.md#ddotdstoreunwritable

      - alert: DdotdReloadFailed
        expr: ddot_config_last_reload_successful == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: ddotd at {{ $labels.instance }} has refused its configuration.
          description: It runs on the previous one, and may not start again with this file.
          runbook_url: docs/deployment.md#ddotdreloadfailed

      - alert: DdotdNotifierFailing
        expr: ddot_notifier_up == 0 and ddot_notifier_pending_messages > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: ddotd at {{ $labels.instance }} cannot deliver to {{ $labels.notifier }}.
          description: Its alerts are kept and tried again, but reach nobody there meanwhile.
          runbook_url: docs/deployment.md#ddotdnotifierfailing
