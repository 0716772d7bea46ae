route:
  receiver: lab
  # A group for each alert, so that a new one does not send the older ones again.
  group_by: [alertname, instance, device, alert_id]
  group_wait: 10s
  repeat_interval: 24h

receivers:
  # As it stands this notifies nobody. Add email_configs, slack_configs or the like.
  - name: lab
