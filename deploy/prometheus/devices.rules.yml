# ddotd's own alerts, raised again by Prometheus. Load this file only for daemons that have no
# notifier reaching the same people, or they are paged twice. See docs/deployment.md.
groups:
  - name: ddotd-devices
    rules:
      # Imported history pages nobody. While a daemon is down its alerts are held as they were,
      # or each restart would resolve them and page again.
      - record: ddot:alert_firing:held
        expr: |
          max without (origin) (ddot_alert_firing{origin="live"})
          or (ddot:alert_firing:held and on (job, instance) up == 0)

      - alert: ClusterChanged
        expr: max without (alert) (ddot:alert_firing:held{alert="ClusterChanged"})
        labels: {severity: warning}
        annotations:
          summary: "The clusters of {{ $labels.device }} have changed."
          description: &description >-
            {{ range printf "ddot_alert_info{alert_id=%q}" $labels.alert_id | query
            }}{{ .Labels.summary }} {{ with .Labels.advice }}{{ . }} {{ end }}{{ .Labels.url }}{{ else
            }}The details are missing while ddotd is down.{{ end }}
          runbook_url: docs/alerts.md#clusterchanged

      - alert: CrosstalkDrift
        expr: max without (alert) (ddot:alert_firing:held{alert="CrosstalkDrift"})
        labels: {severity: warning}
        annotations:
          summary: "A pair of qubits on {{ $labels.device }} has left its baseline."
          description: *description
          runbook_url: docs/alerts.md#crosstalkdrift

      - alert: ReadoutDrift
        expr: max without (alert) (ddot:alert_firing:held{alert="ReadoutDrift"})
        labels: {severity: info}
        annotations:
          summary: "A readout error on {{ $labels.device }} has left its baseline."
          description: *description
          runbook_url: docs/alerts.md#readoutdrift

      # It has no severity of its own: ddotd's is critical or warning, by the extent of the fault.
      - alert: ReadoutFault
        expr: max without (alert) (ddot:alert_firing:held{alert="ReadoutFault"})
        annotations:
          summary: "Readout on {{ $labels.device }} has a fault."
          description: *description
          runbook_url: docs/alerts.md#readoutfault

      - alert: CoherentReadout
        expr: max without (alert) (ddot:alert_firing:held{alert="CoherentReadout"})
        labels: {severity: warning}
        annotations:
          summary: "Readout on {{ $labels.device }} has coherent errors."
          description: *description
          runbook_url: docs/alerts.md#coherentreadout

      - alert: RunFailing
        expr: max without (alert) (ddot:alert_firing:held{alert="RunFailing"})
        labels: {severity: critical}
        annotations:
          summary: "Runs on {{ $labels.device }} keep failing."
          description: *description
          runbook_url: docs/alerts.md#runfailing

      - alert: DeviceStale
        expr: max without (alert) (ddot:alert_firing:held{alert="DeviceStale"})
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} has had no successful run for too long."
          description: *description
          runbook_url: docs/alerts.md#devicestale

      - alert: BudgetExhausted
        expr: max without (alert) (ddot:alert_firing:held{alert="BudgetExhausted"})
        labels: {severity: warning}
        annotations:
          summary: "Runs on {{ $labels.device }} are skipped to keep within its budget."
          description: *description
          runbook_url: docs/alerts.md#budgetexhausted
