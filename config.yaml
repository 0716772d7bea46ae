# ddotd's configuration. `ddotd check` validates it, and `ddotd reload` applies it.
# As it stands it needs no account, spends nothing and listens on this machine only.

store:
  path: ./data
  # The demo's raw shots would take 2 GB a day. For a real device, remove this line to keep 30 days.
  keep_recordings: 1h

http:
  listen: "127.0.0.1:8737"

devices:
  # A simulated chip to look around with. Replace it with your own.
  - name: demo
    provider: simulated
    qubits: 27
    schedule: every 5s
    shots: 128
    crosstalk:
      - {source: 16, target: 19, strength: 0.10}
      - {source: 14, target: 16, strength: 0.04}
      - {source: 2, target: 3, strength: 0.05}
    joint_flips:
      - {qubits: [22, 25], strength: 0.025}
    # Within a minute qubit 7 starts to disturb qubit 10, which raises ClusterChanged.
    # Then qubit 12 stops resetting properly, which raises ReadoutFault.
    changes:
      - at_run: 9
        crosstalk:
          - {source: 7, target: 10, strength: 0.06}
      - at_run: 11
        faults:
          - {kind: reset, qubits: [12], size: 0.05}
    drift:
      settle_runs: 120

  # - name: kingston
  #   provider: ibm
  #   backend: ibm_kingston
  #   instance: "crn:v1:bluemix:public:quantum-computing:us-east:a/ACCOUNT:INSTANCE::"
  #   token: {env: QISKIT_IBM_TOKEN}
  #   schedule: "0 6 * * *"
  #   budget: {unit: qpu_seconds, per_run: 20, per_period: 600, period: 28d}

# notifiers:
#   - name: slack
#     type: apprise
#     url: {env: SLACK_URL}
#     min_severity: warning
