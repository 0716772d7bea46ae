# ddotd's configuration in the container. After a change: docker compose restart ddotd

store:
  path: /var/lib/ddotd/store
  # These keep the demo, which runs thousands of times a day, from filling the disk.
  # DELETE BOTH LINES when you add a real device, or its history is deleted after two days.
  keep_recordings: 1h
  keep_history: 2d

http:
  # Open to the other containers. compose.yaml publishes it on the host's loopback only.
  listen: "0.0.0.0:8737"
  allow_remote: true
  external_url: http://localhost:8737

notifiers:
  - name: alertmanager
    type: alertmanager
    url: http://alertmanager:9093

devices:
  # A simulated chip to look around with. Replace it with your own.
  - name: demo
    provider: simulated
    qubits: 27
    schedule: every 15s
    crosstalk:
      - {source: 16, target: 19, strength: 0.10}
      - {source: 14, target: 16, strength: 0.04}
    joint_flips:
      - {qubits: [22, 25], strength: 0.025}
    # After about four minutes this raises ClusterChanged.
    changes:
      - at_run: 15
        crosstalk:
          - {source: 7, target: 10, strength: 0.06}
    drift:
      settle_runs: 120
